"""What single runs of an experiment show: each trial's work W, and Jarzynski's ΔF = −kT·ln⟨exp(−W/kT)⟩."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from equishift.arrays import Array, show
from equishift.errors import Notice
from equishift.simulation.estimator import Record, WorkDistribution
from equishift.simulation.experiment import Experiment
from equishift.simulation.sampling.thermal import ThermalStates
from equishift.simulation.sampling.wells import temperature_of, wells_of
from equishift.simulation.tallies import skewed_interval, top_of

_NOTHING = -1e300
"""The logarithm of an empty sum, as JSON can hold it."""
_ENOUGH_EFFECTIVE_TRIALS = 100
_HEAVY_TAIL = 0.6
_MINOR_WELL = 0.01
_CUT_DEVIATIONS = 3.0


class RunTally:
    """The first `samples` values of the work, and the sums that Jarzynski's equality needs."""

    def __init__(self, experiment: Experiment, samples: int) -> None:
        self._temperature = temperature_of(experiment) or experiment.model.thermal_energy or 1.0
        self._wanted, self._samples = samples, list[float]()
        self._logs, self._sums = np.full(2, _NOTHING), np.zeros(2)
        self._top = np.zeros(0)

    def add(self, work: Array, first_trial: int) -> None:
        """Add consecutive trials. One that blew up has NaN."""
        finite = np.isfinite(work)
        self._samples += work[finite & (np.arange(len(work)) < self._wanted - first_trial)].tolist()
        if finite.any():
            exponents = -work[finite] / self._temperature
            largest, self._top = exponents.max(), top_of(self._top, exponents)
            factors = np.exp(exponents - largest)
            self._logs = np.logaddexp(
                self._logs, np.log([factors.sum(), factors @ factors]) + largest * np.array([1, 2])
            )
            self._sums += len(exponents), -exponents.sum()

    def record(self) -> Record:
        return {
            "work_list": self._samples,
            "boltzmann_log": self._logs.tolist(),
            "run_sums": self._sums.tolist(),
            "exponent_top": self._top.tolist(),
        }


def doubt_equilibrium(experiment: Experiment, thermal: ThermalStates | None) -> str:
    """Return why the first states are only a part of the equilibrium, or nothing if they are all of it."""
    temperature, energy, start = temperature_of(experiment), experiment.model.energy, experiment.start
    if not (thermal and temperature and energy):
        return ""
    room = np.minimum(start - experiment.lower, experiment.upper - start)
    if (room < _CUT_DEVIATIONS * np.linalg.norm(thermal.gaussian_factor(start), axis=1)).any():
        return "An absorbing boundary cuts into the first states. Move it further out"
    if experiment.initial == "thermal":
        for well in wells_of(experiment)[1:2]:
            if energy(well, thermal.control) - energy(start, thermal.control) < -temperature * math.log(
                _MINOR_WELL
            ):
                return f"The well at {show(well)} is occupied too in equilibrium. Use `initial: boltzmann`"
    return ""


def with_single_runs(
    experiment: Experiment, work: WorkDistribution | None, total: Record, doubt: str
) -> tuple[WorkDistribution | None, list[Notice]]:
    """Return the distribution with its samples and its ΔF, and the warnings about that."""
    if work is None:
        message = "No trial survived, so no work is reported. Use `final` bounds in place of `absorbing`."
        return None, [Notice("no_survivors", message, "/absorbing")]
    work, trials = replace(work, samples=np.array(total["work_list"])), total["trials"]
    temperature, (counted, reduced_work) = temperature_of(experiment), total["run_sums"]
    if experiment.initial == "point" or temperature is None or counted < trials:
        message = (
            "There is no estimate of ΔF. Jarzynski's equality needs a start in equilibrium, thermal noise, "
            "and the work of every trial. Use `initial: boltzmann`, leave out `noise`, and see that no trial "
            "blows up."
        )
        return work, [Notice("not_equilibrium", message, "/initial")]
    log_mean = total["boltzmann_log"][0] - math.log(trials)
    effective = math.exp(2 * total["boltzmann_log"][0] - total["boltzmann_log"][1])
    spread = math.sqrt(max(trials / effective - 1, 0) * trials / max(trials - 1, 1))
    low, high = skewed_interval(1.0, spread, trials)
    values = [-temperature * (log_mean + math.log(factor)) for factor in (1.0, high, low)]
    warnings = _review_count(
        trials, effective, reduced_work / trials + log_mean, np.array(total["exponent_top"])
    )
    if doubt:
        message = f"ΔF is estimated from a part of the equilibrium only, which may shift it. {doubt}."
        warnings.append(Notice("not_equilibrium", message, "/initial"))
    return replace(work, free_energy=values[0], free_energy_interval=(values[1], values[2])), warnings


def _review_count(trials: int, effective: float, dissipation: float, top: Array) -> list[Notice]:
    """Return a warning unless the trials reach the rare low values of the work that carry the average.

    The second test is Wu and Kofke's: the sample must reach half a deviation past the dissipation's own tail.
    The third is Hill's index of the tail, from the `top` values of −W/kT: past ½ there is no variance.
    """
    reach = math.sqrt(special.lambertw((trials - 1) ** 2 / (2 * math.pi)).real)
    tail = top[-math.ceil(3 * math.sqrt(trials)) :]
    is_reached = reach - math.sqrt(2 * max(dissipation, 0)) >= 0.5 and (tail - tail[0]).mean() < _HEAVY_TAIL
    if effective >= _ENOUGH_EFFECTIVE_TRIALS and is_reached:
        return []
    message = (
        f"About {effective:.0f} of the {trials:,} trials carry Jarzynski's average, so ΔF and its interval "
        f"are probably too high. The protocol dissipates at least {dissipation:.3g} kT, and the trials "
        "needed grow exponentially with that. Lengthen `duration`, or raise `trials`."
    )
    return [Notice("jarzynski_too_few", message, "/trials")]

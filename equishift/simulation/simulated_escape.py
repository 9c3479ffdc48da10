"""The mean time to reach a boundary under a constant control, by simulation, in any dimension."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.errors import InvalidRequestError, Notice
from equishift.models import Model
from equishift.models.noise import Noise
from equishift.overflow import tolerating_overflow
from equishift.protocols.protocol import Protocol
from equishift.simulation import tallies
from equishift.simulation.diagnosis import review_blow_ups, review_time_step
from equishift.simulation.estimator import Plan, Record, Sharded
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.block import ALIVE, BLOWN_UP
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.lanes import WIDTH, whole_blocks
from equishift.simulation.kernel.system import System
from equishift.simulation.kernel.time_grid import hold
from equishift.simulation.sampling.packing import system_of
from equishift.simulation.sampling.time_step import choose_step
from equishift.simulation.workload import Sampling, check_workload, step_seconds, trials_per_shard

_RAREST = 12.0
"""The action of an escape that takes 1e5 relaxation times, which is about as long as a trial can last."""
_RELAXATION_TIMES = 30.0
_HORIZON_SECONDS = 3.0
"""A trial is stopped after the steps that a block of trials takes this long for."""
_PILOTS = 3
_PILOT_SHARE = 1 / 4
_STEPS_PER_ESCAPE = 400
_BATCH_NUMBERS = 2**16


@dataclass(frozen=True, eq=False)
class Escape:
    """A noisy system that starts from `state`, an equilibrium under `control`, between two boundaries."""

    model: Model
    control: Array
    state: Array
    noise: Noise
    lower: Array
    upper: Array

    def as_experiment(self) -> Experiment:
        """Return the experiment that holds the control for many relaxation times."""
        jacobian = np.nan_to_num(self.model.state_jacobian(self.state, self.control))
        window = _RELAXATION_TIMES / (float(np.abs(jacobian.diagonal()).max()) or 1.0)
        protocol = Protocol(np.array([0.0, window]), np.stack([self.control, self.control]))
        return Experiment(
            model=self.model,
            protocol=protocol,
            start=self.state,
            target=self.state,
            noise=self.noise,
            lower=self.lower,
            upper=self.upper,
            require_basin=False,
            window=window,
            initial="point",
        )


@dataclass(frozen=True)
class EscapeTime:
    """The mean time to escape. If some trials outlasted `horizon`, only a lower bound is known."""

    mean_time: float | None
    interval: tuple[float, float | None]
    """At 95%."""
    trials: int
    escaped: int
    horizon: float
    time_step: float
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class SimulatedEscape(Sampling, Sharded[Escape, EscapeTime]):
    """The mean time to escape, from trials that are each followed until they are absorbed or blow up.

    Parameters
    ----------
    trials
        How many to simulate, 32 or more.
    seed
        With a trial's index, it fixes that trial's random numbers.
    time_step
        The step, in the model's unit of time. The default keeps the bias under 0.5%.

    Raises
    ------
    InvalidRequestError
        If a setting is out of its range.
    TooLargeError
        If `trials` is over the limit.
    """

    trials: int = 2000
    least_trials: ClassVar[int] = WIDTH

    @tolerating_overflow()
    def check(self, escape: Escape) -> float:
        if np.isinf([escape.lower, escape.upper]).all():
            raise InvalidRequestError(
                "Nothing absorbs, so there is no escape to time. Give a boundary in `absorbing`.",
                "/absorbing",
            )
        if not escape.noise.diffusion.any():
            raise InvalidRequestError(
                "Without noise the system never leaves its equilibrium. Give a `diffusion` above 0.",
                "/noise/diffusion",
            )
        return check_workload(1e4, 1e4 * step_seconds(system_of(escape.as_experiment())), self.trials)

    @tolerating_overflow()
    def plan(self, escape: Escape) -> Plan:
        experiment = escape.as_experiment()
        system = system_of(experiment)
        cost = step_seconds(system)
        most_steps = math.ceil(_HORIZON_SECONDS / (WIDTH * cost))
        needed = choose_step(experiment, _RAREST).resolution.step
        for _ in range(_PILOTS):
            step = self.time_step or needed
            lived, fate = self._follow(escape, system, step, math.ceil(_PILOT_SHARE * most_steps), 0, WIDTH)
            escaped = int(np.count_nonzero(fate != ALIVE))
            mean_steps = min(float(lived.sum()) / max(escaped, 1), most_steps)
            # An escape is dated to the middle of its step, which must be short beside the mean.
            needed = min(needed, step * (mean_steps - 0.5) / _STEPS_PER_ESCAPE)
            if self.time_step or needed > step / 2:
                break
        # Where many trials are sure to outlast the horizon, more of them would add nothing to the bound.
        trials = self.trials if escaped >= WIDTH / 2 else min(self.trials, 2 * WIDTH)
        seconds = check_workload(mean_steps, 1.3 * mean_steps * cost, trials)
        shard_trials = trials_per_shard(seconds / trials, trials)
        settings = {"step": step, "needed_step": needed, "most_steps": most_steps, "trials": trials}
        return Plan(-(-trials // shard_trials), seconds, settings | {"shard_trials": shard_trials})

    @tolerating_overflow()
    def run(self, escape: Escape, plan: Plan, shard: int) -> Record:
        settings, system = plan.settings, system_of(escape.as_experiment())
        first = shard * settings["shard_trials"]
        end = min(first + settings["shard_trials"], settings["trials"])
        chunk = whole_blocks(_BATCH_NUMBERS // escape.model.size)
        sums, censored, blown_up = np.zeros(2), 0, 0
        for start in range(first, end, chunk):
            trials = min(chunk, end - start)
            lived, fate = self._follow(
                escape, system, settings["step"], settings["most_steps"], start, trials
            )
            steps = np.where(fate == ALIVE, lived, lived - 0.5)
            sums += steps.sum(), (steps * steps).sum()
            censored += int(np.count_nonzero(fate == ALIVE))
            blown_up += int(np.count_nonzero(fate == BLOWN_UP))
        return {"trials": end - first, "sums": sums.tolist(), "censored": censored, "blown_up": blown_up}

    def merge(self, total: Record, tally: Record) -> Record:
        return tallies.merge(total, tally)

    @tolerating_overflow()
    def conclude(self, escape: Escape, plan: Plan, total: Record) -> EscapeTime:
        step, trials, censored = plan.settings["step"], total["trials"], total["censored"]
        mean, std = (step * float(value) for value in tallies.mean_and_std(trials, *total["sums"]))
        low, high = tallies.skewed_interval(mean, std, trials)
        horizon = step * plan.settings["most_steps"]
        warnings = [
            *review_time_step(step, plan.settings["needed_step"]),
            *review_blow_ups(total["blown_up"] / trials),
        ]
        if not censored:
            warnings += _review_tail(mean, std, trials)
            return EscapeTime(mean, (low, high), trials, trials, horizon, step, tuple(warnings))
        # Whatever their law, times that pass the horizon with probability p have a mean of p·horizon or more.
        surely = horizon * tallies.binomial_interval(censored, trials)[0]
        low = surely if censored > trials / 2 else max(low, surely)
        message = (
            f"{censored:,} of {trials:,} trials had not escaped by t = {horizon:.3g}, where the simulation "
            f"stops. So the mean is unknown, but above {low:.3g}. The estimator `splitting` gives the small "
            "probability of an escape within a window of your choice."
        )
        warnings.append(Notice("censored", message, "/controls"))
        return EscapeTime(None, (low, None), trials, trials - censored, horizon, step, tuple(warnings))

    def _follow(
        self, escape: Escape, system: System, step: float, most_steps: int, first: int, trials: int
    ) -> tuple[Array, Array]:
        """Return each trial's steps and fate. Between ever longer legs, the living close ranks."""
        lived, fate = np.zeros(trials), np.full(trials, ALIVE)
        batch = new_batch(escape.state, open_streams(self.seed, first, trials), trials)
        living, done = np.arange(trials), 0
        while len(living) and done < most_steps:
            check_budget()
            leg = min(max(64, done // 8), most_steps - done)
            advance(system, hold(escape.control, step, leg), batch)
            lived[living] = done + np.where(batch.fate == ALIVE, leg, batch.steps)[: len(living)]
            done += leg
            fate[living] = batch.fate[: len(living)]
            kept = np.flatnonzero(batch.fate == ALIVE)
            living, columns = living[kept], np.resize(kept, whole_blocks(len(kept)))
            batch = new_batch(batch.state[:, kept], batch.streams.take(columns, axis=1), len(kept))
        return lived, fate


def _review_tail(mean: float, std: float, trials: int) -> list[Notice]:
    """Return a warning if the times are far more skewed than exponential ones, and too few for that."""
    if std < 2 * mean or trials * mean**2 > 200 * std**2:
        return []
    message = (
        "A few long-lived trials carry most of the mean, so it and its interval may both be too low. "
        "Raise `trials` tenfold, and see that the mean stays."
    )
    return [Notice("heavy_tail", message, "/trials")]

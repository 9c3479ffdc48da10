"""The failure probability in one coordinate, with no sampling."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equishift.arrays import as_positive
from equishift.errors import InvalidRequestError, NotConvergedError, Notice, TooLargeError
from equishift.overflow import tolerating_overflow
from equishift.simulation.density.evolution import ROWS_PER_STEP, Evolution, Mesh
from equishift.simulation.density.extrapolation import FLOOR, extrapolate_probability
from equishift.simulation.density.line import check_line
from equishift.simulation.diagnosis import review_weak_noise
from equishift.simulation.estimator import Estimate, Estimator, Plan, Record
from equishift.simulation.experiment import Experiment

ACCURACY = 1e-3
"""The promised relative error."""

_MAX_NODE_STEPS = 4e8
_MAX_FORCED_STEPS = 100_000
_MAX_ROWS = 201
_USUAL_SECONDS = 0.3


@dataclass(frozen=True)
class FokkerPlanck(Estimator):
    """Solve ∂p/∂t = −∂(bp)/∂q + ∂²(ap)/∂q², with drift b = f(q, u) and half the noise's variance a.

    The failure probability is the mass that flowed out through the ends, plus the mass left outside the
    target's basin or the final bounds. No survival is ever subtracted from 1, so tiny probabilities keep
    their digits. The mesh is halved in space and time until the extrapolated answer settles. `time_step`
    caps the steps.

    Parameters
    ----------
    time_step
        The longest step allowed, in the model's unit of time.
    """

    time_step: float | None = None

    @tolerating_overflow()
    def check(self, experiment: Experiment) -> float:
        model = experiment.model
        if model.size != 1:
            raise InvalidRequestError(
                f"The estimator `fokker_planck` needs one coordinate, and this model has {model.size}. Use "
                "`monte_carlo`, or `splitting` for rare failures.",
                "/estimator",
            )
        start, lower = float(experiment.start[0]), float(experiment.lower[0])
        check_line(model, experiment.noise, start, lower, experiment.protocol.control)
        if self.time_step is not None:
            least = experiment.window / _MAX_FORCED_STEPS
            if as_positive(self.time_step, "/time_step") < least:
                raise TooLargeError(
                    f"`time_step` asks for more than {_MAX_FORCED_STEPS} steps. Give {least:g} or more, or "
                    "leave it out: this estimator refines its steps by itself.",
                    "/time_step",
                )
        return _USUAL_SECONDS

    def plan(self, experiment: Experiment) -> Plan:
        return Plan(shards=1, seconds=self.check(experiment))

    @tolerating_overflow()
    def run(self, experiment: Experiment, plan: Plan, shard: int) -> Record:
        parts = ROWS_PER_STEP
        # There are at least three levels, so the finest steps are a quarter of the first or less.
        mesh = Mesh.of(experiment, self.time_step and 4 * parts * self.time_step)
        levels = [mesh.evolve(parts)]
        mesh = mesh.within(levels[0].reach)
        while not _enough(levels):
            parts *= 2
            levels.append(mesh.evolve(parts))
        failure, error = extrapolate_probability([level.failure for level in levels])
        if not error <= max(FLOOR, failure / 4):
            raise NotConvergedError(
                "The density is too narrow, or the drift too rough, for the finest lattice. Use the "
                "estimator `monte_carlo` or `splitting`.",
                "/estimator",
            )
        return {
            "failure": failure,
            "error": error,
            "blown_up": levels[-1].blown_up,
            "time_step": float(np.diff(mesh.times).max()) / parts,
            **_series(mesh, *levels[-2:]),
        }

    def merge(self, total: Record, tally: Record) -> Record:
        return tally

    @tolerating_overflow()
    def conclude(self, experiment: Experiment, plan: Plan, total: Record) -> Estimate:
        failure, error = total["failure"], total["error"]
        mean, std = (
            None if total[name] is None else np.array(total[name])[:, None] for name in ("mean", "std")
        )
        warnings = _warnings(failure, error, total["blown_up"])
        if mean is not None and std is not None:
            path, endless_trials = np.array(total["path"])[:, None], np.full(len(mean), np.inf)
            warnings += review_weak_noise(experiment.model, path, mean, std, endless_trials)
        return Estimate(
            failure_probability=failure,
            failure_interval=(max(failure - error, 0.0), min(failure + error, 1.0)),
            trials=0,
            time_step=total["time_step"],
            error_estimate=error,
            time=np.array(total["time"]),
            survival=np.array(total["survival"]),
            mean=mean,
            std=std,
            warnings=tuple(warnings),
        )


def _enough(levels: Sequence[Evolution]) -> bool:
    if len(levels) < 3:
        return False
    failure, error = extrapolate_probability([level.failure for level in levels])
    # Near certain failure, it is the success rate whose digits count.
    wanted = ACCURACY / 2 * min(failure, max(1 - failure, 0.01))
    return not error > max(wanted, FLOOR) or 4 * levels[-1].node_steps > _MAX_NODE_STEPS


def _series(mesh: Mesh, coarse: Evolution, fine: Evolution) -> Record:
    """Return the survival over time, and the survivors' mean and spread if the two meshes agree on them."""
    times = mesh.row_times
    rows = np.unique(np.linspace(0, len(times) - 1, _MAX_ROWS).round().astype(int))
    ratio = fine.absorbed / coarse.absorbed
    absorbed = fine.absorbed * np.where((ratio > 0.5) & (ratio < 2), np.cbrt(ratio), 1.0)
    survival = 1 - np.maximum.accumulate(np.clip(absorbed, 0, 1))
    mean = fine.mean + (fine.mean - coarse.mean) / 3
    std = np.sqrt(np.maximum(fine.variance + (fine.variance - coarse.variance) / 3, 0))
    change = np.abs([fine.mean - coarse.mean, np.sqrt(abs(fine.variance)) - np.sqrt(abs(coarse.variance))])
    settled = bool(change.max() < 0.03 * np.median(std)) and survival[-1] > 1e-9
    return {
        "time": times[rows].tolist(),
        "path": np.interp(times[rows], *mesh.path).tolist(),
        "survival": survival[rows].tolist(),
        "mean": mean[rows].tolist() if settled else None,
        "std": std[rows].tolist() if settled else None,
    }


def _warnings(failure: float, error: float, blown_up: float) -> list[Notice]:
    notices = []
    if failure == 0:
        message = f"The failure probability is below {FLOOR:g}, the least that this estimator resolves."
        notices.append(Notice("below_resolution", message))
    elif error > max(ACCURACY * failure, FLOOR):
        message = (
            f"The finest lattice gives the failure probability only to {error / failure:.2%}, not to "
            f"{ACCURACY:.1%}. Go by `failure_interval`."
        )
        notices.append(Notice("low_accuracy", message))
    if blown_up > max(ACCURACY * failure, FLOOR):
        message = (
            f"With probability {blown_up:.2g} the state runs away, or leaves the range where the drift is "
            "defined. That counts as failure; set `absorbing` to say where a trial is lost."
        )
        notices.append(Notice("blown_up", message, "/absorbing"))
    return notices

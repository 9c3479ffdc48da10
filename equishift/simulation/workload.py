"""What a simulation costs, from a count of operations, and the limits on it."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar

import numpy as np

from equishift.arrays import as_positive
from equishift.errors import InvalidRequestError, TooLargeError
from equishift.formulas import tape as op
from equishift.formulas.tape import Tape
from equishift.simulation.kernel.lanes import WIDTH
from equishift.simulation.kernel.system import DEMOGRAPHIC, System

MAX_TRIALS = 10**10
MAX_SECONDS = 24 * 3600.0
"""For one estimate, on one core."""
MAX_SHARD_SECONDS = 30.0
"""For the least work that cannot be split, such as one block of trials."""
SHARD_SECONDS = 3.0

# Nanoseconds for one trial on a core with AVX-512.
_STEP = 0.5
_COORDINATE = np.array([1.2, 3.2, 14.0, 2.2, 4.0])
"""By kind of noise."""
_TERM = 0.035
_OPERATION = np.full(op.TANH + 1, 20.0)
_OPERATION[[op.SUM, op.MULTIPLY]] = 0.15
_OPERATION[[op.DIVIDE, op.SELECT, op.SQRT, op.EXP, op.LOG, op.SIN, op.COS]] = 1.0
_OPERATION[[op.POWER, op.TANH]] = 2.5


@dataclass(frozen=True)
class Sampling:
    """The settings that every simulation has."""

    trials: int = 100_000
    seed: int = 0
    time_step: float | None = None
    """The longest step. The default keeps the bias under 0.5%."""

    least_trials: ClassVar[int] = 1

    def __post_init__(self) -> None:
        if not isinstance(self.trials, Integral) or self.trials < self.least_trials:
            raise InvalidRequestError(
                f"`trials` is {self.trials}. Give a whole number, {self.least_trials} or more.", "/trials"
            )
        if self.trials > MAX_TRIALS:
            raise TooLargeError(
                f"`trials` is over the limit of {MAX_TRIALS:.0e}. For rare failures use the estimator "
                "`splitting`, or `fokker_planck` in one coordinate.",
                "/trials",
            )
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InvalidRequestError(f"`seed` is {self.seed}. Give a whole number, 0 or more.", "/seed")
        if self.time_step is not None:
            as_positive(self.time_step, "/time_step")


def drift_seconds(system: System) -> float:
    """Return the time of one evaluation of the drift, for one trial."""
    return 1e-9 * _TERM * system.drift.matrix.size + _tape_seconds(system.drift.tape)


def relaxation_seconds(system: System) -> float:
    """Return the time of one step of one state's noise-free relaxation."""
    return 3 * drift_seconds(system) + 2e-9 * (system.size + 1)


def _tape_seconds(tape: Tape) -> float:
    return 1e-9 * float(_TERM * len(tape.terms) + _OPERATION[tape.code[:, op.KIND]].sum())


def step_seconds(system: System) -> float:
    """Return the time of one step of one trial."""
    amplitudes = system.amplitudes
    formulas = (1 + 2 * len(amplitudes.sources)) * _tape_seconds(amplitudes.tape) + _tape_seconds(
        system.work.tape
    )
    near_roots = _COORDINATE[DEMOGRAPHIC] / 2 * np.isfinite(amplitudes.roots).sum()
    noise = 1e-9 * float(_STEP + _COORDINATE[system.noise].sum() + near_roots)
    return (2 + int(system.has_inflow.sum())) * drift_seconds(system) + formulas + noise


def check_workload(steps: float, trial_seconds: float, trials: int, together: int = WIDTH) -> float:
    """Return the seconds that `trials` take, unless they, or the `together` of one shard, take too long."""
    if not trial_seconds * together <= MAX_SHARD_SECONDS:
        most = steps * MAX_SHARD_SECONDS / (trial_seconds * together)
        raise TooLargeError(
            f"A trial needs {steps:.3g} time steps, and the limit for this model and estimator is about "
            f"{most if math.isfinite(most) else 0:.2g}. Shorten the duration or the window, give a longer "
            "`time_step`, or take the fastest coordinates out of the model.",
            "/time_step",
        )
    seconds = trial_seconds * max(trials, together)
    if seconds > MAX_SECONDS:
        raise TooLargeError(
            f"{trials:,} trials of {steps:.3g} steps would take about {seconds / 3600:.3g} core-hours, and "
            f"the limit is {MAX_SECONDS / 3600:g}. Ask for at most {MAX_SECONDS / trial_seconds:.2g} trials.",
            "/trials",
        )
    return seconds


def trials_per_shard(trial_seconds: float, trials: int) -> int:
    """Return the size, in whole blocks, of equal shards that each take at most about `SHARD_SECONDS`."""
    shards = math.ceil(trials * trial_seconds / SHARD_SECONDS)
    return WIDTH * math.ceil(trials / max(shards, 1) / WIDTH)

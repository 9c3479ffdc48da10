"""What a simulation costs, from a count of operations, and the limits on it."""

import math
from numbers import Integral

import numpy as np

from equishift.errors import InvalidRequestError, TooLargeError
from equishift.formulas import tape as op
from equishift.simulation.kernel.lanes import WIDTH
from equishift.simulation.kernel.system import System

MAX_TRIALS = 10**10
MAX_SECONDS = 24 * 3600.0
"""For one estimate, on one core."""
MAX_SHARD_SECONDS = 30.0
"""For the least work that cannot be split, such as one block of trials."""
SHARD_SECONDS = 1.5

# Nanoseconds for one trial on a core with AVX-512.
_STEP = 0.5
_COORDINATE = np.array([1.2, 3.2, 14.0, 2.2])
"""By kind of noise."""
_TERM = 0.035
_OPERATION = np.full(op.TANH + 1, 20.0)
_OPERATION[[op.SUM, op.MULTIPLY]] = 0.15
_OPERATION[[op.DIVIDE, op.SELECT, op.SQRT, op.EXP, op.LOG, op.SIN, op.COS]] = 1.0
_OPERATION[[op.POWER, op.TANH]] = 2.5


def drift_seconds(system: System) -> float:
    """Return the time of one evaluation of the drift, for one trial."""
    tape = system.drift.tape
    terms = system.drift.matrix.size + len(tape.terms)
    return 1e-9 * float(_TERM * terms + _OPERATION[tape.code[:, op.KIND]].sum())


def step_seconds(system: System) -> float:
    """Return the time of one step of one trial."""
    evaluations = 2 + int(system.has_inflow.sum())
    return evaluations * drift_seconds(system) + 1e-9 * float(_STEP + _COORDINATE[system.noise].sum())


def check_sampling(trials: int, seed: int, time_step: float | None, least_trials: int = 1) -> None:
    """Refuse settings that no simulation could have."""
    if not isinstance(trials, Integral) or trials < least_trials:
        raise InvalidRequestError(
            f"`trials` is {trials}. Give a whole number, {least_trials} or more.", "/trials"
        )
    if trials > MAX_TRIALS:
        raise TooLargeError(
            f"`trials` is over the limit of {MAX_TRIALS:.0e}. For rare failures use the estimator "
            "`splitting`, or `fokker_planck` in one coordinate.",
            "/trials",
        )
    if not isinstance(seed, Integral) or seed < 0:
        raise InvalidRequestError(f"`seed` is {seed}. Give a whole number, 0 or more.", "/seed")
    if time_step is not None and not 0 < time_step < math.inf:
        raise InvalidRequestError(
            f"`time_step` is {time_step:g}. Give a finite number above 0, or leave it out.", "/time_step"
        )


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

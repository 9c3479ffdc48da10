"""How a design is checked, and how far below its cap it must aim for that check to pass."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from equishift.errors import InvalidRequestError, TooLargeError
from equishift.estimators import Estimator, FokkerPlanck, MonteCarlo, Splitting
from equishift.simulation.experiment import Experiment
from equishift.simulation.tallies import binomial_interval
from equishift.simulation.workload import MAX_TRIALS

MAX_CHECK_SECONDS = 1800.0
"""For a check whose trials were not given, on one core."""

_TIERS = (40_000, 2.0), (4000, 8.0), (1000, 30.0), (100, MAX_CHECK_SECONDS)
"""A check has as many failures at the cap as any of these pairs allows in its seconds."""
_PASSING = 0.99
"""The chance with which a protocol that is just at its aim passes the check."""
_BIAS = 0.005
_SPLITTING_AIM = 0.7
_LATTICE_AIM = 0.99


@dataclass(frozen=True)
class Checking:
    """The settings of a design's check. What is `None` follows from the cap and from the problem."""

    estimator: type[Estimator] | None = None
    trials: int | None = None
    seed: int = MonteCarlo.seed
    time_step: float | None = None
    work_samples: int = 0

    def __post_init__(self) -> None:
        if self.work_samples and self.estimator not in (None, MonteCarlo):
            raise InvalidRequestError(
                "Only the estimator `monte_carlo` follows each trial's work. Use it, or leave out "
                "`work_samples`.",
                "/work_samples",
            )
        self.built(self.estimator or MonteCarlo, self.trials or MonteCarlo.trials, self.time_step, 0)

    @classmethod
    def of(cls, estimator: Estimator, seed: int) -> "Checking":
        """Return an estimator's own settings. `seed` serves one that has none."""
        settings = vars(estimator)
        return cls(
            type(estimator),
            settings.get("trials"),
            settings.get("seed", seed),
            settings.get("time_step"),
            settings.get("work_samples", 0),
        )

    def built(self, kind: type[Estimator], trials: int, time_step: float | None, attempt: int) -> Estimator:
        """Return the estimator for one check. Each `attempt` has random numbers of its own."""
        seed = self.seed
        if attempt:
            seed = int(np.random.SeedSequence(seed, spawn_key=(attempt,)).generate_state(1, np.uint64)[0])
        if kind is FokkerPlanck:
            return FokkerPlanck(time_step)
        if kind is Splitting:
            return Splitting(trials, seed, time_step)
        return (
            MonteCarlo(trials, seed, time_step, self.work_samples)
            if self.work_samples
            else MonteCarlo(trials, seed, time_step)
        )


@dataclass(frozen=True)
class Certificate:
    """The check that is to show that a cap holds, and the failure probability at which to aim for that."""

    estimator: type[Estimator]
    trials: int
    aim: float | None
    seconds: float


def plan_certificate(
    checking: Checking, experiment: Experiment, cap: float | None, is_exact: bool
) -> Certificate:
    """Return the check for a cap, or refuse one that no check within the limits could confirm."""
    kind, given = checking.estimator, checking.trials
    if kind is FokkerPlanck or kind is Splitting:
        trials = given or Splitting.trials
        seconds = checking.built(kind, trials, checking.time_step, 0).check(experiment)
        return Certificate(
            kind, trials, cap and cap * (_LATTICE_AIM if kind is FokkerPlanck else _SPLITTING_AIM), seconds
        )
    each = trial_seconds(experiment, checking.time_step)
    if cap is None:
        trials = given or trials_for(0.1, each)
        return Certificate(
            MonteCarlo, trials, None, MonteCarlo(trials, 0, checking.time_step).check(experiment)
        )
    if (
        is_exact
        and experiment.model.size == 1
        and kind is None
        and given is None
        and _TIERS[1][0] * each > _TIERS[1][1] * cap
    ):
        return plan_certificate(
            Checking(FokkerPlanck, time_step=checking.time_step), experiment, cap, is_exact
        )
    least = _TIERS[-1][0] * max(each / MAX_CHECK_SECONDS, 1 / MAX_TRIALS)
    if given is None and cap < least:
        least = rounded_up(least)
        raise TooLargeError(
            f"Plain trials cannot confirm a `max_failure` of {cap:g} within the work limit. For this problem "
            f"they can confirm {least:g} or more. Ask for that, or check by `estimator: splitting`.",
            "/method/max_failure",
            least_max_failure=least,
            remedies=[*[{"method": {"max_failure": least}}] * (least <= 0.5), {"estimator": "splitting"}],
        )
    trials = given or trials_for(cap, each)
    if (least := binomial_interval(0, trials)[1]) > cap:
        least = rounded_up(least)
        raise InvalidRequestError(
            f"Even if none of {trials:,} trials failed, they would only confirm a `max_failure` of "
            f"{least:g}, not {cap:g}. Leave out `trials`, so that they follow from the cap, or raise the "
            "cap.",
            "/trials",
            least_max_failure=least,
            remedies=[{"trials": None}],
        )
    seconds = MonteCarlo(trials, 0, checking.time_step).check(experiment)
    return Certificate(MonteCarlo, trials, aim_for(cap, trials), seconds)


def trial_seconds(experiment: Experiment, time_step: float | None) -> float:
    """Return the rough time of one of a check's trials."""
    return MonteCarlo(1000, 0, time_step and time_step / 2).check(experiment) / 1000


def trials_for(probability: float, each: float) -> int:
    """Return the trials with which to measure a failure probability of about this size, at `each` seconds."""
    trials = max(min(failures / probability, seconds / each) for failures, seconds in _TIERS)
    return min(int(rounded_up(max(trials, 1000))), MAX_TRIALS)


def aim_for(cap: float, trials: int) -> float:
    """Return the failure probability whose interval nearly always ends under the cap."""

    def excess(failures: float) -> float:
        return float(special.betaincinv(failures + 1, trials - failures, 0.975)) - cap

    allowed = math.floor(optimize.brentq(excess, 0, cap * trials)) if excess(0) < 0 else 0
    return float(special.betaincinv(allowed + 1, trials - allowed, 1 - _PASSING)) * (1 - _BIAS)


def rounded_up(value: float) -> float:
    """Return a positive number rounded up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")

"""What the protocol of a noise-free method costs and risks under the noise, where that comes quickly."""

from dataclasses import replace

import numpy as np

from equishift.protocols.move import Move
from equishift.protocols.solve import Solution
from equishift.protocols.statistics import Statistics
from equishift.simulation.moments.adjoint import MomentMeans
from equishift.simulation.moments.weak_noise import expand_in_noise
from equishift.simulation.refinement import USUAL, Score
from equishift.simulation.scoring import Scorer, smoothed

_MAX_EXPANDED_SIZE = 60


def appraise(move: Move, solution: Solution) -> tuple[Statistics, float | None]:
    """Return the exact means where there are any, and otherwise any estimate of the mean cost."""
    protocol, scorer = solution.protocol, Scorer(move, solution.protocol)
    cost, estimator = scorer.cost, scorer.estimator
    if estimator is None and move.model.size > 1:
        if (
            cost is None
            or solution.cost is None
            or not cost.depends_on_state
            or move.model.size > _MAX_EXPANDED_SIZE
        ):
            return Statistics(), None
        shift = expand_in_noise(scorer.experiment, cost, smoothed(protocol)).shift
        return Statistics(), solution.cost + float(np.nan_to_num(shift, nan=np.inf))
    is_plain = isinstance(estimator, MomentMeans) and scorer.is_unbounded
    is_unmoved = cost is not None and cost.degree <= is_plain
    if is_unmoved and isinstance(estimator, MomentMeans) and is_plain and not len(estimator.bounded):
        change = estimator.free_energy_change
        return Statistics(solution.cost, solution.ramp_cost, 0.0, 0.0, 0.0, change), None
    own = scorer.score(protocol)
    is_ramp = solution.method == "ramp"
    ramp = own if is_ramp else scorer.score(move.ramp, USUAL._replace(seconds=0.25))
    own, ramp = (
        _with_cost(each, free, is_unmoved)
        for each, free in ((own, solution.cost), (ramp, solution.ramp_cost))
    )
    statistics = Statistics(
        mean_cost=own.cost if own else solution.cost if is_unmoved else None,
        ramp_mean_cost=ramp.cost if ramp else solution.ramp_cost if is_unmoved else None,
        failure_probability=own.failure if own else None,
        failure_error=own.failure_error if own and own.failure is not None else None,
        ramp_failure_probability=ramp.failure if ramp else None,
        free_energy_change=own.free_energy_change if own else None,
        density=own.density(protocol.duration) if own and own.cost is not None else None,
    )
    return statistics, None


def _with_cost(score: Score | None, noise_free: float | None, is_unmoved: bool) -> Score | None:
    """Return the score as it can be reported. A cost that the noise does not move is known exactly."""
    if score is None:
        return None
    if is_unmoved:
        score = replace(score, cost=noise_free, cost_error=0.0)
    return score.resolved()

"""What the protocol of a noise-free method costs and risks under the noise, where that comes quickly."""

from dataclasses import replace

import numpy as np

from equishift.protocols.move import Move
from equishift.protocols.solve import Solution
from equishift.protocols.statistics import Statistics
from equishift.simulation.moments.adjoint import MomentMeans
from equishift.simulation.moments.weak_noise import expand_in_noise
from equishift.simulation.refinement import USUAL
from equishift.simulation.scoring import Scorer, smoothed

_MAX_EXPANDED_SIZE = 60
_QUICK = USUAL._replace(seconds=0.25)


def appraise(move: Move, solution: Solution) -> tuple[Statistics, float | None]:
    """Return the exact means where there are any, and otherwise any estimate of the mean cost."""
    scorer = Scorer(move, solution.protocol)
    cost, estimator = scorer.cost, scorer.estimator
    if estimator is None and move.model.size > 1:
        return Statistics(), _estimate(scorer, solution)
    is_linear = isinstance(estimator, MomentMeans) and scorer.is_unbounded
    # The noise does not move the mean of a cost that is free of the state, or linear in a linear system's.
    if cost is None or cost.degree > is_linear:
        return _scored(scorer, solution), None
    if isinstance(estimator, MomentMeans) and is_linear and not len(estimator.bounded):
        statistics = Statistics(failure_probability=0.0, failure_error=0.0, ramp_failure_probability=0.0)
        statistics = replace(statistics, free_energy_change=estimator.free_energy_change)
    else:
        statistics = _scored(scorer, solution)
    error = None if solution.cost is None else 1e-7 * abs(solution.cost)
    return replace(
        statistics, mean_cost=solution.cost, mean_cost_error=error, ramp_mean_cost=solution.ramp_cost
    ), None


def _scored(scorer: Scorer, solution: Solution) -> Statistics:
    if (own := scorer.score(solution.protocol, _QUICK._replace(seconds=USUAL.seconds))) is None:
        return Statistics()
    ramp = own if solution.method == "ramp" else scorer.score(scorer.move.ramp, _QUICK, own.grid)
    own, ramp = own.resolved(), ramp and ramp.resolved()
    return Statistics(
        mean_cost=own.cost,
        mean_cost_error=None if own.cost is None else own.cost_error,
        ramp_mean_cost=ramp.cost if ramp else None,
        failure_probability=own.failure,
        failure_error=None if own.failure is None else own.failure_error,
        ramp_failure_probability=ramp.failure if ramp else None,
        free_energy_change=own.free_energy_change,
        density=None if own.cost is None else own.density(solution.protocol.duration),
    )


def _estimate(scorer: Scorer, solution: Solution) -> float | None:
    """Return the mean cost to first order in the noise. It is infinite if the spread has no bound."""
    cost = scorer.cost
    if cost is None or solution.cost is None or not cost.depends_on_state:
        return None
    if scorer.move.model.size > _MAX_EXPANDED_SIZE:
        return None
    shift = expand_in_noise(scorer.experiment, cost, smoothed(solution.protocol)).shift
    return solution.cost + float(np.nan_to_num(shift, nan=np.inf))

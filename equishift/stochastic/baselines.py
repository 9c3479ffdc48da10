"""The protocols that a design under noise must beat: the ramp, and the noise-free optimum."""

from collections.abc import Iterator

import numpy as np

from equishift.budget import check_budget, seconds_left, time_budget
from equishift.errors import DegenerateCostError, EquishiftError, UnboundedCostError
from equishift.protocols.method import Design
from equishift.protocols.optimal import Optimal
from equishift.protocols.optimal.optimise import optimise
from equishift.protocols.protocol import Protocol
from equishift.simulation.moments.adjoint import MomentMeans
from equishift.simulation.refinement import COST_ACCURACY, Accuracy, Score
from equishift.stochastic.descent import FEASIBLE
from equishift.stochastic.report import ScoredOptimum
from equishift.stochastic.task import NoisyTask

_SHARE_OF_BUDGET = 1 / 3
"""What the noise-free optimum may take as a baseline. Without a budget no clock affects the answer."""
_SLOWEST_MOVE = 1000.0
"""In relaxation times. Slower moves stay near equilibrium, and the noise-free optimum is slow to find."""
_GLANCE = Accuracy(cost=0.02, failure=0.5, seconds=0.02)


def noise_free_answer(task: NoisyTask) -> ScoredOptimum | None:
    """Return the noise-free optimum, if the noise only adds a constant to the cost, or is negligible."""
    move, scorer = task.move, task.scorer
    is_equivalent = _is_certainty_equivalent(task)
    if not (is_equivalent or scorer.is_weak(move.ramp)):
        return None
    try:
        with time_budget(seconds_left() / 2):
            optimum = Optimal().design(move)
    except EquishiftError as error:
        check_budget()
        if is_equivalent and isinstance(error, DegenerateCostError | UnboundedCostError):
            raise
        return None
    score = task.score(optimum.protocol) if is_equivalent else scorer.weak_score(optimum.protocol)
    if score is None or score.cost is None or not _meets_goal(task, score):
        return None
    # The optimum moves in proportion to the noise's share of the cost, so what that would gain is its square.
    size = task.size(score.cost)
    if (missed := 10 * score.shift**2 / size) > COST_ACCURACY / 3 * size:
        return None
    gap = (optimum.error_estimate or 0.0) + missed
    return ScoredOptimum(
        optimum.protocol, score, gap, optimum.optimality == "minimum", optimum.iterations or 0
    )


def cheaper_baselines(task: NoisyTask, answer: ScoredOptimum) -> Iterator[tuple[Protocol, Score]]:
    """Yield each baseline that meets the constraints at a lower mean cost than the answer, with its score."""
    baselines = [(task.move.ramp, task.ramp)]
    if len(task.moves) == 1 and (optimum := _quick_optimum(task)):
        baselines.append((optimum.protocol, task.scorer.score(optimum.protocol, _GLANCE, answer.score.grid)))
    least = answer.score.cost or 0.0
    for protocol, glance in baselines:
        if glance and glance.cost is not None:
            is_risky = task.cap is not None and (glance.failure or 0.0) - glance.failure_error > task.cap
            if is_risky or not glance.cost - 3 * glance.cost_error < least:
                continue
        score = task.scorer.score(protocol, task.accuracy, answer.score.grid)
        if score and score.cost is not None and score.cost < least and _meets_goal(task, score):
            yield protocol, score


def _is_certainty_equivalent(task: NoisyTask) -> bool:
    """Tell whether the mean obeys the noise-free equation, and no protocol changes what the spread costs."""
    estimator, cost = task.scorer.estimator, task.cost
    if not isinstance(estimator, MomentMeans) or (task.cap is not None and len(estimator.bounded) > 0):
        return False
    is_steady = estimator.system.has_fixed_matrix and cost.noise.kind == "additive"
    return cost.degree <= 1 or (cost.has_fixed_curvature and is_steady)


def _quick_optimum(task: NoisyTask) -> Design | None:
    move = task.move
    if move.duration * min(move.start.rate, move.target.rate) > _SLOWEST_MOVE:
        return None
    try:
        with time_budget(_SHARE_OF_BUDGET * seconds_left()):
            return optimise(move, hasty=True)
    except EquishiftError:
        check_budget()
        return None


def _meets_goal(task: NoisyTask, score: Score) -> bool:
    # The mean is read between a grid's steps, and `optimal` may end on the very edge of a tolerance.
    goal = task.goal(is_safety=False)
    slack = goal.slack(task.measures(score)) + np.where(goal.rows[0] > 0, 5 * FEASIBLE, FEASIBLE)
    return bool((slack >= 0).all())

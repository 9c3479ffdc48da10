"""The driver of `stochastic`: search, hold the cap on the true risk, and compare with baselines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.errors import DegenerateCostError, EquishiftError, InvalidRequestError, UnboundedCostError
from equishift.protocols.method import Design
from equishift.protocols.move import Move
from equishift.protocols.optimal import Optimal
from equishift.protocols.protocol import Protocol
from equishift.simulation.density.extrapolation import FLOOR
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.means import Grid
from equishift.simulation.moments.adjoint import MomentMeans
from equishift.simulation.refinement import Accuracy, Score, refine
from equishift.stochastic.basis import Basis
from equishift.stochastic.descent import FEASIBLE
from equishift.stochastic.report import Answer, design_of, infeasible, unreachable_mean
from equishift.stochastic.search import Search
from equishift.stochastic.starts import noise_free_optimum, safest_push
from equishift.stochastic.task import Task

_FIRST_KNOTS = np.array([0, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1])
_MAX_FREE_STRETCHES = 320
"""With more values than this to hold, a continuous curve is designed, and its mean held on each stretch."""
_MAX_CONTROLS = 40
_CORRECTIONS = 6
_BASELINE_SECONDS = 2.0
_GLANCE = Accuracy(0.02, 0.5, 0.02)


def design_under_noise(moves: Sequence[Move], cap: float | None, is_safety: bool) -> Design:
    """Return the design of least mean cost with a risk of at most `cap`, or else the safest one."""
    task = Task(moves, cap, is_safety)
    if task.scorer.cost is None:
        MeanCost(task.move, task.scorer.experiment.noise)  # It raises the refusal that says why.
    if task.scorer.estimator is None and task.move.model.size > 1:
        raise task.sampling_error()
    if is_safety:
        return design_of(task, _safest(task))
    if answer := _without_search(task):
        return design_of(task, answer)
    answer = _cheapest(task, task.move.ramp)
    baselines = [task.move.ramp]
    if len(moves) == 1 and (optimum := noise_free_optimum(task, _BASELINE_SECONDS)):
        baselines.append(optimum.protocol)
    for baseline in baselines:
        if score := _better_score(task, baseline, answer):
            other = _cheapest(task, baseline, _knots_of(task, baseline))
            counts = {"starts": answer.starts + 1, "iterations": answer.iterations + other.iterations}
            if not (other.score.cost or 0.0) <= (score.cost or 0.0):
                other = replace(other, protocol=baseline, score=score)
            answer = replace(other, **counts)
    return design_of(task, answer)


def _without_search(task: Task) -> Answer | None:
    """Return the noise-free optimum, if the noise only adds a constant to the cost, or is negligible."""
    move, scorer, cost = task.move, task.scorer, task.cost
    if len(task.moves) > 1:
        return None
    estimator = scorer.estimator
    if isinstance(estimator, MomentMeans):
        is_steady = estimator.system.has_fixed_matrix and cost.noise.kind == "additive"
        if not (cost.degree <= 1 or (cost.has_fixed_curvature and is_steady)) or (
            task.cap and len(estimator.bounded)
        ):
            return None
        try:
            optimum: Design | None = Optimal().design(move)
        except (DegenerateCostError, UnboundedCostError):
            raise
        except EquishiftError:
            check_budget()
            return None
    elif scorer.is_weak(move.ramp) and (
        estimator is None or (task.ramp and task.ramp.shift is not None) or move.arrival != "relax"
    ):
        optimum = noise_free_optimum(task)
    else:
        return None
    if optimum is None:
        return None
    score = (
        task.score(optimum.protocol)
        if isinstance(estimator, MomentMeans)
        else scorer.weak_score(optimum.protocol)
    )
    if score is None or score.cost is None:
        return None
    # The optimum moves in proportion to the noise's share of the cost, so what that would gain is its square.
    missed = 10 * (score.shift or 0.0) ** 2 / task.size(score.cost)
    if missed > 3e-5 * task.size(score.cost):
        return None
    is_minimum = optimum.optimality == "minimum"
    return Answer(
        optimum.protocol, score, (optimum.error_estimate or 0.0) + missed, is_minimum, optimum.iterations or 0
    )


def _cheapest(task: Task, start: Protocol, knots: Array | None = None) -> Answer:
    """Return the local minimum that a search from `start` finds, by way of a protocol that meets the cap."""
    iterations, parts, grid = 0, 1, None
    if task.cap is not None:
        least = -float(special.ndtri(task.cap))
        safety = _safety_search(task, start, knots)
        if safety.converge(enough=-least) != "good_enough":
            _check_cap(task, _conclude(task, safety))
        start, knots, iterations, parts, grid = (
            safety.protocol,
            safety.knots,
            safety.iterations,
            safety.parts,
            safety.grid,
        )
    search = _search(task, False, start, knots, grid, parts)
    search.converge()
    answer = _conclude(task, search)
    return replace(answer, iterations=answer.iterations + iterations)


def _safest(task: Task) -> Answer:
    bounds = task.move.bounds
    if not np.isfinite([bounds.lower, bounds.upper, bounds.slew]).any():
        raise InvalidRequestError(
            "Without limits a stronger control is always safer, so no protocol is the safest. Give `limits`, "
            "or ask for the least cost at a `max_failure`.",
            "/limits",
            remedies=[{"method": {"minimise": "cost", "max_failure": task.cap or 1e-3}}],
        )
    search = _safety_search(task, task.move.ramp)
    search.converge(enough=float(special.ndtri(FLOOR / 100)))
    answer = _conclude(task, search)
    _check_cap(task, answer)
    return answer


def _safety_search(task: Task, start: Protocol, knots: Array | None = None) -> Search:
    search = _search(task, True, start, knots)
    if not search.point.sweep.reliability > -8 and task.move.model.size == 1:
        return _search(task, True, safest_push(task, search.point.programme.basis), knots)
    return search


def _search(
    task: Task,
    is_safety: bool,
    start: Protocol,
    knots: Array | None,
    grid: Grid | None = None,
    parts: int = 1,
) -> Search:
    move = task.move
    if move.model.control_size > _MAX_CONTROLS:
        raise task.sampling_error()
    if move.bounds.hold and len(move.hold_edges) * move.model.control_size > _MAX_FREE_STRETCHES:
        move = replace(move, bounds=replace(move.bounds, hold=None))
    if knots is None:
        pieces = max((move.samples or len(_FIRST_KNOTS) + 2) - 3, 1)
        knots = move.duration * (
            _FIRST_KNOTS if pieces >= len(_FIRST_KNOTS) - 1 else np.linspace(0, 1, pieces + 1)
        )
    grid = grid or (task.ramp.grid if task.ramp else None)
    return Search(
        move,
        task.estimator,
        task.goal(is_safety),
        task.tolerance,
        start,
        knots,
        task.scales,
        grid,
        parts,
        -float(special.ndtri(task.cap or 0.5)),
    )


def _conclude(task: Task, search: Search) -> Answer:
    """Score the search's protocol finely, and move it until the constraints hold for the true measures."""
    move, goal, score = task.move, search.goal, None
    for _ in range(_CORRECTIONS):
        protocol = search.protocol
        if search.move is not move:
            held = Basis.on(move, move.hold_edges)
            protocol = held.protocol(held.fit(protocol))
        if score and score.grid and len(score.grid.stages.rows) == len(protocol.time) + 1:
            score = refine(score.grid, protocol.control, task.accuracy)
        else:
            score = task.score(protocol, search.grid)
        measures = np.append(_assured_reliability(task, score), score.at(np.array([move.duration]))[0])
        slack = goal.slack(measures)
        spare = float(search.descent.multipliers @ np.maximum(slack, 0))
        if slack.min(initial=0) >= -FEASIBLE and spare <= task.tolerance(search.point) / 2:
            break
        if search.correct(measures) == "stalled" and slack.min() >= -FEASIBLE:
            break
    if (slack[goal.rows[0] > 0] < -10 * FEASIBLE).any():
        raise unreachable_mean(task, measures[1:])
    gap = search.error + spare
    if task.cap is not None and not goal.is_safety:
        gap += search.descent.multipliers[0] * max(score.reliability - measures[0], 0)
    if search.move is not move and not goal.is_safety:
        gap += abs((score.cost or 0.0) - (task.score(search.protocol, search.grid).cost or 0.0))
    return Answer(protocol, score, gap, search.descent.is_minimum, search.iterations)


def _assured_reliability(task: Task, score: Score) -> float:
    """Return β at the upper end of the failure's interval, less what a descent may leave undone."""
    if task.cap is None or not score.failure or score.failure > 0.9:
        return score.reliability
    return -float(special.ndtri(min(score.failure + score.failure_error, 0.95))) - 1.5 * FEASIBLE


def _check_cap(task: Task, safest: Answer) -> None:
    score = safest.score
    if task.cap is not None and not (score.failure or 0.0) + score.failure_error <= task.cap:
        raise infeasible(task, score)


def _better_score(task: Task, baseline: Protocol, answer: Answer) -> Score | None:
    """Return a baseline's score, if it meets the constraints at a lower mean cost than the answer."""
    move, least = task.move, answer.score.cost or 0.0
    for accuracy in (_GLANCE, task.accuracy):
        score = (
            task.ramp
            if len(baseline.time) == len(move.ramp.time)
            and accuracy is _GLANCE
            and (baseline.control == move.ramp.control).all()
            else task.scorer.score(baseline, accuracy, answer.score.grid)
        )
        if score is None and accuracy is _GLANCE:
            continue
        if (
            score is None
            or score.cost is None
            or not score.cost - 3 * score.cost_error * (accuracy is _GLANCE) < least
        ):
            return None
        if task.cap is not None and (score.failure or 0.0) - score.failure_error > task.cap:
            return None
    assert score is not None
    measures = np.append(_assured_reliability(task, score), score.at(np.array([move.duration]))[0])
    return score if task.goal(False).slack(measures).min(initial=0) >= -FEASIBLE else None


def _knots_of(task: Task, protocol: Protocol) -> Array:
    """Return the first knots, and a few of the protocol's own where its rows crowd."""
    times = np.unique(protocol.time)
    own = times[np.linspace(0, len(times) - 1, 17).astype(int)]
    first = _FIRST_KNOTS * task.move.duration
    return np.union1d(own, first[np.abs(first[:, None] - own).min(axis=1) > 0.02 * task.move.duration])

"""The driver of `stochastic`: search, hold the cap on the true risk, and compare with the baselines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.errors import InvalidRequestError
from equishift.protocols.method import Design
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol
from equishift.simulation.density.extrapolation import FLOOR
from equishift.simulation.refinement import Score, refine
from equishift.stochastic.baselines import cheaper_baselines, noise_free_answer
from equishift.stochastic.basis import Basis
from equishift.stochastic.descent import FEASIBLE
from equishift.stochastic.report import ScoredOptimum, design_of, infeasible, unreachable_mean, without_mean
from equishift.stochastic.search import KnotSearch
from equishift.stochastic.starts import first_knots, safest_push
from equishift.stochastic.task import NoisyTask

_CORRECTIONS = 6
_OUT_OF_SIGHT = 30.0
"""A reliability that the gradient puts this many scales of the control away is sought by pushes first."""


def design_under_noise(moves: Sequence[Move], cap: float | None, is_safety: bool) -> Design:
    """Return the design of least mean cost with a risk of at most `cap`, or else the safest one."""
    task = NoisyTask(moves, cap, is_safety)
    task.check()
    if is_safety:
        return design_of(task, _safest(task))
    if answer := noise_free_answer(task):
        return design_of(task, answer)
    answer = _cheapest(task, task.move.ramp, first_knots(task.move))
    for baseline, score in cheaper_baselines(task, answer):
        other = _cheapest(task, baseline, first_knots(task.move, baseline))
        if not _cost(other.score) <= _cost(score):
            other = replace(other, protocol=baseline, score=score)
        starts, iterations = answer.starts + 1, answer.iterations + other.iterations
        answer = min(answer, other, key=lambda each: _cost(each.score))
        answer = replace(answer, starts=starts, iterations=iterations)
    return design_of(task, answer)


def _cheapest(task: NoisyTask, start: Protocol, knots: Array) -> ScoredOptimum:
    """Return the local minimum that a search from `start` finds, by way of a protocol that meets the cap."""
    if task.cap is None:
        search = KnotSearch(task, False, start, knots)
    else:
        safety, is_safe = _make_safe(task, start, knots, task.least_reliability)
        if not is_safe:
            _check_cap(task, _conclude(task, safety))
        search = KnotSearch(
            task, False, safety.protocol, safety.knots, safety.grid, safety.parts, safety.iterations
        )
    if not np.isfinite(search.point.objective):
        raise without_mean()
    search.converge()
    return _conclude(task, search)


def _safest(task: NoisyTask) -> ScoredOptimum:
    bounds = task.move.bounds
    if not np.isfinite([bounds.lower, bounds.upper, bounds.slew]).any():
        raise InvalidRequestError(
            "Without limits a stronger control is always safer, so no protocol is the safest. Give `limits`, "
            "or ask for the least cost at a `max_failure`.",
            "/limits",
            remedies=[{"method": {"minimise": "cost", "max_failure": task.cap or 1e-3}}],
        )
    search, _ = _make_safe(task, task.move.ramp, first_knots(task.move), -special.ndtri(FLOOR / 100))
    answer = _conclude(task, search)
    _check_cap(task, answer)
    return answer


def _make_safe(task: NoisyTask, start: Protocol, knots: Array, enough: float) -> tuple[KnotSearch, bool]:
    """Raise the reliability until it is `enough` or can rise no more, and tell whether it is enough."""
    search = KnotSearch(task, True, start, knots)
    point, may_push = search.point, task.move.model.size == 1
    lacking = min(enough - point.sweep.reliability, 2.0)
    if may_push and not lacking < _OUT_OF_SIGHT * np.linalg.norm(point.gradient):
        push, may_push = safest_push(task, point.programme.basis, point.sweep.reliability), False
        search = KnotSearch(task, True, push, knots) if push else search
    is_safe = search.converge(enough=-enough) == "good_enough"
    if (
        may_push
        and not is_safe
        and (push := safest_push(task, point.programme.basis, -search.point.objective))
    ):
        search = KnotSearch(task, True, push, knots, iterations=search.iterations)
        is_safe = search.converge(enough=-enough) == "good_enough"
    return search, is_safe


def _conclude(task: NoisyTask, search: KnotSearch) -> ScoredOptimum:
    """Score the search's protocol finely, and move it until the constraints hold for the true measures."""
    goal, protocol = search.goal, _as_played(task, search)
    score = task.score(protocol, search.grid)
    for attempt in range(_CORRECTIONS + 1):
        measures, multipliers = task.measures(score), search.descent.multipliers
        slack = goal.slack(measures)
        spare = float(multipliers @ np.maximum(slack, 0))
        is_tight = spare <= task.tolerance(search.point) / 2 or attempt >= 2 or search.is_spent
        if ((slack >= -FEASIBLE).all() and is_tight) or attempt == _CORRECTIONS:
            break
        # Where the corrections do not settle, it is better to end on the safe side.
        measures[0] -= FEASIBLE * (4.0**attempt - 1) + (attempt > 1) * -slack.min(initial=0)
        search.correct(measures)
        protocol, grid = _as_played(task, search), score.grid
        is_same_grid = grid and len(grid.stages.rows) == len(protocol.time) + 1
        score = (
            refine(grid, protocol.control, task.accuracy) if grid and is_same_grid else task.score(protocol)
        )
    if (slack[goal.rows[0] > 0] < -10 * FEASIBLE).any():
        raise unreachable_mean(task, measures[1:])
    gap = search.error + spare
    if task.cap is not None and not goal.is_safety:
        gap += multipliers[0] * max(score.reliability - measures[0], 0)
    if protocol is not search.protocol and not goal.is_safety:
        gap += abs(_cost(score) - _cost(task.score(search.protocol, search.grid)))
    return ScoredOptimum(protocol, score, gap, search.descent.is_minimum, search.iterations)


def _as_played(task: NoisyTask, search: KnotSearch) -> Protocol:
    """Return the search's protocol, or if that stands in for many held stretches, its mean on each."""
    if task.searched_move is task.move:
        return search.protocol
    held = Basis.on(task.move, task.move.hold_edges)
    return held.protocol(held.fit(search.protocol))


def _check_cap(task: NoisyTask, safest: ScoredOptimum) -> None:
    score = safest.score
    if task.cap is not None and not (score.failure or 0.0) + score.failure_error <= task.cap:
        raise infeasible(task, score)


def _cost(score: Score) -> float:
    return score.cost if score.cost is not None and np.isfinite(score.cost) else np.inf

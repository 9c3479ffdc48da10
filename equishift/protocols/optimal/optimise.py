"""From a move to a checked design: search, refine, and test the answer."""

from dataclasses import replace

import numpy as np

from equishift.costs.quadratic import QuadraticLagrangian
from equishift.errors import NotConvergedError, TimeLimitError
from equishift.protocols.method import Design
from equishift.protocols.move import Move
from equishift.protocols.optimal import failures, notices
from equishift.protocols.optimal.allowance import BudgetShare
from equishift.protocols.optimal.baselines import cheaper_baseline
from equishift.protocols.optimal.guesses import path_under
from equishift.protocols.optimal.legendre import legendre_along, legendre_at_rest
from equishift.protocols.optimal.minima import ends_in_basin
from equishift.protocols.optimal.refinement import Refined, refine
from equishift.protocols.optimal.search import MultiStart
from equishift.protocols.optimal.solver import MeshSolver
from equishift.protocols.optimal.switches import on_limits, with_true_jumps
from equishift.protocols.optimal.thinning import thin
from equishift.protocols.optimal.waiting import is_free_to_wait

_MOST_REFINED, _MOST_WORK = 3, 2.0
_NARROWINGS = 8


def optimise(move: Move, hasty: bool = False, tentative: bool = False) -> Design:
    """Return the least-cost protocol, or raise the error that says why there is none.

    If `hasty`, the first local minimum will do. If `tentative`, a few starts that find none end the search.
    """
    design, relaxes = _cheapest(move, hasty, tentative)
    narrower, distance = move, np.abs(move.target.state - move.start.state).max()
    # A tolerance can reach into another basin. The least cost then lies on that basin's very edge.
    for _ in range(_NARROWINGS if move.arrival == "near" and not relaxes else 0):
        narrower = replace(move, tolerance=np.minimum(narrower.tolerance, distance or np.inf) / 2)
        design, relaxes = _cheapest(narrower, hasty, tentative)
        if relaxes:
            warnings = (*design.warnings, notices.narrowed(narrower.tolerance))
            return replace(design, optimality="unchecked", warnings=warnings)
    if not relaxes:
        assert design.playback
        raise failures.wrong_basin(move, design.playback.state[-1])
    return design


def _cheapest(move: Move, hasty: bool, tentative: bool) -> tuple[Design, bool]:
    """Return the cheapest design found, and whether it leaves the system in the target's basin."""
    solver = MeshSolver(move)
    _check_posed(solver)
    for thorough in (False, True):
        search = MultiStart(solver, hasty and not thorough, tentative)
        answer = _minimum(solver, search, thorough)
        try:
            with BudgetShare(0.75).binding(has_result=True):
                answer = on_limits(solver, with_true_jumps(solver, answer))
        except TimeLimitError:
            search.is_cut_short = True
        answer = thin(solver, answer)
        verified = answer.verified
        relaxes = ends_in_basin(move, verified.playback.state[-1])
        if relaxes or search.is_thorough:
            break
    design = Design(
        verified.protocol,
        "minimum" if verified.outcome.status == "minimum" and not answer.shortfall else "unchecked",
        warnings=tuple(notices.notices_on(search, answer)) if relaxes else (),
        iterations=solver.iterations,
        error_estimate=answer.error,
        playback=verified.playback,
        is_known_to_relax=True,
        starts=search.starts,
        minima=len(search.minima),
    )
    return design, relaxes


def _minimum(solver: MeshSolver, search: MultiStart, thorough: bool) -> Refined:
    """Return a refined local minimum that has also passed the test of fast wiggles."""
    move, system, freedom = solver.move, solver.system, solver.freedom
    # Spare named controls may do the same job in many ways, and a dose has no square in it by design.
    can_be_degenerate = system.is_added and freedom.prices is None
    try:
        search.run(thorough)
        answer = _best_refined(solver, search)
        answer = answer if search.is_hasty else _unbeaten(solver, answer)
    except NotConvergedError as error:
        # With no square of the control in the cost at either end, it is the cost that is at fault.
        verdicts = {legendre_at_rest(system, end, ~freedom.confined) for end in (move.start, move.target)}
        if (
            verdicts == {"singular"}
            and can_be_degenerate
            and not solver.has_kinks
            and error.pointer == "/method"
        ):
            raise failures.not_unique() from None
        raise
    outcome = answer.verified.outcome
    verdict = legendre_along(system, outcome.path, outcome.scales.push)
    if verdict == "negative":
        raise failures.rewards_wiggles()
    if verdict == "singular" and outcome.status == "flat" and can_be_degenerate:
        raise failures.not_unique()
    return answer


def _best_refined(solver: MeshSolver, search: MultiStart) -> Refined:
    """Refine the best coarse minimum, and any other that the coarse mesh may have put behind it wrongly."""
    best: Refined | None = None
    errors: list[NotConvergedError] = []
    doubt, allowance = 0.0, BudgetShare(0.75)
    for coarse in search.minima.contenders()[:_MOST_REFINED]:
        if best and (best.shortfall or solver.work > _MOST_WORK or coarse.cost - doubt > best.least):
            break
        try:
            with allowance.binding(best is not None):
                answer = refine(solver, search.minima.finished(coarse))
        except NotConvergedError as error:
            errors.append(error)
            if error.pointer == "/duration":
                search.unplayable_cost = min(search.unplayable_cost, coarse.cost + 0.01 * coarse.scale)
            continue
        except TimeLimitError:
            if best is None:
                raise
            search.is_cut_short = True
            break
        doubt = max(doubt, min(2 * abs(answer.verified.playback.cost - coarse.cost), 0.1 * coarse.scale))
        if best is None or answer.verified.playback.cost < best.least:
            best = answer
    if best is None:
        raise errors[0]
    return best


def _check_posed(solver: MeshSolver) -> None:
    """Refuse the moves that can be seen to have no answer, without solving."""
    move, freedom = solver.move, solver.freedom
    is_wanted = move.target.state > 1e-12 * np.abs(move.target.state).max()
    for index in np.flatnonzero(freedom.absent & is_wanted):
        raise failures.cannot_appear(move.model.names[index])
    # Only a root, which is undefined below zero, can take an amount to zero in a finite time.
    if move.arrival == "exact" and (freedom.domain is None or (freedom.domain.lower != 0).all()):
        doomed = move.model.nonnegative & (move.start.state > 0) & (move.target.state == 0)
        for index in np.flatnonzero(doomed & ~freedom.guarded):
            raise failures.cannot_vanish(move.model.names[index])
    if move.arrival == "relax" and is_free_to_wait(move):
        raise failures.effortless(move)
    wiggling = freedom.steered & ~freedom.limited & (move.at_rest and not freedom.is_held)
    if (
        isinstance(move.lagrangian, QuadraticLagrangian)
        and legendre_at_rest(solver.system, move.start, wiggling) == "negative"
    ):
        raise failures.rewards_wiggles()


def _unbeaten(solver: MeshSolver, answer: Refined) -> Refined:
    """Return the answer, unless a simpler method beats it. Then return the minimum that lies below that."""
    baseline = cheaper_baseline(solver.move, answer.least, solver.convex)
    if baseline is None:
        return answer
    guess = path_under(solver.system, answer.verified.outcome.path.time, baseline.protocol)
    if guess and (outcome := solver.cold(guess)).is_solution:
        answer = refine(solver, outcome)
    if answer.least > baseline.playback.cost:
        raise failures.beaten(baseline.kind, baseline.playback.cost)
    return answer

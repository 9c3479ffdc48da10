"""From a move to a checked design: search, refine, and test the answer."""

import numpy as np

from equishift.costs.base import U
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.equilibria import relaxes_to
from equishift.errors import NotConvergedError
from equishift.protocols.method import Design
from equishift.protocols.move import Move
from equishift.protocols.optimal import failures
from equishift.protocols.optimal.guesses import path_under
from equishift.protocols.optimal.legendre import legendre_along, legendre_at_rest
from equishift.protocols.optimal.notices import notices_on
from equishift.protocols.optimal.refinement import Answer, refine
from equishift.protocols.optimal.rivals import cheaper_rival
from equishift.protocols.optimal.search import search
from equishift.protocols.optimal.solver import Solver
from equishift.protocols.optimal.thinning import thin


def optimise(move: Move) -> Design:
    """Return the least-cost protocol, or raise the error that says why there is none."""
    solver = Solver(move)
    _check_posed(solver)
    for thorough in (False, True):
        answer = thin(solver, _minimum(solver, thorough))
        landing = answer.landing
        final = landing.playback.state[-1]
        if move.arrival == "exact" or relaxes_to(move.model, final, move.target):
            return Design(
                landing.protocol,
                "minimum" if landing.outcome.status == "minimum" else "unchecked",
                warnings=tuple(notices_on(solver, answer)),
                iterations=solver.iterations,
                error_estimate=answer.error,
                playback=landing.playback,
                is_known_to_relax=True,
            )
    raise failures.wrong_basin(move, final)


def _minimum(solver: Solver, thorough: bool) -> Answer:
    """Return a refined local minimum that has also passed the test of fast wiggles."""
    move, freedom = solver.move, solver.freedom
    try:
        answer = _unbeaten(solver, refine(solver, search(solver, thorough)))
    except NotConvergedError:
        # With no square of the control in the cost at either end, it is the cost that is at fault.
        verdicts = {legendre_at_rest(move, end, ~freedom.confined) for end in (move.start, move.target)}
        if verdicts == {"singular"} and not solver.has_kinks:
            raise failures.not_unique() from None
        raise
    outcome = answer.landing.outcome
    verdict = legendre_along(move, freedom, outcome.path, outcome.scales.push)
    if verdict == "negative":
        raise failures.rewards_wiggles()
    if verdict == "singular" and outcome.status == "flat":
        raise failures.not_unique()
    return answer


def _check_posed(solver: Solver) -> None:
    """Refuse the moves that can be seen to have no answer, without solving."""
    move, freedom = solver.move, solver.freedom
    if move.model.is_population and move.arrival == "exact":
        doomed = (move.start.state > 0) & (move.target.state == 0)
        for index in np.flatnonzero(doomed & ~freedom.guarded):
            raise failures.cannot_vanish(move.model.names[index])
    if isinstance(move.lagrangian, QuadraticLagrangian):
        efforts = np.count_nonzero(move.lagrangian.hessian[:, U, U])
        is_effort = 0 < efforts == np.count_nonzero(move.lagrangian.hessian)
        if is_effort and move.arrival == "relax" and (freedom.jumping | (freedom.final == 0)).all():
            raise failures.effortless()
        if legendre_at_rest(move, move.start, freedom.steered & ~freedom.limited) == "negative":
            raise failures.rewards_wiggles()


def _unbeaten(solver: Solver, answer: Answer) -> Answer:
    """Return the answer, unless a simpler method beats it. Then return the minimum that lies below that."""
    rival = cheaper_rival(solver.move, answer.least, solver.convex)
    if rival is None:
        return answer
    guess = path_under(solver.move, solver.freedom, answer.landing.outcome.path.time, rival.protocol)
    if guess and (outcome := solver.cold(guess)).is_solution:
        answer = refine(solver, outcome)
    if answer.least > rival.playback.cost:
        raise failures.beaten(rival.kind, rival.playback.cost)
    return answer

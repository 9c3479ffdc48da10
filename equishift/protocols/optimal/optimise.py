"""From a move to a checked design: search, refine, and test the answer."""

import numpy as np

from equishift.costs.base import U
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.equilibria import relaxes_to
from equishift.protocols.method import Design
from equishift.protocols.move import Move
from equishift.protocols.optimal import failures
from equishift.protocols.optimal.legendre import legendre_along, legendre_at_rest
from equishift.protocols.optimal.refinement import refine
from equishift.protocols.optimal.search import search
from equishift.protocols.optimal.solver import Solver
from equishift.protocols.protocol import PLOT_ROWS


def optimise(move: Move) -> Design:
    """Return the least-cost protocol, or raise the error that says why there is none."""
    solver = Solver(move)
    freedom = solver.freedom
    if isinstance(move.lagrangian, QuadraticLagrangian):
        hessian = move.lagrangian.hessian
        effort = hessian[:, U, U].any() and np.count_nonzero(hessian) == np.count_nonzero(hessian[:, U, U])
        if effort and move.arrival == "relax" and (freedom.jumping | (freedom.final == 0)).all():
            raise failures.effortless()
        if legendre_at_rest(move, freedom.steered & ~freedom.limited) == "negative":
            raise failures.rewards_wiggles()
    answer = refine(solver, search(solver), move.samples or PLOT_ROWS)
    landing = answer.landing
    outcome = landing.outcome
    verdict = legendre_along(move, freedom, outcome.path, outcome.scales.push)
    if verdict == "negative":
        raise failures.rewards_wiggles()
    if move.arrival == "relax" and not relaxes_to(move.model, landing.playback.state[-1], move.target):
        raise failures.wrong_basin(move, landing.playback.state[-1])
    return Design(
        landing.protocol,
        "minimum" if outcome.status == "minimum" else "unchecked",
        iterations=solver.iterations,
        error_estimate=answer.error,
        playback=landing.playback,
    )

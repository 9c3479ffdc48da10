"""Fewer rows than the stated accuracy needs, when `samples` asks for that."""

from dataclasses import replace

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.baselines import cheaper_ramp
from equishift.protocols.optimal.correction import Verified, verify
from equishift.protocols.optimal.discrete.mesh import with_jumps, with_rows
from equishift.protocols.optimal.discrete.trajectory import edges_of
from equishift.protocols.optimal.guesses import within_limits
from equishift.protocols.optimal.refinement import Refined
from equishift.protocols.optimal.solver import MeshSolver
from equishift.protocols.playback import play


def thin(solver: MeshSolver, answer: Refined) -> Refined:
    """Return the best protocol with the rows asked for, or with more if so few cannot do the job."""
    move, path = solver.move, answer.verified.outcome.path
    if move.samples is None or len(answer.verified.protocol.time) <= move.samples or solver.freedom.is_held:
        return answer
    jumps = path.time[1:-2][path.time[1:-2] == path.time[2:-1]]
    intervals = max(1, move.samples - 1 - 2 * int(solver.freedom.jumping.any()) - len(jumps))
    while intervals < path.intervals:
        outcome = solver.cold(within_limits(solver.system, path.on(_thinned(path.time, jumps, intervals))))
        if outcome.is_solution and (verified := verify(solver, outcome)):
            verified = _or_ramp(solver, verified)
            excess = abs(verified.playback.cost - answer.verified.playback.cost)
            return replace(answer, verified=verified, error=answer.error + excess)
        intervals += max(1, intervals // 2)
    return answer


def _thinned(time: Array, jumps: Array, intervals: int) -> Array:
    """Return a mesh of about so many intervals, as dense as this one is, and with the same inner jumps."""
    edges = edges_of(time)
    fewer = np.interp(np.linspace(0, len(edges) - 1, intervals + 1), np.arange(len(edges)), edges)
    if intervals > 1:
        fewer[1 + np.abs(fewer[1:-1] - jumps[:, None]).argmin(axis=1)] = jumps
    return with_jumps(np.union1d(fewer, jumps), jumps)


def _or_ramp(solver: MeshSolver, verified: Verified) -> Verified:
    """Return the ramp if it is cheaper, as it can be where so few intervals misjudge the dynamics."""
    move, ramp = solver.move, cheaper_ramp(solver.move, verified.playback.cost)
    if ramp is None:
        return verified
    protocol = with_rows(ramp.protocol, len(verified.protocol.time))
    playback = play(move.model, move.lagrangian, move.start.state, protocol)
    # The ramp is no solution of the finite problem, so it must not pass for a checked minimum.
    return Verified(replace(verified.outcome, status="failed"), protocol, playback)

"""Fewer rows than the stated accuracy needs, when `samples` asks for that."""

from dataclasses import replace

import numpy as np

from equishift.protocols.optimal.discrete.mesh import with_rows
from equishift.protocols.optimal.guesses import within_limits
from equishift.protocols.optimal.landing import Landing, land
from equishift.protocols.optimal.refinement import Answer
from equishift.protocols.optimal.rivals import cheaper_ramp
from equishift.protocols.optimal.solver import Solver
from equishift.protocols.playback import play


def thin(solver: Solver, answer: Answer) -> Answer:
    """Return the best protocol with the rows asked for, or with more if so few cannot do the job."""
    move, path = solver.move, answer.landing.outcome.path
    if move.samples is None or len(answer.landing.protocol.time) <= move.samples:
        return answer
    intervals = max(1, move.samples - 1 - 2 * int(solver.freedom.jumping.any()))
    while intervals < path.intervals:
        time = np.interp(np.linspace(0, path.intervals, intervals + 1), np.arange(len(path.time)), path.time)
        outcome = solver.cold(within_limits(move, solver.freedom, path.on(time)))
        if outcome.is_solution and (landing := land(solver, outcome)):
            landing = _or_ramp(solver, landing)
            excess = abs(landing.playback.cost - answer.landing.playback.cost)
            return Answer(landing, answer.error + excess, answer.tolerance)
        intervals += max(1, intervals // 2)
    return answer


def _or_ramp(solver: Solver, landing: Landing) -> Landing:
    """Return the ramp if it is cheaper, as it can be where so few intervals misjudge the dynamics."""
    move, ramp = solver.move, cheaper_ramp(solver.move, landing.playback.cost)
    if ramp is None:
        return landing
    protocol = with_rows(ramp.protocol, len(landing.protocol.time))
    playback = play(move.model, move.lagrangian, move.start.state, protocol)
    # The ramp is no solution of the finite problem, so it must not pass for a checked minimum.
    return Landing(replace(landing.outcome, status="failed"), protocol, playback)

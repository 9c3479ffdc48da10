"""Play a solution on the true drift, and correct it until that path, too, arrives and stays positive."""

from dataclasses import dataclass

import numpy as np

from equishift.errors import NotConvergedError, TargetNotReachedError
from equishift.protocols.optimal.discrete.mesh import with_rows
from equishift.protocols.optimal.discrete.path import Path, protocol_of
from equishift.protocols.optimal.discrete.radau import LAST_STAGE, NODES, STAGES
from equishift.protocols.optimal.discrete.transcription import Transcription
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.solver import Solver
from equishift.protocols.playback import Playback, play
from equishift.protocols.protocol import PLOT_ROWS, Protocol

ARRIVAL_TOLERANCE = 1e-7
"""How far the played state may end from the target, as a share of the distance that it moves."""

_DIP_TOLERANCE = 1e-11
_CORRECTIONS = 5


@dataclass(frozen=True, eq=False)
class Landing:
    """A solution whose protocol does on the true drift what was asked."""

    outcome: Outcome
    protocol: Protocol
    playback: Playback


def land(solver: Solver, outcome: Outcome) -> Landing | None:
    """Return the outcome's protocol in at least the rows asked for, unless no correction makes it sound."""
    move, rows, fault = solver.move, solver.move.samples or PLOT_ROWS, np.inf
    landing = None
    for _ in range(_CORRECTIONS):
        protocol = with_rows(protocol_of(move, outcome.path, solver.freedom.jumping), rows)
        try:
            playback = play(move.model, move.lagrangian, move.start.state, protocol)
        except (TargetNotReachedError, NotConvergedError):
            break
        last, fault = fault, _fault(solver, outcome, playback)
        if fault <= 1:
            landing = Landing(outcome, protocol, playback)
        # A dip of the size of rounding is sound, but worth one more try.
        if not fault < last / 2 or (fault <= 1 and (playback.lowest[solver.freedom.guarded] >= 0).all()):
            break
        outcome = solver.warm(outcome, _corrected(solver, outcome.path, protocol, playback), steady=True)
        if not outcome.is_solution:
            break
    return landing


def _fault(solver: Solver, outcome: Outcome, playback: Playback) -> float:
    """Return the worst miss of the target or dip below zero, in units of its tolerance."""
    move, freedom, scale = solver.move, solver.freedom, outcome.scales.state
    fault = np.max(-playback.lowest / (_DIP_TOLERANCE * scale), where=freedom.guarded, initial=0.0)
    if move.arrival == "exact":
        miss = np.abs(playback.state[-1] - move.start.state - freedom.aim)
        fault = max(fault, (miss / (ARRIVAL_TOLERANCE * scale + 1e-13 * np.abs(move.target.state))).max())
    return float(fault)


def _corrected(solver: Solver, path: Path, protocol: Protocol, playback: Playback) -> Transcription:
    """Return the problem with the scheme's error as a forcing, so that its nodes follow the true flow."""
    played = playback.state[np.searchsorted(protocol.time, path.time)] - solver.move.start.state
    error = played[1:] - path.unknowns[:, LAST_STAGE]
    before = np.vstack([0 * error[0], error[:-1]])
    stages = path.unknowns[:, :STAGES] + before[:, None] + NODES[:, None] * (error - before)[:, None]
    problem = solver.transcribe(path.time)
    problem.forcing = problem.forcing + problem.defects(Path.through(path.time, stages, path.pushes).unknowns)
    return problem

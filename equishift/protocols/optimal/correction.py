"""Defect correction: play a solution on the true drift, and solve again with the scheme's error cancelled."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array
from equishift.errors import NotConvergedError, TargetNotReachedError
from equishift.protocols.optimal.discrete.mesh import with_rows
from equishift.protocols.optimal.discrete.radau import LAST_STAGE, NODES
from equishift.protocols.optimal.discrete.trajectory import Trajectory, edges_of, protocol_of
from equishift.protocols.optimal.discrete.transcription import Transcription
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.solver import MeshSolver
from equishift.protocols.playback import Playback, play
from equishift.protocols.protocol import PLOT_ROWS, Protocol

ARRIVAL_TOLERANCE = 1e-7
"""How far the played state may end from the target, as a share of the distance that it moves."""

WEAK_CONTROL = 1e3
"""The `price_of_arrival` from which the controls barely reach the target."""

_DIP_TOLERANCE = 1e-11
_CORRECTIONS = 6


@dataclass(frozen=True, eq=False)
class Verified:
    """A solution whose protocol does on the true drift what was asked."""

    outcome: Outcome
    protocol: Protocol
    playback: Playback


def verify(solver: MeshSolver, outcome: Outcome) -> Verified | None:
    """Return the outcome's protocol in at least the rows asked for, unless no correction makes it sound."""
    fault, verified = np.inf, None
    for _ in range(_CORRECTIONS):
        if (played := played_out(solver, outcome, outcome.path.pushes)) is None:
            break
        last, fault = fault, fault_of(solver, played)
        if fault <= 1:
            verified = played
        # A dip of the size of rounding is sound, but worth one more try.
        is_clear = (played.playback.lowest[solver.freedom.guarded & solver.move.model.nonnegative] >= 0).all()
        if not fault < last / 2 or (fault <= 1 and is_clear):
            break
        outcome = solver.warm(outcome, _corrected(solver, played), steady=True)
        if not outcome.is_solution:
            break
    return verified


def played_out(solver: MeshSolver, outcome: Outcome, pushes: Array) -> Verified | None:
    """Return the protocol of pushes on the outcome's mesh, played but not judged; `None` if it runs away."""
    move = solver.move
    protocol = with_rows(protocol_of(solver.system, outcome.path.time, pushes), move.samples or PLOT_ROWS)
    try:
        return Verified(outcome, protocol, play(move.model, move.lagrangian, move.start.state, protocol))
    except (TargetNotReachedError, NotConvergedError):
        return None


def fault_of(solver: MeshSolver, played: Verified) -> float:
    """Return the worst miss of the target or dip below zero, in units of its tolerance."""
    move, playback, scale = solver.move, played.playback, played.outcome.scales.state
    dips = -playback.lowest / (_DIP_TOLERANCE * scale)
    fault = float(np.max(dips, where=move.model.nonnegative, initial=0.0))
    if move.arrival == "exact":
        miss = np.abs(playback.state[-1] - move.start.state - solver.freedom.aim)
        # Where arrival is very dear, even a miss within the usual tolerance would show in the cost.
        share = ARRIVAL_TOLERANCE if played.outcome.price_of_arrival < WEAK_CONTROL else 1e-11
        return max(fault, (miss / (share * scale + 1e-13 * np.abs(move.target.state))).max())
    if move.arrival == "near":
        excess = (np.abs(playback.state[-1] - move.target.state) - move.tolerance) / scale
        return max(fault, 1 + 1e12 * excess.max())
    return fault


def _corrected(solver: MeshSolver, played: Verified) -> Transcription:
    """Return the problem with the scheme's error as a forcing, so that its nodes follow the true flow."""
    path, rows = played.outcome.path, played.protocol.time
    true = played.playback.state[np.searchsorted(rows, edges_of(path.time)[1:])] - solver.move.start.state
    error = true - path.stages[:, LAST_STAGE]
    before = np.vstack([0 * error[0], error[:-1]])
    stages = path.stages + before[:, None] + NODES[:, None] * (error - before)[:, None]
    problem = Transcription(solver.system, path.time, played.outcome.modes)
    problem.forcing = problem.at(Trajectory.through(path.time, stages, path.pushes).unknowns).defects
    return problem

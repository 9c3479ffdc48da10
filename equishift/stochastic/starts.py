"""First guesses for a design under noise: its knots, and pushes where the ramp's risk gives no lead."""

from collections.abc import Iterator

import numpy as np

from equishift.arrays import Array
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol
from equishift.simulation.scoring import box_of
from equishift.stochastic.basis import Basis
from equishift.stochastic.task import NoisyTask

_FIRST_KNOTS = np.array([0, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1])


def first_knots(move: Move, like: Protocol | None = None) -> Array:
    """Return a dozen pieces' knots, within `samples`, with a few more where the rows of `like` crowd."""
    if move.samples is not None and move.samples < len(_FIRST_KNOTS) + 2:
        return np.linspace(0, move.duration, max(move.samples - 2, 2))
    knots: Array = _FIRST_KNOTS * move.duration
    if like is None:
        return knots
    times = np.unique(like.time)
    own = times[np.linspace(0, len(times) - 1, 17).astype(int)]
    return np.union1d(own, knots[np.abs(knots[:, None] - own).min(axis=1) > 0.02 * move.duration])


def safest_push(task: NoisyTask, basis: Basis, to_beat: float) -> Protocol | None:
    """Return the safest of the gentlest pushes that clearly beat a reliability, if any does."""
    best, found, grid, tried = to_beat + 0.05, None, None, set()
    for size in (1, 2, 4, 16):
        for push in _pushes(task, size):
            protocol = basis.protocol(basis.fit(push))
            if (key := protocol.control.tobytes()) in tried:
                continue
            tried.add(key)
            grid = task.estimator.grid(protocol, box_of(protocol), grid)
            if (index := grid.sweep(protocol.control, 1).reliability) > best:
                best, found = index, protocol
        if best > max(-4.0, to_beat + 0.5):
            break
    return found


def _pushes(task: NoisyTask, size: float) -> Iterator[Protocol]:
    """Yield the ramp with each control raised or lowered for the whole time, or for its first half."""
    move, ramp = task.move, task.move.ramp
    for share in (1.0, 0.5):
        time = np.array([0, share, share, 1]) * move.duration
        for shift in np.diag(size * task.scales):
            for sign in (1, -1):
                yield Protocol(time, ramp.at(time) + np.outer([1, 1, share == 1, share == 1], sign * shift))

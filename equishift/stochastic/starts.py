"""First guesses for a design under noise, and the noise-free optimum that it must beat."""

import math
from collections.abc import Iterator

import numpy as np

from equishift.budget import check_budget, seconds_left, time_budget
from equishift.errors import EquishiftError
from equishift.protocols.method import Design
from equishift.protocols.optimal import Optimal
from equishift.protocols.optimal.optimise import optimise
from equishift.protocols.protocol import Protocol
from equishift.simulation.scoring import box_of
from equishift.stochastic.basis import Basis
from equishift.stochastic.task import Task


def noise_free_optimum(task: Task, seconds: float = math.inf) -> Design | None:
    """Return the design of the method `optimal`, if it has one within a share of the time that is left."""
    try:
        with time_budget(min(seconds, seconds_left() / 2)):
            return optimise(task.move, hasty=True) if math.isfinite(seconds) else Optimal().design(task.move)
    except EquishiftError:
        check_budget()
        return None


def safest_push(task: Task, basis: Basis) -> Protocol:
    """Return the gentlest of a few pushes that gives success a chance, or else the one that comes nearest.

    Where the ramp never succeeds, its risk has no gradient to follow.
    """
    best, grid = (-np.inf, basis.protocol(basis.fit(task.move.ramp))), None
    for size in (1, 2, 4, 16):
        for push in _pushes(task, size):
            protocol = basis.protocol(basis.fit(push))
            grid = task.estimator.grid(protocol, box_of(protocol), grid)
            if (index := grid.sweep(protocol.control, 1).reliability) > best[0]:
                best = index, protocol
        if best[0] > -4:
            break
    return best[1]


def _pushes(task: Task, size: float) -> Iterator[Protocol]:
    """Yield the ramp with each control raised or lowered for the first third, or the whole, of the time."""
    move, ramp = task.move, task.move.ramp
    for share in (1.0, 0.3):
        time = np.array([0, share, share, 1]) * move.duration
        for shift in np.diag(size * task.scales):
            for sign in (1, -1):
                yield Protocol(time, ramp.at(time) + np.outer([1, 1, share == 1, share == 1], sign * shift))

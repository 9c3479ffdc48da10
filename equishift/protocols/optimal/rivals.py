"""The simpler methods' protocols, which a local minimum must not lose to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from equishift.costs.quadratic import QuadraticLagrangian
from equishift.equilibria import relaxes_to
from equishift.errors import EquishiftError, TimeLimitError
from equishift.models import Linear
from equishift.protocols.iterative import Iterative
from equishift.protocols.move import Bounds, Move
from equishift.protocols.optimal.outcome import Outcome
from equishift.protocols.optimal.solver import Solver
from equishift.protocols.playback import play
from equishift.protocols.protocol import Protocol
from equishift.protocols.ramp import straight_line


class Rival(NamedTuple):
    kind: str
    protocol: Protocol
    cost: float


def cheapest_rival(solver: Solver, outcome: Outcome) -> Rival | None:
    """Return the cheaper of the ramp and the `iterative` protocol, of those that do what the move asks.

    A convex problem has no second minimum to lose to. Nor is one sought in a large model where the descent
    from the ramp met only positive curvature, since `iterative` would cost as much time as the solve.
    """
    move = solver.move
    quadratic = isinstance(move.model, Linear) and isinstance(move.lagrangian, QuadraticLagrangian)
    if move.arrival == "exact" or (solver.convex and (quadratic or move.model.size > 4)):
        return None
    rivals = [ramp_rival(move)]
    if move.lagrangian.allows_jumps.all():
        rivals.append(_iterative_rival(move))
    return min(filter(None, rivals), key=lambda rival: rival.cost, default=None)


def ramp_rival(move: Move) -> Rival | None:
    """Return the plain ramp, if it does what the move asks. It keeps any limits that can be kept."""
    return _played(move, "ramp", straight_line(move)) if move.arrival == "relax" else None


def _iterative_rival(move: Move) -> Rival | None:
    bounds, far = move.bounds, np.full(move.model.size, np.inf)
    try:
        protocol = Iterative().design(replace(move, bounds=Bounds(-far, far, far), samples=None)).protocol
    except TimeLimitError:
        raise
    except EquishiftError:
        return None
    control = protocol.control
    # No slew limit over no time is NaN, which is never exceeded.
    too_fast = np.abs(np.diff(control, axis=0)) > bounds.slew * np.diff(protocol.time)[:, None]
    if too_fast.any() or (control < bounds.lower).any() or (control > bounds.upper).any():
        return None
    return _played(move, "iterative", protocol)


def _played(move: Move, kind: str, protocol: Protocol) -> Rival | None:
    try:
        playback = play(move.model, move.lagrangian, move.start.state, protocol)
    except TimeLimitError:
        raise
    except EquishiftError:
        return None
    if not np.isfinite(playback.cost) or (move.model.is_population and playback.lowest.min() < 0):
        return None
    return (
        Rival(kind, protocol, playback.cost)
        if relaxes_to(move.model, playback.state[-1], move.target)
        else None
    )

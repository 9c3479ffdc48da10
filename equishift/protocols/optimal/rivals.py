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
from equishift.protocols.playback import Playback, play
from equishift.protocols.protocol import Protocol


class Rival(NamedTuple):
    kind: str
    protocol: Protocol
    playback: Playback


def cheaper_rival(move: Move, cost: float, convex: bool) -> Rival | None:
    """Return the ramp or the `iterative` protocol, if one does what the move asks for less than `cost`.

    `convex` says that the solver met only positive curvature. A quadratic problem then has no second minimum.
    Nor is one sought in a large model, where `iterative` would take as long as the whole solve.
    """
    rival = cheaper_ramp(move, cost)
    quadratic = isinstance(move.model, Linear) and isinstance(move.lagrangian, QuadraticLagrangian)
    if move.arrival == "exact" or (convex and (quadratic or move.model.size > 4)):
        return rival
    return _if_better(move, _iterative(move), rival.playback.cost if rival else cost) or rival


def cheaper_ramp(move: Move, cost: float) -> Rival | None:
    """Return the ramp, if it does what the move asks for less than `cost`. It always keeps the limits."""
    played = move.played_ramp if move.arrival == "relax" else None
    return _if_better(move, Rival("ramp", move.ramp, played), cost) if played else None


def _iterative(move: Move) -> Rival | None:
    """Return the `iterative` protocol, if there is one and it keeps the limits."""
    if not move.lagrangian.allows_jumps.all():
        return None
    far = np.full(move.model.size, np.inf)
    try:
        protocol = Iterative().design(replace(move, bounds=Bounds(-far, far, far), samples=None)).protocol
        if move.bounds.breach(protocol):
            return None
        return Rival("iterative", protocol, play(move.model, move.lagrangian, move.start.state, protocol))
    except TimeLimitError:
        raise
    except EquishiftError:
        return None


def _if_better(move: Move, rival: Rival | None, cost: float) -> Rival | None:
    if rival is None or not -np.inf < rival.playback.cost < cost:
        return None
    if move.model.is_population and rival.playback.lowest.min() < 0:
        return None
    return rival if relaxes_to(move.model, rival.playback.state[-1], move.target) else None

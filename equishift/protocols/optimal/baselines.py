"""The simpler methods' protocols, which a local minimum must not lose to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from equishift.costs.quadratic import QuadraticLagrangian
from equishift.equilibria import relaxes_to
from equishift.errors import EquishiftError, TimeLimitError
from equishift.protocols.bounds import Bounds
from equishift.protocols.iterative import Iterative
from equishift.protocols.move import Move
from equishift.protocols.playback import Playback, play
from equishift.protocols.protocol import Protocol


class BaselineProtocol(NamedTuple):
    kind: str
    protocol: Protocol
    playback: Playback


def cheaper_baseline(move: Move, cost: float, convex: bool) -> BaselineProtocol | None:
    """Return the ramp or the `iterative` protocol, if one does what the move asks for less than `cost`.

    `convex` says that the solver met only positive curvature. A quadratic problem then has no second minimum.
    Nor is one sought in a large model, where `iterative` would take as long as the whole solve.
    """
    baseline = cheaper_ramp(move, cost)
    quadratic = move.model.is_linear and isinstance(move.lagrangian, QuadraticLagrangian)
    if move.arrival != "relax" or (convex and (quadratic or move.model.size > 4)):
        return baseline
    return _if_better(move, _iterative(move), baseline.playback.cost if baseline else cost) or baseline


def cheaper_ramp(move: Move, cost: float) -> BaselineProtocol | None:
    """Return the ramp, if it does what the move asks for less than `cost`. It always keeps the limits."""
    played = move.played_ramp if move.arrival == "relax" else None
    return _if_better(move, BaselineProtocol("ramp", move.ramp, played), cost) if played else None


def _iterative(move: Move) -> BaselineProtocol | None:
    """Return the `iterative` protocol, if there is one and it keeps the limits."""
    is_plain = move.model.has_added_control and move.at_rest and move.bounds.hold is None
    if not (is_plain and move.lagrangian.allows_jumps.all()):
        return None
    far = np.full(move.model.size, np.inf)
    try:
        protocol = Iterative().design(replace(move, bounds=Bounds(-far, far, far), samples=None)).protocol
        if move.bounds.breach(protocol):
            return None
        return BaselineProtocol(
            "iterative", protocol, play(move.model, move.lagrangian, move.start.state, protocol)
        )
    except TimeLimitError:
        raise
    except EquishiftError:
        return None


def _if_better(move: Move, baseline: BaselineProtocol | None, cost: float) -> BaselineProtocol | None:
    if baseline is None or not -np.inf < baseline.playback.cost < cost:
        return None
    if (baseline.playback.lowest[move.model.nonnegative] < 0).any():
        return None
    return baseline if relaxes_to(move.model, baseline.playback.state[-1], move.target) else None

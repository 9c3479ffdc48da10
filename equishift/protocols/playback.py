"""Play a protocol on the true nonlinear drift: the source of every reported state and cost."""

import math
from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array
from equishift.costs import Lagrangian
from equishift.errors import NotConvergedError, TargetNotReachedError
from equishift.models import Model
from equishift.paths.integrate import Persistence, integrate
from equishift.protocols.protocol import Protocol

# Each step's error stays four orders under the 1e-7 promised for the whole.
_PERSISTENCE = Persistence(tolerance=1e-11, explicit_steps=30_000_000, implicit_steps=200_000)


@dataclass(frozen=True, eq=False)
class Playback:
    """The noise-free path under a protocol, and its cost."""

    state: Array
    """The state at each row."""
    cost: float
    """Jumps included. Infinite if a jump is, and NaN or infinite if L is somewhere on the path."""
    lowest: Array
    """Each coordinate's least value, between rows too."""
    cost_size: float
    """About ∫|L| dt: the size against which the cost's error counts."""
    cost_error: float
    """The error that steps as fine as allowed left in the cost; 0 unless L is rough or singular."""


def play(model: Model, lagrangian: Lagrangian, state: Array, protocol: Protocol) -> Playback:
    """Return the path from `state` and its cost, or raise `TargetNotReachedError` if the path diverges."""
    path = integrate(model, lagrangian, state, protocol.time, protocol.control, _PERSISTENCE)
    if path.outcome == "diverged":
        raise TargetNotReachedError(
            f"Under this protocol the state runs away, or leaves the range where the drift is defined, at "
            f"t = {path.end_time:.6g}. Use a gentler protocol, a nearer target or a shorter duration.",
            "/method",
        )
    if path.outcome == "gave_up":
        raise NotConvergedError(
            f"The path changes too fast to follow beyond t = {path.end_time:.6g}. Shorten the duration, or "
            "smooth the drift.",
            "/duration",
        )
    cost = path.cost
    if not lagrangian.allows_jumps.all():
        jumps = protocol.jumps
        if np.any(
            (protocol.control[jumps + 1] != protocol.control[jumps])
            & ~lagrangian.allows_jumps[: model.control_size]
        ):
            cost = math.inf
    return Playback(path.rows, cost, path.lowest, path.cost_size, path.cost_error)

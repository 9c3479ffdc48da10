"""What each coordinate's control is free to do."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.protocols.move import Move

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Freedom:
    """A move's limits in terms of the push v = g·(u − u₀), and what follows from them, by coordinate."""

    final: Array
    """The push that holds the target."""
    aim: Array
    """The target's displacement from the start."""
    lower: Array
    upper: Array
    slew: Array
    steered: Mask
    """False where the limits leave only a straight line from the start's control to the target's."""
    jumping: Mask
    """Whether the control may jump at the two ends."""
    guarded: Mask
    """The populations that a control within the limits could drive below zero."""

    @classmethod
    def of(cls, move: Move) -> "Freedom":
        bounds, first, gain = move.bounds, move.start.control, move.model.gain
        change = move.target.control - first
        steered = (bounds.lower < bounds.upper) & (np.abs(change) < bounds.slew * move.duration * (1 - 1e-9))
        guarded = np.zeros(len(gain), dtype=bool)
        if move.model.is_population:
            # An absent species stays absent if it cannot be added, or cannot be taken out again in time.
            must_vanish = (bounds.lower >= 0) & (move.target.state == 0) & (move.arrival == "exact")
            steered &= ~((move.start.state == 0) & (change == 0) & ((bounds.upper <= 0) | must_vanish))
            guarded = np.where(steered, bounds.lower, np.minimum(first, move.target.control)) < 0
        distance = move.target.state - move.start.state
        # A coordinate with no actuator may have no way to cross the rounding of a typed target.
        negligible = ~steered & (np.abs(distance) <= 1e-7 * np.abs(move.start.state))
        return cls(
            final=gain * change,
            aim=np.where(negligible, 0.0, distance),
            lower=gain * (bounds.lower - first),
            upper=gain * (bounds.upper - first),
            slew=gain * bounds.slew,
            steered=steered,
            jumping=steered & move.lagrangian.allows_jumps & np.isinf(bounds.slew),
            guarded=guarded,
        )

    @property
    def limited(self) -> Mask:
        """Whether a steered control has any limit."""
        return self.steered & (np.isfinite(self.lower) | np.isfinite(self.upper) | np.isfinite(self.slew))

    @property
    def restricted(self) -> bool:
        """Whether any control is not entirely free. If all are, every path can be followed."""
        return bool((self.limited | ~self.steered).any())

    @property
    def confined(self) -> Mask:
        """Whether the limits keep the control finite."""
        return ~self.steered | np.isfinite(self.slew) | np.isfinite(self.upper - self.lower)

    def at_nodes(self, intervals: int) -> Mask:
        """Return whether each node's control is an unknown, of shape (intervals + 1, n)."""
        free = np.empty((intervals + 1, len(self.final)), dtype=bool)
        free[:] = self.steered
        free[0] = free[-1] = self.jumping
        return free

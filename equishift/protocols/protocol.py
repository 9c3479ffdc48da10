"""The one type that joins everything: a control as a function of time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array

MAX_ROWS = 200_000
PLOT_ROWS = 101
"""The rows that a protocol gets by default even where fewer would be exact, so that its path can be drawn."""


@dataclass(frozen=True, eq=False)
class Protocol:
    """Straight lines between rows. Times start at 0 and never fall, and a repeated time is a jump.

    Attributes
    ----------
    time
        Shape (rows,), in the model's unit of time.
    control
        Shape (rows, m).
    """

    time: Array
    control: Array

    @classmethod
    def staircase(cls, edges: Array, levels: Array, first: Array, last: Array) -> "Protocol":
        """Return the control that goes from `first` to `last`, at one of `levels` between each two edges."""
        time, control = edges.repeat(2), np.vstack([first, levels.repeat(2, axis=0), last])
        is_new = np.append(True, (np.diff(time) > 0) | np.diff(control, axis=0).any(axis=1))
        return cls(time[is_new], control[is_new])

    @property
    def duration(self) -> float:
        return float(self.time[-1])

    @property
    def jumps(self) -> NDArray[np.intp]:
        """The rows from which the control jumps to the next row."""
        return np.flatnonzero((np.diff(self.time) == 0) & np.diff(self.control, axis=0).any(axis=1))

    def at(self, times: Array, side: Literal["before", "after"] = "after") -> Array:
        """Return the control at `times`, on the given side of a jump. It is constant beyond the ends."""
        after = np.searchsorted(self.time, times, side="left" if side == "before" else "right")
        low, high = np.maximum(after - 1, 0), np.minimum(after, len(self.time) - 1)
        width = self.time[high] - self.time[low]
        share = np.divide(times - self.time[low], width, out=np.zeros(np.shape(times)), where=width > 0)
        control: Array = self.control[low] + share[..., None] * (self.control[high] - self.control[low])
        return control

    def subdivided(self, rows: int) -> "Protocol":
        """Return the same curve with its long lines split evenly, to give at least about `rows` rows."""
        widths = np.diff(self.time)
        pieces = np.maximum(1, np.round(widths / self.duration * (rows - 1))).astype(int)
        line = np.repeat(np.arange(len(widths)), pieces)
        share = (np.arange(len(line)) - np.repeat(np.cumsum(pieces) - pieces, pieces)) / pieces[line]
        time = self.time[line] + share * widths[line]
        control = self.control[line] + share[:, None] * np.diff(self.control, axis=0)[line]
        return Protocol(np.append(time, self.time[-1]), np.vstack([control, self.control[-1]]))

    def held_until(self, end: float) -> "Protocol":
        """Return the same curve, with its last control held up to the time `end` if that is later."""
        if end <= self.duration:
            return self
        return Protocol(np.append(self.time, end), np.vstack([self.control, self.control[-1]]))

"""Time steps, and the control in each, as plain arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.simulation.kernel.lanes import inlined


class TimeGrid(NamedTuple):
    """Time steps, in pieces. Within a piece the steps are equal, and the control is a straight line."""

    steps: NDArray[np.int64]
    step: Array
    control: Array
    """The mean control over each piece's first step, in shape (pieces, m)."""
    increment: Array
    """The change of the control from one step to the next."""
    entry: Array
    """The change of the control on entering the piece."""
    row: NDArray[np.int64]
    """The row of the moments that the piece's end belongs to, or −1."""

    def refined(self, factor: int) -> "TimeGrid":
        """Return the same lines, with `factor` steps in place of each."""
        shift = self.increment * (1 - 1 / factor) / 2
        entry = self.entry - shift - np.vstack([0 * shift[0], shift[:-1]])
        steps = self.steps * factor, self.step / factor
        return TimeGrid(*steps, self.control - shift, self.increment / factor, entry, self.row)


def hold(control: Array, step: float, steps: int) -> TimeGrid:
    """Return equal steps under a constant control."""
    still = np.zeros((1, len(control)))
    return TimeGrid(np.array([steps]), np.array([float(step)]), still + control, still, still, np.array([-1]))


@inlined
def control_in(grid: TimeGrid, piece: int, index: int, j: int) -> tuple[float, float]:
    """Return control j in a step of a piece, and its change from the step before."""
    increment = grid.increment[piece, j]
    return grid.control[piece, j] + index * increment, increment if index else grid.entry[piece, j]

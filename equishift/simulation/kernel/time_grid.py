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
    """The mean control over each piece's first step, in shape (pieces, n)."""
    increment: Array
    """The change of the control from one step to the next."""
    entry: Array
    """The change of the control on entering the piece."""
    row: NDArray[np.int64]
    """The row of the moments that the piece's end belongs to, or −1."""


def hold(control: Array, step: float, steps: int) -> TimeGrid:
    """Return equal steps under a constant control."""
    still = np.zeros((1, len(control)))
    return TimeGrid(np.array([steps]), np.array([float(step)]), still + control, still, still, np.array([-1]))


@inlined
def control_in(grid: TimeGrid, piece: int, index: int, i: int) -> tuple[float, float]:
    """Return coordinate i's control in a step of a piece, and its change from the step before."""
    increment = grid.increment[piece, i]
    return grid.control[piece, i] + index * increment, increment if index else grid.entry[piece, i]

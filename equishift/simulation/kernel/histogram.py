"""A histogram and its moments in one pass. In NumPy this would take as long as a short simulation."""

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.simulation.kernel.lanes import kernel


@kernel
def add_to_histogram(
    values: Array,
    chosen: NDArray[np.bool_],
    centre: float,
    width: float,
    counts: NDArray[np.int64],
    sums: Array,
) -> None:
    """Count x = (value − centre)/width in unit bins about 0, with outliers in the end bins.

    `sums` holds Σx, Σx², the largest −x and the largest x.
    """
    total, squares, lowest, highest = sums[0], sums[1], sums[2], sums[3]
    half = len(counts) / 2
    for index in range(len(values)):
        if chosen[index]:
            x = (values[index] - centre) * (1 / width)
            total, squares = total + x, squares + x * x
            lowest, highest = max(lowest, -x), max(highest, x)
            counts[int(min(x + half, len(counts) - 1)) if x > -half else 0] += 1
    sums[0], sums[1], sums[2], sums[3] = total, squares, lowest, highest

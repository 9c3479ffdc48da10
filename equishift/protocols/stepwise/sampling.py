"""Turn a smooth curve into rows joined by straight lines."""

from collections.abc import Callable

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.errors import DegenerateCostError, TooLargeError
from equishift.protocols.protocol import Protocol

Curve = Callable[[Array], Array]
"""From times to rows of control."""

# A prime, so that the first rows do not fall in step with an oscillation.
_FIRST_LINES = 13
_MOST_HALVINGS = 44


def sample_curve(curve: Curve, duration: float, tolerance: float, most_rows: int) -> Protocol:
    """Halve each line until it strays from the curve by at most `tolerance` of a coordinate's size."""
    time = np.linspace(0, duration, _FIRST_LINES + 1)
    control = curve(time)
    if not np.isfinite(control).all():
        raise DegenerateCostError(
            "The formula has no finite value for this model and cost. Use the method `iterative` or "
            "`optimal`.",
            "/cost",
        )
    ends = Protocol(time[[0, -1]], control[[0, -1]])
    if deviation(ends, Protocol(time, control)) <= 1e-13:
        return ends
    unchecked = np.arange(_FIRST_LINES)
    for _ in range(_MOST_HALVINGS):
        check_budget()
        middle = (time[unchecked] + time[unchecked + 1]) / 2
        exact = curve(middle)
        error = np.abs(exact - (control[unchecked] + control[unchecked + 1]) / 2)
        strays = np.any(error > tolerance * _sizes(control), axis=1)
        if not strays.any():
            break
        if len(time) + strays.sum() > most_rows:
            raise TooLargeError(
                f"A step's protocol bends so much that it needs more than {most_rows} rows. Use fewer steps "
                "or a shorter duration.",
                "/method",
            )
        split = unchecked[strays]
        time = np.insert(time, split + 1, middle[strays])
        control = np.insert(control, split + 1, exact[strays], axis=0)
        first_halves = split + np.arange(len(split))
        unchecked = np.stack([first_halves, first_halves + 1], axis=1).ravel()
    return Protocol(time, control)


def thinned(protocol: Protocol, rows: int) -> Protocol:
    """Keep at most `rows` rows of a curve with no jumps, densest where they were densest."""
    kept = np.unique(np.linspace(0, len(protocol.time) - 1, max(rows, 2)).round().astype(int))
    return Protocol(protocol.time[kept], protocol.control[kept])


def deviation(coarse: Protocol, fine: Protocol) -> float:
    """Return how far `coarse` strays from the rows of `fine`, as a share of each coordinate's size."""
    return float(np.max(np.abs(coarse.at(fine.time) - fine.control) / _sizes(fine.control)))


def _sizes(control: Array) -> Array:
    """Return each coordinate's size. The floor keeps rounding in an idle coordinate from counting."""
    sizes: Array = np.abs(control).max(axis=0)
    return np.maximum(sizes, 1e-6 * sizes.max() or 1.0)

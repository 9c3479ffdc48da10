"""Time steps over a protocol's rows. They depend on the rows' times alone, never on the control."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array

_JUMP_NODES, _JUMP_WEIGHTS = np.polynomial.legendre.leggauss(4)
_INSTANT = 1e-9
"""A jump is charged as a ramp that lasts this share of the duration."""


class Steps(NamedTuple):
    """Each array has an entry for each step. A step is the drift over `length`, and then the noise.

    The noise lasts from the middle of one step to the middle of the next, which is Strang's splitting.
    """

    length: Array
    noise: Array
    """The square root of the noise's duration; 0 for none."""
    row: NDArray[np.int64]
    share: Array
    """The control lies this share of the way from `row` to the next."""
    rate: Array
    """u′ over the change of the control from `row` to the next."""
    weight: Array
    """The time for which the step is charged."""
    period: NDArray[np.int64]
    """Which of the periods of `Trials.tilt` the noise belongs to."""
    loading: Array
    """The noise's part in its period's standard normal."""
    window: int
    """The steps up to the end of the window. The rest relax without noise, to show the basin."""

    def controls(self, rows: Array) -> tuple[Array, Array]:
        """Return u and u′ in each step, given the control at each of the protocol's rows."""
        change = rows[self.row + 1] - rows[self.row]
        return rows[self.row] + self.share[:, None] * change, self.rate[:, None] * change


class Relaxation(NamedTuple):
    """How long to follow the drift alone after the window, and in how many steps."""

    time: float = 0.0
    steps: int = 0


def lay_steps(
    time: Array, window: float, step: float, periods: int, relaxation: Relaxation, charges_jumps: bool
) -> Steps:
    """Return steps no longer than `step`, with at least two between any two rows that are no jump."""
    duration, last = float(time[-1]), len(time) - 2
    instant = _INSTANT * duration
    # The columns are the length, the row, the share, the rate and the weight.
    parts = [np.zeros((1, 5))]
    for row, width in enumerate(np.diff(time)):
        if width > 0:
            count = max(math.ceil(width / step * (1 - 1e-12)), 2)
            shares = (np.arange(count) + 0.5) / count
            parts.append(_columns(width / count, row, shares, 1 / width, width / count))
        elif charges_jumps:
            parts.append(_columns(0.0, row, (_JUMP_NODES + 1) / 2, 1 / instant, instant * _JUMP_WEIGHTS / 2))
    if window > duration:
        count = math.ceil((window - duration) / step)
        parts.append(_columns((window - duration) / count, last, np.ones(count), 0.0, 0.0))
    noisy = sum(map(len, parts))
    if relaxation.steps:
        parts.append(_columns(relaxation.time / relaxation.steps, last, np.ones(relaxation.steps), 0.0, 0.0))
    length, rows, share, rate, weight = np.vstack(parts).T.copy()

    span = np.zeros_like(length)
    span[:noisy] = (length[:noisy] + np.append(length[1:noisy], 0.0)) / 2
    period = np.minimum(((np.cumsum(span) - span / 2) / window * periods).astype(np.int64), periods - 1)
    loading = np.sqrt(span / np.maximum(np.bincount(period, span), 1e-300)[period])
    return Steps(length, np.sqrt(span), rows.astype(np.int64), share, rate, weight, period, loading, noisy)


def relaxation_only(relaxation: Relaxation) -> Steps:
    """Return a spell of relaxation by itself, under the control of the first row."""
    zeros, first = np.zeros(relaxation.steps), np.zeros(relaxation.steps, dtype=np.int64)
    return Steps(
        zeros + relaxation.time / relaxation.steps, zeros, first, zeros, zeros, zeros, first, zeros, 0
    )


def _columns(length: float, row: int, share: Array, rate: float, weight: Array | float) -> Array:
    return np.column_stack(np.broadcast_arrays(length, row, share, rate, weight)).astype(np.float64)

"""A protocol's means over equal intervals, a block at a time."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from equishift.arrays import Array
from equishift.protocols.protocol import Protocol

_BLOCK_VALUES = 2**16


class Sampler:
    """Sample k is the control's mean from k/f to (k + 1)/f, at the rate f; one last sample holds the target.

    If the duration is not a whole number of intervals, the last of them includes some time at the target.
    """

    def __init__(self, protocol: Protocol, rate: float) -> None:
        self.rate = rate
        # Time is counted in samples. Without snapping, 0.07 s at 100 Hz would be 7.000000000000001 of them.
        ticks = protocol.time * rate
        whole = np.round(ticks)
        ticks = np.where(abs(ticks - whole) <= 1e-12 * whole, whole, ticks)
        self.curve = Protocol(ticks, protocol.control)
        """The protocol, with its time in samples."""
        self.lowest: Array = protocol.control.min(axis=0)
        self.highest: Array = protocol.control.max(axis=0)
        self.count = max(1, math.ceil(ticks[-1])) + 1
        self.fits_duration = bool(ticks[-1] == self.count - 1)

    def blocks(self, channels: slice = slice(None), span: range | None = None) -> Iterator[Array]:
        """Yield all the samples, or those in `span`, as blocks of rows. Past the last, the target is held."""
        span = span or range(self.count)
        curve = Protocol(self.curve.time, self.curve.control[:, channels])
        # Blocks are of nearly equal length, so the last sample, which lasts no time, is never alone.
        blocks = math.ceil(len(span) * curve.control.shape[1] / _BLOCK_VALUES)
        for first, end in pairwise(span.start + len(span) * index // blocks for index in range(blocks + 1)):
            means = _means(curve, first, end)
            # Rounding must not take a mean past the values that it averages: they may lie on a limit.
            yield np.clip(means, self.lowest[channels], self.highest[channels])


def _means(curve: Protocol, first: int, end: int) -> Array:
    """Average over unit intervals. Between corners the curve is straight, so its mean is its midpoint."""
    means = curve.at(np.arange(first, end, dtype=np.float64) + 0.5)
    corners = curve.time[np.searchsorted(curve.time, first) : np.searchsorted(curve.time, end)]
    corners = corners[corners != np.floor(corners)]
    if len(corners):
        cut = np.unique(np.floor(corners))
        edges = np.unique(np.concatenate([cut, corners, cut + 1]))
        inside = np.isin(np.floor(edges[:-1]), cut)
        left, width = edges[:-1][inside], np.diff(edges)[inside]
        areas = width[:, None] * curve.at(left + width / 2)
        means[cut.astype(int) - first] = np.add.reduceat(areas, np.searchsorted(left, cut))
    return means

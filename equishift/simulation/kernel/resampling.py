"""Split and prune weighted trials, so that they spread evenly over the orders of magnitude of each tail."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.jit import compiled

_BINS = 256
_PROBES = 64


class Tails(NamedTuple):
    """Which tails to fill. Each score has two: the low one, and the high one."""

    shares: Array
    """The effort that each tail gets, in shape (scores, 2)."""
    floor: float
    """Tails are followed down to about this probability."""


def importance_of(scores: Array, weights: Array, tails: Tails) -> Array:
    """Return Σ share/(T + floor) over the tails, where T is the weight at or beyond a trial in that tail.

    `weights` has a row for each replica, and `scores` holds such rows for each score.
    """
    probes = np.sort(scores.reshape(len(scores), -1)[:, :: max(weights.size // _PROBES, 1)], axis=1)
    low, centre, high = (probes[:, quarter * probes.shape[1] // 4] for quarter in (1, 2, 3))
    importance = np.zeros_like(weights)
    _add_importance(
        scores, weights, tails.shares, tails.floor, centre.copy(), high - low + 1e-300, importance
    )
    return importance


@compiled(fastmath={"contract"})
def _add_importance(
    scores: Array,
    weights: Array,
    shares: Array,
    floor: float,
    centres: Array,
    widths: Array,
    importance: Array,
) -> None:
    replicas, trials = weights.shape
    bins, mass, table = np.empty(trials, np.uint8), np.empty(_BINS), np.empty(_BINS)
    for row in range(len(scores)):
        centre, width = centres[row], widths[row]
        for replica in range(replicas):
            score, weight, out = scores[row, replica], weights[replica], importance[replica]
            # Bins widen with the distance from the crowd, so a trial that runs away cannot squeeze the rest.
            for trial in range(trials):
                offset = np.float32((score[trial] - centre) * (1 / width))
                place = offset / (abs(offset) + np.float32(1)) * np.float32(127.9) + np.float32(128)
                bins[trial] = np.int32(place if place > 0 else np.float32(0))
            for index in range(_BINS):
                mass[index] = 0.0
            for trial in range(trials):
                mass[bins[trial]] += weight[trial]
            below = above = floor
            for index in range(_BINS):
                below += mass[index]
                table[index] = shares[row, 0] / below
            for index in range(_BINS - 1, -1, -1):
                above += mass[index]
                table[index] += shares[row, 1] / above
            for trial in range(trials):
                out[trial] += table[bins[trial]]


@compiled()
def resample(weights: Array, importance: Array, offsets: Array, parents: NDArray[np.intp]) -> None:
    """Fill `parents` with copies in proportion to weight × importance, and reweigh them in place.

    The copies are systematic, from one uniform offset for each replica. Each trial's weight is kept on
    average, so every estimate stays unbiased, whatever the importance.
    """
    replicas, trials = weights.shape
    for replica in range(replicas):
        weight, value, parent = weights[replica], importance[replica], parents[replica]
        total = 0.0
        for trial in range(trials):
            total += weight[trial] * value[trial]
            parent[trial] = 0
        # Mark where each trial's copies end. A running sum of the marks then names each copy's parent.
        density, reached = trials / (total + 1e-300), offsets[replica]
        for trial in range(trials - 1):
            reached += weight[trial] * value[trial] * density
            if reached < trials:
                parent[np.uintp(reached)] += 1
        index = 0
        for trial in range(trials):
            index += parent[trial]
            parent[trial] = replica * trials + index
            weight[trial] = total / trials / value[index]

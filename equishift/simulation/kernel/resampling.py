"""Split and prune weighted trials, so that they spread evenly over the orders of magnitude of probability."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.jit import compiled

_BINS = 256
_PROBES = 64
_CHUNK = 256
_BINS_PER_FACTOR_E = 4
_RANKS = 512


class Tails(NamedTuple):
    """Which tails to fill. Each score has two: the low one, and the high one."""

    shares: Array
    """The effort that each tail gets, in shape (scores, 2)."""
    floor: float
    """Tails are followed down to about this probability."""


class Levels(NamedTuple):
    """Piecewise linear functions of the state x: one for each channel, with a piece for each of its nodes.

    A row (a, b) stands for a·x + b. A state takes the piece whose row in `nearness` is the largest there.
    """

    nearness: NDArray[np.float32]
    pieces: NDArray[np.float32]
    ends: NDArray[np.intp]
    """The row at which each channel's nodes end."""
    tops: Array
    """Each channel's highest level."""
    shares: Array
    floor: float


def importance_of(scores: Array, weights: Array, tails: Tails) -> Array:
    """Return Σ share/(T + floor) over the tails, where T is the weight at or beyond a trial in that tail.

    `weights` has a row for each replica, and `scores` holds such rows for each score.
    """
    probes = np.sort(scores.reshape(len(scores), -1)[:, :: max(weights.size // _PROBES, 1)], axis=1)
    low, centre, high = (probes[:, quarter * probes.shape[1] // 4] for quarter in (1, 2, 3))
    importance = np.zeros_like(weights)
    _add_importance(
        scores, weights, tails.shares, tails.floor, centre.copy(), 3 * (high - low) + 1e-300, importance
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


@compiled(fastmath={"contract"})
def add_levels(states: NDArray[np.float32], weights: Array, levels: Levels, importance: Array) -> None:
    """Add Σ share/(M + floor) over the channels, where M is the weight within 1 above a trial's level.

    A tail's whole weight would not do for M: if likely states far from the path share one of its levels,
    they would stop the splitting at every level below.
    """
    replicas, trials = weights.shape
    level, bins = np.empty(trials, np.float32), np.empty(trials, np.uint16)
    scratch = np.empty((3, _CHUNK), np.float32)
    for channel in range(len(levels.ends)):
        first, end = levels.ends[channel - 1] if channel else 0, levels.ends[channel]
        last = int(_BINS_PER_FACTOR_E * levels.tops[channel])
        mass, top = np.empty(last + _BINS_PER_FACTOR_E), np.float32(last)
        for replica in range(replicas):
            weight, out = weights[replica], importance[replica]
            for low in range(0, trials, _CHUNK):
                chunk = level[low : low + _CHUNK]
                _find_levels(states, replica * trials + low, levels, first, end, scratch, chunk)
            for trial in range(trials):
                place = level[trial] * np.float32(_BINS_PER_FACTOR_E)
                bins[trial] = np.int32(min(place, top) if place > 0 else np.float32(0))
            for index in range(len(mass)):
                mass[index] = 0.0
            for trial in range(trials):
                mass[bins[trial]] += weight[trial]
            for index in range(last + 1):
                total = levels.floor
                for above in range(_BINS_PER_FACTOR_E):
                    total += mass[index + above]
                mass[index] = levels.shares[channel] / total
            # Those that have escaped may have to carry the estimate through many more stages.
            mass[last] *= 4
            for trial in range(trials):
                out[trial] += mass[bins[trial]]


@compiled(fastmath={"contract"})
def _find_levels(
    states: NDArray[np.float32],
    column: int,
    levels: Levels,
    first: int,
    end: int,
    scratch: NDArray[np.float32],
    level: NDArray[np.float32],
) -> None:
    size, count = len(states), len(level)
    best, near, value = scratch[0], scratch[1], scratch[2]
    for trial in range(count):
        best[trial], level[trial] = -np.inf, 0.0
    for node in range(first, end):
        bias, intercept = levels.nearness[node, size], levels.pieces[node, size]
        for trial in range(count):
            near[trial], value[trial] = bias, intercept
        for i in range(size):
            pull, slope, state = levels.nearness[node, i], levels.pieces[node, i], states[i, column:]
            if pull or slope:
                for trial in range(count):
                    near[trial] += pull * state[trial]
                    value[trial] += slope * state[trial]
        for trial in range(count):
            is_nearer, old, new = near[trial] > best[trial], level[trial], value[trial]
            level[trial] = new if is_nearer else old
            best[trial] = max(best[trial], near[trial])


@compiled()
def resample(weights: Array, importance: Array, offsets: Array, parents: NDArray[np.intp]) -> None:
    """Fill `parents` with copies in proportion to weight × importance, and reweigh them in place.

    The copies are systematic, from one uniform offset for each replica. Each trial's weight is kept on
    average, so every estimate stays unbiased, whatever the importance. The trials are taken in order of
    importance, so that each order of magnitude keeps its weight to within one trial.
    """
    replicas, trials = weights.shape
    ranks, order = np.empty(trials, np.uint16), np.empty(trials, np.uint32)
    starts, wanted, marks = np.empty(_RANKS + 1, np.uint32), np.empty(trials), np.empty(trials + 1, np.uint32)
    for replica in range(replicas):
        weight, value, parent = weights[replica], importance[replica], parents[replica]
        # A counting sort by the exponent, from 2⁻¹⁶ up, and the first two bits of the mantissa.
        bits = value.view(np.int64)
        for trial in range(trials):
            ranks[trial] = min(max((bits[trial] >> 50) - 4 * (1023 - 16), 0), _RANKS - 1)
            marks[trial] = 0
        for rank in range(_RANKS + 1):
            starts[rank] = 0
        total = 0.0
        for trial in range(trials):
            starts[np.uintp(ranks[trial]) + np.uintp(1)] += 1
            total += weight[trial] * value[trial]
        for rank in range(_RANKS):
            starts[rank + 1] += starts[rank]
        density = trials / (total + 1e-300)
        for trial in range(trials):
            place = starts[ranks[trial]]
            starts[ranks[trial]] = place + 1
            order[place], wanted[place] = trial, weight[trial] * value[trial] * density
        # Mark where each trial's copies end. A running sum of the marks then names each copy's parent.
        reached = offsets[replica]
        for trial in range(trials - 1):
            reached += wanted[trial]
            marks[np.uintp(reached if reached < trials else trials)] += 1
        index = np.uintp(0)
        for trial in range(trials):
            index += np.uintp(marks[trial])
            parent[trial] = replica * trials + order[index]
            weight[trial] = total / trials / value[order[index]]


def warm_up() -> None:
    """Compile these kernels, or load them from the cache."""
    weights, one, row = np.ones((1, 1)), np.ones(1), np.ones((1, 2), np.float32)
    importance = importance_of(weights[None], weights, Tails(np.ones((1, 2)), 1.0))
    add_levels(
        np.ones((1, 1), np.float32), weights, Levels(row, row, np.ones(1, np.intp), one, one, 1.0), importance
    )
    resample(weights, importance, one / 2, np.zeros((1, 1), dtype=np.intp))

"""Sums that shards add up, and the statistics that follow from them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from equishift.arrays import Array
from equishift.simulation.estimator import Record, WorkDistribution
from equishift.simulation.kernel.histogram import add_to_histogram

_BINS = 240
_BIN_REACH = 15.0
"""The histogram spans this many of the pilot's standard deviations, either way."""
_TOP = 200


def top_of(first: Any, second: Any) -> Array:
    """Return the few largest of two sets of numbers, in rising order."""
    values = np.append(first, second)
    return np.sort(np.partition(values, max(len(values) - _TOP, 0))[-_TOP:]) if len(values) else values


_MERGES: dict[str, Callable[[Any, Any], Any]] = {
    "most": np.maximum,
    "log": np.logaddexp,
    "list": np.append,
    "top": top_of,
}


def merge(total: Record, tally: Record) -> Record:
    """Add two tallies entry by entry.

    Of the entries whose names end in `_most` the larger is kept, those in `_log` are logarithms of sums,
    those in `_list` are joined, and those in `_top` keep their few largest.
    """
    return {
        name: _MERGES.get(name.rpartition("_")[2], np.add)(value, tally[name]).tolist()
        for name, value in total.items()
    }


def mean_and_std(count: Any, sums: Any, squares: Any) -> tuple[Array, Array]:
    """Return the mean and the sample standard deviation from a count, a sum and a sum of squares."""
    mean = np.divide(sums, count)
    return mean, np.sqrt(np.maximum(squares - mean * sums, 0) / np.maximum(count - 1, 1))


def path_moments(path: Array, total: Record) -> tuple[Array, Array]:
    """Return the mean and spread of the living trials. Rows with none left repeat the last that had any."""
    alive = np.array(total["alive"])
    rows = np.minimum(np.arange(len(alive)), np.count_nonzero(alive) - 1)
    sums, squares = np.array([total["sums"], total["squares"]])[:, rows]
    shift, std = mean_and_std(np.maximum(alive[rows, None], 1), sums, squares)
    return path[rows] + shift, std


def binomial_interval(failures: int, trials: int) -> tuple[float, float]:
    """Return the Clopper–Pearson interval, which covers at least 95% for any probability."""
    low = special.betaincinv(failures, trials - failures + 1, 0.025) if failures else 0.0
    high = special.betaincinv(failures + 1, trials - failures, 0.975) if failures < trials else 1.0
    return float(low), float(high)


def skewed_interval(mean: float, std: float, count: int) -> tuple[float, float]:
    """Return a 95% interval for the mean of positive numbers, from the gamma law with their moments.

    It tends to Student's for a small spread, and reaches further up for a large one, as skewed samples need.
    """
    if std <= 1e-6 * mean:
        return mean * (1 - 1e-6), mean * (1 + 1e-6)
    shape = count * (mean / std) ** 2
    # Heavy tails make the variance less sure: an excess kurtosis of 2 halves its degrees of freedom.
    tail = max(special.ndtr(special.stdtrit(max((count - 1) / 2, 1), 0.025)), 1e-12)
    high, low = mean * shape / special.gammaincinv(shape, [tail, 1 - tail])
    return float(low), float(high)


def place_bins(work: Array, alive: NDArray[np.bool_], centre: float) -> Record:
    """Return the centre and bin width of a histogram, from a pilot's survivors unless they are very few."""
    sample, spread = work[alive], float(np.median(np.nan_to_num(np.abs(work - centre), posinf=0)))
    if len(sample) >= 4:
        low, centre, high = np.quantile(sample, [0.16, 0.5, 0.84]).tolist()
        spread = (high - low) / 2
    return {"centre": centre, "width": 2 * _BIN_REACH / _BINS * max(spread, 1e-9 * abs(centre), 1e-50)}


class WorkTally:
    """The moments, extremes and histogram of the survivors' work."""

    def __init__(self, bins: Record) -> None:
        self.bins = bins
        self.counts = np.zeros(_BINS, dtype=np.int64)
        self.sums = np.array([0.0, 0.0, -1e300, -1e300])

    def add(self, work: Array, alive: NDArray[np.bool_]) -> None:
        add_to_histogram(work, alive, self.bins["centre"], self.bins["width"], self.counts, self.sums)

    def record(self) -> Record:
        return {
            "work_counts": self.counts.tolist(),
            "work_sums": self.sums[:2].tolist(),
            "work_most": self.sums[2:].tolist(),
        }


def work_distribution(bins: Record, total: Record) -> WorkDistribution | None:
    """Return the distribution of work, or `None` without survivors. The end bins stretch to hold outliers."""
    counts = np.array(total["work_counts"], dtype=np.float64)
    filled = np.flatnonzero(counts)
    if not len(filled):
        return None
    mean, std = mean_and_std(counts.sum(), *total["work_sums"])
    edges = np.arange(filled[0], filled[-1] + 2) - _BINS / 2
    edges[0], edges[-1] = min(edges[0], -total["work_most"][0]), max(edges[-1], total["work_most"][1])
    centre, width = bins["centre"], bins["width"]
    return WorkDistribution(
        centre + width * float(mean),
        width * float(std),
        centre + width * edges,
        counts[filled[0] : filled[-1] + 1],
    )

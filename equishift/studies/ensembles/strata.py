"""The interval for a probability that is a mean over members, each of which has trials of its own."""

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.simulation.tallies import binomial_interval


def stratified_interval(failures: Array, trials: Array) -> tuple[float, float]:
    """Return a 95% interval for the members' mean failure probability, from about equal numbers of trials.

    The count of failures has the variance v = Σ nᵢpᵢ(1 − pᵢ), which is far below a binomial's where some
    members always fail and the others never do. Its tails reach no further than those of a Poisson count of
    mean v, even as v vanishes. Nor are they wider than the binomial's (Hoeffding, 1956), which is the
    tighter bound where the members are alike.
    """
    count, total = round(failures.sum()), round(trials.sum())
    low, high = binomial_interval(count, total)
    if trials.min() < 2:
        return low, high
    variance = float((failures * (trials - failures) / (trials - 1)).sum())
    reach = float(special.gammaincinv(variance + 1, 0.975)) - variance
    return max(low, (count - reach) / total), min(high, (count + reach) / total)


def joined_interval(estimates: Array, intervals: Array, is_sampled: bool) -> tuple[float, float]:
    """Return the interval of the mean of `estimates`, each of which has its own row of `intervals`.

    Independent sampling errors add in quadrature, on each side by itself. Bounds on errors add as they are.
    """
    below, above = np.linalg.norm(intervals - estimates[:, None], ord=2 if is_sampled else 1, axis=0)
    total, count = float(estimates.sum()), len(estimates)
    return max((total - float(below)) / count, 0.0), min((total + float(above)) / count, 1.0)

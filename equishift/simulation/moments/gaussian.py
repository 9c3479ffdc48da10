"""Means and probabilities under a Gaussian law."""

import itertools
from functools import cache

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.simulation.density.fields import even_points

_STEP = 1e-5


@cache
def cubature(size: int, degree: int, parts: int) -> tuple[Array, Array]:
    """Return standard normal points and their weights, for a function of this `MeanCost.degree`.

    The rule is exact up to cubics for a degree of 2. Beyond, it is a product of Gauss–Hermite rules that grow
    with `parts`, or in many coordinates Stroud's rule, which is exact up to the fifth power.
    """
    axes = np.vstack([np.eye(size), -np.eye(size)])
    if degree <= 1:
        return np.zeros((1, size)), np.ones(1)
    if degree == 2:
        return np.sqrt(size) * axes, np.full(2 * size, 0.5 / size)
    if size <= 3:
        places, weights = np.polynomial.hermite_e.hermegauss((6 if size < 3 else 3) + 2 * parts.bit_length())
        grid = np.array(list(itertools.product(range(len(places)), repeat=size)))
        return places[grid], (weights / weights.sum())[grid].prod(axis=1)
    pairs = [a + b for a, b in itertools.combinations(axes, 2) if (a + b).any()]
    shares = [1 + size * (size - 7) / 18, (4 - size) / 18, 1 / 36]
    return np.sqrt(3) * np.vstack([np.zeros(size), axes, pairs]), np.repeat(
        shares, [1, len(axes), len(pairs)]
    )


def roots(covariances: Array, least: Array) -> tuple[Array, Array]:
    """Return each R with RRᵀ = C, and R⁻ᵀ. Each deviation is taken to be no less than `least`."""
    deviations = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), least**2))[..., None]
    if covariances.shape[-1] == 1:
        return deviations, 1 / deviations
    values, vectors = np.linalg.eigh(np.nan_to_num(covariances / deviations / deviations.swapaxes(1, 2)))
    sizes, turned = np.sqrt(np.maximum(values, 1e-10))[:, None], vectors.swapaxes(1, 2)
    return deviations * (vectors * sizes @ turned), (vectors / sizes @ turned) / deviations


def reliability(
    mean: Array, covariance: Array, lower: Array, upper: Array, points: int
) -> tuple[float, Array, Array]:
    """Return β = −Φ⁻¹(P), for the probability P of lying outside a box, and its gradients in the moments."""
    size, deviations = len(mean), np.sqrt(covariance.diagonal())
    scales = np.outer(deviations, deviations)
    units = np.eye(size * size).reshape(-1, size, size)
    shifts = _STEP * np.vstack([np.eye(size), np.zeros((size * size, size))])
    widenings = _STEP * np.vstack([np.zeros((size, size, size)), (units + units.swapaxes(1, 2)) / 2])
    means = np.vstack([0 * shifts[:1], shifts, -shifts])
    correlations = covariance / scales + np.vstack([0 * widenings[:1], widenings, -widenings])
    correlations += 4 * _STEP * np.eye(size) * (np.linalg.eigvalsh(covariance / scales)[0] < 2 * _STEP)
    indices = _indices(means, correlations, (lower - mean) / deviations, (upper - mean) / deviations, points)
    slopes = np.subtract(*np.split(indices[1:], 2)) / (2 * _STEP)
    return float(indices[0]), slopes[:size] / deviations, slopes[size:].reshape(size, size) / scales


def _indices(means: Array, covariances: Array, lower: Array, upper: Array, points: int) -> Array:
    """Return β for each law. A failure is summed by the first bound that it breaks, to keep its digits."""
    faces = []
    for i in range(len(lower)):
        order = [i, *range(i)]
        for low, high in ((-np.inf, lower[i]), (upper[i], np.inf)):
            if low < high:
                box = np.append(low, lower[:i]), np.append(high, upper[:i])
                faces.append(_log_inside(means[:, order], covariances[:, order][:, :, order], *box, points))
    failures = np.logaddexp.reduce(faces)
    if failures[0] < np.log(0.5):
        return np.asarray(-special.ndtri_exp(failures))
    return np.asarray(special.ndtri_exp(_log_inside(means, covariances, lower, upper, points)))


def _log_inside(means: Array, covariances: Array, lower: Array, upper: Array, points: int) -> Array:
    """Return the logarithm of a box's probability under each law, by Genz's separation of variables."""
    size, factors = len(lower), np.linalg.cholesky(covariances)
    shares = np.clip(1 - np.abs(2 * even_points(points, size) - 1), 1e-9, 1 - 1e-9)[
        : points if size > 1 else 1
    ]
    draws, logarithms = np.zeros((len(means), len(shares), size)), np.zeros((len(means), len(shares)))
    for i in range(size):
        centres = means[:, i, None] + (draws @ factors[:, i, :, None])[..., 0]
        low, high = ((each - centres) / factors[:, i, i, None] for each in (lower[i], upper[i]))
        # Mirrored into the lower tail, the normal distribution function keeps its digits.
        signs = np.where(low + high > 0, -1.0, 1.0)
        below, above = special.log_ndtr(np.sort([signs * low, signs * high], axis=0))
        within = above + np.log1p(-np.exp(below - above))
        logarithms += within
        taken = np.where(signs > 0, shares[:, i], 1 - shares[:, i])
        draws[..., i] = signs * special.ndtri_exp(np.logaddexp(below, within + np.log(taken)))
    return np.asarray(np.logaddexp.reduce(logarithms, axis=1) - np.log(len(shares)))

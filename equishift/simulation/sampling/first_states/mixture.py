"""Mixtures of Gaussians: to draw from, to evaluate, and to fit to weighted points."""

from typing import NamedTuple

import numpy as np
from scipy import special

from equishift.arrays import Array


class Mixture(NamedTuple):
    """Components along the first axis. Points stand in columns."""

    shares: Array
    means: Array
    factors: Array
    """The Cholesky factors of the covariances."""

    def place(self, normals: Array, choices: Array) -> Array:
        """Return a point for each column of standard normals, in a component that another normal picks."""
        picked = np.searchsorted(special.ndtri(np.cumsum(self.shares)[:-1]), choices)
        points = np.empty_like(normals)
        for index, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            own = np.flatnonzero(picked == index)
            points[:, own] = mean[:, None] + factor @ normals[:, own]
        return points

    def sample(self, random: np.random.Generator, count: int) -> Array:
        """Return `count` independent points."""
        return self.place(random.standard_normal((self.means.shape[1], count)), random.standard_normal(count))

    def log_density(self, points: Array) -> Array:
        """Return the log density, but for a constant that depends on the dimension alone."""
        terms = self._log_terms(points)
        largest = terms.max(axis=0)
        return np.asarray(largest + np.log(np.exp(np.maximum(terms - largest, -50)).sum(axis=0)))

    def refitted(self, points: Array, weights: Array, most: int) -> "Mixture":
        """Return the `most` heaviest components after a round of expectation–maximisation.

        A component changes only in ways that its points show beyond their own scatter.
        """
        claims = special.softmax(self._log_terms(points), axis=0) * weights
        totals = claims.sum(axis=1)
        kept = np.argsort(-totals)[:most]
        kept = kept[totals[kept] > 1e-7 * totals.sum()]
        means, covariances = [], []
        for index in kept:
            share = claims[index] / totals[index]
            noise, factor = len(points) * float(share @ share), self.factors[index]
            scores = np.linalg.inv(factor) @ (points - self.means[index][:, None])
            shift, trust = scores @ share, 1 / (1 + noise + 2 * share @ share)
            shift *= trust * max(1 - noise / max(shift @ shift, 1e-300), 0)
            scores -= shift[:, None]
            variances, axes = np.linalg.eigh((scores * share) @ scores.T)
            # Sampling alone spreads the variances this far about 1 (Marchenko and Pastur).
            is_real = np.abs(np.sqrt(np.abs(variances)) - 1) > 1.2 * np.sqrt(noise)
            root = factor @ axes * np.sqrt(1 + trust * is_real * (variances - 1))
            means.append(self.means[index] + factor @ shift)
            covariances.append(root @ root.T)
        return Mixture(totals[kept] / totals[kept].sum(), np.array(means), np.linalg.cholesky(covariances))

    def about(self, centres: Array) -> "Mixture":
        """Return Gaussians at the columns of `centres`, shaped like the components that claim them."""
        owners = self._log_terms(centres).argmax(axis=0)
        return Mixture(np.full(len(owners), 1 / len(owners)), centres.T, self.factors[owners])

    def widened(self, factor: float) -> "Mixture":
        """Return the mixture with `factor` times the standard deviations."""
        return self._replace(factors=factor * self.factors)

    def _log_terms(self, points: Array) -> Array:
        terms = np.empty((len(self.shares), points.shape[1]))
        for term, mean, inverse in zip(terms, self.means, np.linalg.inv(self.factors), strict=True):
            scores = inverse @ (points - mean[:, None])
            np.einsum("ij,ij->j", scores, scores, out=term)
        volumes = np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return np.asarray((np.log(self.shares) - volumes)[:, None] - terms / 2)


def blend(*parts: tuple[float, Mixture]) -> Mixture:
    """Return the mixture of mixtures, each with its share."""
    shares = np.concatenate([share * part.shares for share, part in parts])
    means, factors = (np.concatenate([part[field] for _, part in parts]) for field in (1, 2))
    return Mixture(shares / shares.sum(), means, factors)

"""Importance sampling by the cross-entropy method: draw the noise from about where failed trials had it.

A mixture that is fitted to failures alone soon forgets a way to fail that it once drew too seldom. So it is
fitted to near misses too, of every rarity, which show all the ways long before any of them succeeds. A new
way shows in the gradient of such a trial's margin in its noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from equishift.arrays import Array

RARE = 0.03
"""Failures rarer than this are worth tilting for, and so are near misses."""

_UNTILTED = 0.25
"""This share of the trials is drawn as usual, so that no weight exceeds its inverse."""
_SCOUTING = 0.2, 0.6
"""The share of the trials that are tilted only part of the way, and how far."""
_MEMORY = 0.93
_MOST_RAYS = 32
_ALIKE = 0.5
"""The cosine above which two rays stand for the same way to fail."""
_TRUST = 150.0
"""The count with which a new ray begins."""


class Extremes(NamedTuple):
    """The trials that failed or came near it."""

    indices: NDArray[np.intp]
    rarities: Array
    """How far out each one's margin is, in standard deviations of a normal law."""
    weights: Array
    """They add up to the effective number of the trials."""
    reach: float
    """The rarity of a typical failure."""

    @classmethod
    def among(cls, margins: Array, weights: Array, level: float) -> "Extremes":
        """Return the extremes of weighted trials, whose largest margins make up the failing `level`."""
        order = np.argsort(-margins)
        tails = (np.cumsum(weights[order]) - weights[order] / 2) / len(order)
        order = order[: max(int(np.searchsorted(tails, max(RARE, level))), 2)]
        tails = np.clip(tails[: len(order)], level / 2, 0.1)
        # Failures count for half, and the near misses of each decade of rarity equally.
        kinds = np.array([(tails > level) / tails, tails <= level]) * weights[order]
        shares = (kinds / np.maximum(kinds.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
        return cls(
            order, -special.ndtri(tails), shares * shares.sum() / (shares @ shares), -special.ndtri(level / 2)
        )


@dataclass(frozen=True, eq=False)
class Tilts:
    """A mixture of standard normal laws about points on several rays, one or more for each way to fail."""

    sums: Array
    """For each ray, the sum of rarity × noise over the trials that it accounts for."""
    counts: Array
    """For each ray, the sum of their squared rarities."""
    reach: float

    @classmethod
    def none(cls, size: int) -> "Tilts":
        """Return the mixture that has no ray yet."""
        return cls(np.zeros((0, size)), np.zeros(0), 0.0)

    def joined(self, other: "Tilts") -> "Tilts":
        """Return the mixture with those of another's rays that it lacks."""
        return self.widened(other.sums.reshape(-1, self.sums.shape[1]).T)

    def draw(self, trials: int, generator: np.random.Generator) -> Array:
        """Return each trial's tilt, in columns."""
        means, shares = self._components()
        return np.repeat(means.T, generator.multinomial(trials, shares), axis=1)

    def weights(self, noise: Array) -> Array:
        """Return the true density of each column of noise over the mixture's."""
        means, shares = self._components()
        logs = (means @ noise).astype(np.float32) - np.float32(0.5) * (means**2).sum(
            axis=1, dtype=np.float32
        )[:, None]
        return np.asarray(1 / (shares.astype(np.float32) @ np.exp(np.clip(logs, -60, 60))), dtype=np.float64)

    def widened(self, directions: Array) -> "Tilts":
        """Return the mixture with a ray along each of these columns that is unlike all the rays so far."""
        sums, counts = self.sums, self.counts
        for direction in _unit(directions.T[directions.any(axis=0)]):
            if (_unit(sums) @ direction).max(initial=0) < _ALIKE:
                kept = np.argsort(-counts)[: _MOST_RAYS - 1]
                sums, counts = np.vstack([sums[kept], _TRUST * direction]), np.append(counts[kept], _TRUST)
        return Tilts(sums, counts, self.reach)

    def updated(self, noise: Array, extremes: Extremes) -> "Tilts":
        """Return the mixture after a step of expectation and maximisation, given the noise of all trials."""
        noise, rarities, rays = (
            noise[:, extremes.indices],
            extremes.rarities,
            self.sums / self.counts[:, None],
        )
        logs = rarities * (rays @ noise) - np.outer((rays**2).sum(axis=1), rarities**2) / 2
        claims = np.exp(logs - logs.max(axis=0, initial=-np.inf))
        claims *= extremes.weights * rarities / np.maximum(claims.sum(axis=0), 1e-300)
        sums, counts = _MEMORY * self.sums + claims @ noise.T, _MEMORY * self.counts + claims @ rarities
        return Tilts(sums[counts > _TRUST / 10], counts[counts > _TRUST / 10], extremes.reach)

    def _components(self) -> tuple[Array, Array]:
        points = self.reach * self.sums / self.counts[:, None]
        own = (self.counts / self.counts.sum() + np.ones(len(points)) / len(points)) / 2
        scouts, distance = _SCOUTING
        shares = np.concatenate([[_UNTILTED], scouts * own, (1 - _UNTILTED - scouts) * own])
        return np.vstack([np.zeros(points.shape[1]), distance * points, points]), shares / shares.sum()


def _unit(rows: Array) -> Array:
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))

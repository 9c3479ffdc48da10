"""Fit a mixture of Gaussians that envelops a density, by adaptive importance sampling.

Points are in coordinates in which the first well's own Gaussian is standard. Scouts, which are Gaussians up
to 256 times as wide, in all directions or along one line, look for mass that the wells' bottoms hide.
Lines are unit vectors, in rows.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.simulation.sampling.first_states.mixture import Mixture, blend

LogDensity = Callable[[Array], Array]
"""From points in columns to the log of a density, which is 0 at the origin and need not be normalised."""

_POINTS, _ROUNDS, _COMPONENTS, _MOST_LINES = 4096, 14, 6, 16
_MOST_OPERATIONS = 2e10
_CLIPPED_MASS = 1e-6
_WIDTHS = (4, 16, 64, 256)


class Envelope(NamedTuple):
    """A mixture whose density, times exp(`log_bound`), lies above the target's but for a tiny mass."""

    mixture: Mixture
    log_bound: float = 0.0
    proposals: float = 1e9
    """The draws from the mixture for one that is accepted. It stays huge if no envelope was found."""


class _Sample(NamedTuple):
    points: Array
    log_density: Array
    weights: Array

    def bound_for(self, mixture: Mixture) -> float:
        """Return the log of the largest ratio of the density to the mixture's, with a margin."""
        log_ratios = self.log_density - mixture.log_density(self.points)
        order = np.argsort(-log_ratios)
        return float(log_ratios[order[np.searchsorted(np.cumsum(self.weights[order]), _CLIPPED_MASS)]]) + 0.15


def _envelope(mixture: Mixture, log_bound: float, log_mass: float) -> Envelope:
    return Envelope(mixture, log_bound, math.exp(min(log_bound - log_mass, 20)))


def fit_envelope(log_density: LogDensity, wells: Mixture, lines: Array) -> Envelope:
    """Return the best envelope that all points drawn bear out, fresh ones among them."""
    random, size = np.random.default_rng(0), lines.shape[1]
    fitted, count, operations = wells, _POINTS * min(1 + size // 8, 4), 0.0
    best, samples = Envelope(wells), []
    lines, is_scouted = _soft_lines(log_density, lines)
    for attempt in range(_ROUNDS * is_scouted):
        check_budget()
        cores, flanks = fitted.widened(1 + 0.1 / size), fitted.widened(1 + 2 / size)
        proposal = blend((0.7, cores), (0.2, flanks), (0.1, wells))
        search = blend((1.0, proposal), (0.5, scouts(fitted, lines, random)), (0.2, fitted.widened(4)))
        points = search.sample(random, count)
        found = log_density(points)
        if not np.isfinite(found).any():
            break
        log_weights = found - search.log_density(points)
        weights, log_mass = special.softmax(log_weights), special.logsumexp(log_weights) - math.log(count)
        counts = weights > 0.01 * _CLIPPED_MASS / count
        samples.append(sample := _Sample(points[:, counts], found[counts], weights[counts]))
        if best.proposals < Envelope(wells).proposals:
            best = _envelope(best.mixture, max(best.log_bound, sample.bound_for(best.mixture)), log_mass)
        # A bound that rests on few points may have missed what lies between them.
        if attempt and weights @ weights < 50 / count:
            rival = _envelope(proposal, max(each.bound_for(proposal) for each in samples), log_mass)
            best = min(best, rival, key=lambda each: each.proposals)
        operations += count * len(search.shares) * size**2
        if best.proposals < 2 + attempt or (attempt and operations > _MOST_OPERATIONS):
            break
        # Where the proposal is thinnest, as along a curved valley, it gets further components.
        thin = random.choice(
            count,
            2 * attempt + 1,
            p=special.softmax(log_weights + (found - proposal.log_density(points)) / 2),
        )
        fitted = blend((1.0, search), (0.1, fitted.about(points[:, thin]).widened(0.5)))
        most = _COMPONENTS + 4 * attempt + len(wells.shares)
        # If plain fits have failed, a hotter density is fitted, whose tails reach further.
        heat = 1 / (1 + size) if attempt > 1 else 0.0
        hotter = special.softmax(np.log(sample.weights) - heat * sample.log_density)
        for _ in range(3):
            fitted = fitted.refitted(sample.points, hotter, most)
    return best


def scouts(known: Mixture, lines: Array, random: np.random.Generator) -> Mixture:
    """Return wide Gaussians, and long ones along the `lines`, each about one of the known components."""
    identity = np.eye(lines.shape[1])
    wide = [width**2 / 4 * identity[None] for width in _WIDTHS]
    long = [identity + width**2 * lines[:, None] * lines[..., None] for width in _WIDTHS]
    factors = np.linalg.cholesky(np.vstack(wide + long))
    shares = np.append(np.full(len(wide), max(len(lines) / 2, 1)), np.ones(len(factors) - len(wide)))
    centres = known.means[random.choice(len(known.shares), len(factors), p=known.shares)]
    return Mixture(shares / shares.sum(), centres, factors)


def _soft_lines(log_density: LogDensity, lines: Array) -> tuple[Array, bool]:
    """Return the lines that have most mass far out, and whether all that have much are among them."""
    radii = np.outer([-1, 1], np.geomspace(3.5, 1000, 64)).ravel()
    points = (lines[..., None] * radii).swapaxes(0, 1).reshape(lines.shape[1], -1)
    far_mass = np.exp(np.minimum(log_density(points), 50)).reshape(len(lines), -1) @ (0.036 * np.abs(radii))
    order = np.argsort(-far_mass)
    kept = min(max(int(np.count_nonzero(far_mass > 1e-3)), 4), _MOST_LINES)
    return lines[order[:kept]], not (far_mass[order[kept:]] > 0.02).any()

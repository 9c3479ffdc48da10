"""The fluctuations of the linearised dynamics, dq = J·q dt + √(2D) dW."""

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.models import Model
from equishift.simulation.sampling.domain import moved_alone

_DOUBLINGS = 60
_FLAT = 1e-3
"""A mode that relaxes by less than this share within the time of interest counts as flat."""


def solve_lyapunov(matrix: Array, source: Array) -> Array:
    """Return X with A·X + X·Aᵀ + Q = 0, for stable A = `matrix` and symmetric Q = `source`, or for stacks.

    A Cayley transform turns X into a geometric series, which Smith's method sums by doubling.
    """
    size = matrix.shape[-1]
    # The geometric mean of the eigenvalues' moduli.
    shift = np.exp(np.linalg.slogdet(matrix)[1] / size)[..., None, None]
    inverse = np.linalg.inv(shift * np.eye(size) - matrix)
    factor = 2 * shift * inverse - np.eye(size)
    total: Array = 2 * shift * inverse @ source @ inverse.swapaxes(-1, -2)
    for _ in range(_DOUBLINGS):
        if not np.abs(factor).max() > 1e-9:
            break
        total, factor = total + factor @ total @ factor.swapaxes(-1, -2), factor @ factor
    return total


def covariance_factor(jacobian: Array, diffusion: Array, units: Array) -> Array:
    """Return L, where L·Lᵀ is the stationary covariance.

    `units` holds a length for each coordinate, which keeps the rounding of one from swamping another.
    """
    scaled = jacobian * units[..., None, :] / units[..., None]
    sources = (2 * diffusion / units**2)[..., None] * np.eye(units.shape[-1])
    variances, axes = np.linalg.eigh(solve_lyapunov(scaled, sources))
    units = units * _is_driven(jacobian, diffusion)
    return np.asarray(units[..., None] * axes * np.sqrt(np.maximum(variances, 0))[..., None, :])


def deviations(jacobian: Array, diffusion: Array, window: float) -> Array:
    """Return about how far each coordinate strays within `window`, be the dynamics stable or not."""
    growth = max(float(np.linalg.eigvals(jacobian).real.max()), 0.0)
    damped = jacobian - (growth + 0.5 / window) * np.eye(len(jacobian))
    variances = np.maximum(solve_lyapunov(damped, np.diag(2 * diffusion)).diagonal(), 0)
    return np.asarray(np.sqrt(variances) * _is_driven(jacobian, diffusion))


def _is_driven(jacobian: Array, diffusion: Array) -> NDArray[np.bool_]:
    """Tell which coordinates the noise reaches. Rounding must not bring an absent species to life."""
    driven = diffusion > 0
    while (wider := driven | ((jacobian != 0) & driven[..., None, :]).any(axis=-1)).sum() > driven.sum():
        driven = wider
    return driven


def effective_jacobian(model: Model, state: Array, control: Array, diffusion: Array, window: float) -> Array:
    """Return ∂f/∂q, or in a well with a flat bottom, such as x⁴, the secants across the fluctuations."""
    exact = jacobian = np.nan_to_num(model.state_jacobian(state, control), posinf=0, neginf=0)
    if model.is_linear or np.abs(np.linalg.eigvals(exact)).min() * window > _FLAT:
        return exact
    deviation = deviations(exact, diffusion, window)
    for _ in range(12):
        ahead = state + 1.7 * deviation
        behind = np.maximum(state - 1.7 * deviation, np.where(model.nonnegative, 0, -np.inf))
        high, low = (model.velocity(moved_alone(state, each), control) for each in (ahead, behind))
        secants = (high - low).T / (ahead - behind)
        jacobian = np.where(np.isfinite(secants), secants, exact)
        deviation = deviation**0.6 * deviations(jacobian, diffusion, window) ** 0.4
    return jacobian

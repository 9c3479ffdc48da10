"""A drift that is affine in the state, and a noise whose variance is at most quadratic in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from equishift.arrays import Array
from equishift.simulation.density.fields import scatter
from equishift.simulation.experiment import Experiment


class Variance(NamedTuple):
    """σᵢ² = `level`ᵢ + (`slopes`·y)ᵢ + `gains`ᵢ·yᵢ², for each row of controls."""

    level: Array
    slopes: Array
    gains: Array

    def at(self, offsets: Array) -> Array:
        """Return σ², for a row of displacements y for each row of controls."""
        return np.asarray(self.level + (self.slopes @ offsets[..., None])[..., 0] + self.gains * offsets**2)


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """dy = (A(u)·y + b(u)) dt + σ dW, in the displacement y from an experiment's start."""

    experiment: Experiment

    @cached_property
    def scales(self) -> Array:
        """A size for each coordinate."""
        sizes = np.maximum(np.abs(self.experiment.start), np.abs(self.experiment.target))
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    @cached_property
    def has_fixed_matrix(self) -> bool:
        """Whether A is free of the control."""
        if self.experiment.model.has_added_control:
            return True
        matrices = self._jacobians(self._probes)
        return bool((matrices == matrices[:1]).all())

    @cached_property
    def is_gaussian(self) -> bool:
        """Whether the noise is free of the state."""
        if (formulas := self.experiment.noise.formulas) is None:
            return self.experiment.noise.kind == "additive"
        return max(formulas.degrees(range(len(self.scales)))) == 0

    @cached_property
    def is_closed(self) -> bool:
        """Whether σ² has the form of a `Variance`, so that the first two moments obey closed equations."""
        noise, controls = self.experiment.noise, self._probes
        if noise.kind != "expression" or self.is_gaussian:
            return True
        offsets = scatter(np.zeros_like(self.scales), 3 * self.scales)[::-1]
        exact = 2 * noise.diffusion_at(self.experiment.start + offsets, controls)
        return bool(np.allclose(self.variance(controls).at(offsets), exact, rtol=1e-8, atol=0))

    def matrices(self, controls: Array) -> Array:
        """Return A for each row of controls, or once if it is fixed."""
        return self._jacobians(controls[:1] if self.has_fixed_matrix else controls)

    def forcing(self, controls: Array) -> Array:
        """Return b for each row of controls."""
        return self.experiment.model.velocity(self._starts(controls), controls)

    def variance(self, controls: Array) -> Variance:
        noise, scales, starts = self.experiment.noise, self.scales, self._starts(controls)
        level = 2 * noise.diffusion_at(starts, controls)
        if self.is_gaussian:
            return Variance(level, np.zeros((1, len(scales), len(scales))), np.zeros_like(level))
        near, far = (
            2
            * noise.diffusion_at(starts[:, None] + reach * np.diag(scales), controls[:, None]).swapaxes(1, 2)
            - level[..., None]
            for reach in (1, 2)
        )
        gains = np.diagonal(far - 2 * near, axis1=1, axis2=2) / (2 * scales**2)
        gains = np.where(np.abs(gains) * scales**2 > 1e-12 * np.abs(far).max(axis=2), gains, 0.0)
        return Variance(level, near / scales - (gains * scales)[..., None] * np.eye(len(scales)), gains)

    @cached_property
    def first_covariance(self) -> Array:
        experiment, size = self.experiment, len(self.scales)
        if experiment.initial == "point":
            return np.zeros((size, size))
        control = experiment.protocol.control[:1]
        variance = self.variance(control)
        return stationary_covariance(self.matrices(control)[0], variance.level[0], variance.gains[0])

    @cached_property
    def _probes(self) -> Array:
        control = self.experiment.protocol.control
        low, high = control.min(axis=0), control.max(axis=0)
        return scatter(low, np.where(high > low, high, low + np.where(low == 0, 1.0, np.abs(low))))

    def _jacobians(self, controls: Array) -> Array:
        return self.experiment.model.state_jacobian(self._starts(controls), controls)

    def _starts(self, controls: Array) -> Array:
        return np.broadcast_to(self.experiment.start, (len(controls), len(self.scales)))


def stationary_covariance(matrix: Array, level: Array, gains: Array) -> Array:
    """Return the C with AC + CAᵀ + diag(`level` + `gains`·diag C) = 0. It is NaN if the variance grows."""
    covariance, rates = np.zeros_like(matrix), np.linalg.eigvals(matrix)
    if not rates.real.max() < -1e-14 * np.abs(rates).max():
        return np.full_like(matrix, np.nan)
    for _ in range(1000):
        before = covariance.diagonal()
        if not np.isfinite(sources := level + gains * before).all():
            break
        covariance = linalg.solve_continuous_lyapunov(matrix, -np.diag(sources))
        if np.allclose(gains * covariance.diagonal(), gains * before, rtol=1e-12, atol=0):
            return np.asarray((covariance + covariance.T) / 2)
    return np.full_like(matrix, np.nan)

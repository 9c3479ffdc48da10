"""Tell, for many states at once, which of them relax to a given equilibrium."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from equishift.arrays import Array, show
from equishift.budget import check_budget
from equishift.errors import UnstableTargetError
from equishift.models import Model
from equishift.overflow import tolerating_overflow
from equishift.simulation.kernel.lanes import whole_blocks
from equishift.simulation.kernel.relaxation import relax_for
from equishift.simulation.kernel.system import System

_DOUBLINGS = 14
_PATIENCE = 5
"""Doublings of the wait before a state that stands still counts as settled elsewhere."""
_STILL = 3e-4


class Basin:
    """The states that relax to `centre` under a constant control.

    An ellipsoid about the centre, on which a quadratic Lyapunov function falls, captures most states at
    once. The others follow the drift until they enter it, run away, or come to rest outside it.
    """

    @tolerating_overflow()
    def __init__(self, model: Model, system: System, centre: Array, control: Array, spread: Array) -> None:
        self.model = model
        self.system = system._replace(floored=np.full(model.size, model.is_population))
        self.centre = np.array(centre, dtype=np.float64)
        self.control = control
        self.steps = 0
        """The steps of relaxation taken so far, over all states."""

        jacobian = model.jacobian(self.centre) * spread / spread[:, None]
        self.slowest_rate = -float(np.linalg.eigvals(jacobian).real.max())
        if not self.slowest_rate > 0:
            raise UnstableTargetError(
                f"The state {show(centre)} is not stable, so nothing relaxes to it. Set `require_basin` to "
                "false, or choose a stable one.",
                "/require_basin",
            )
        # With this weight, a fast mode is no wider in the ellipsoid than a slow one.
        weight = np.diag(np.maximum(np.abs(jacobian.diagonal()), self.slowest_rate))
        values, vectors = np.linalg.eigh(linalg.solve_continuous_lyapunov(jacobian.T, -weight))
        roots = np.sqrt(np.maximum(values, 1e-14 * values.max()))
        self._to_ball, from_ball = roots[:, None] * vectors.T / spread, spread[:, None] * vectors / roots
        self._radius = self._capture_radius(from_ball)
        self._half_widths = self._radius * np.linalg.norm(from_ball, axis=1)

    @tolerating_overflow()
    def contains(self, states: Array) -> NDArray[np.bool_]:
        """Tell for each column of `states` whether it relaxes to the centre."""
        inside = self._captures(states)
        pending = np.flatnonzero(~inside)
        current = states[:, pending]
        stride = np.zeros_like(current)
        for doubling in range(_DOUBLINGS):
            if not len(pending):
                break
            check_budget()
            later = self._follow(current, 2.0 ** max(doubling - 1, 0) / (2 * self.slowest_rate))
            inside[pending] = captured = self._captures(later)
            undecided = ~captured & np.isfinite(later).all(axis=0)
            if doubling >= _PATIENCE:
                undecided &= self._is_moving(current, later, stride)
            stride = np.abs(later - current)[:, undecided]
            pending, current = pending[undecided], later[:, undecided]
        return inside

    def _follow(self, states: Array, duration: float) -> Array:
        count = states.shape[1]
        padded = np.ascontiguousarray(np.pad(states, ((0, 0), (0, whole_blocks(count) - count)), mode="edge"))
        self.steps += relax_for(self.system, self.control, padded, duration, self.centre, self._half_widths)
        padded[~(np.abs(padded) < self.system.ceiling)] = np.nan
        return padded[:, :count]

    def _captures(self, states: Array) -> NDArray[np.bool_]:
        in_ball = self._to_ball @ (states - self.centre[:, None])
        return np.asarray(np.einsum("ij,ij->j", in_ball, in_ball) <= self._radius**2)

    def _is_moving(self, before: Array, after: Array, last_stride: Array) -> NDArray[np.bool_]:
        """Tell which states still move, however slowly they creep from a saddle or grow from near 0."""
        scale = np.abs(after - self.centre[:, None]) + self._half_widths[:, None]
        stride = np.abs(after - before)
        moving = stride > np.where(stride > 1.9 * last_stride, 1e-10, _STILL) * scale
        invading = self.model.is_population & (after > 1.1 * before)
        return np.asarray((moving | invading).any(axis=0))

    def _capture_radius(self, from_ball: Array) -> float:
        """Return a radius well inside those on which every probe falls at half its linear rate or more."""
        size = self.model.size
        scattered = np.random.default_rng(0).standard_normal((32 * min(size - 1, 8), size))
        # Besides scattered ones: the principal axes, each coordinate alone, and each at its extreme.
        directions = np.vstack([np.eye(size), self._to_ball.T, from_ball, scattered])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        directions = np.vstack([directions, -directions])
        offsets, gradients = directions @ from_ball.T, directions @ self._to_ball
        linear_rate = np.einsum("ij,ij->i", gradients, offsets @ self.model.jacobian(self.centre).T)

        radii = np.geomspace(1e-5, 1e2, min(max(600 // size, 24), 200))
        falls = np.zeros(len(radii), dtype=bool)
        at_rest = self.model.drift(self.centre)
        for batch in np.array_split(np.arange(len(radii)), min(size, len(radii))):
            velocity = self.model.drift(self.centre + radii[batch, None, None] * offsets) - at_rest
            rate = np.einsum("ij,rij->ri", gradients, velocity) / radii[batch, None]
            falls[batch] = (rate <= linear_rate / 2).all(axis=1)
            if not falls[batch].all():
                break
        return 0.7 * float(radii[max(int(np.cumprod(falls).sum()) - 1, 0)])

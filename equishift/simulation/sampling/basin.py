"""Tell, for many states at once, which of them relax to a given equilibrium."""

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array, show
from equishift.budget import check_budget
from equishift.errors import UnstableTargetError
from equishift.models import Model
from equishift.overflow import tolerating_overflow
from equishift.simulation.kernel.field import count_falling, field_of, secants
from equishift.simulation.kernel.lanes import WIDTH, whole_blocks
from equishift.simulation.kernel.relaxation import relax_for
from equishift.simulation.kernel.system import ONE_MODEL, Indices, System
from equishift.simulation.sampling.linearisation import solve_lyapunov

_DOUBLINGS = 14
_PATIENCE = 5
"""Doublings of the wait before a state that stands still counts as settled elsewhere."""
_STILL = 3e-4
_COARSE_RADII = np.geomspace(1e-5, 1e2, WIDTH)
_FINE_SHARES = np.geomspace(1 / 12, 1, WIDTH)


class Basin:
    """The states that relax to `centre` under a constant control.

    An ellipsoid about the centre, on which a quadratic Lyapunov function falls, captures most states at
    once. The others follow the drift until they enter it, run away, or come to rest outside it.

    If the system has members, `centre` and `spread` have a row for each, and `model` is any one of them.
    A member whose centre is not stable has an empty basin.
    """

    @tolerating_overflow()
    def __init__(self, model: Model, system: System, centre: Array, control: Array, spread: Array) -> None:
        self._field = field_of(system._replace(floored=model.nonnegative), control)
        self._ceiling, self._has_members = system.ceiling, len(system.members) > 0
        self._centres, spread = np.array(centre, dtype=np.float64, ndmin=2), np.atleast_2d(spread)
        self.steps = 0
        """The steps of relaxation taken so far, over all states."""

        if self._has_members:
            tangents = secants(self._field, self._centres, 1e-5 * spread)
        else:
            tangents = model.state_jacobian(self._centres, control)
        jacobians = _in_units(tangents, spread)
        slowest_rates = _slowest_rates(jacobians)
        # Where the bottom of a well is flat, as that of x⁴ is, secants show how it holds.
        wide = _in_units(secants(self._field, self._centres, spread), spread)
        flat = np.flatnonzero(np.abs(slowest_rates) < 1e-7 * np.abs(wide).max(axis=(1, 2)))
        flat = flat[_slowest_rates(wide[flat]) > 1e3 * np.abs(slowest_rates[flat])]
        jacobians[flat], slowest_rates[flat] = wide[flat], _slowest_rates(wide[flat])
        self._is_stable = slowest_rates > 0
        if not (self._has_members or self._is_stable[0]):
            raise UnstableTargetError(
                f"The state {show(centre)} is not stable, so nothing relaxes to it. Set `require_basin` to "
                "false, or choose a stable one.",
                "/require_basin",
            )
        identity = np.eye(model.size)
        jacobians[~self._is_stable], slowest_rates[~self._is_stable] = -identity, 1.0
        self._times = 1 / slowest_rates
        # With this weight, a fast mode is no wider in the ellipsoid than a slow one.
        weights = np.maximum(np.abs(jacobians), slowest_rates[:, None, None]) * identity
        values, vectors = np.linalg.eigh(solve_lyapunov(jacobians.swapaxes(1, 2), weights))
        roots = np.sqrt(np.maximum(values, 1e-14 * values.max(axis=1, keepdims=True)))[:, None]
        to_ball, from_ball = (roots * vectors).swapaxes(1, 2), vectors / roots
        jacobians[flat] = 0.0
        radii = self._capture_radii(jacobians, to_ball, from_ball, spread)[:, None]
        self._to_ball = to_ball / (radii * spread)[:, None]
        self._half_widths = radii * spread * np.linalg.norm(from_ball, axis=2)

    @tolerating_overflow()
    def contains(self, states: Array, members: Indices | None = None) -> NDArray[np.bool_]:
        """Tell for each column of `states` whether it relaxes to the centre.

        If the system has members, `members` names each column's, in rising order.
        """
        members = np.zeros(states.shape[1], dtype=np.intp) if members is None else members
        inside = self._captures(states, members)
        pending = np.flatnonzero(~inside & self._is_stable[members])
        current = states[:, pending]
        stride = np.zeros_like(current)
        for doubling in range(_DOUBLINGS):
            if not len(pending):
                break
            check_budget()
            owners = members[pending]
            later = self._follow(current, owners, 2.0 ** max(doubling - 1, 0) / 2 * self._times)
            inside[pending] = captured = self._captures(later, owners)
            undecided = ~captured & np.isfinite(later).all(axis=0)
            if doubling >= _PATIENCE:
                undecided &= self._is_moving(current, later, stride, owners)
            stride = np.abs(later - current)[:, undecided]
            pending, current = pending[undecided], later[:, undecided]
        return inside & self._is_stable[members]

    def _in_blocks(self, states: Array, members: Indices) -> tuple[Array, Indices, Indices | slice]:
        """Return the states in blocks of one member each, those members, and where each state stands."""
        if not self._has_members:
            padding = (0, 0), (0, whole_blocks(len(members)) - len(members))
            return np.ascontiguousarray(np.pad(states, padding, mode="edge")), ONE_MODEL, slice(len(members))
        counts = np.bincount(members)
        blocks = -(-counts // WIDTH)
        member_of_block, gaps = np.repeat(np.arange(len(counts)), blocks), blocks * WIDTH - counts
        columns = np.arange(len(members)) + (np.cumsum(gaps) - gaps)[members]
        padded = np.ascontiguousarray(np.repeat(self._centres[member_of_block].T, WIDTH, axis=1))
        padded[:, columns] = states
        return padded, member_of_block, columns

    def _follow(self, states: Array, members: Indices, durations: Array) -> Array:
        padded, member_of_block, columns = self._in_blocks(states, members)
        self.steps += relax_for(
            self._field, member_of_block, padded, durations, self._centres, self._half_widths
        )
        padded[~(np.abs(padded) < self._ceiling)] = np.nan
        return padded[:, columns]

    def _captures(self, states: Array, members: Indices) -> NDArray[np.bool_]:
        if not self._has_members:
            in_ball = self._to_ball[0] @ (states - self._centres.T)
            return np.asarray(np.einsum("ij,ij->j", in_ball, in_ball) <= 1)
        padded, owners, columns = self._in_blocks(states, members)
        blocks = padded.reshape(len(states), -1, WIDTH).swapaxes(0, 1)
        in_ball = self._to_ball[owners] @ (blocks - self._centres[owners, :, None])
        return np.asarray(np.einsum("bij,bij->bj", in_ball, in_ball).ravel()[columns] <= 1)

    def _is_moving(
        self, before: Array, after: Array, last_stride: Array, members: Indices
    ) -> NDArray[np.bool_]:
        """Tell which states still move, however slowly they creep from a saddle or grow from near 0."""
        scale = np.abs(after - self._centres[members].T) + self._half_widths[members].T
        stride = np.abs(after - before)
        moving = stride > np.where(stride > 1.9 * last_stride, 1e-10, _STILL) * scale
        invading = self._field.floored[:, None] & (after > 1.1 * before)
        return np.asarray((moving | invading).any(axis=0))

    def _capture_radii(self, jacobians: Array, to_ball: Array, from_ball: Array, spread: Array) -> Array:
        """Return radii well inside those on which every probe falls at half its linear rate or more."""
        count, size = self._centres.shape
        scattered = np.random.default_rng(0).standard_normal((32 * min(size - 1, 8), size))
        # Besides scattered ones: the principal axes, each coordinate alone, and each at its extreme.
        common = np.tile(np.vstack([np.eye(size), scattered]), (count, 1, 1))
        directions = np.hstack([common, to_ball.swapaxes(1, 2), from_ball]) if size > 1 else common
        directions /= np.sqrt(np.einsum("mij,mij->mi", directions, directions))[..., None]
        offsets, gradients = directions @ from_ball.swapaxes(1, 2), directions @ to_ball
        rates = np.einsum("mij,mij->mi", gradients, offsets @ jacobians.swapaxes(1, 2))
        rays = np.stack([offsets * spread[:, None], gradients / spread[:, None]], axis=2)
        owners = np.arange(count) if self._has_members else ONE_MODEL

        def falling(radii: Array) -> Indices:
            counts = np.zeros(count, dtype=np.intp)
            count_falling(self._field, owners, self._centres, rays, rates, radii.reshape(1, -1), counts)
            return counts

        first_rising = _COARSE_RADII[np.minimum(falling(np.tile(_COARSE_RADII, count)), WIDTH - 1)]
        finer = np.outer(first_rising, _FINE_SHARES)
        return 0.7 * finer[np.arange(count), np.maximum(falling(finer) - 1, 0)]


def _in_units(jacobians: Array, spread: Array) -> Array:
    return np.nan_to_num(jacobians * spread[:, None] / spread[..., None], posinf=0, neginf=0)


def _slowest_rates(jacobians: Array) -> Array:
    return np.asarray(-np.linalg.eigvals(jacobians).real.max(axis=1))

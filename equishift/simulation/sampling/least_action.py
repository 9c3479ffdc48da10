"""The likeliest paths to failure under weak noise, by Levenberg–Marquardt from many guesses at once.

A deviation d(t) from the noise-free path has a probability of about exp(−S), where

    S = ½ ∫ Σᵢ (dᵢ′ − bᵢ(d, t))² / σᵢ² dt

is the Freidlin–Wentzell action, b the drift less that on the noise-free path, and σ the noise's amplitude.
The midpoint rule makes S a sum of squares with a banded normal matrix, so a step is linear in the mesh.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.simulation.sampling.deviations import Deviations

ITERATIONS = 60

_END_WEIGHT = 200.0
_NUDGE = 1e-6
_LEAP = 0.8
_SETTLED = 3e-4
"""A path is done when two steps in a row each lower its action by less than this share."""


class Guesses(NamedTuple):
    """Paths on meshes of equal length, each from a fixed first node to a condition on its last.

    With z = `weights`·(d − `centre`) at the last node, that is |z| ≥ 1 for an escape, and otherwise z = 0.
    """

    time: Array
    """Shape (paths, nodes)."""
    deviations: Array
    """Shape (paths, nodes, n)."""
    loudness: Array
    """A factor on the noise's variance in each interval. It is small where a path should merely drift."""
    centre: Array
    weights: Array
    is_escape: NDArray[np.bool_]


class Paths(NamedTuple):
    """Local minima of the action, at the middle of each interval."""

    time: Array
    deviations: Array
    momenta: Array
    """(d′ − b)/σ²: the gradient of the action of getting there."""
    costs: Array
    """Each interval's part of the action. Their sum is not finite for a path that was lost."""


def minimise_action(space: Deviations, guesses: Guesses, unit: Array, least_variance: Array) -> Paths:
    """Return the paths that the guesses descend to.

    `unit` is each coordinate's typical deviation, and 0 for one that stays on the noise-free path. A
    coordinate without noise of its own gets `least_variance`, which turns its constraint into a penalty.
    """
    action = _Action(space, guesses, unit, least_variance)
    nodes, paths = guesses.deviations.copy(), np.arange(len(guesses.time))
    # Heavy damping first smooths a noisy guess where it is. A full step could take it to another channel.
    value, damping = action.value(paths, nodes), np.full(len(paths), 3.0)
    calm = np.zeros(len(paths), dtype=np.intp)
    for _ in range(ITERATIONS):
        check_budget()
        live = np.flatnonzero(np.isfinite(value) & (calm < 2) & (damping < 1e4))
        if not len(live):
            break
        trial = nodes[live] + action.step(live, nodes[live], damping[live])
        gain = value[live] - action.value(live, trial)
        is_better = gain > 0
        calm[live] = (calm[live] + is_better) * ~(gain > _SETTLED * value[live]) * (damping[live] < 0.1)
        damping[live] = np.maximum(damping[live] * np.where(is_better, 0.35, 6), 1e-10)
        nodes[live[is_better]] = trial[is_better]
        value[live[is_better]] -= gain[is_better]
    middle, rise = _halves(nodes)
    residuals, amplitude = action.residuals(paths, middle, rise)
    costs = np.square(residuals).sum(axis=-1) / 2
    # Under a steep drift the midpoint rule has false solutions, which leap from one node to the next.
    leaps = np.abs(rise).max(axis=1) > _LEAP * np.maximum(np.abs(nodes).max(axis=1), unit)
    costs[leaps.any(axis=1) | ~(np.abs(action.miss(paths, nodes)[0]).max(axis=1) < 0.05 * _END_WEIGHT)] = (
        np.inf
    )
    return Paths(action.time, middle, residuals / amplitude, costs)


class _Action:
    """The sum of squares. Each method takes the indices of the `paths` that its arrays belong to."""

    def __init__(self, space: Deviations, guesses: Guesses, unit: Array, least_variance: Array) -> None:
        self._space, self._guesses, self._unit = space, guesses, unit
        self._moving = np.flatnonzero(unit)
        self._least_variance = np.where(unit > 0, least_variance, np.inf)
        self.time, self._widths = _halves(guesses.time)
        protocol = space.experiment.protocol
        self._control = protocol.at(self.time)
        # Before time 0 and after the window, deviations are measured from a fixed state.
        is_moving = ((self.time > 0) & (self.time < space.experiment.window))[..., None]
        self._undisturbed = is_moving * space.dynamics(self.time, np.zeros(len(unit)), self._control)[0]

    def residuals(self, paths: NDArray[np.intp], middle: Array, rise: Array) -> tuple[Array, Array]:
        """Return the noise that each interval needs, in units of its amplitude there, and that amplitude."""
        drift, variance = self._space.dynamics(self.time[paths], middle, self._control[paths])
        widths = self._widths[paths, :, None]
        loud = variance * self._guesses.loudness[paths, :, None]
        amplitude = np.sqrt(np.maximum(loud, self._least_variance) * widths)
        return (rise - widths * (drift - self._undisturbed[paths])) / amplitude, amplitude

    def miss(self, paths: NDArray[np.intp], nodes: Array) -> tuple[Array, Array]:
        """Return the residuals of the last node's condition, and their transposed derivatives."""
        weights, is_escape = self._guesses.weights[paths], self._guesses.is_escape[paths, None]
        offset = weights * (nodes[:, -1] - self._guesses.centre[paths])
        radius = np.linalg.norm(offset, axis=1, keepdims=True)
        outward = offset / np.maximum(radius, 1e-300)
        radial = (radius < 1)[..., None] * outward[:, :, None] * outward[:, None]
        slopes = weights[..., None] * np.where(is_escape[..., None], radial, np.eye(len(self._unit)))
        return _END_WEIGHT * np.where(
            is_escape, (offset - outward) * (radius < 1), offset
        ), _END_WEIGHT * slopes

    def value(self, paths: NDArray[np.intp], nodes: Array) -> Array:
        squares = np.square(self.residuals(paths, *_halves(nodes))[0]).sum(axis=(1, 2))
        return np.asarray((squares + np.square(self.miss(paths, nodes)[0]).sum(axis=1)) / 2)

    def step(self, paths: NDArray[np.intp], nodes: Array, damping: Array) -> Array:
        """Return the damped Gauss–Newton step."""
        moving, unit = self._moving, self._unit[self._moving]
        middle, rise = _halves(nodes)
        residuals, amplitude = self.residuals(paths, middle, rise)
        nudges = _NUDGE * np.diag(self._unit)[moving, None, None]
        slopes = (self.residuals(paths, middle + nudges, rise)[0] - residuals)[..., moving] / (2 * _NUDGE)
        slopes = np.clip(np.nan_to_num(np.moveaxis(slopes, 0, -2)), -1e8, 1e8)
        # Transposed derivatives of each interval's residuals in its last and first node, in units of `unit`.
        direct = (unit / amplitude[..., moving])[..., None] * np.eye(len(moving))
        last, first = slopes + direct, (slopes - direct)[:, 1:]
        miss, end = self.miss(paths, nodes)
        residuals, end = residuals[..., moving, None], unit[:, None] * end[:, moving]

        gradient, diagonal = (last @ residuals)[..., 0], last @ last.swapaxes(-1, -2)
        gradient[:, :-1] += (first @ residuals[:, 1:])[..., 0]
        diagonal[:, :-1] += first @ first.swapaxes(-1, -2)
        diagonal *= 1 + damping[:, None, None, None] * np.eye(len(moving))
        gradient[:, -1] += (end @ miss[..., None])[..., 0]
        diagonal[:, -1] += end @ end.swapaxes(-1, -2)
        step = np.zeros_like(nodes)
        step[:, 1:, moving] = -unit * _solve_blocks(diagonal, last[:, 1:] @ first.swapaxes(-1, -2), gradient)
        return step


def _halves(nodes: Array) -> tuple[Array, Array]:
    """Return the middle of each interval, and the change across it."""
    return (nodes[:, 1:] + nodes[:, :-1]) / 2, np.diff(nodes, axis=1)


def _solve_blocks(diagonal: Array, below: Array, right: Array) -> Array:
    """Solve each path's symmetric block-tridiagonal system. One that is not positive definite gets NaN."""
    paths, nodes, size = right.shape
    columns = np.zeros((paths, nodes, 3 * size, size))
    columns[:, :, :size], columns[:, :-1, size : 2 * size] = diagonal, below
    column = np.arange(size)[:, None]
    bands = columns[:, :, column + np.arange(2 * size), column].reshape(paths, -1, 2 * size)
    solutions = np.full((paths, nodes * size), np.nan)
    for path in range(paths):
        _, solution, failed = linalg.lapack.dpbsv(bands[path].T, right[path].ravel(), lower=True)
        if not failed:
            solutions[path] = solution
    return solutions.reshape(right.shape)

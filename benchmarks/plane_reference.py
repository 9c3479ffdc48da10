"""Failure probabilities in two coordinates, from the backward Kolmogorov equation, without the library.

The Scharfetter–Gummel rates on a square lattice are all positive, so even a probability of 1e-20 keeps its
digits. Explicit steps shrink as the square of the spacing, and three lattices extrapolate its logarithm.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numba
import numpy as np
from scipy import interpolate, special

_REFINEMENTS = np.array([2, 3, 4])


class Plane(NamedTuple):
    """dq = f(q) dt + √(2D) dW in a box, whose sides reflect unless they absorb."""

    stretches: Sequence[tuple[float, Callable]]
    """The duration and the drift (x, y) → (f, g) of each, in order."""
    diffusion: tuple[float, float]
    box: tuple[tuple[float, float], tuple[float, float]]
    absorbs: tuple[tuple[bool, bool], tuple[bool, bool]]
    start: tuple[float, float]
    fails_beyond: float | None = None
    """A trial also fails if x ends above this. It must be a node of the coarsest lattice."""
    cells: tuple[int, int] = (40, 40)
    """Half of those of the coarsest lattice."""


def failure_probability(plane: Plane) -> tuple[float, float]:
    """Return the probability, and the relative change from the last step of the extrapolation."""
    fastest = [_rates(plane, drift, _REFINEMENTS[0]).sum(axis=0).max() for _, drift in plane.stretches]
    logarithms = [_solve(plane, refinement, fastest) for refinement in _REFINEMENTS]
    squares = 1.0 / _REFINEMENTS**2
    best, rough = np.polyfit(squares, logarithms, 2)[-1], np.polyfit(squares[1:], logarithms[1:], 1)[-1]
    return math.exp(best), abs(math.expm1(best - rough))


def _axes(plane: Plane, refinement: int) -> list[np.ndarray]:
    return [
        np.linspace(*ends, cells * refinement + 1) for ends, cells in zip(plane.box, plane.cells, strict=True)
    ]


def _rates(plane: Plane, drift: Callable, refinement: int) -> np.ndarray:
    """Return the rates of jumps down and up in x, and down and up in y."""
    axes, rates = _axes(plane, refinement), []
    for axis, (nodes, diffusion) in enumerate(zip(axes, plane.diffusion, strict=True)):
        spacing = nodes[1] - nodes[0]
        for side, edge in (-1, 0), (1, -1):
            points = np.array(np.meshgrid(*axes, indexing="ij"))
            points[axis] += side * spacing / 2
            rate = diffusion / spacing**2 / special.exprel(-side * drift(*points)[axis] * spacing / diffusion)
            np.moveaxis(rate, axis, 0)[edge] = 0
            rates.append(rate)
    rates = np.array(rates)
    rates[:, _absorbing(plane, rates.shape[1:])] = 0
    return rates


def _absorbing(plane: Plane, shape: tuple[int, ...]) -> np.ndarray:
    edges = np.zeros(shape, dtype=bool)
    for axis, side in np.argwhere(plane.absorbs):
        np.moveaxis(edges, axis, 0)[-side] = True
    return edges


def _solve(plane: Plane, refinement: int, fastest: list[float]) -> float:
    x, y = _axes(plane, refinement)
    chance = _absorbing(plane, (len(x), len(y))) + 1e-200
    if plane.fails_beyond is not None:
        chance = np.maximum(chance, np.clip((x - plane.fails_beyond) / (x[1] - x[0]) + 0.5, 0, 1)[:, None])
    for (duration, drift), rate in reversed(list(zip(plane.stretches, fastest, strict=True))):
        steps = refinement**2 * math.ceil(1.02 * duration * rate / _REFINEMENTS[0] ** 2)
        jumps = _rates(plane, drift, refinement) * duration / steps
        chance = _step_back(np.pad(chance, 1), jumps, steps)[1:-1, 1:-1]
    return float(interpolate.RectBivariateSpline(x, y, np.log(chance))(*plane.start)[0, 0])


@numba.njit(cache=True, fastmath=True)
def _step_back(chance, jumps, steps):
    other = np.zeros_like(chance)
    for _ in range(steps):
        for i in range(jumps.shape[1]):
            below, row, above, out = chance[i], chance[i + 1], chance[i + 2], other[i + 1]
            left, right, down, up = jumps[0, i], jumps[1, i], jumps[2, i], jumps[3, i]
            for j in range(len(left)):
                here = row[j + 1]
                across = left[j] * (below[j + 1] - here) + right[j] * (above[j + 1] - here)
                out[j + 1] = here + across + down[j] * (row[j] - here) + up[j] * (row[j + 2] - here)
        chance, other = other, chance
    return chance

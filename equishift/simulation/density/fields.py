"""Functions of a place on the lattice and of the control, separated into a few products where possible."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array

Places = NDArray[np.intp]
Function = Callable[[Places, Array], Array]
"""From the places' numbers and rows of arguments, to a table with those rows and a column for each place."""

SAMPLES = 12
_MAX_TERMS = 8
_MAX_MONOMIALS = 60
_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class SeparatedField:
    """g(q, v) = Σⱼ g(qⱼ, v)·shapeⱼ(q) on the lattice, for a few pivots qⱼ: empirical interpolation.

    A control that tilts, stiffens or induces needs two or three terms, so a time step evaluates the model at
    that many places only. Where no few terms do, every place is a pivot, and `shapes` has no rows.
    """

    function: Function
    pivots: Places
    shapes: Array
    is_constant: bool
    """Whether g does not depend on the arguments v."""
    is_uniform: bool
    """Whether g is the same at every place."""
    samples: Array

    @classmethod
    def of(cls, function: Function, places: int, samples: Array, floor: float = 1e-300) -> "SeparatedField":
        """Separate the function, judging by its values at `samples` of the arguments.

        Its error at each place is relative to its size there, or to `floor` if that is more.
        """
        everywhere = np.arange(places)
        table = function(everywhere, samples)
        if (is_defined := np.isfinite(table).any(axis=1)).any():
            table = table[is_defined]
        is_constant, is_uniform = bool((table == table[:1]).all()), bool((table == table[:, :1]).all())
        sizes = np.maximum(np.abs(table).max(axis=0), floor)
        rest = table / sizes
        pivots: list[int] = []
        shapes = np.zeros((0, places))
        while np.isfinite(sizes).all() and len(pivots) < _MAX_TERMS:
            sample, pivot = np.unravel_index(np.abs(rest).argmax(), rest.shape)
            if pivots and not abs(rest[sample, pivot]) > _TOLERANCE:
                scaled = shapes * sizes / np.where(table[:, pivots].any(axis=0), sizes[pivots], 1.0)[:, None]
                return cls(function, np.array(pivots), scaled, is_constant, is_uniform, samples)
            shape = rest[sample] / (rest[sample, pivot] or 1.0)
            rest -= np.outer(rest[:, pivot], shape)
            shapes = np.vstack([shapes - np.outer(shapes[:, pivot], shape), shape])
            pivots.append(int(pivot))
        return cls(function, everywhere, np.zeros((0, places)), is_constant, is_uniform, samples)

    @property
    def is_dense(self) -> bool:
        return len(self.shapes) == 0

    def amounts(self, arguments: Array) -> Array:
        """Return g at the pivots, for each row of arguments."""
        return np.ascontiguousarray(self.function(self.pivots, arguments))

    def expand(self, arguments: Array, steps: Array) -> tuple[Array, Array]:
        """Return the amounts, and their slopes in the first arguments by differences of the given `steps`.

        The slopes have the shape (arguments, rows, pivots). They are one-sided at the edge of g's domain.
        """
        if self._cubic is not None:
            return self._cubic.expand(arguments, len(steps))
        count, shifts = len(steps), np.eye(len(steps), arguments.shape[1]) * steps[:, None]
        shifted = arguments + np.vstack([0 * shifts[:1], shifts, -shifts])[:, None]
        tables = self.amounts(shifted.reshape(-1, arguments.shape[1])).reshape(*shifted.shape[:2], -1)
        here, above, below = tables[0], tables[1 : count + 1], tables[count + 1 :]
        change = (above - below) / 2
        if not np.isfinite(change.sum()):
            change = np.where(
                np.isfinite(above), np.where(np.isfinite(below), change, above - here), here - below
            )
            change[~np.isfinite(change)] = 0.0
        return here, change / steps[:, None, None]

    def table(self, amounts: Array) -> Array:
        """Return g at every place."""
        return amounts if self.is_dense else amounts @ self.shapes

    def pull_back(self, table: Array) -> Array:
        """Return the gradient in the amounts, from one in g at every place."""
        return table if self.is_dense else table @ self.shapes.T

    @cached_property
    def _cubic(self) -> "_Cubic | None":
        return (
            None
            if self.is_dense
            else _Cubic.fit(self.amounts, self.samples.min(axis=0), self.samples.max(axis=0))
        )


class _Cubic(NamedTuple):
    """Amounts that are polynomials of at most third degree, as they nearly always are, with exact slopes."""

    centre: Array
    reach: Array
    factors: Places
    """For each monomial, its three factors among 1 and the scaled arguments."""
    coefficients: Array
    """Shape (1 + arguments, monomials, pivots): those of the amounts, and of their slope in each argument."""

    @classmethod
    def fit(cls, function: Callable[[Array], Array], low: Array, high: Array) -> "_Cubic | None":
        size = len(low)
        if math.comb(size + 3, 3) > _MAX_MONOMIALS or not (high > low).all():
            return None
        terms: list[tuple[int, ...]] = list(itertools.combinations_with_replacement(range(size + 1), 3))
        cubic = cls((low + high) / 2, (high - low) / 2, np.array(terms).T, np.zeros(0))
        arguments = np.vstack([low, high, low + even_points(3 * len(terms), size) * (high - low)])
        monomials, amounts = cubic._monomials(arguments), function(arguments)
        if not np.isfinite(amounts).all():
            return None
        fitted = np.linalg.lstsq(monomials, amounts)[0]
        if (np.abs(monomials @ fitted - amounts) > _TOLERANCE * np.abs(amounts).max(axis=0)).any():
            return None
        coefficients = np.concatenate([fitted[None], np.zeros((size, *fitted.shape))])
        for term, row in zip(terms, fitted, strict=True):
            for place, factor in enumerate(term):
                if factor:
                    rest = terms.index((0, *term[:place], *term[place + 1 :]))
                    coefficients[factor, rest] += row / cubic.reach[factor - 1]
        return cubic._replace(coefficients=np.asarray(coefficients))

    def expand(self, arguments: Array, count: int) -> tuple[Array, Array]:
        tables = self._monomials(arguments) @ self.coefficients[: count + 1]
        return tables[0], tables[1:]

    def _monomials(self, arguments: Array) -> Array:
        scaled = np.ones((len(self.centre) + 1, len(arguments)))
        scaled[1:] = ((arguments - self.centre) / self.reach).T
        return np.asarray(scaled[self.factors].prod(axis=0).T)


def difference_steps(low: Array, high: Array) -> Array:
    """Return steps for central differences within a box, at which rounding and truncation are both small."""
    return np.asarray(2e-5 * (high - low) + 1e-9 * np.abs(high) + 1e-300)


def scatter(low: Array, high: Array) -> Array:
    """Return `SAMPLES` points that fill a box evenly, beginning with two opposite corners."""
    corners = np.outer([0, 1], np.ones(len(low)))
    return np.asarray(low + np.vstack([corners, even_points(SAMPLES - 2, len(low))]) * (high - low))


@cache
def even_points(count: int, size: int) -> Array:
    """Return points spread evenly in the unit cube: multiples of the roots of primes, modulo 1."""
    primes = (each for each in itertools.count(2) if all(each % d for d in range(2, math.isqrt(each) + 1)))
    return np.asarray(np.arange(1, count + 1)[:, None] * np.sqrt(list(itertools.islice(primes, size))) % 1)

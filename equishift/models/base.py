"""What every model provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array, VectorLike, as_vector
from equishift.errors import Notice
from equishift.models.packed import PackedDrift


class Candidates(NamedTuple):
    """States near which equilibria may lie, and whether every stable one is sure to be among them."""

    states: Sequence[Array]
    exhaustive: bool


class Model(ABC):
    """The noise-free dynamics q′ = F(q) + g·u, with state q, control u, and a diagonal gain g.

    Methods take states along the last axis, under any leading axes.
    """

    is_population = False
    """Whether coordinates are abundances, which cannot be negative."""

    warnings: tuple[Notice, ...] = ()
    """Doubts about the parameters, passed on with every result."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.size = len(self.names)
        self.gain: Array = np.ones(self.size)
        """g. It is 1 unless the control has units of its own, as a trap's position has."""

    @abstractmethod
    def drift(self, state: Array) -> Array:
        """Return F(q)."""

    @abstractmethod
    def jacobian(self, state: Array) -> Array:
        """Return ∂Fᵢ/∂qⱼ, in two last axes (i, j)."""

    @abstractmethod
    def curvature(self, state: Array, weights: Array) -> Array:
        """Return Σᵢ wᵢ ∂²Fᵢ/∂qⱼ∂qₖ, in two last axes (j, k). `weights` has the shape of `state`."""

    @property
    @abstractmethod
    def packed(self) -> PackedDrift:
        """F in the form that compiled kernels run."""

    @abstractmethod
    def candidates(self, control: Array) -> Candidates:
        """Return the states from which to search for equilibria under a constant control."""

    def conventional_start(self) -> Array | None:
        """Return the state at zero control to start from, where the model has several and a convention."""
        return None

    def velocity(self, state: Array, control: Array) -> Array:
        """Return q′ = F(q) + g·u."""
        return self.drift(state) + self.gain * control

    def holding_control(self, state: Array) -> Array:
        """Return the control that makes `state` an equilibrium."""
        return 0.0 - self.drift(state) / self.gain

    def vector(self, value: VectorLike | None, pointer: str, fill: float = 0.0) -> Array:
        """Return one number for each coordinate, from a number, a list or a mapping by name."""
        return as_vector(value, self.names, pointer, fill)


def numbered_names(size: int) -> list[str]:
    """Return the names of coordinates that were given none: q, or q1, q2, …"""
    return ["q"] if size == 1 else [f"q{index + 1}" for index in range(size)]

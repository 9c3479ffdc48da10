"""What every model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array, VectorLike, as_vector
from equishift.errors import Notice
from equishift.formulas.evaluate import Formulas, joined
from equishift.models.noise import Noise
from equishift.models.packed import LINEAR, PackedDrift


class Candidates(NamedTuple):
    """States near which equilibria may lie, and whether every stable one is sure to be among them."""

    states: Sequence[Array]
    exhaustive: bool


class SecondDerivatives(NamedTuple):
    """The blocks of the Hessian of w·f(q, u). Those in u are `None` where the control is added."""

    qq: Array
    qu: Array | None = None
    uu: Array | None = None


class Model(ABC):
    """A controlled system q′ = f(q, u), with n coordinates q and m controls u.

    Unless it names its controls, a model has an added one for each coordinate, f = F(q) + g·u, and a subclass
    need only give F and its derivatives. Methods take vectors along the last axis, under any leading axes.

    Parameters
    ----------
    names
        The coordinates' names.
    controls
        The names of the controls, if they enter the drift in any other way than by being added.
    """

    is_population = False
    """Whether all coordinates are abundances, which cannot be negative. It is `nonnegative`'s default."""

    warnings: tuple[Notice, ...] = ()
    """Doubts about the parameters, passed on with every result."""

    parameters: Mapping[str, float] = MappingProxyType({})
    """The named constants that formulas for the noise and the cost may use too."""

    noise: Noise | None = None
    """The thermal noise of a model that has a temperature."""

    hamiltonian: Formulas | None = None
    """The energy E from q and then u, the kinetic energy included, if the model has one."""

    energy: Callable[[Array, Array], Array] | None = None
    """The function E(q, u), which evaluates `hamiltonian`."""

    thermal_energy: float | None = None
    """kT, in the units of the energy."""

    domain: Formulas | None = None
    """Amounts that are no coordinates, such as what is left of a conserved total, from q and then u."""

    mass: Array | None = None
    """For a model with inertia, each position's mass. The state is then the positions and the velocities."""

    def __init__(self, names: Sequence[str], controls: Sequence[str] = ()) -> None:
        self.names = tuple(names)
        self.size = len(self.names)
        self.has_added_control = not controls
        """Whether f = F(q) + g·u."""
        self.control_names = tuple(controls) or self.names
        self.control_size = len(self.control_names)
        self.gain: Array = np.ones(self.size if self.has_added_control else 0)
        """g: 1 unless the control has units of its own, as a trap's position has; empty for named ones."""
        self.default_control: Array = np.zeros(self.control_size)
        """Where each control stands unless it is said to stand elsewhere."""

    @abstractmethod
    def drift(self, state: Array) -> Array:
        """Return F(q) = f(q, 0)."""

    @abstractmethod
    def jacobian(self, state: Array) -> Array:
        """Return ∂Fᵢ/∂qⱼ, in two last axes (i, j)."""

    @abstractmethod
    def curvature(self, state: Array, weights: Array) -> Array:
        """Return Σᵢ wᵢ ∂²Fᵢ/∂qⱼ∂qₖ, in two last axes (j, k). `weights` has the shape of `state`."""

    @property
    @abstractmethod
    def packed(self) -> PackedDrift:
        """The drift in the form that compiled kernels run, but for an added control."""

    @abstractmethod
    def candidates(self, control: Array) -> Candidates:
        """Return the states from which to search for equilibria under a constant control."""

    def conventional_start(self) -> Array | None:
        """Return the state at zero control to start from, where the model has several and a convention."""
        return None

    def velocity(self, state: Array, control: Array) -> Array:
        """Return q′ = f(q, u)."""
        return self.drift(state) + self.gain * control

    def state_jacobian(self, state: Array, control: Array) -> Array:
        """Return ∂fᵢ/∂qⱼ, in two last axes (i, j)."""
        return self.jacobian(state)

    def control_jacobian(self, state: Array, control: Array) -> Array:
        """Return ∂fᵢ/∂uⱼ, in two last axes (i, j)."""
        return np.zeros((*state.shape, self.size)) + np.diag(self.gain)

    def second_derivatives(self, state: Array, control: Array, weights: Array) -> SecondDerivatives:
        """Return the second derivatives of Σᵢ wᵢfᵢ(q, u). `weights` has the shape of `state`."""
        return SecondDerivatives(self.curvature(state, weights))

    def rounding(self, state: Array, control: Array) -> Array:
        """Return the size of the terms that cancel in f at one state, which its rounding scales with."""
        # The drift halfway to the origin shows them, unless the origin is an equilibrium of another kind.
        pushed = np.abs(self.velocity(np.zeros_like(state), control))
        halfway = np.abs(self.velocity(state / 2, control))
        sizes: Array = np.fmax(pushed, 0) + np.fmax(halfway, 0)
        return sizes

    def admits(self, state: Array, control: Array) -> bool:
        """Tell whether no amount is negative at one state, be it a coordinate or one of `domain`."""
        if (state[self.nonnegative] < 0).any():
            return False
        if self.domain is None:
            return True
        point = joined(state, control)
        return bool(np.all(self.domain(point) >= -1e-7 * self.domain.rounding(point)))

    def review_control(self, control: Array) -> tuple[Notice, ...]:
        """Return warnings about rows of u that the real system could not be given."""
        return ()

    def holding_control(self, state: Array) -> Array:
        """Return the added control that makes `state` an equilibrium."""
        return 0.0 - self.drift(state) / self.gain

    @cached_property
    def dynamics(self) -> PackedDrift:
        """All of f(q, u), in the form that compiled kernels run."""
        return self.packed._replace(gain=np.array(self.gain, dtype=np.float64))

    @cached_property
    def divisors(self) -> Formulas | None:
        """What the drift divides by, from q and then u, so that its poles can be found."""
        return None

    @cached_property
    def nonnegative(self) -> NDArray[np.bool_]:
        """For each coordinate, whether it is an amount, which cannot be negative."""
        return np.full(self.size, self.is_population)

    @cached_property
    def is_linear(self) -> bool:
        """Whether f is affine in q, under any control."""
        return self.packed.form == LINEAR

    def vector(self, value: VectorLike | None, pointer: str, fill: float | Array = 0.0) -> Array:
        """Return one number for each coordinate, from a number, a list or a mapping by name."""
        return as_vector(value, self.names, pointer, fill)

    def control_vector(self, value: VectorLike | None, pointer: str, fill: float | Array = 0.0) -> Array:
        """Return one number for each control, from a number, a list or a mapping by name."""
        noun = "coordinate" if self.control_names == self.names else "control"
        return as_vector(value, self.control_names, pointer, fill, noun)

    def setting(self, value: VectorLike | None, pointer: str) -> Array:
        """Return a value of u, in which the controls that are left out stand at their defaults."""
        return self.control_vector(value, pointer, self.default_control)


def numbered_names(size: int) -> list[str]:
    """Return the names of coordinates that were given none: q, or q1, q2, …"""
    return ["q"] if size == 1 else [f"q{index + 1}" for index in range(size)]

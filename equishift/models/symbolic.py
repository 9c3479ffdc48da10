"""Models whose drift is a list of symbolic expressions, differentiated exactly."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
import symengine as se

from equishift.arrays import Array, suggest
from equishift.errors import InvalidRequestError
from equishift.formulas.evaluate import Formulas, joined
from equishift.formulas.parse import Expr
from equishift.models.base import Candidates, Model, SecondDerivatives
from equishift.models.packed import TAPE, PackedDrift
from equishift.models.roots import formula_candidates


def state_symbols(size: int) -> list[Expr]:
    """Make the symbols for the coordinates in which a `SymbolicModel`'s drift is written.

    Parameters
    ----------
    size
        How many there are.

    Returns
    -------
    list
        SymEngine symbols, in order.
    """
    return [se.Symbol(f"q{index}") for index in range(size)]


def control_symbols(size: int) -> list[Expr]:
    """Make the symbols for the named controls that a `SymbolicModel`'s drift may use.

    Parameters
    ----------
    size
        How many there are.

    Returns
    -------
    list
        SymEngine symbols, in order.
    """
    return [se.Symbol(f"u{index}") for index in range(size)]


class SymbolicModel(Model):
    """A drift as one SymEngine expression for each coordinate. Its derivatives and its tape follow.

    Parameters
    ----------
    names
        The coordinates' names.
    drift
        F(q) in `state_symbols`, to which the control is added; or with `controls`, all of f(q, u), in
        `control_symbols` too.
    controls
        The names of the controls that `drift` uses.
    theta
        A number for each other symbol in `drift`.
    """

    def __init__(
        self,
        names: Sequence[str],
        drift: Sequence[Expr],
        controls: Sequence[str] = (),
        theta: Mapping[Expr, float] | None = None,
    ) -> None:
        super().__init__(names, controls)
        self.formulas = Formulas(state_symbols(self.size) + control_symbols(len(controls)), drift, theta)

    def drift(self, state: Array) -> Array:
        return self.formulas(self._inputs(state))

    def jacobian(self, state: Array) -> Array:
        return self.formulas.jacobian(self._inputs(state), 0, self.size)

    def curvature(self, state: Array, weights: Array) -> Array:
        return self.formulas.hessian(self._inputs(state), weights)[..., : self.size, : self.size]

    def velocity(self, state: Array, control: Array) -> Array:
        if self.has_added_control:
            return super().velocity(state, control)
        return self.formulas(self._inputs(state, control))

    def state_jacobian(self, state: Array, control: Array) -> Array:
        if self.has_added_control:
            return self.jacobian(state)
        return self.formulas.jacobian(self._inputs(state, control), 0, self.size)

    def control_jacobian(self, state: Array, control: Array) -> Array:
        if self.has_added_control:
            return super().control_jacobian(state, control)
        return self.formulas.jacobian(self._inputs(state, control), self.size)

    def second_derivatives(self, state: Array, control: Array, weights: Array) -> SecondDerivatives:
        if self.has_added_control:
            return super().second_derivatives(state, control, weights)
        whole, n = self.formulas.hessian(self._inputs(state, control), weights), self.size
        blocks = whole[..., :n, :n], whole[..., :n, n:], whole[..., n:, n:]
        return SecondDerivatives(*map(np.ascontiguousarray, blocks))

    def rounding(self, state: Array, control: Array) -> Array:
        sizes = self.formulas.rounding(self._inputs(state, control))
        return sizes + np.abs(self.gain * control) if self.has_added_control else sizes

    @cached_property
    def packed(self) -> PackedDrift:
        return PackedDrift(TAPE, tape=self.formulas.tape)

    @cached_property
    def divisors(self) -> Formulas | None:
        state, found = state_symbols(self.size), set()
        for output in self.formulas.outputs:
            powers = (power.args for power in output.atoms(se.Pow))
            found |= {base for base, exponent in powers if exponent.is_Number and float(exponent) < 0}
            found |= {se.cos(*tangent.args) for tangent in output.atoms(se.tan)}
        varying = sorted((each for each in found if not each.free_symbols.isdisjoint(state)), key=str)
        return Formulas(state + control_symbols(self.control_size), varying) if varying else None

    @cached_property
    def is_linear(self) -> bool:
        return max(self.formulas.degrees(range(self.size))) <= 1

    def candidates(self, control: Array) -> Candidates:
        if self.is_linear:
            return Candidates([np.zeros(self.size)], exhaustive=True)
        return formula_candidates(self, self.formulas, control)

    def _inputs(self, state: Array, control: Array | None = None) -> Array:
        if self.has_added_control:
            return state
        return joined(state, np.zeros(self.control_size) if control is None else np.asarray(control))


class ThermalModel(SymbolicModel):
    """A model that has an energy and a temperature, and so a noise and a Boltzmann law of its own."""

    hamiltonian: Formulas
    thermal_energy: float

    def energy(self, state: Array, control: Array) -> Array:
        """Return E(q, u), the kinetic energy included."""
        return self.hamiltonian(joined(np.atleast_1d(state), np.atleast_1d(control)))[..., 0]

    def admits(self, state: Array, control: Array) -> bool:
        # The force of −log x has values below 0 too.
        return super().admits(state, control) and not np.isnan(self.energy(state, control))


class ParametricModel(SymbolicModel):
    """A model written in formulas with named parameters θ, whose siblings with other values share a tape."""

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self.parameters = dict(parameters)
        self._families: dict[tuple[str, ...], Self] = {}
        self._define(self.parameters, {})

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """Return this model with other values for some of its parameters.

        Siblings that change the same names have tapes that differ in their numbers alone, and all but the
        first cost microseconds.

        Raises
        ------
        InvalidRequestError
            If the model has no parameter of such a name.
        """
        names = tuple(sorted(values))
        if names not in self._families:
            for name in set(names) - self.parameters.keys():
                raise InvalidRequestError(
                    f"The model has no parameter {name!r}. {suggest(name, self.parameters)}",
                    "/model/parameters",
                )
            symbols = {name: se.Symbol(f"theta{index}") for index, name in enumerate(names)}
            family = self._families[names] = self._blank()
            family._define({**self.parameters, **symbols}, dict.fromkeys(symbols.values(), 0.0))
        sibling, theta = self._families[names]._blank(), [values[name] for name in names]
        sibling.parameters = {**self.parameters, **values}
        sibling.formulas = sibling.formulas.with_parameters(theta)
        sibling.hamiltonian = sibling.hamiltonian and sibling.hamiltonian.with_parameters(theta)
        sibling.domain = sibling.domain and sibling.domain.with_parameters(theta)
        return sibling

    @abstractmethod
    def _define(self, constants: Mapping[str, Expr | float], theta: Mapping[Expr, float]) -> None:
        """Parse the formulas with these numbers or symbols for the parameters, and set the drift."""

    def _blank(self) -> Self:
        """Return a copy that has nothing cached that depends on the parameters."""
        blank = copy(self)
        blank._families = {}
        for name in ("packed", "dynamics", "divisors"):
            vars(blank).pop(name, None)
        return blank

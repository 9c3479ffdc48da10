"""Brownian motion in an energy landscape that the controls shape."""

from collections.abc import Mapping, Sequence

import numpy as np
import symengine as se

from equishift.arrays import Array, VectorLike, as_positive, as_vector, check_size, show
from equishift.budget import check_budget
from equishift.errors import InvalidRequestError
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import Expr, parse_formula
from equishift.models.expression import checked_names, symbols_by_name
from equishift.models.noise import Noise
from equishift.models.symbolic import (
    ParametricModel,
    SymbolicModel,
    ThermalModel,
    control_symbols,
    state_symbols,
)


class Potential(ParametricModel, ThermalModel):
    """m·x″ + ζx′ = −∂E/∂x + √(2ζkT)·ξ, for an energy E(x, u; θ), in any consistent units.

    Parameters
    ----------
    variables
        The names of the positions x.
    energy
        E, as a formula in the variables, the controls and the parameters.
    controls
        The names of the controls u. Without them, a force on each position adds −u·x to the energy.
    parameters
        θ: a number for each other name.
    friction
        ζ, for all positions or for each.
    thermal_energy
        kT, in the units of E.
    mass
        m, for all positions or for each. The velocities, such as `v_x`, then follow the positions in the
        state. Without it the motion is overdamped.

    Raises
    ------
    InvalidRequestError
        If a name is given twice, a value is not positive, or the formula cannot be read.
    """

    def __init__(
        self,
        variables: str | Sequence[str],
        energy: str,
        controls: str | Sequence[str] | None = None,
        parameters: Mapping[str, float] | None = None,
        friction: VectorLike = 1.0,
        thermal_energy: float = 1.0,
        mass: VectorLike | None = None,
    ) -> None:
        self._positions, self._controls = checked_names(variables, controls, parameters or {})
        self._energy = energy
        self.friction = _positive(friction, self._positions, "friction")
        self.thermal_energy = as_positive(thermal_energy, "/model/thermal_energy")
        if mass is None:
            self.noise = Noise("additive", self.thermal_energy / self.friction)
        else:
            check_size(2 * len(self._positions), "/model/variables", "coordinates with its velocities")
            self.mass = _positive(mass, self._positions, "mass")
            kicks = self.thermal_energy * self.friction / self.mass**2
            self.noise = Noise("additive", np.append(np.zeros_like(kicks), kicks))
        super().__init__(parameters or {})

    def _define(self, constants: Mapping[str, Expr | float], theta: Mapping[Expr, float]) -> None:
        positions, size = self._positions, len(self._positions)
        names = {**constants, **symbols_by_name(positions, self._controls)}
        landscape = parse_formula(self._energy, names, "/model/energy")
        x, u = state_symbols(size), control_symbols(len(self._controls) or size)
        tilts = [0] * size if self._controls else u
        energy = landscape - se.Add(*(tilt * each for tilt, each in zip(tilts, x, strict=True)))
        forces = []
        for each in x:
            check_budget()
            forces.append(-landscape.diff(each))
        friction = self.friction.tolist()
        if self.mass is None:
            drift = [force / drag for force, drag in zip(forces, friction, strict=True)]
            SymbolicModel.__init__(self, positions, drift, self._controls, theta)
            self.gain = self.gain if self._controls else 1 / self.friction
        else:
            v, mass = state_symbols(2 * size)[size:], self.mass.tolist()
            pulls = [(forces[i] + tilts[i] - friction[i] * v[i]) / mass[i] for i in range(size)]
            coordinates = [*positions, *(_unused(f"v_{name}", names) for name in positions)]
            SymbolicModel.__init__(self, coordinates, [*v, *pulls], self._controls or positions, theta)
            energy += se.Add(*(mass[i] / 2 * v[i] ** 2 for i in range(size)))
        self.hamiltonian = Formulas(state_symbols(self.size) + u, [energy], theta)


def _positive(value: VectorLike, names: Sequence[str], field: str) -> Array:
    vector = as_vector(value, names, f"/model/{field}", noun="variable")
    if vector.min() <= 0:
        overdamped = ", or leave it out for overdamped motion" if field == "mass" else ""
        raise InvalidRequestError(
            f"`{field}` is {show(vector)}. Give each variable a value above 0{overdamped}.", f"/model/{field}"
        )
    return vector


def _unused(name: str, taken: Mapping[str, object]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name

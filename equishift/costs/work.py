"""Thermodynamic work."""

from dataclasses import dataclass

import numpy as np
import symengine as se

from equishift.arrays import Array
from equishift.costs.base import DU, Cost, Lagrangian, Q, U, padded, row_count
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.costs.symbolic import CoupledLagrangian, point_symbols
from equishift.errors import InvalidRequestError
from equishift.formulas.evaluate import Formulas
from equishift.models import Model


@dataclass(frozen=True)
class Work(Cost):
    """L = (∂E/∂u)·u′, the work done on a system of energy E by changing the control, in the units of E.

    A jump costs the change of E. A model with no energy of its own takes its added control for a force, which
    tilts the energy by −q·u, so that L = −q·u′. With named controls, such a model has no work.
    """

    def lagrangian(self, model: Model, state: Array, control: Array) -> Lagrangian:
        if (hamiltonian := model.hamiltonian) is None:
            if model.has_added_control:
                return QuadraticLagrangian({(Q, DU): -np.ones(model.size)})
            raise InvalidRequestError(
                "The cost `work`, which is the default, needs an energy, and this model has named controls "
                "but no energy. Use `cost: effort` or `cost: dose`; to design for either, add `arrival: "
                "near`.",
                "/cost",
                remedies=[{"cost": "effort", "arrival": "near"}],
            )
        forces = [hamiltonian.outputs[0].diff(symbol) for symbol in hamiltonian.inputs[model.size :]]
        if harmonic := _harmonic(Formulas(hamiltonian.inputs, forces), model.size, control):
            return harmonic
        rates = point_symbols(model.control_size)[DU::4]
        power = se.Add(*(force * rate for force, rate in zip(forces, rates, strict=True)))
        return CoupledLagrangian(power, row_count(model))


def _harmonic(forces: Formulas, size: int, control: Array) -> QuadraticLagrangian | None:
    """Return the work as a quadratic form, if each ∂E/∂uᵢ is aᵢqᵢ + bᵢuᵢ + cᵢ with aᵢ ≠ 0, as in a trap."""
    count, origin = len(control), np.zeros(len(forces.inputs))
    if count > size or max(forces.degrees(range(len(origin)))) > 1:
        return None
    slopes = forces.jacobian(origin)
    a, b = slopes.diagonal(), slopes.diagonal(size)
    if not a.all() or np.count_nonzero(slopes) > count + np.count_nonzero(b):
        return None
    # Measured from where the force vanishes, a small move far from 0 keeps its digits.
    balance = -b / a * control - forces(origin) / a
    a, b, balance, control = (padded(each, size) for each in (a, b, balance, control))
    return QuadraticLagrangian({(Q, DU): a, (U, DU): b}, balance, control)

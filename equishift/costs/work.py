"""Thermodynamic work."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array
from equishift.costs.base import DU, Cost, Lagrangian, Q, U
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.models import Model, Trap


@dataclass(frozen=True)
class Work(Cost):
    """L = (∂E/∂u)·u′, the work done on a system of energy E by changing the control.

    A force u tilts the energy by −q·u, so L = −q·u′. A trap of stiffness k at u gives L = k(u − q)·u′.
    """

    def lagrangian(self, model: Model, state: Array, control: Array) -> Lagrangian:
        if isinstance(model, Trap):
            return QuadraticLagrangian(
                {(Q, DU): -model.stiffness, (U, DU): model.stiffness}, control, control
            )
        return QuadraticLagrangian({(Q, DU): -np.ones(model.size)})

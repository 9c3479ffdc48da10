"""The costs of holding a control away from its first value: by its square, or by its size."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array, VectorLike
from equishift.costs.base import Cost, Lagrangian, U, padded, row_count
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.costs.symbolic import ROW_SYMBOLS, SymbolicLagrangian
from equishift.errors import InvalidRequestError
from equishift.formulas.parse import absolute
from equishift.models import Model


@dataclass(frozen=True)
class Effort(Cost):
    """L = Σ w·(u − u₀)², with u₀ the control at the start.

    Parameters
    ----------
    weights
        w ≥ 0, for all controls or for each.
    """

    weights: VectorLike = 1.0

    def lagrangian(self, model: Model, state: Array, control: Array) -> Lagrangian:
        rows, weights = row_count(model), _checked(self.weights, model, "effort")
        return QuadraticLagrangian(
            {(U, U): padded(weights, rows)}, padded(state, rows), padded(control, rows)
        )


@dataclass(frozen=True)
class Dose(Cost):
    """L = Σ w·|u − u₀|, with u₀ the control at the start: the total amount given.

    Parameters
    ----------
    weights
        w ≥ 0, for all controls or for each.
    """

    weights: VectorLike = 1.0

    def lagrangian(self, model: Model, state: Array, control: Array) -> Lagrangian:
        rows, weights = row_count(model), _checked(self.weights, model, "a dose")
        pairs = np.column_stack([padded(weights, rows), padded(control, rows)]).tolist()
        lagrangian = SymbolicLagrangian([w * absolute(ROW_SYMBOLS[U] - first) for w, first in pairs])
        lagrangian.dose_weights = weights
        return lagrangian


def _checked(value: VectorLike, model: Model, what: str) -> Array:
    weights = model.control_vector(value, "/cost/weights")
    if weights.min() < 0:
        raise InvalidRequestError(
            f"A weight of {weights.min():g} would reward {what}. Give weights of 0 or more.", "/cost/weights"
        )
    return weights

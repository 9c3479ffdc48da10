"""Quadratic control effort."""

from dataclasses import dataclass

from equishift.arrays import Array, VectorLike
from equishift.costs.base import Cost, Lagrangian, U
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.errors import InvalidRequestError
from equishift.models import Model


@dataclass(frozen=True)
class Effort(Cost):
    """L = Σ w·(u − u₀)², with weights w, and u₀ the control at the start."""

    weights: VectorLike = 1.0

    def lagrangian(self, model: Model, state: Array, control: Array) -> Lagrangian:
        weights = model.vector(self.weights, "/cost/weights")
        if weights.min() < 0:
            raise InvalidRequestError(
                f"A weight of {weights.min():g} would reward effort. Give weights of 0 or more.",
                "/cost/weights",
            )
        return QuadraticLagrangian({(U, U): weights}, state, control)

"""The paper's bilinear cost."""

from dataclasses import dataclass

from equishift.arrays import Array, VectorLike, count
from equishift.costs.base import DQ, DU, Cost, Lagrangian, Q, U
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.errors import InvalidRequestError
from equishift.models import Model

PRODUCTS = {"nu": (Q, U), "alpha": (DQ, U), "gamma": (Q, DU), "eta": (DQ, DU), "eta_tilde": (U, DU)}
"""The two factors that each of the paper's coefficients multiplies."""


@dataclass(frozen=True)
class Bilinear(Cost):
    """L = Σ νQΛ + αQ′Λ + γQΛ′ + ηQ′Λ′ + η̃ΛΛ′, with Q and Λ the displacements of q and u from the start.

    Parameters
    ----------
    nu, alpha, gamma, eta, eta_tilde
        The paper's coefficients, for all coordinates or for each.
    """

    nu: VectorLike = 0.0
    alpha: VectorLike = 0.0
    gamma: VectorLike = 0.0
    eta: VectorLike = 0.0
    eta_tilde: VectorLike = 0.0

    def lagrangian(self, model: Model, state: Array, control: Array) -> Lagrangian:
        if model.control_size != model.size:
            raise InvalidRequestError(
                "The cost `bilinear` pairs each coordinate with its own control, and this model has "
                f"{count(model.size, 'coordinate')} but {count(model.control_size, 'control')}. Write the "
                "products as a cost `expression` in the model's own names, or use `effort`.",
                "/cost",
                remedies=[{"cost": "effort", "arrival": "near"}],
            )
        products = {
            pair: model.vector(getattr(self, name), f"/cost/{name}") for name, pair in PRODUCTS.items()
        }
        return QuadraticLagrangian(products, state, control)

"""Costs as requests spell them."""

from typing import Annotated, Literal

from pydantic import Field

from equishift import costs
from schemas.base import Kind, Parameters, Texts, Vector, bare_kinds


class WorkCost(Kind[costs.Cost]):
    """L = ∂E/∂u·u′ where the model has an energy E, in pN·nm for a trap; otherwise −q·u′."""

    builds = costs.Work
    kind: Literal["work"] = "work"


class BilinearCost(Kind[costs.Cost]):
    """L = Σ νQΛ + αQ′Λ + γQΛ′ + ηQ′Λ′ + η̃ΛΛ′, with Q and Λ the displacements of q and u from the start."""

    builds = costs.Bilinear
    kind: Literal["bilinear"] = "bilinear"
    nu: Vector = 0.0
    alpha: Vector = 0.0
    gamma: Vector = 0.0
    eta: Vector = 0.0
    eta_tilde: Vector = 0.0


class EffortCost(Kind[costs.Cost]):
    """L = Σ w·(u − u₀)², with u₀ the control at the start."""

    builds = costs.Effort
    kind: Literal["effort"] = "effort"
    weights: Vector = 1.0


class DoseCost(Kind[costs.Cost]):
    """L = Σ w·|u − u₀|, with u₀ the control at the start."""

    builds = costs.Dose
    kind: Literal["dose"] = "dose"
    weights: Vector = 1.0


class ExpressionCost(Kind[costs.Cost]):
    """L as one formula in the model's own names, or in q, dq, u and du, summed over the coordinates."""

    builds = costs.ExpressionCost
    kind: Literal["expression"] = "expression"
    lagrangian: Texts
    """One formula for all coordinates, or one for each."""
    parameters: Parameters = Field(default_factory=dict)


_Costs = WorkCost | BilinearCost | EffortCost | DoseCost | ExpressionCost
AnyCost = Annotated[_Costs, Field(discriminator="kind"), bare_kinds(_Costs)]

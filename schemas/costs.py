"""Costs as requests spell them."""

from typing import Annotated, Literal

from pydantic import Field

from equishift import costs
from schemas.base import Kind, Parameters, Texts, Vector, bare_kinds


class WorkCost(Kind[costs.Cost]):
    """L = −q·u′; for a trap, the work done by moving it, in pN·nm."""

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


class ExpressionCost(Kind[costs.Cost]):
    """L as a formula in a coordinate's q, dq, u and du, summed over the coordinates."""

    builds = costs.ExpressionCost
    kind: Literal["expression"] = "expression"
    lagrangian: Texts
    """One formula for all coordinates, or one for each."""
    parameters: Parameters = Field(default_factory=dict)


_Costs = WorkCost | BilinearCost | EffortCost | ExpressionCost
AnyCost = Annotated[_Costs, Field(discriminator="kind"), bare_kinds(_Costs)]

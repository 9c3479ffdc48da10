"""What a protocol is charged for, one file for each cost."""

from equishift.costs.base import DQ, DU, Cost, Lagrangian, Q, U
from equishift.costs.bilinear import Bilinear
from equishift.costs.effort import Dose, Effort
from equishift.costs.expression import ExpressionCost
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.costs.symbolic import SymbolicLagrangian
from equishift.costs.work import Work

__all__ = [
    "DQ",
    "DU",
    "Bilinear",
    "Cost",
    "Dose",
    "Effort",
    "ExpressionCost",
    "Lagrangian",
    "Q",
    "QuadraticLagrangian",
    "SymbolicLagrangian",
    "U",
    "Work",
]

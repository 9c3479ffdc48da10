"""What a protocol is charged for, one file for each cost."""

from equishift.costs.base import Cost, Lagrangian
from equishift.costs.bilinear import Bilinear
from equishift.costs.effort import Effort
from equishift.costs.expression import ExpressionCost
from equishift.costs.work import Work

__all__ = ["Bilinear", "Cost", "Effort", "ExpressionCost", "Lagrangian", "Work"]

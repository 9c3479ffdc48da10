"""The systems that can be controlled, one file for each."""

from equishift.models.base import Model
from equishift.models.double_well import DoubleWell
from equishift.models.expression import ExpressionModel
from equishift.models.linear import Linear
from equishift.models.logistic import Logistic
from equishift.models.lotka_volterra import LotkaVolterra, Perturbation
from equishift.models.periodic import Periodic
from equishift.models.potential import Potential
from equishift.models.symbolic import SymbolicModel, control_symbols, state_symbols
from equishift.models.trap import Trap

__all__ = [
    "DoubleWell",
    "ExpressionModel",
    "Linear",
    "Logistic",
    "LotkaVolterra",
    "Model",
    "Periodic",
    "Perturbation",
    "Potential",
    "SymbolicModel",
    "Trap",
    "control_symbols",
    "state_symbols",
]

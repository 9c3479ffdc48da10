"""Least-cost protocols that move a noisy nonlinear system between stable states.

What this module exports, with the classes in `costs`, `methods` and `models`, is the public interface:

    problem = Problem(models.Logistic(growth_rate=2, crowding=1), Target(control=3), duration=1)
    solution = solve(problem, methods.Optimal())
"""

from equishift import costs, methods, models
from equishift.equilibria import Start, Target, find_branch, find_equilibria
from equishift.errors import EquishiftError
from equishift.protocols.conditions import Conditions
from equishift.protocols.problem import Limits, Near, Problem
from equishift.protocols.protocol import Protocol
from equishift.protocols.solve import Solution, solve
from equishift.version import __version__

__all__ = [
    "Conditions",
    "EquishiftError",
    "Limits",
    "Near",
    "Problem",
    "Protocol",
    "Solution",
    "Start",
    "Target",
    "__version__",
    "costs",
    "find_branch",
    "find_equilibria",
    "methods",
    "models",
    "solve",
]

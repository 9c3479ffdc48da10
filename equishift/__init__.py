"""Least-cost protocols that move a noisy nonlinear system between stable states.

What this module exports, with the classes in `costs`, `estimators`, `methods` and `models`, is public:

    problem = Problem(models.Logistic(growth_rate=2, crowding=1), Target(control=3), duration=1)
    solution = solve(problem, methods.Optimal())
"""

from equishift import costs, estimators, methods, models
from equishift.equilibria import Branch, Equilibria, Equilibrium, Start, Target, find_branch, find_equilibria
from equishift.errors import EquishiftError, Notice
from equishift.protocols.conditions import Conditions
from equishift.protocols.problem import Limits, Near, Problem
from equishift.protocols.protocol import Protocol
from equishift.protocols.solve import Solution
from equishift.stochastic.solve import solve
from equishift.studies.designs.results import CheckedDesign
from equishift.studies.designs.study import design
from equishift.studies.durations import DurationChoice, find_duration
from equishift.studies.ensembles.ensemble import Ensemble
from equishift.studies.escapes import EscapeTimes, escape_times
from equishift.studies.results import Simulation
from equishift.studies.sweeps import Sweep, simulate, sweep
from equishift.version import __version__

__all__ = [
    "Branch",
    "CheckedDesign",
    "Conditions",
    "DurationChoice",
    "Ensemble",
    "Equilibria",
    "Equilibrium",
    "EquishiftError",
    "EscapeTimes",
    "Limits",
    "Near",
    "Notice",
    "Problem",
    "Protocol",
    "Simulation",
    "Solution",
    "Start",
    "Sweep",
    "Target",
    "__version__",
    "costs",
    "design",
    "escape_times",
    "estimators",
    "find_branch",
    "find_duration",
    "find_equilibria",
    "methods",
    "models",
    "simulate",
    "solve",
    "sweep",
]

"""Stable states: finding them, following them as the control changes, and relaxing to them."""

from equishift.equilibria.continuation import Branch, Limit, follow_branch
from equishift.equilibria.equilibrium import Equilibrium
from equishift.equilibria.relaxation import relax, relaxes_to
from equishift.equilibria.search import Equilibria, find_equilibria
from equishift.equilibria.start import Start, find_start
from equishift.equilibria.target import Target, find_branch, find_target

__all__ = [
    "Branch",
    "Equilibria",
    "Equilibrium",
    "Limit",
    "Start",
    "Target",
    "find_branch",
    "find_equilibria",
    "find_start",
    "find_target",
    "follow_branch",
    "relax",
    "relaxes_to",
]

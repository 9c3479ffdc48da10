"""Compile ahead of time what means under noise need, so that no request spends its time budget on that."""

from equishift.equilibria import Start, Target
from equishift.models import Potential
from equishift.protocols.problem import Problem
from equishift.stochastic.method import Stochastic
from equishift.stochastic.solve import solve


def warm_up() -> None:
    """Load the kernels of the lattice and of the moments from disk, or on a new machine compile them."""
    for energy in ("u*x^2/2", "u*x^2/2 + x^4/4"):
        problem = Problem(Potential("x", energy, "u"), Target(control=2), 1, start=Start(1, 0), samples=6)
        solve(problem, Stochastic())

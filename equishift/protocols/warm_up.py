"""Compile ahead of time what a solve needs, so that no request spends its time budget on that."""

from equishift.costs import Dose, ExpressionCost
from equishift.equilibria import Start, Target
from equishift.models import ExpressionModel, Logistic
from equishift.protocols.optimal import Optimal
from equishift.protocols.problem import Limits, Problem
from equishift.protocols.solve import solve


def warm_up() -> None:
    """Load the compiled kernels from disk, or on a new machine compile them."""
    for limits in (Limits(), Limits(upper=3.0, slew=6.0)):
        solve(Problem(Logistic(2, 1), Target(control=3.0), duration=1.0, limits=limits), Optimal())
    fishery = ExpressionModel("x", "x*(1 - x) - h*x", controls="h")
    for cost in (Dose(), ExpressionCost("h^2 + x^2")):
        solve(
            Problem(
                fishery, Target(control=0.4), 2.0, cost, Start(state=1.0), "near", Limits(0, 1, hold=0.5)
            ),
            Optimal(),
        )

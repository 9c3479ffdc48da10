"""The paper's cost-free protocol, corrected for coupled systems."""

from dataclasses import dataclass
from functools import partial

from equishift.errors import DegenerateCostError
from equishift.protocols.stepwise.linear_step import LinearStep
from equishift.protocols.stepwise.scheme import StepDesign, Stepwise
from equishift.protocols.stepwise.stationary import StationaryPath
from equishift.protocols.stepwise.universality import line_velocity, universality_of


@dataclass(frozen=True)
class Universal(Stepwise):
    """In each step, Λ(t) = (I + tM)(G + τM)⁻¹ε, with G = I + η⁻¹M⁻ᵀηM.

    Its optimality is checked where it is the step's exact solution.

    Parameters
    ----------
    steps
        Equal parts of the control's change and of the duration.
    settle
        The fraction of each step that is spent at rest.
    """

    kind = "universal"

    def design_step(self, step: LinearStep) -> StepDesign:
        curve = partial(step.line, line_velocity(step, "corrected"))
        if universality_of(step) != "universal":
            return StepDesign(curve)
        try:
            exact = StationaryPath(step)
        except DegenerateCostError:
            return StepDesign(curve)
        return StepDesign(curve, exact.optimality, exact.reason)

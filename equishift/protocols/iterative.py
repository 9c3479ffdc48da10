"""The paper's scheme, with each linearised step solved exactly."""

from dataclasses import dataclass

from equishift.protocols.stepwise.linear_step import LinearStep
from equishift.protocols.stepwise.scheme import StepDesign, Stepwise
from equishift.protocols.stepwise.stationary import StationaryPath


@dataclass(frozen=True)
class Iterative(Stepwise):
    """In each step, the protocol that makes the expanded cost stationary under the linearised drift.

    Parameters
    ----------
    steps
        Equal parts of the control's change and of the duration.
    settle
        The fraction of each step that is spent at rest.
    """

    kind = "iterative"

    def design_step(self, step: LinearStep) -> StepDesign:
        path = StationaryPath(step)
        return StepDesign(path.control, path.optimality, path.reason)

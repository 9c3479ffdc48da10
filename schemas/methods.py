"""Methods as requests spell them."""

from typing import Annotated, Literal

from pydantic import Field

from equishift import methods
from equishift.protocols.method import Method
from equishift.protocols.published import Formula
from equishift.stochastic.method import GREATEST_CAP, LEAST_CAP, Objective, Stochastic
from schemas.base import LIST, WHOLE, Kind, Number, Numbers, Vector, bare_kinds

Steps = Annotated[
    int, Field(ge=1, description="Equal parts of the control's change and of the duration."), WHOLE
]
Settle = Annotated[Number, Field(ge=0, lt=1, description="The fraction of each step spent at rest.")]


class OptimalMethod(Kind[Method]):
    """The minimum of the whole nonlinear problem."""

    builds = methods.Optimal
    kind: Literal["optimal"] = "optimal"


class IterativeMethod(Kind[Method]):
    """The paper's scheme, with each linearised step solved exactly."""

    builds = methods.Iterative
    kind: Literal["iterative"] = "iterative"
    steps: Steps = 1
    settle: Settle = 0.0


class UniversalMethod(Kind[Method]):
    """The paper's cost-free formula, corrected for coupled systems."""

    builds = methods.Universal
    kind: Literal["universal"] = "universal"
    steps: Steps = 1
    settle: Settle = 0.0


class PublishedMethod(Kind[Method]):
    """A formula exactly as the paper prints it, for reproducing the paper. It does not minimise the cost."""

    builds = methods.Published
    kind: Literal["published"] = "published"
    formula: Formula
    steps: Steps = 1
    settle: Settle = 0.0


class RampMethod(Kind[Method]):
    """A straight line."""

    builds = methods.Ramp
    kind: Literal["ramp"] = "ramp"


class GivenMethod(Kind[Method]):
    """The caller's own curve: straight lines between rows, where a repeated time is a jump."""

    builds = methods.Given
    kind: Literal["given"] = "given"
    time: Numbers
    """From 0 to the duration."""
    control: Annotated[list[Vector], LIST]
    """One row for each time, from the start's control to the target's."""


class StochasticMethod(Kind[Method]):
    """The least mean cost under the noise at a chosen risk, or the safest protocol within the limits."""

    builds = Stochastic
    kind: Literal["stochastic"] = "stochastic"
    max_failure: Annotated[Number, Field(ge=LEAST_CAP, le=GREATEST_CAP)] | None = None
    """The greatest failure probability allowed. Without it the risk is only reported."""
    minimise: Objective = "cost"


_Methods = (
    OptimalMethod
    | StochasticMethod
    | IterativeMethod
    | UniversalMethod
    | PublishedMethod
    | RampMethod
    | GivenMethod
)
AnyMethod = Annotated[_Methods, Field(discriminator="kind"), bare_kinds(_Methods)]

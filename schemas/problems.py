"""A problem as a request spells it."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field

from equishift.protocols.problem import Arrival, Limits, Problem
from equishift.protocols.solve import Solution, solve
from schemas.base import WHOLE, OpenVector, Positive, Schema
from schemas.costs import AnyCost, WorkCost
from schemas.equilibria import StartIn, TargetIn
from schemas.methods import AnyMethod, OptimalMethod
from schemas.models import AnyModel

EXAMPLE: dict[str, Any] = {
    "model": {"kind": "logistic", "growth_rate": 2, "crowding": 1},
    "cost": "work",
    "target": {"control": 3},
    "duration": 1,
}


class LimitsIn(Schema):
    """What the actuator can do. Equal bounds pin a coordinate that has no actuator."""

    lower: OpenVector | None = None
    upper: OpenVector | None = None
    slew: OpenVector | None = None
    """The largest |u′|. A control with a slew limit cannot jump."""


class ProblemRequest(Schema):
    """Move a model from one stable state to another, in a given time and at the least cost."""

    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})

    model: AnyModel
    cost: AnyCost = WorkCost()
    method: AnyMethod = OptimalMethod()
    start: StartIn = StartIn()
    target: TargetIn | None = None
    """Required, unless the method is `given`."""
    duration: Positive | None = None
    """Required, unless the method is `given`."""
    arrival: Arrival = "relax"
    """`relax`: the control arrives on time, and the state follows. `exact`: both arrive on time."""
    limits: LimitsIn | None = None
    samples: Annotated[int, Field(ge=2), WHOLE] | None = None
    """About how many rows to return; by default, as many as the stated accuracy needs."""

    def problem(self) -> Problem:
        return Problem(
            model=self.model.build(),
            target=self.target.build() if self.target else None,
            duration=self.duration,
            cost=self.cost.build(),
            start=self.start.build(),
            arrival=self.arrival,
            limits=Limits(**dict(self.limits or {})),
            samples=self.samples,
        )

    def solve(self) -> Solution:
        return solve(self.problem(), self.method.build())

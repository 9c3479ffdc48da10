"""A problem as a request spells it."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, StrictBool, model_validator

from equishift.models import Model
from equishift.protocols.conditions import Conditions, Initial
from equishift.protocols.problem import Arrival, Limits, Near, Problem
from equishift.protocols.solve import Solution
from equishift.stochastic.solve import solve
from schemas.base import WHOLE, OpenVector, Positive, Schema, from_bare_kind
from schemas.conditions import AbsorbingIn, AnyNoise, FinalIn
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
    hold: Positive | None = None
    """The control is constant over each stretch of this length, from time 0: daily doses."""


class ArrivalIn(Schema):
    """How far the state must have come when the control has arrived."""

    kind: Arrival = "relax"
    """`relax`: the state follows later. `exact`: it arrives on time. `near`: it comes within `tolerance`."""
    tolerance: OpenVector | None = None
    """For `near`; by default, 1% of the largest change of any coordinate."""

    @model_validator(mode="after")
    def _refuse_idle_tolerance(self) -> Self:
        if self.tolerance is not None and self.kind != "near":
            raise ValueError(
                '`tolerance` belongs to the arrival `near`. Add "kind": "near", or leave it out.'
            )
        return self

    def build(self) -> Arrival | Near:
        return self.kind if self.tolerance is None else Near(self.tolerance)


AnyArrival = Annotated[ArrivalIn, BeforeValidator(from_bare_kind, json_schema_input_type=ArrivalIn | Arrival)]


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
    arrival: AnyArrival = ArrivalIn()
    limits: LimitsIn | None = None
    samples: Annotated[int, Field(ge=2), WHOLE] | None = None
    """About how many rows to return; by default, as many as the stated accuracy needs."""
    noise: AnyNoise | None = None
    """A trap and a potential have thermal noise of their own."""
    absorbing: AbsorbingIn | None = None
    """By default, a trial fails when an amount that is present at both start and target reaches 0."""
    require_basin: StrictBool | None = None
    """Whether the last state must also relax to the target. By default it must where nothing absorbs, and in
    any move between basins, unless there is `final`.
    """
    window: Positive | None = None
    """Count failures up to this time, holding the target's control after `duration`, which is the default."""
    initial: Initial | None = None
    """Start each trial at the start (`point`), in the fluctuations within its basin (`thermal`, the default
    where there is a temperature), or in the stationary law over all wells (`boltzmann`).
    """
    final: FinalIn | None = None

    def conditions(self) -> Conditions:
        parts = (part.fields() for part in (self.noise, self.absorbing, self.final) if part)
        fields = {name: value for part in parts for name, value in part.items()}
        return Conditions(
            require_basin=self.require_basin, window=self.window, initial=self.initial, **fields
        )

    def problem(self, model: Model | None = None) -> Problem:
        """Return the library's problem, on `model` if that is built already."""
        return Problem(
            model=model or self.model.build(),
            target=self.target.build() if self.target else None,
            duration=self.duration,
            cost=self.cost.build(),
            start=self.start.build(),
            arrival=self.arrival.build(),
            limits=Limits(**dict(self.limits or {})),
            samples=self.samples,
            conditions=self.conditions(),
        )

    def solve(self) -> Solution:
        return solve(self.problem(), self.method.build())

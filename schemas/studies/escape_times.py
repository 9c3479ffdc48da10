"""The request for mean times to extinction or escape, and its result."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from equishift.estimators import Quadrature, SimulatedEscape
from equishift.protocols.conditions import Conditions
from equishift.protocols.problem import Problem
from equishift.studies.escapes import EscapeStudy, default_estimator
from schemas.base import Positive, Schema, Vector, WarningOut, listed
from schemas.conditions import AbsorbingIn, AnyNoise
from schemas.equilibria import StartIn
from schemas.errors import ErrorDocument
from schemas.models import AnyModel
from schemas.studies.limits import MAX_POINTS
from schemas.studies.simulations import Seed, Trials

EscapeEstimator = Literal["quadrature", "monte_carlo"]
ESCAPE_ESTIMATORS = {"quadrature": Quadrature, "monte_carlo": SimulatedEscape}


class EscapeTimesRequest(Schema):
    """Find how long a stable state lasts under noise, at fixed controls along its branch."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "model": {"kind": "logistic", "growth_rate": 2, "crowding": 1},
                    "controls": [0, 1, 3],
                    "noise": {"diffusion": 1},
                }
            ]
        }
    )

    model: AnyModel
    start: StartIn = StartIn()
    """Picks the branch, which is followed in a straight line from here to each control."""
    controls: Annotated[
        list[Vector],
        Field(min_length=1, max_length=MAX_POINTS, fail_fast=True),
        BeforeValidator(listed, json_schema_input_type=list[Vector] | float),
    ]
    """One control for each point."""
    noise: AnyNoise | None = None
    """Required, unless the model is a trap or a potential, which has thermal noise of its own."""
    absorbing: AbsorbingIn | None = None
    """By default, 0 for a population model's species that are present at the start and at the point. Where
    nothing absorbs, one coordinate escapes to the next well, or over a barrier that has no well beyond it.
    """
    estimator: EscapeEstimator | None = None
    """By default `quadrature`, which is exact, in one coordinate, and `monte_carlo` in more."""
    trials: Trials = SimulatedEscape.trials
    """For `monte_carlo`, as are `seed` and `time_step`."""
    seed: Seed = SimulatedEscape.seed
    time_step: Positive | None = None

    def study(self) -> EscapeStudy:
        parts = (part.fields() for part in (self.noise, self.absorbing) if part)
        conditions = Conditions(**{name: value for part in parts for name, value in part.items()})
        problem = Problem(self.model.build(), start=self.start.build(), conditions=conditions)
        kind = ESCAPE_ESTIMATORS[self.estimator] if self.estimator else default_estimator(problem.model)
        if kind is Quadrature:
            return EscapeStudy(problem, self.controls, Quadrature())
        return EscapeStudy(problem, self.controls, SimulatedEscape(self.trials, self.seed, self.time_step))


class BoundariesOut(Schema):
    """The absorbing boundaries that were used; `null` entries are open."""

    lower: list[float | None]
    upper: list[float | None]


class EscapePointOut(Schema):
    """The stable state at one control, and how long it lasts. With an `error`, the numbers are `null`."""

    control: list[float] | None = None
    state: list[float] | None = None
    mean_time: float | None = None
    """`null`, with a warning, if it is infinite, too large for a number, or longer than was simulated."""
    interval: Annotated[list[float | None], Field(min_length=2, max_length=2)] | None = None
    """A 95% interval, or for `quadrature` the error's bounds. An upper end of `null` is unknown."""
    log10_mean_time: float | None = None
    """Given also where `mean_time` is too large for a number."""
    absorbing: BoundariesOut | None = None
    trials: int | None = None
    escaped: int | None = None
    """How many of the trials escaped within the simulated time."""
    time_step: float | None = None
    warnings: list[WarningOut] = Field(default_factory=list)
    error: ErrorDocument | None = None
    """Why this point has no answer."""


class EscapeTimesResult(Schema):
    """Mean times to the first absorption."""

    points: list[EscapePointOut]
    """One for each control, in their order."""
    estimator: EscapeEstimator
    names: list[str]
    control_names: list[str] = Field(default_factory=list)
    warnings: list[WarningOut]
    """Each kind of warning that any point has."""

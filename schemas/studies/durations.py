"""The request for the cheapest duration that is safe enough, and its result."""

from typing import Annotated

from pydantic import ConfigDict, Field, field_validator
from pydantic.json_schema import SkipJsonSchema

from schemas.base import Number, Positive, Schema, WarningOut
from schemas.studies.simulations import EXAMPLE, EstimatorName, ExperimentRequest, RiskOut


class DurationsRequest(ExperimentRequest):
    """Find the cheapest duration whose protocol succeeds often enough, and the safest one."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {**EXAMPLE, "estimator": "fokker_planck", "min_success_rate": 0.99, "between": [0.2, 3]}
            ]
        }
    )

    duration: SkipJsonSchema[Positive | None] = None
    min_success_rate: Annotated[Number, Field(gt=0, lt=1)]
    """A duration meets it if the safe end of its interval does."""
    between: Annotated[list[Positive], Field(min_length=2, max_length=2)]
    """The shortest and the longest duration to consider."""

    @field_validator("duration")
    @classmethod
    def _refuse_duration(cls, duration: float | None) -> None:
        if duration is not None:
            raise ValueError("This request searches for the duration. Leave it out, and give `between`.")


class CurvePointOut(RiskOut):
    """One duration that was tried."""

    meets: bool
    """Whether the safe end of its interval meets `min_success_rate`."""


class DurationsResult(Schema):
    """The duration to choose, and the curve of cost against risk."""

    duration: float | None
    """The cheapest that meets `min_success_rate`; `null`, with a warning, if none does."""
    safest_duration: float
    """The one with the least failure probability, judged on the upper end of its interval."""
    cheapest: CurvePointOut | None
    """The cost and the risk at `duration`."""
    safest: CurvePointOut
    curve: list[CurvePointOut]
    """Every duration that was tried, from the shortest to the longest."""
    estimator: EstimatorName
    names: list[str] = Field(default_factory=list)
    control_names: list[str] = Field(default_factory=list)
    warnings: list[WarningOut]

"""The request for a protocol's success rate, and its result."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field, StrictBool

from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Initial
from schemas.base import Number, Positive, Schema, WarningOut, listed
from schemas.errors import ErrorDocument
from schemas.problems import ProblemRequest
from schemas.studies.conditions import AbsorbingIn, AnyNoise, Seed, Trials
from schemas.studies.limits import MAX_POINTS

EstimatorName = Literal["monte_carlo", "fokker_planck", "splitting"]
Interval = Annotated[list[float], Field(min_length=2, max_length=2)]

EXAMPLE: Record = {
    "model": {"kind": "logistic", "growth_rate": 2, "crowding": 1},
    "method": "universal",
    "target": {"control": 0.2},
    "noise": {"kind": "additive", "diffusion": 1},
}


class ExperimentRequest(ProblemRequest):
    """A problem, the noise under which its protocol is played, and what counts as failure."""

    noise: AnyNoise | None = None
    """Required, unless the model is a trap, which has thermal noise of its own."""
    absorbing: AbsorbingIn | None = None
    """By default, a population model fails when a species present at both start and target reaches 0."""
    require_basin: StrictBool | None = None
    """Whether the last state must also relax to the target. True by default where nothing absorbs."""
    window: Positive | None = None
    """Count failures up to this time, holding the target's control after `duration`, which is the default."""
    initial: Initial | None = None
    """Start every trial at the equilibrium (`point`), or in the fluctuations about it (a trap's default)."""
    estimator: EstimatorName = "monte_carlo"
    """`fokker_planck` needs one coordinate and samples nothing. `splitting` is for rare failures."""
    trials: Trials = 100_000
    """How many trajectories to start. `fokker_planck` has no use for it."""
    seed: Seed = 0
    """The same request gives the same result, whatever the number of workers."""
    time_step: Positive | None = None
    """The longest time step. By default it follows from the problem."""


class SweepIn(Schema):
    """Repeat a simulation for several values of one field, with the same random numbers."""

    field: Annotated[str, Field(min_length=1, max_length=500)]
    """A dotted path to a number or a vector, such as `duration`, `noise.diffusion`, `model.interactions.0.1`
    or `target.control.Blautia`. Entries go by their index, from 0, or by their coordinate's name.
    """
    values: Annotated[
        list[Number],
        Field(min_length=1, max_length=MAX_POINTS, fail_fast=True),
        BeforeValidator(listed, json_schema_input_type=list[float] | float),
    ]


class SimulationRequest(ExperimentRequest):
    """Find how likely a problem's protocol is to succeed under noise."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {**EXAMPLE, "duration": 1},
                {
                    **EXAMPLE,
                    "estimator": "fokker_planck",
                    "sweep": {"field": "duration", "values": [0.1, 1, 3]},
                },
            ]
        }
    )

    sweep: SweepIn | None = None


class HistogramOut(Schema):
    edges: list[float]
    """One more than there are counts."""
    counts: list[float]


class WorkOut(Schema):
    """The work done on the surviving trials; for a trap, in pN·nm."""

    mean: float
    std: float
    histogram: HistogramOut
    mean_kt: float | None
    """For a trap, `mean` in units of kT."""
    std_kt: float | None
    histogram_kt: HistogramOut | None


class RiskOut(Schema):
    """What one protocol costs, and how likely it is to fail. With an `error`, the numbers are `null`."""

    duration: float | None = None
    cost: float | None = None
    """Of the protocol without noise; `null` if it is infinite."""
    cost_kt: float | None = None
    """For the work on a trap, `cost` in units of kT."""
    success_rate: float | None = None
    failure_probability: float | None = None
    failure_interval: Interval | None = None
    """A 95% interval; for `fokker_planck`, the value give or take `error_estimate`."""
    warnings: list[WarningOut] = Field(default_factory=list)
    error: ErrorDocument | None = None
    """Why this point has no answer."""


class PointOut(RiskOut):
    """One simulation. What its estimator does not give is `null`."""

    value: float | None = None
    """The swept field's value."""
    trials: int | None = None
    time_step: float | None = None
    error_estimate: float | None = None
    """For `fokker_planck`, a bound on the error of `failure_probability`."""
    time: list[float] | None = None
    """The times of the rows of `survival`, `mean` and `std`."""
    survival: list[float] | None = None
    """The probability of not yet being absorbed or blown up. The basin is judged only at the end."""
    failures_by_coordinate: list[float] | None = None
    """For each coordinate, the trials in which it was the first to be absorbed."""
    blown_up: int | None = None
    """The trials whose state ran away."""
    outside_basin: int | None = None
    """The trials that survived, but would not relax to the target."""
    mean: list[list[float]] | None = None
    """The mean state of the trials alive at each time."""
    std: list[list[float]] | None = None
    work: WorkOut | None = None


class SimulationResult(Schema):
    """The success rate of a protocol, or of each protocol in a sweep."""

    points: list[PointOut]
    """One for each value of the sweep, in their order, or else just one."""
    estimator: EstimatorName
    names: list[str]
    warnings: list[WarningOut]
    """Each kind of warning that any point has."""

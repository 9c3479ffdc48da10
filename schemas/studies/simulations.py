"""The request for a protocol's success rate, and its result."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from equishift.errors import InvalidRequestError
from equishift.estimators import Estimator, FokkerPlanck, MonteCarlo, Splitting
from equishift.simulation.estimator import Record
from equishift.studies.simulation import SimulationPoint
from schemas.base import WHOLE, Number, Positive, Schema, WarningOut, listed
from schemas.errors import ErrorDocument
from schemas.problems import ProblemRequest
from schemas.studies.ensembles import EnsembleIn
from schemas.studies.limits import MAX_POINTS

EstimatorName = Literal["monte_carlo", "fokker_planck", "splitting"]
Trials = Annotated[int, Field(ge=1), WHOLE]
Seed = Annotated[int, Field(ge=0, lt=2**64), WHOLE]
Interval = Annotated[list[float], Field(min_length=2, max_length=2)]

EXAMPLE: Record = {
    "model": {"kind": "logistic", "growth_rate": 2, "crowding": 1},
    "method": "universal",
    "target": {"control": 0.2},
    "noise": {"kind": "additive", "diffusion": 1},
}


class ExperimentRequest(ProblemRequest):
    """A problem, and how to find out how often its protocol fails."""

    estimator: EstimatorName = "monte_carlo"
    """`fokker_planck` needs one coordinate and samples nothing. `splitting` is for rare failures."""
    trials: Trials = MonteCarlo.trials
    """How many trajectories to start, over all members. `fokker_planck` has no use for it."""
    seed: Seed = MonteCarlo.seed
    """The same request gives the same result, whatever the number of workers."""
    time_step: Positive | None = None
    """The longest time step. By default it follows from the problem."""
    work_samples: Annotated[int, Field(ge=0), WHOLE] = MonteCarlo.work_samples
    """For `monte_carlo` on a model with an energy: list this many trials' work, and estimate ΔF from all."""
    ensemble: EnsembleIn | None = None
    """With it, `noise` may be left out."""

    def simulation(self, like: SimulationPoint | None = None) -> SimulationPoint:
        """Return the library's objects, with the model and the ensemble of `like` if those are the same."""
        problem = self.problem(like.problem.model if like else None)
        ensemble = like.ensemble if like else None
        if self.ensemble and not like:
            ensemble = self.ensemble.build(self.model, problem.model)
        return SimulationPoint(problem, self.method.build(), self._estimator(), ensemble)

    def _estimator(self) -> Estimator:
        if self.estimator == "monte_carlo":
            return MonteCarlo(self.trials, self.seed, self.time_step, self.work_samples)
        if self.work_samples:
            raise InvalidRequestError(
                f"The estimator `{self.estimator}` follows no trial's work. Use `monte_carlo`, or leave out "
                "`work_samples`.",
                "/work_samples",
            )
        if self.estimator == "splitting":
            return Splitting(self.trials, self.seed, self.time_step)
        return FokkerPlanck(self.time_step)


class SweepIn(Schema):
    """Repeat a simulation for several values of one field, with the same random numbers."""

    field: Annotated[str, Field(min_length=1, max_length=500)]
    """A dotted path to a number or a vector, such as `duration`, `noise.diffusion`, `model.interactions.0.1`
    or `target.control.Blautia`. Entries go by their index, from 0, or by their name.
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
    """The work done on the surviving trials, in the units of the energy; for a trap, in pN·nm."""

    mean: float
    std: float
    histogram: HistogramOut
    samples: list[float] | None = None
    """The work of the first `work_samples` trials, whatever their fate."""
    free_energy: float | None = None
    """With `work_samples`, Jarzynski's estimate of ΔF from all trials."""
    free_energy_interval: Interval | None = None
    mean_kt: float | None
    """For a model with a temperature, `mean` in units of kT."""
    std_kt: float | None
    histogram_kt: HistogramOut | None
    samples_kt: list[float] | None = None
    free_energy_kt: float | None = None
    free_energy_interval_kt: Interval | None = None


class MemberOut(Schema):
    """How one member of the ensemble fares."""

    success_rate: float | None
    failure_probability: float | None
    error: ErrorDocument | None
    """Why it could not play the protocol through. It then counts as a failure."""


class PredictorOut(Schema):
    """A parameter that helps to tell the failing members from the rest."""

    parameter: str
    """Its dotted path in `model`."""
    fails_when: Literal["high", "low", "extreme"]
    correlation: float
    """The size of its rank correlation with the members' failure probabilities."""
    p_value: float
    """The chance that any of the varied parameters would look as telling by accident."""
    mean_in_failures: float
    mean_in_successes: float


class RiskOut(Schema):
    """What one protocol costs, and how likely it is to fail. With an `error`, the numbers are `null`."""

    duration: float | None = None
    cost: float | None = None
    """Of the protocol without noise, or its mean for the method `stochastic`; `null` if it is infinite."""
    cost_kt: float | None = None
    """For the work on a model with a temperature, `cost` in units of kT."""
    mean_cost: float | None = None
    """Under the noise, where that needs no sampling. Like `cost`, it is that of `model` itself."""
    mean_cost_kt: float | None = None
    success_rate: float | None = None
    failure_probability: float | None = None
    failure_interval: Interval | None = None
    """A 95% interval; for `fokker_planck`, the value give or take `error_estimate`."""
    members: list[MemberOut] | None = None
    """With an `ensemble`, one for each member. The probabilities above are over all of them."""
    failing_members: list[int] | None = None
    """The indices of the members that fail more often than not."""
    failure_predictors: list[PredictorOut] | None = None
    """Up to five parameters that best tell failure from success, the best first."""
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
    outside_final: int | None = None
    """The trials that survived, but ended outside `final`."""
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
    control_names: list[str] = Field(default_factory=list)
    warnings: list[WarningOut]
    """Each kind of warning that any point has."""

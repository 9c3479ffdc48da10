"""The request for a protocol designed under noise, its result, and the study that the queue holds for it."""

import json

from pydantic import ConfigDict

from equishift.estimators import Estimator, FokkerPlanck, MonteCarlo, Splitting
from equishift.simulation.estimator import Record
from equishift.studies.designs.checks import Checking
from equishift.studies.designs.results import CheckedDesign
from equishift.studies.designs.study import DesignStudy
from equishift.studies.designs.task import DesignTask
from schemas.base import Schema, WarningOut, encode
from schemas.errors import ErrorDocument
from schemas.methods import AnyMethod, StochasticMethod
from schemas.protocols import ProtocolResponse
from schemas.studies.defaults import canonical_experiment
from schemas.studies.simulations import EstimatorName, ExperimentRequest, Interval, PointOut, Trials
from schemas.study import QueuedStudy

_ESTIMATORS: dict[str, type[Estimator]] = {
    "monte_carlo": MonteCarlo,
    "fokker_planck": FokkerPlanck,
    "splitting": Splitting,
}
_EXAMPLE: Record = {
    "model": {"kind": "expression", "variables": ["x", "y"], "drift": ["x - x^3 + 0.3*y", "x - y"]},
    "start": {"state": [-1.14, -1.14]},
    "target": {"state": [1.14, 1.14], "control": 0},
    "duration": 5,
    "cost": "effort",
    "noise": {"diffusion": 0.05},
    "method": {"kind": "stochastic", "max_failure": 0.01},
}


class DesignRequest(ExperimentRequest):
    """Design a protocol under noise, and over an ensemble, and check it on fresh random numbers."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    method: AnyMethod = StochasticMethod()
    """Any other than `stochastic` is simply solved and checked."""
    estimator: EstimatorName | None = None  # type: ignore[assignment]
    """For the check: `monte_carlo`, or in one coordinate `fokker_planck` if the cap is very small."""
    trials: Trials | None = None  # type: ignore[assignment]
    """For the check, over all members. They follow from the cap by default. Fewer make the search coarser."""

    def task(self) -> DesignTask:
        problem, kind = self.problem(), _ESTIMATORS[self.estimator] if self.estimator else None
        ensemble = self.ensemble.build(self.model, problem.model) if self.ensemble else None
        checking = Checking(kind, self.trials, self.seed, self.time_step, self.work_samples)
        return DesignTask(problem, self.method.build(), checking, ensemble)


class ComparisonOut(Schema):
    """Another protocol under the same noise and members. Intervals are at 95%. A gain below 0 is a loss."""

    arrival: str | None
    """What it was made for: `exact` or `near` where the request's own arrival has no noise-free optimum."""
    mean_cost: float | None
    success_rate: float | None
    failure_probability: float | None
    failure_interval: Interval | None
    cost_gain: float | None
    """Its mean cost less the design's."""
    cost_gain_interval: Interval | None
    success_gain: float | None
    """The design's success rate less its own."""
    success_gain_interval: Interval | None
    error: ErrorDocument | None
    """Why there is no such protocol, or why it could not be played."""


class SearchRoundOut(Schema):
    """The best protocol after one round of a sampled search, by the search's own trials. It is no check."""

    mean_cost: float | None
    failure_probability: float | None


class DesignResult(Schema):
    """A protocol, and how it fared on random numbers that its design never saw."""

    protocol: ProtocolResponse
    check: PointOut
    cap_held: bool | None
    """Whether `max_failure` holds at the upper end of `check.failure_interval`; `null` without a cap."""
    is_sampled: bool
    """Whether the protocol came from gradients of sampled paths. It is then never a certified `minimum`."""
    mean_cost_interval: Interval | None
    design_time_step: float | None
    """The longest step of a sampled design's last round. The check's is shorter."""
    rounds: list[SearchRoundOut]
    checks: int
    """How many protocols were checked, each on fresh random numbers, before one was returned."""
    ramp: ComparisonOut | None
    noise_free: ComparisonOut | None
    """The noise-free optimum of `model`."""
    incurable_members: list[int] | None
    """Those that mostly failed under every protocol tried, or that have an error."""
    warnings: list[WarningOut]


class QueuedDesign(QueuedStudy):
    kind = "design"
    request_type = DesignRequest

    @classmethod
    def build(cls, request: DesignRequest) -> DesignStudy:
        return DesignStudy(request.task())

    @classmethod
    def canonical(cls, request: DesignRequest, study: DesignStudy) -> Record:
        return canonical_experiment(request, study.task.problem)

    def answer(self, result: CheckedDesign) -> Record:
        protocol = json.loads(encode(ProtocolResponse.of(result.protocol)))
        return super().answer(result) | {"protocol": protocol}

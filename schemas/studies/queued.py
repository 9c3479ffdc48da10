"""Simulations, duration searches and escape times as the queue holds them.

The points of simulations and of duration searches have the same specs, so the two share their cache.
"""

from functools import cache
from typing import Any, Self

from equishift.budget import check_budget
from equishift.errors import EquishiftError
from equishift.simulation.estimator import Record
from equishift.studies.durations import DurationStudy
from equishift.studies.escapes import EscapeStudy
from equishift.studies.simulation import SimulationPoint
from equishift.studies.study import OnProgress, Point
from equishift.studies.sweeps import SweepStudy
from schemas.errors import validate
from schemas.studies.defaults import FailureDefaults, canonical_escape, canonical_experiment
from schemas.studies.durations import DurationsRequest
from schemas.studies.escape_times import EscapeTimesRequest
from schemas.studies.limits import check_points
from schemas.studies.simulations import ExperimentRequest, SimulationRequest
from schemas.studies.sweeps import SweptSpec
from schemas.study import QueuedStudy

SIMULATION_POINT, ESCAPE_POINT = "simulation_point", "escape_point"


def load_simulation_point(spec: Record) -> Point:
    return _request_in(spec).simulation()


def load_escape_point(spec: Record) -> Point:
    fields = {name: value for name, value in spec.items() if name not in ("kind", "control")}
    return validate(EscapeTimesRequest, fields | {"controls": [spec["control"]]}).study().point({"index": 0})


class _WithEstimator(QueuedStudy):
    def answer(self, result: Any) -> Record:
        return super().answer(result) | {"estimator": self.spec["estimator"]}


class QueuedSimulation(_WithEstimator):
    """The spec's `sweep`, if any, holds the `values`, and the `path` of keys and indices to their field."""

    kind = "simulation"
    request_type = SimulationRequest

    def __init__(self, spec: Record, simulation: SimulationPoint) -> None:
        self._simulation, self._swept = simulation, SweptSpec(spec, simulation)
        self._at, self._defaults = cache(self._with_value), FailureDefaults()
        study = SweepStudy.alone(simulation)
        if spec["sweep"]:
            study = SweepStudy(
                simulation.problem.model, lambda value: self._at(value)[1], spec["sweep"]["values"]
            )
        super().__init__(spec, study)

    @classmethod
    def of(cls, request: SimulationRequest) -> Self:
        simulation, sweep = request.simulation(), request.sweep
        spec = canonical_experiment(
            request, simulation.problem, sweep.field.partition(".")[0] if sweep else None
        )
        if sweep:
            values, swept = spec["sweep"]["values"], SweptSpec(spec, simulation)
            check_points(len(values), simulation.problem.model.size, spec | {"sweep": None}, "/sweep/values")
            path = swept.resolve(sweep.field)
            # What the request itself gave for the swept field makes no difference.
            spec = swept.with_value(path, values[0]) | {"sweep": {"path": path, "values": values}}
        study = cls({"kind": cls.kind, **spec}, simulation)
        # The spec holds the first value, and could not be loaded with a bad one.
        study._refuse_bad_values(most=1)
        return study

    @classmethod
    def load(cls, spec: Record) -> Self:
        return cls(spec, _request_in(spec).simulation())

    def check(self) -> float:
        self._refuse_bad_values()
        return super().check()

    def run(self, on_progress: OnProgress | None = None) -> Record:
        self._refuse_bad_values()
        return super().run(on_progress)

    def point_spec(self, setting: Record) -> Record:
        if not self.spec["sweep"]:
            return _experiment_in(self.spec) | {"kind": SIMULATION_POINT}
        request, point = self._at(self.spec["sweep"]["values"][setting["index"]])
        return canonical_experiment(request, point.problem, None, self._defaults) | {"kind": SIMULATION_POINT}

    def _refuse_bad_values(self, most: int | None = None) -> None:
        """A value that its field cannot take at all refuses the whole request."""
        for value in self.spec["sweep"]["values"][:most] if self.spec["sweep"] else ():
            self._at(value)

    def _with_value(self, value: float) -> tuple[ExperimentRequest, SimulationPoint]:
        check_budget()
        path, values = self.spec["sweep"]["path"], self.spec["sweep"]["values"]
        try:
            request = _request_in(self._swept.with_value(path, value))
            return request, request.simulation(like=None if path[0] == "model" else self._simulation)
        except EquishiftError as error:
            detail = f"With the sweep's value {value:g}: {error.detail}"
            raise type(error)(detail, f"/sweep/values/{values.index(value)}") from None


class QueuedDurations(_WithEstimator):
    kind = "durations"
    request_type = DurationsRequest

    @classmethod
    def build(cls, request: DurationsRequest) -> DurationStudy:
        return DurationStudy(request.simulation(), request.min_success_rate, request.between)

    @classmethod
    def canonical(cls, request: DurationsRequest, study: DurationStudy) -> Record:
        return canonical_experiment(request, study.simulation.problem, varying="duration")

    def point_spec(self, setting: Record) -> Record:
        spec = _experiment_in(self.spec) | setting | {"kind": SIMULATION_POINT}
        return spec | {"window": None} if spec["window"] == spec["duration"] else spec


class QueuedEscapeTimes(_WithEstimator):
    kind = "escape_times"
    request_type = EscapeTimesRequest

    @classmethod
    def build(cls, request: EscapeTimesRequest) -> EscapeStudy:
        return request.study()

    @classmethod
    def canonical(cls, request: EscapeTimesRequest, study: EscapeStudy) -> Record:
        spec = canonical_escape(request, study)
        check_points(len(study.controls), study.problem.model.size, spec | {"controls": None}, "/controls")
        return spec

    def point_spec(self, setting: Record) -> Record:
        shared = {field: value for field, value in self.spec.items() if field != "controls"}
        return shared | {"kind": ESCAPE_POINT, "control": self.spec["controls"][setting["index"]]}


def _experiment_in(spec: Record) -> Record:
    """Return the fields of an `ExperimentRequest`. An earlier release's spec lacks some."""
    return {field: spec[field] for field in ExperimentRequest.model_fields if field in spec}


def _request_in(spec: Record) -> ExperimentRequest:
    return validate(ExperimentRequest, _experiment_in(spec))

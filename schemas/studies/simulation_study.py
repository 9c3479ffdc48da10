"""A simulation, or a sweep of them."""

from collections.abc import Sequence
from functools import cached_property

from equishift.budget import check_budget
from equishift.errors import EquishiftError
from equishift.simulation.estimator import Record
from schemas.studies.defaults import canonical_experiment
from schemas.studies.limits import check_points, check_work, typical_seconds
from schemas.studies.records import plain, raise_if_all_failed, summary_warnings
from schemas.studies.simulation_point import SimulationPoint
from schemas.studies.simulations import PointOut, SimulationRequest
from schemas.studies.spelling import Traits, traits_of
from schemas.studies.sweeps import resolve, with_value
from schemas.study import QueuedStudy as Study


class SimulationStudy(Study):
    """The spec's `sweep`, if any, holds the `values`, and the `path` of keys and indices to their field."""

    kind = "simulation"

    def __init__(self, spec: Record) -> None:
        self._spec = spec

    @classmethod
    def of(cls, request: SimulationRequest) -> "SimulationStudy":
        if request.sweep is None:
            return cls({"kind": cls.kind, **canonical_experiment(request)})
        traits, varying = traits_of(request.model), request.sweep.field.partition(".")[0]
        spec = canonical_experiment(request, varying)
        values = spec["sweep"]["values"]
        check_points(len(values), len(traits.names), spec | {"sweep": None}, "/sweep/values")
        path = resolve(request.sweep.field, spec, traits)
        # What the request itself gave for the swept field makes no difference.
        spec = with_value(spec, path, values[0], traits)
        return cls({"kind": cls.kind, **spec, "sweep": {"path": path, "values": values}})

    @property
    def spec(self) -> Record:
        return self._spec

    @property
    def expected_points(self) -> int:
        return len(self._values)

    def check(self) -> float:
        points = self.next_points([])
        order = sorted(range(len(points)), key=lambda index: self._values[index] or 0.0)
        return check_work(len(points) * typical_seconds(lambda index: points[index].check(), order))

    def next_points(self, outcomes: Sequence[Record]) -> Sequence[SimulationPoint]:
        return [] if outcomes else [self._point(index) for index in range(len(self._values))]

    def result(self, outcomes: Sequence[Record]) -> Record:
        raise_if_all_failed(outcomes)
        empty = plain(PointOut())
        return {
            "points": [
                empty | outcome | {"value": value}
                for value, outcome in zip(self._values, outcomes, strict=True)
            ],
            "estimator": self._spec["estimator"],
            "names": list(self._traits.names),
            "warnings": summary_warnings(outcomes),
        }

    @cached_property
    def _values(self) -> Sequence[float | None]:
        return self._spec["sweep"]["values"] if self._spec["sweep"] else [None]

    @cached_property
    def _traits(self) -> Traits:
        return traits_of(self._spec["model"])

    def _point(self, index: int) -> SimulationPoint:
        """A value that its field cannot take at all refuses the whole request."""
        if (value := self._values[index]) is None:
            return SimulationPoint.of(self._spec)
        check_budget()
        try:
            return SimulationPoint.of(
                with_value(self._spec, self._spec["sweep"]["path"], value, self._traits)
            )
        except EquishiftError as error:
            detail = f"With the sweep's value {value:g}: {error.detail}"
            raise type(error)(detail, f"/sweep/values/{index}") from None

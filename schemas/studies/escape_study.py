"""Mean escape times, one point for each control."""

from collections.abc import Sequence

from equishift.simulation.estimator import Record
from schemas.studies.defaults import canonical_escape
from schemas.studies.escape_point import EscapePoint
from schemas.studies.escape_times import EscapePointOut, EscapeTimesRequest
from schemas.studies.limits import check_points, check_work, typical_seconds
from schemas.studies.records import (
    plain,
    raise_if_all_failed,
    summary_warnings,
)
from schemas.studies.spelling import traits_of
from schemas.study import QueuedStudy as Study


class EscapeStudy(Study):
    """A point without a stable state, or without a way out, carries its own error."""

    kind = "escape_times"

    def __init__(self, spec: Record) -> None:
        self._spec = spec

    @classmethod
    def of(cls, request: EscapeTimesRequest) -> "EscapeStudy":
        spec = canonical_escape(request)
        controls = spec["controls"]
        check_points(len(controls), len(controls[0]), spec | {"controls": None}, "/controls")
        return cls({"kind": cls.kind, **spec})

    @property
    def spec(self) -> Record:
        return self._spec

    @property
    def expected_points(self) -> int:
        return len(self._spec["controls"])

    def check(self) -> float:
        points = self.next_points([])
        return check_work(
            len(points) * typical_seconds(lambda index: points[index].check(), range(len(points)))
        )

    def next_points(self, outcomes: Sequence[Record]) -> Sequence[EscapePoint]:
        shared = {field: value for field, value in self._spec.items() if field != "controls"}
        controls = [] if outcomes else self._spec["controls"]
        return [EscapePoint(shared | {"kind": EscapePoint.kind, "control": control}) for control in controls]

    def result(self, outcomes: Sequence[Record]) -> Record:
        raise_if_all_failed(outcomes)
        empty, controls = plain(EscapePointOut()), self._spec["controls"]
        return {
            "points": [
                empty | outcome | {"control": control}
                for control, outcome in zip(controls, outcomes, strict=True)
            ],
            "estimator": self._spec["estimator"],
            "names": list(traits_of(self._spec["model"]).names),
            "warnings": summary_warnings(outcomes),
        }

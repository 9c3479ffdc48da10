"""The library's studies and points as the queue holds them: each with the spec from which it is rebuilt.

A spec is a request in its canonical form, with a `kind`. Requests that mean the same have equal specs, so a
spec's digest is a cache key.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

from equishift.simulation.estimator import Plan, Record
from equishift.studies.records import as_record
from equishift.studies.study import OnProgress, Outcome, Point, Study
from schemas.base import Schema
from schemas.errors import error_document, error_from, validate


class QueuedPoint(Point):
    """A point with its spec. It is built only when it is to be computed, for its result may be cached."""

    def __init__(self, spec: Record, build: Callable[[], Point]) -> None:
        self._spec, self._build = spec, build

    @property
    def spec(self) -> Record:
        return self._spec

    def plan(self) -> Plan:
        return self._point.plan()

    def run(self, plan: Plan, shard: int) -> Record:
        return self._point.run(plan, shard)

    def merge(self, total: Record, tally: Record) -> Record:
        return self._point.merge(total, tally)

    def conclude(self, plan: Plan, total: Record) -> Record:
        return self._point.conclude(plan, total)

    @cached_property
    def _point(self) -> Point:
        return self._build()


class QueuedStudy:
    """A study with its spec. A subclass translates one kind of request.

    Here an outcome is a point's result or, if the point has no answer, `{"error": problem document}`.
    """

    kind: ClassVar[str]
    """The job's kind."""
    request_type: ClassVar[type[Schema]]

    def __init__(self, spec: Record, study: Study[Any]) -> None:
        self._spec, self.study = spec, study

    @classmethod
    def build(cls, request: Any) -> Study[Any]:
        """Return the library's study for a request."""
        raise NotImplementedError

    @classmethod
    def canonical(cls, request: Any, study: Any) -> Record:
        """Return the canonical form of the request from which `study` was built."""
        raise NotImplementedError

    @classmethod
    def of(cls, request: Any) -> Self:
        study = cls.build(request)
        return cls({"kind": cls.kind, **cls.canonical(request, study)}, study)

    @classmethod
    def load(cls, spec: Record) -> Self:
        """Return the study that has this spec. An earlier release's spec lacks only fields with defaults."""
        fields = {name: value for name, value in spec.items() if name != "kind"}
        return cls(spec, cls.build(validate(cls.request_type, fields)))

    @property
    def spec(self) -> Record:
        return self._spec

    @property
    def expected_points(self) -> int:
        return self.study.expected_points

    def check(self) -> float:
        """Refuse an invalid or impossible request at once; else return rough seconds on one core."""
        return self.study.check()

    def next_points(self, outcomes: Sequence[Record]) -> Sequence[QueuedPoint]:
        """Return the next round's points, or none when the study is complete."""
        return [self.point(setting) for setting in self.study.next_round(_read(outcomes))]

    def point(self, setting: Record) -> QueuedPoint:
        return QueuedPoint(self.point_spec(setting), lambda: self.study.point(setting))

    def point_spec(self, setting: Record) -> Record:
        """Return the spec of a point. Override it where other studies can share the point's cache entry."""
        return {"kind": "point", "study": self.spec, "setting": setting}

    def result(self, outcomes: Sequence[Record]) -> Record:
        """Return the job's result, or raise the `EquishiftError` that fails the job."""
        return self.answer(self.study.result(_read(outcomes)))

    def answer(self, result: Any) -> Record:
        """Return the library's result as the JSON of the job's."""
        return as_record(result, error_document)

    def run(self, on_progress: OnProgress | None = None) -> Record:
        """Return the result that the queue would, computed in this process."""
        return self.answer(self.study.run(on_progress))


def _read(outcomes: Sequence[Record]) -> list[Outcome]:
    return [error_from(outcome["error"]) if outcome.get("error") else outcome for outcome in outcomes]

"""Queued requests: from a request to the `Study` that answers it, and back from a stored spec."""

from collections.abc import Callable

from equishift.errors import EquishiftError
from equishift.simulation.estimator import Record
from schemas.errors import error_document
from schemas.studies.duration_study import DurationStudy
from schemas.studies.durations import DurationsRequest, DurationsResult
from schemas.studies.escape_point import EscapePoint
from schemas.studies.escape_study import EscapeStudy
from schemas.studies.escape_times import EscapeTimesRequest, EscapeTimesResult
from schemas.studies.simulation_point import SimulationPoint
from schemas.studies.simulation_study import SimulationStudy
from schemas.studies.simulations import SimulationRequest, SimulationResult
from schemas.study import QueuedPoint as Point
from schemas.study import QueuedStudy as Study

__all__ = [
    "DurationsRequest",
    "DurationsResult",
    "EscapeTimesRequest",
    "EscapeTimesResult",
    "QueuedRequest",
    "SimulationRequest",
    "SimulationResult",
    "load_point",
    "load_study",
    "run_study",
    "study_of",
]

QueuedRequest = SimulationRequest | EscapeTimesRequest | DurationsRequest

_STUDIES: dict[str, Callable[[Record], Study]] = {
    study.kind: study for study in (SimulationStudy, EscapeStudy, DurationStudy)
}
_POINTS: dict[str, Callable[[Record], Point]] = {
    point.kind: point for point in (SimulationPoint, EscapePoint)
}


def study_of(request: QueuedRequest) -> Study:
    """Return the study that answers a request, or raise an `EquishiftError` if its shapes do not fit."""
    if isinstance(request, SimulationRequest):
        return SimulationStudy.of(request)
    if isinstance(request, DurationsRequest):
        return DurationStudy.of(request)
    return EscapeStudy.of(request)


def load_study(spec: Record) -> Study:
    """Return the study that has this `spec`."""
    return _STUDIES[spec["kind"]](spec)


def load_point(spec: Record) -> Point:
    """Return the point that has this `spec`."""
    return _POINTS[spec["kind"]](spec)


def run_study(study: Study, on_progress: Callable[[float], None] | None = None) -> Record:
    """Return the result that the queue would, computed in this process.

    `on_progress` is given the share of the work done, from 0 to 1, after every shard.
    """
    study.check()
    outcomes: list[Record] = []

    def report(share_of_point: float) -> None:
        if on_progress:
            on_progress(min((len(outcomes) + share_of_point) / study.expected_points, 0.999))

    while points := study.next_points(outcomes):
        for point in points:
            outcomes.append(_outcome(point, report))
    result = study.result(outcomes)
    if on_progress:
        on_progress(1.0)
    return result


def _outcome(point: Point, report: Callable[[float], None]) -> Record:
    try:
        plan = point.plan()
        total: Record = {}
        for shard in range(plan.shards):
            tally = point.run(plan, shard)
            total = point.merge(total, tally) if shard else tally
            report((shard + 1) / plan.shards)
        return point.conclude(plan, total)
    except EquishiftError as error:
        return {"error": error_document(error)}

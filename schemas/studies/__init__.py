"""Queued requests: from a request to the library's study that answers it, and back from a stored spec."""

from collections.abc import Callable

from equishift.simulation.estimator import Record
from equishift.studies.study import OnProgress, Point
from schemas.studies import queued
from schemas.studies.designs import DesignRequest, DesignResult, QueuedDesign
from schemas.studies.durations import DurationsRequest, DurationsResult
from schemas.studies.escape_times import EscapeTimesRequest, EscapeTimesResult
from schemas.studies.simulations import SimulationRequest, SimulationResult
from schemas.study import QueuedPoint, QueuedStudy

__all__ = [
    "DesignRequest",
    "DesignResult",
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

QueuedRequest = SimulationRequest | EscapeTimesRequest | DurationsRequest | DesignRequest

_STUDIES: tuple[type[QueuedStudy], ...] = (
    queued.QueuedSimulation,
    queued.QueuedEscapeTimes,
    queued.QueuedDurations,
    QueuedDesign,
)
_POINTS: dict[str, Callable[[Record], Point]] = {
    queued.SIMULATION_POINT: queued.load_simulation_point,
    queued.ESCAPE_POINT: queued.load_escape_point,
    "point": lambda spec: load_study(spec["study"]).study.point(spec["setting"]),
}


def study_of(request: QueuedRequest) -> QueuedStudy:
    """Return the study that answers a request, or raise an `EquishiftError` if its shapes do not fit."""
    return next(each for each in _STUDIES if each.request_type is type(request)).of(request)


def load_study(spec: Record) -> QueuedStudy:
    """Return the study that has this `spec`."""
    return next(each for each in _STUDIES if each.kind == spec["kind"]).load(spec)


def load_point(spec: Record) -> QueuedPoint:
    """Return the point that has this `spec`."""
    return QueuedPoint(spec, lambda: _POINTS[spec["kind"]](spec))


def run_study(study: QueuedStudy, on_progress: OnProgress | None = None) -> Record:
    """Return the result that the queue would, computed in this process."""
    return study.run(on_progress)

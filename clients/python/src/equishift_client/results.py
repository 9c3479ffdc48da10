"""Responses as typed objects. A series is an array with one row for each time, even for one coordinate."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Document = dict[str, Any]


@dataclass(frozen=True)
class Notice:
    """A warning that came with a result."""

    code: str
    message: str


def notices(warnings: list[Document]) -> tuple[Notice, ...]:
    return tuple(Notice(each["code"], each["message"]) for each in warnings)


def _array(values: Any) -> Array:
    return np.array(values, dtype=np.float64)


def _control_names(document: Document) -> list[str]:
    return list(document.get("control_names") or document["names"])


def _given(document: Document, *names: str) -> Document:
    """Return fields that not every answer, nor every release of the service, has."""
    return {name: with_arrays(document.get(name)) for name in names}


@dataclass(frozen=True, eq=False)
class Protocol:
    """Straight lines between the rows (`time`, `control`), where a repeated time is a jump."""

    time: Array = field(repr=False)
    control: Array = field(repr=False)
    state: Array = field(repr=False)
    """The noise-free path; for the method `stochastic`, the mean path."""
    names: list[str]
    cost: float | None
    ramp_cost: float | None
    cost_kt: float | None
    """For the work on a model with an energy, `cost` in units of kT."""
    optimality: str
    warnings: tuple[Notice, ...]
    document: Document = field(repr=False)
    """The whole response."""
    control_names: list[str] = field(default_factory=list)
    """One for each column of `control`."""
    mean_cost: float | None = None
    """Under the noise, where that is known and the mean needs no sampling."""
    mean_cost_kt: float | None = None
    ramp_mean_cost: float | None = None
    ramp_mean_cost_kt: float | None = None
    std: Array | None = field(default=None, repr=False)
    """For the method `stochastic`, the spread about `state`."""
    failure_probability: float | None = None

    @classmethod
    def of(cls, document: Document) -> "Protocol":
        return cls(
            time=_array(document["time"]),
            control=_array(document["control"]),
            state=_array(document["state"]),
            names=document["names"],
            cost=document["cost"],
            ramp_cost=document["ramp_cost"],
            cost_kt=document["cost_kt"],
            optimality=document["optimality"],
            warnings=notices(document["warnings"]),
            document=document,
            control_names=_control_names(document),
            **_given(document, "mean_cost", "mean_cost_kt", "ramp_mean_cost", "ramp_mean_cost_kt"),
            **_given(document, "std", "failure_probability"),
        )

    def as_method(self) -> Document:
        """Return this curve as a problem's `method`, to simulate it or sample it without solving again."""
        return {"kind": "given", "time": self.time, "control": self.control}


@dataclass(frozen=True, eq=False)
class Branch:
    """The stable states from the start towards the target, one row for each control."""

    control: Array = field(repr=False)
    state: Array = field(repr=False)
    leading_eigenvalue: Array = field(repr=False)
    limit: Document | None
    """Where stability ends before the target, if it does: its `kind`, `control` and `state`."""
    names: list[str] = field(default_factory=list)
    control_names: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, document: Document) -> "Branch":
        arrays = {name: _array(document[name]) for name in ("control", "state", "leading_eigenvalue")}
        return cls(
            **arrays, limit=document["limit"], names=document["names"], control_names=_control_names(document)
        )


@dataclass(frozen=True, eq=False)
class WaveformSummary:
    """What a waveform's headers say."""

    sample_rate: float
    sample_count: int
    """For each channel, with the last sample, which holds the target."""
    unit: str
    """`control`, `volt` or `code`."""
    cost: float | None
    """Of the staircase as played."""
    ideal_cost: float | None
    warnings: tuple[Notice, ...]
    mean_cost: float | None = field(default=None, kw_only=True)
    """Of the staircase under the noise, where that is known and the mean needs no sampling."""
    failure_probability: float | None = field(default=None, kw_only=True)

    @staticmethod
    def of(headers: Mapping[str, str]) -> "WaveformSummary":
        def number(header: str) -> float | None:
            return float(headers[header]) if header in headers else None

        return WaveformSummary(
            sample_rate=float(headers["X-Sample-Rate"]),
            sample_count=int(headers["X-Sample-Count"]),
            unit=headers["X-Unit"],
            cost=number("X-Cost"),
            ideal_cost=number("X-Ideal-Cost"),
            mean_cost=number("X-Mean-Cost"),
            failure_probability=number("X-Failure-Probability"),
            warnings=notices(json.loads(headers["X-Warnings"])),
        )


@dataclass(frozen=True, eq=False)
class Waveform(WaveformSummary):
    """The samples that a device plays."""

    samples: NDArray[Any] = field(repr=False)
    """Shape (sample_count, channels): float64, or integers for `codes`."""


@dataclass(frozen=True)
class Member:
    """How one model of an ensemble fares. One with an `error` counts as a failure."""

    success_rate: float | None
    error: Document | None


@dataclass(frozen=True, eq=False)
class Point:
    """One estimate. A point of a sweep that has no protocol has only its `value` and its `error`."""

    value: float | None
    success_rate: float | None
    failure_probability: float | None
    failure_interval: tuple[float, float] | None
    """95%."""
    trials: int | None
    error: Document | None
    document: Document = field(repr=False)
    """All of the point, such as `survival`, `mean` and `work`, with its lists of numbers as arrays."""
    cost: float | None = None
    mean_cost: float | None = None
    members: list[Member] | None = field(default=None, repr=False)
    """With an `ensemble`, one for each of its members."""
    failing_members: list[int] | None = None
    """The indices of the members that fail more often than not."""
    failure_predictors: list[Document] | None = field(default=None, repr=False)
    """The parameters that best tell the failing members from the rest."""

    @classmethod
    def of(cls, document: Document) -> "Point":
        interval, members = document.get("failure_interval"), document.get("members")
        return cls(
            value=document.get("value"),
            success_rate=document.get("success_rate"),
            failure_probability=document.get("failure_probability"),
            failure_interval=(interval[0], interval[1]) if interval else None,
            trials=document.get("trials"),
            error=document.get("error"),
            document=with_arrays(document),
            members=members and [Member(each["success_rate"], each["error"]) for each in members],
            failing_members=document.get("failing_members"),
            **_given(document, "cost", "mean_cost", "failure_predictors"),
        )


@dataclass(frozen=True, eq=False)
class Simulation:
    """One point, or one for each value of a sweep."""

    points: list[Point]
    warnings: tuple[Notice, ...]
    names: list[str] = field(default_factory=list)
    control_names: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, document: Document) -> "Simulation":
        return cls(
            [Point.of(point) for point in document["points"]],
            notices(document["warnings"]),
            names=document["names"],
            control_names=_control_names(document),
        )

    @property
    def success_rates(self) -> Array:
        """One for each point; NaN where a point has an error."""
        return _array([point.success_rate for point in self.points])


@dataclass(frozen=True, eq=False)
class Design:
    """A protocol designed under noise, and its check on random numbers that the design never saw."""

    protocol: Protocol
    check: Point
    warnings: tuple[Notice, ...]
    document: Document = field(repr=False)
    """The whole result, with what was gained over the `ramp` and the `noise_free` optimum."""
    cap_held: bool | None = None
    """Whether `max_failure` holds at the upper end of the check's interval; `None` without a cap."""
    incurable_members: list[int] | None = None

    @classmethod
    def of(cls, document: Document) -> "Design":
        protocol, check = Protocol.of(document["protocol"]), Point.of(document["check"])
        return cls(
            protocol,
            check,
            notices(document["warnings"]),
            document,
            document["cap_held"],
            document["incurable_members"],
        )


class Imported(dict[str, Any]):
    """The fields of a problem that a file gave, to be joined with the rest: `{**imported, "duration": 1}`."""

    def __init__(self, document: Document, *names: str) -> None:
        super().__init__({name: with_arrays(document[name]) for name in names if document.get(name)})
        self.document = document
        """The whole response."""


@dataclass(frozen=True, eq=False)
class Job:
    """A queued request, as it was when last seen."""

    id: str
    status: str
    """`queued`, `running`, `succeeded`, `failed` or `cancelled`."""
    progress: float
    seconds_left: float | None
    cached: bool
    result: Document | None = field(repr=False)
    error: Document | None
    estimate: Document | None = None
    """While the job runs, the answer so far, such as `failure_probability` and a design's `mean_cost`."""

    @classmethod
    def of(cls, document: Document) -> "Job":
        return cls(**{name: document[name] for name in cls.__dataclass_fields__})

    @property
    def has_ended(self) -> bool:
        return self.status not in ("queued", "running")


def with_arrays(value: Any) -> Any:
    """Return a JSON value with its lists of numbers, and of rows of numbers, as arrays."""
    if isinstance(value, dict):
        return {name: with_arrays(member) for name, member in value.items()}
    if not isinstance(value, list) or not value:
        return value
    if all(isinstance(entry, int | float) for entry in value):
        return np.array(value)
    entries = [with_arrays(entry) for entry in value]
    is_table = all(isinstance(entry, np.ndarray) and entry.shape == np.shape(entries[0]) for entry in entries)
    return np.array(entries) if is_table else entries

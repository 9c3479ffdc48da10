"""What the queue needs to know about a long request, whatever it computes.

A study asks for points, in one round or several. Each point is cached on its own, and is computed as
shards whose tallies merge in order. Everything here is a pure function of plain JSON, so any worker may
do any part, twice if need be, with the same result.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from equishift.simulation.estimator import Plan, Record


class Point(ABC):
    """One cacheable computation, rebuilt in any process from its `spec`."""

    @property
    @abstractmethod
    def spec(self) -> Record:
        """The canonical description, with a `kind`. Requests that mean the same have equal specs."""

    @abstractmethod
    def plan(self) -> Plan:
        """Do what all shards share, such as solving for the protocol, and keep it in the plan's settings."""

    @abstractmethod
    def run(self, plan: Plan, shard: int) -> Record:
        """Return one shard's tally."""

    @abstractmethod
    def merge(self, total: Record, tally: Record) -> Record:
        """Add the next shard's tally to the total of those before it."""

    @abstractmethod
    def conclude(self, plan: Plan, total: Record) -> Record:
        """Return the point's result from the total of all shards, or the estimate so far from the first."""


class Study(ABC):
    """A queued request.

    An outcome is a point's result or, if the point raised an `EquishiftError`, `{"error": {"code", "detail",
    …}}`. Outcomes are listed in the order in which their points were asked for, over all rounds.
    """

    kind: ClassVar[str]
    """`simulation`, `escape_times` or `durations`."""

    @property
    @abstractmethod
    def spec(self) -> Record:
        """The canonical request, with its `kind`. Requests that mean the same have equal specs."""

    @abstractmethod
    def check(self) -> float:
        """Refuse an invalid or impossible request at once; else return rough seconds on one core."""

    @property
    @abstractmethod
    def expected_points(self) -> int:
        """About how many points all rounds will ask for. It only serves to report progress."""

    @abstractmethod
    def next_points(self, outcomes: Sequence[Record]) -> Sequence[Point]:
        """Return the next round's points, or none when the study is complete."""

    @abstractmethod
    def result(self, outcomes: Sequence[Record]) -> Record:
        """Return the job's result, or raise the `EquishiftError` that fails the job."""

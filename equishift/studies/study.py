"""The shape that every long computation has, whatever it computes.

A study asks for points, in one round or several. A point is computed as shards whose tallies merge in order.
All that passes between these parts is plain JSON, and every part is a pure function of it, so any process
may do any part, twice if need be, with the same result.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from equishift.errors import EquishiftError
from equishift.simulation.estimator import Plan, Record

Outcome = Record | EquishiftError
"""What a point concluded, or why it has no answer."""
OnProgress = Callable[[float], None]
"""Is told the share of the work that is done, from 0 to 1."""

Result = TypeVar("Result", covariant=True)


class Point(ABC):
    """One computation, such as a protocol's failure probability, that can be split into shards."""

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


class Study(ABC, Generic[Result]):
    """Rounds of points, and the result that follows from their outcomes.

    Outcomes are listed in the order in which their points were asked for, over all rounds.
    """

    @abstractmethod
    def check(self) -> float:
        """Refuse an invalid or impossible study at once; else return rough seconds on one core."""

    @property
    @abstractmethod
    def expected_points(self) -> int:
        """About how many points all rounds will ask for. It only serves to report progress."""

    @abstractmethod
    def next_round(self, outcomes: Sequence[Outcome]) -> Sequence[Record]:
        """Return what sets each of the next points apart, such as its duration, or nothing at the end."""

    @abstractmethod
    def point(self, setting: Record) -> Point:
        """Return the point for one of the settings that `next_round` gave."""

    @abstractmethod
    def result(self, outcomes: Sequence[Outcome]) -> Result:
        """Return the result, or raise the `EquishiftError` that says why there is none."""

    def run(self, on_progress: OnProgress | None = None) -> Result:
        """Run every round in this process, and tell `on_progress` after each shard."""
        self.check()
        outcomes: list[Outcome] = []

        def report(share_of_point: float) -> None:
            if on_progress:
                on_progress(min((len(outcomes) + share_of_point) / self.expected_points, 0.999))

        while settings := self.next_round(outcomes):
            for setting in settings:
                outcomes.append(_outcome(self.point(setting), report))
        result = self.result(outcomes)
        if on_progress:
            on_progress(1.0)
        return result


def _outcome(point: Point, report: OnProgress) -> Outcome:
    try:
        plan = point.plan()
        total: Record = {}
        for shard in range(plan.shards):
            tally = point.run(plan, shard)
            total = point.merge(total, tally) if shard else tally
            report((shard + 1) / plan.shards)
        return point.conclude(plan, total)
    except EquishiftError as error:
        return error

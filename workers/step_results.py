"""What a step can find, and how each result enters the job's working state.

That state is one hash. Beside `state`, it holds for point i its spec `point:i`, its `plan:i`, the `total:i`
of its first shards and the `tally:i:shard` of later ones, until `outcome:i` replaces them all.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from equishift.simulation.estimator import Plan, Record
from schemas.base import encode
from schemas.jobs import EstimateSoFar
from workers import records
from workers.change import Change
from workers.schedule import JobSchedule, OpenPoint


class StepResult(ABC):
    @abstractmethod
    def enter(self, change: Change, schedule: JobSchedule) -> None:
        """Add the writes that store this result, and bring the schedule up to date."""


@dataclass(frozen=True)
class Round(StepResult):
    """The study's next points, and for each its result if the cache has it."""

    specs: list[Record]
    cached: list[bytes | None]
    expected_points: int

    def enter(self, change: Change, schedule: JobSchedule) -> None:
        for index, (spec, cached) in enumerate(zip(self.specs, self.cached, strict=True), schedule.points):
            if cached is None:
                change.writes.hset(change.work_key, f"point:{index}", encode(spec))
            else:
                change.writes.hset(change.work_key, f"outcome:{index}", cached)
        schedule.add_round([cached is not None for cached in self.cached], self.expected_points)


@dataclass(frozen=True)
class Planned(StepResult):
    point: int
    plan: Plan

    def enter(self, change: Change, schedule: JobSchedule) -> None:
        change.writes.hset(change.work_key, f"plan:{self.point}", encode(self.plan))
        schedule.open[self.point] = OpenPoint(self.plan.shards)


@dataclass(frozen=True)
class Total:
    """The tallies of a point's first shards, merged in order. It is the same whoever merges them."""

    shards: int
    tally: Record


@dataclass(frozen=True)
class Tallied(StepResult):
    """A shard's tally, a longer total with the estimate that it gives, or both."""

    point: int
    tallies: dict[int, Record]
    total: Total | None = None
    estimate: Record | None = None

    def enter(self, change: Change, schedule: JobSchedule) -> None:
        point, writes = schedule.open[self.point], change.writes
        if self.total is not None and self.total.shards > point.merged:
            writes.hset(change.work_key, f"total:{self.point}", encode(self.total))
            for shard in schedule.merge_up_to(self.point, self.total.shards):
                writes.hdel(change.work_key, f"tally:{self.point}:{shard}")
            _show_estimate(change, self.point, self.estimate)
        for shard, tally in self.tallies.items():
            writes.hincrby(records.COUNTS, "shards")
            if shard >= point.merged:
                writes.hset(change.work_key, f"tally:{self.point}:{shard}", encode(tally))
                point.unmerged.append(shard)


@dataclass(frozen=True)
class Settled(StepResult):
    """A point's outcome. A result goes into the cache; an error never does."""

    point: int
    digest: str
    outcome: Record
    shards_run: int = 0

    def enter(self, change: Change, schedule: JobSchedule) -> None:
        writes, outcome = change.writes, encode(self.outcome)
        unmerged = schedule.open[self.point].unmerged if self.point in schedule.open else []
        tallies = [f"tally:{self.point}:{shard}" for shard in unmerged]
        writes.hdel(
            change.work_key, *(f"{part}:{self.point}" for part in ("point", "plan", "total")), *tallies
        )
        writes.hset(change.work_key, f"outcome:{self.point}", outcome)
        writes.hincrby(records.COUNTS, "shards", self.shards_run)
        if not self.outcome.get("error"):
            writes.set(records.POINT + self.digest, outcome, ex=change.record.result_ttl)
            _show_estimate(change, self.point, self.outcome)
        schedule.settle(self.point)


@dataclass(frozen=True)
class Ended(StepResult):
    """The job's result, or the error that fails it."""

    result: Record | None = None
    error: Record | None = None

    def enter(self, change: Change, schedule: JobSchedule) -> None:
        change.end("failed" if self.error else "succeeded", self.result, self.error)


def _show_estimate(change: Change, point: int, estimate: Record | None) -> None:
    if estimate is not None:
        headline = {name: estimate.get(name) for name in EstimateSoFar.model_fields}
        change.record.estimate = headline | {"point": point}

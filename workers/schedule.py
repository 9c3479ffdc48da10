"""Which steps of a job run next. This is the queue's state machine, free of Redis and of clocks.

A job alternates between a `round` step, which asks its study for more points or for the result, and the
steps of those points: one `plan`, then a `shard` for each shard. A shard step also merges whatever tallies
are next in order. When two finish at once, neither sees the other's tally, and a `merge` step follows.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, cast

StepKind = Literal["round", "plan", "shard", "merge"]

LOOKAHEAD = 4
"""How many windows a job may run ahead of a slow step. It bounds the tallies that wait in the store."""


class StepId(NamedTuple):
    """One RQ job's worth of work."""

    kind: StepKind
    point: int
    """The point's index over all rounds; for a round, the index that its first point will have."""
    shard: int = 0
    """The shard to run, or the first to merge."""

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.point}-{self.shard}"

    @classmethod
    def named(cls, name: str) -> "StepId":
        kind, point, shard = name.split("-")
        return cls(cast(StepKind, kind), int(point), int(shard))


@dataclass
class Tries:
    """How often a step was queued again, and how many of those times followed a crash."""

    attempt: int = 0
    crashes: int = 0


@dataclass
class OpenPoint:
    """A point that has its plan and not yet its outcome."""

    shards: int
    issued: int = 0
    merged: int = 0
    unmerged: list[int] = field(default_factory=list)
    """Finished shards whose tallies wait for an earlier one."""


@dataclass
class JobSchedule:
    """How far a job has come, and which of its steps are queued or running."""

    points: int = 0
    """How many points all rounds so far have asked for."""
    expected_points: int = 1
    """About how many they will have asked for in the end."""
    settled: int = 0
    unplanned: list[int] = field(default_factory=list)
    open: dict[int, OpenPoint] = field(default_factory=dict)
    steps: dict[str, Tries] = field(default_factory=dict)

    @property
    def points_done(self) -> float:
        """Settled points, plus the finished share of each open one."""
        return self.settled + sum((p.merged + len(p.unmerged)) / p.shards for p in self.open.values())

    def add_round(self, cached: list[bool], expected_points: int) -> None:
        """Take in the next points; those found in the cache need no steps."""
        self.unplanned += [self.points + offset for offset, found in enumerate(cached) if not found]
        self.points += len(cached)
        self.settled += sum(cached)
        self.expected_points = max(expected_points, self.points)

    def merge_up_to(self, point: int, merged: int) -> list[int]:
        """Note that the first `merged` shards are in the total; return those whose tallies can go."""
        state = self.open[point]
        spent = [shard for shard in state.unmerged if shard < merged]
        state.merged = merged
        state.unmerged = [shard for shard in state.unmerged if shard >= merged]
        return spent

    def settle(self, point: int) -> None:
        """Note that a point has its outcome, and drop any steps that it still has."""
        self.open.pop(point, None)
        self.settled += 1
        self.steps = {name: tries for name, tries in self.steps.items() if StepId.named(name).point != point}

    def fill(self, window: int) -> None:
        """Issue steps, earliest point first, until `window` are out or none is ready."""
        while len(self.steps) < window and (step := self._take_step(LOOKAHEAD * window)):
            self.steps[step.name] = Tries()

    def _take_step(self, lookahead: int) -> StepId | None:
        for index, point in sorted(self.open.items()):
            if point.issued < min(point.shards, point.merged + lookahead):
                point.issued += 1
                return StepId("shard", index, point.issued - 1)
            if point.merged in point.unmerged and all(
                StepId.named(name).point != index for name in self.steps
            ):
                return StepId("merge", index, point.merged)
        if self.unplanned and len(self.open) < lookahead:
            return StepId("plan", self.unplanned.pop(0))
        if self.settled == self.points and not self.steps:
            return StepId("round", self.points)
        return None

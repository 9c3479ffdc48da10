"""How fast a job is going: its place among the others, and the time that it has left."""

import math
from dataclasses import dataclass

TURN_SECONDS = 1.0
"""A job's next steps jump the queue until it has had this much of a worker, so that a sweep of many quick
points gets the same share of time as a job of slow shards."""

MEMORY_SECONDS = 60.0
"""The speed is averaged over about this long, so it follows workers and other jobs as they come and go."""


@dataclass
class Pace:
    """Running sums over a job's finished steps."""

    expected_seconds: float
    """The study's own rough figure, on one core."""
    updated: float
    spent_seconds: float = 0.0
    turn_seconds: float = 0.0
    recent_points: float = 0.0
    recent_seconds: float = 0.0

    @property
    def size(self) -> float:
        """Seconds of work in the job, as far as is known."""
        return max(self.expected_seconds, self.spent_seconds)

    def spend(self, seconds: float) -> bool:
        """Count a step's time, and say whether it is still this job's turn."""
        self.spent_seconds += seconds
        self.turn_seconds += seconds
        if self.turn_seconds < TURN_SECONDS:
            return True
        self.turn_seconds = 0.0
        return False

    def advance(self, points: float, now: float) -> None:
        """Count `points` as computed since the last call. An outage counts as one long step at most."""
        elapsed = min(max(now - self.updated, 0.0), MEMORY_SECONDS)
        kept = math.exp(-elapsed / MEMORY_SECONDS)
        self.recent_points = kept * self.recent_points + points
        self.recent_seconds = kept * self.recent_seconds + elapsed
        self.updated = now

    def seconds_for(self, points: float) -> float | None:
        """How long `points` more will take at the recent speed, once there is one."""
        if self.recent_points < 1e-12:
            return None
        return round(points * self.recent_seconds / self.recent_points, 1)

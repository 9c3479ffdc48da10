"""A queued request, as clients see it."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, Field

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

Result = TypeVar("Result")


class EstimateSoFar(BaseModel):
    """The answer for the point that last made progress, from its shards so far."""

    point: int = Field(description="The point's index, in the order of computation.")
    trials: int | None = None
    success_rate: float | None = None
    failure_probability: float | None = None
    failure_interval: tuple[float, float] | None = None
    mean_cost: float | None = Field(default=None, description="Of a design's protocol so far.")
    round: int | None = Field(default=None, description="The round that a design has reached.")
    mean_time: float | None = None
    interval: tuple[float | None, float | None] | None = None


class JobSummary(BaseModel):
    """A job without its result."""

    id: str
    kind: str = Field(description="`simulation`, `escape_times`, `durations` or `design`.")
    status: Status
    progress: float = Field(ge=0, le=1, description="The share of the work that is done. It never falls.")
    seconds_left: float | None = Field(description="At the speed of the last minute; null until measured.")
    estimate: EstimateSoFar | None = Field(description="Only while the job runs.")
    error: dict[str, Any] | None = Field(
        description="Why the job failed or was cancelled: its `code` and `detail`."
    )
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    expires_at: datetime | None = Field(description="When the job is deleted. Unfinished jobs never are.")


class Job(JobSummary, Generic[Result]):
    """A job, with its result once it has succeeded."""

    cached: bool = Field(description="Whether this submission was answered by an earlier job's result.")
    result: Result | None


class JobPage(BaseModel):
    """Jobs, newest first."""

    jobs: list[JobSummary]
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page; null on the last.")

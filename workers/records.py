"""What is stored, and under which keys. docs/operations.md describes the format.

Every later release must open these records. Add a field with a default, or raise `FORMAT` and convert in
`JobRecord.decode`. Working state is only read by the engine version that wrote it, so a change to its
layout comes with a new `ENGINE_VERSION`.
"""

import hashlib
from datetime import UTC, datetime
from typing import Self

import orjson
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from equishift.simulation.estimator import Record
from equishift.version import ENGINE_VERSION
from schemas.base import encode
from schemas.jobs import Status
from workers.errors import NewerRecordError
from workers.pace import Pace
from workers.schedule import JobSchedule

FORMAT = 1

JOB = "equishift:job:"
"""+ id: a hash of the job's `record`, its `spec` and, in the end, its `result`."""
WORK = "equishift:work:"
"""+ id: a hash of an unfinished job's working state."""
REQUEST = "equishift:request:"
"""+ digest: the id of the unfinished or succeeded job for that request."""
POINT = "equishift:point:"
"""+ digest: a point's result."""
ALL_JOBS = "equishift:jobs"
"""Every id, sorted as text, which is by age."""
OWN_JOBS = "equishift:jobs:"
"""+ owner: the same for the jobs of one key, when jobs are private."""
OWNERS = "equishift:owners"
"""The owners that have such a list."""
UNFINISHED = "equishift:unfinished"
"""The ids of unfinished jobs, scored by engine version."""
TASKS = "equishift:tasks"
"""The ids of the RQ jobs that should be queued or running."""
COUNTS = "equishift:counts"
CHANGES = "equishift:changes"
"""The channel on which a job's id is published whenever its record changes."""


def digest(spec: Record) -> str:
    """Name a request or a point by what it means, and by the engine that computes it."""
    canonical = orjson.dumps([FORMAT, ENGINE_VERSION, spec], option=orjson.OPT_SORT_KEYS)
    return hashlib.sha256(canonical).hexdigest()


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class JobRecord(BaseModel):
    """A job, without its request and its result. Fields that a later release added are kept."""

    model_config = ConfigDict(extra="allow")

    format: int
    engine: int
    request: str
    """The digest of the request."""
    result_ttl: int
    id: str
    kind: str
    status: Status = "queued"
    progress: float = 0.0
    seconds_left: float | None = None
    estimate: Record | None = None
    error: Record | None = None
    created_at: str
    started_at: str | None = None
    finished_at: str | None = None
    expires_at: str | None = None
    owners: dict[str, str | None] | None = Field(default=None, exclude_if=lambda owners: owners is None)
    """For a private job, each owner with the time at which it withdrew, if it did."""

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @classmethod
    def decode(cls, stored: bytes) -> Self:
        fields = orjson.loads(stored)
        if fields["format"] > FORMAT:
            raise NewerRecordError(
                f"A later release of Equishift stored this job, in format {fields['format']}; this one reads "
                f"up to format {FORMAT}. Upgrade this service."
            )
        return cls.model_validate(fields)

    def encode(self) -> bytes:
        return encode(self.model_dump())


WORKING_STATE = TypeAdapter(tuple[JobSchedule, Pace])

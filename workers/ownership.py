"""Whose a job is, when each key sees only its own.

Identical requests still share one job. Its record lists the `owners` who sent it, each with the time at which
it withdrew, if it did. The job is cancelled when the last of them withdraws. An owner of `None` is a caller
of a service whose jobs are not private.
"""

from typing import Any, cast

from redis import Redis
from redis.client import Pipeline

from schemas.errors import error_document
from workers import records
from workers.errors import JobCancelledError
from workers.records import JobRecord

ANYONE = "*"
"""Stands for whoever submitted a job while jobs were not private. Any key may read such a job by its id."""


def may_see(record: JobRecord, owner: str | None) -> bool:
    return owner is None or record.owners is None or not record.owners.keys().isdisjoint({owner, ANYONE})


def is_claimed(record: JobRecord, owner: str | None) -> bool:
    """Tell whether the job is already known to be wanted by `owner`."""
    return owner is None or (record.owners or {}).get(owner, "never") is None


def withdrawn_view(record: JobRecord, owner: str | None) -> JobRecord | None:
    """Return the job as `owner` sees it if it withdrew while others went on: as cancelled at that time."""
    if owner is None or not (when := (record.owners or {}).get(owner)):
        return None
    ended = {"status": "cancelled", "error": cancellation(owner), "finished_at": when}
    return record.model_copy(update=ended | {"estimate": None, "seconds_left": None})


def add_owner(writes: Pipeline, record: JobRecord, owner: str) -> None:
    """Note the owner in `record`, and add the writes that list the job as its own."""
    record.owners = (record.owners or {}) | {owner: None}
    writes.zadd(records.OWN_JOBS + owner, {record.id: 0})
    writes.sadd(records.OWNERS, owner)


def claim(redis: Redis, job_id: str, owner: str) -> None:
    """Add an owner to a job, even one that has ended."""

    def attempt(writes: Pipeline) -> Any:
        if stored := cast(bytes | None, writes.hget(records.JOB + job_id, "record")):
            record = JobRecord.decode(stored)
            if record.status != "cancelled":
                writes.multi()
                record.owners = record.owners or {ANYONE: None}
                add_owner(writes, record, owner)
                writes.hset(records.JOB + job_id, "record", record.encode())

    redis.transaction(attempt, records.JOB + job_id)


def withdraw(record: JobRecord, owner: str | None, now: float) -> bool:
    """Note that `owner` no longer wants the job, if another still does; and say whether one does."""
    owners = record.owners or {}
    if owner is None or all(when for other, when in owners.items() if other not in (owner, ANYONE)):
        return False
    owners[owner] = records.timestamp(now)
    return True


def cancellation(owner: str | None) -> dict[str, Any]:
    """Return the `error` of a cancelled job."""
    cause = (
        "The job was cancelled by a request with your key."
        if owner
        else "The job was cancelled by a client. Identical requests share a job, so it may be another."
    )
    return error_document(JobCancelledError(f"{cause} Submit the request again to run it."), status=409)

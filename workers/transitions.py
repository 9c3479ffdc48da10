"""Everything that can happen to a job. Each is one transaction, and harmless if it is repeated."""

import logging
import secrets
from collections.abc import Callable
from typing import Any, cast

from redis import Redis
from redis.client import Pipeline

from equishift.version import ENGINE_VERSION
from schemas.errors import error_document
from workers import records
from workers.change import Change, change_job, store_time
from workers.errors import QueueFullError, WorkerCrashedError
from workers.ownership import add_owner, cancellation, withdraw
from workers.pace import Pace
from workers.priorities import Task
from workers.records import JobRecord
from workers.schedule import JobSchedule
from workers.step_results import StepResult
from workers.submission import Submission

MOST_CRASHES = 5
MOST_ATTEMPTS = 20
"""Of one step, counting those lost with their worker: the step may be what takes the machine down."""

log = logging.getLogger(__name__)


def check_depth(unfinished: int, max_queue_depth: int) -> None:
    if unfinished >= max_queue_depth:
        raise QueueFullError(
            f"The queue is at its limit of {max_queue_depth} unfinished jobs. Submit again when some have "
            "ended, cancel some, or raise EQUISHIFT_MAX_QUEUE_DEPTH."
        )


def submit(
    redis: Redis,
    submission: Submission,
    seconds: float,
    result_ttl: int,
    max_queue_depth: int,
    owner: str | None = None,
) -> str:
    """Return the id of the job for this request, which is created unless it is under way or has succeeded."""
    request = submission.digest

    def attempt(writes: Pipeline) -> Any:
        if (known := cast(bytes | None, writes.get(records.REQUEST + request))) and writes.exists(
            records.JOB + known.decode()
        ):
            return known.decode()
        check_depth(writes.zcard(records.UNFINISHED), max_queue_depth)
        now = store_time(redis)
        record = JobRecord(
            format=records.FORMAT,
            engine=ENGINE_VERSION,
            request=request,
            result_ttl=result_ttl,
            id=f"{round(now * 1e6):014x}{secrets.token_hex(5)}",
            kind=submission.kind,
            created_at=records.timestamp(now),
        )
        writes.multi()
        writes.hset(records.JOB + record.id, "spec", submission.spec)
        writes.set(records.REQUEST + request, record.id)
        writes.zadd(records.ALL_JOBS, {record.id: 0})
        writes.hincrby(records.COUNTS, "submitted")
        if owner is not None:
            add_owner(writes, record, owner)
        Change(redis, writes, record, now).begin(Pace(seconds, now))
        return record.id

    watched = (records.REQUEST + request, records.UNFINISHED)
    return cast(str, redis.transaction(attempt, *watched, value_from_callable=True))


def cancel(redis: Redis, job_id: str, owner: str | None = None) -> None:
    """Cancel a job; or only withdraw `owner` from it, if others still want it."""

    def apply(change: Change) -> None:
        if withdraw(change.record, owner, change.now):
            change.save()
        else:
            change.end("cancelled", error=cancellation(owner))

    change_job(redis, job_id, apply)


def finish(redis: Redis, task: Task, result: StepResult, seconds: float) -> None:
    """Record what a step found in `seconds` of work, and queue what follows from it.

    Whichever attempt at the step finishes first counts, and any other changes nothing.
    """

    def apply(change: Change, schedule: JobSchedule, pace: Pace) -> None:
        record, done_before = change.record, schedule.points_done
        already_out = change.tasks(schedule)
        del schedule.steps[task.step.name]
        if record.started_at is None:
            record.status, record.started_at = "running", records.timestamp(change.now)
            pace.updated = change.now
        result.enter(change, schedule)
        if record.ended:
            return
        done, total = schedule.points_done, schedule.expected_points
        # What a round gains comes from the cache, and says nothing of the speed.
        pace.advance(0.0 if task.step.kind == "round" else done - done_before, change.now)
        record.progress = max(record.progress, min(done / total, 0.999))
        record.seconds_left = pace.seconds_for(total - done)
        change.carry_on(schedule, pace, already_out, at_front=pace.spend(seconds))

    _change_step(redis, task, apply)


def retry(redis: Redis, task: Task, reason: str, crashed: bool) -> None:
    """Queue a step again after this attempt crashed or was lost; or fail the job, if that keeps happening."""

    def apply(change: Change, schedule: JobSchedule, pace: Pace) -> None:
        already_out = change.tasks(schedule)
        if task not in already_out:
            return
        tries = schedule.steps[task.step.name]
        tries.attempt += 1
        tries.crashes += crashed
        log.warning("Step %s did not finish: %s", task.step.name, reason, extra={"job_id": task.job_id})
        if tries.crashes < MOST_CRASHES and tries.attempt < MOST_ATTEMPTS:
            change.writes.hincrby(records.COUNTS, "retries")
            change.carry_on(schedule, pace, already_out, at_front=True)
            return
        error = WorkerCrashedError(
            f"Step {task.step.name} was tried {tries.attempt} times and never finished. The last time: "
            f"{reason}. See the workers' logs, then submit the request again."
        )
        change.end("failed", error=error_document(error, status=500))

    _change_step(redis, task, apply)


def adopt(redis: Redis, job_id: str) -> None:
    """Start an earlier engine's unfinished job again under this one, since their tallies must not mix."""

    def apply(change: Change) -> None:
        record = change.record
        if record.engine >= ENGINE_VERSION:
            return
        log.info("Restarting a job of engine version %d.", record.engine, extra={"job_id": job_id})
        change.discard_work()
        record.engine, record.progress, record.estimate, record.seconds_left = ENGINE_VERSION, 0.0, None, None
        change.begin(Pace(0.0, change.now))

    change_job(redis, job_id, apply)


def _change_step(redis: Redis, task: Task, apply: Callable[[Change, JobSchedule, Pace], None]) -> None:
    """Change the task's job, if the job still waits for that step."""

    def if_wanted(change: Change) -> None:
        if change.record.engine != task.engine:
            return
        # A job that ends meanwhile takes its state with it, and this transaction is then void anyway.
        if (state := change.working_state()) and task.step.name in state[0].steps:
            apply(change, *state)

    change_job(redis, task.job_id, if_wanted)

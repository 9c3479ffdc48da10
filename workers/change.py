"""One atomic change to a job.

The record, the working state and the RQ queues change together in one Redis transaction, or not at all, so
a process may die at any line. If another process changes the job first, the change is made afresh.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

from redis import Redis, RedisError
from redis.client import Pipeline

from equishift.simulation.estimator import Record
from schemas.base import encode
from schemas.jobs import Status
from workers import priorities, records
from workers.leases import holders_key
from workers.pace import Pace
from workers.priorities import Task
from workers.records import JobRecord
from workers.schedule import JobSchedule, StepId

MOST_TASKS = 2000
"""With many jobs and many workers, the windows shrink so that all together hold about this many tasks."""

log = logging.getLogger(__name__)


@dataclass
class Change:
    """A job as it stands, and the transaction that will change it."""

    redis: Redis
    writes: Pipeline
    record: JobRecord
    now: float
    """The store's clock, which is the same for every machine."""

    @property
    def work_key(self) -> str:
        return records.WORK + self.record.id

    def tasks(self, schedule: JobSchedule) -> list[Task]:
        job_id, engine = self.record.id, self.record.engine
        return [
            Task(job_id, engine, StepId.named(name), tries.attempt) for name, tries in schedule.steps.items()
        ]

    def working_state(self) -> tuple[JobSchedule, Pace] | None:
        stored = cast(bytes | None, self.redis.hget(self.work_key, "state"))
        return None if stored is None else records.WORKING_STATE.validate_json(stored)

    def begin(self, pace: Pace) -> None:
        """Queue the job's first step."""
        self.writes.zadd(records.UNFINISHED, {self.record.id: self.record.engine})
        self.carry_on(JobSchedule(), pace, already_out=[], at_front=False)

    def carry_on(self, schedule: JobSchedule, pace: Pace, already_out: list[Task], at_front: bool) -> None:
        """Top up the job's window of steps, make the queues agree with the schedule, and save."""
        schedule.fill(self._window())
        tasks = self.tasks(schedule)
        dropped = {task.id for task in set(already_out).difference(tasks)}
        priorities.withdraw(self.redis, self.writes, self.record.engine, dropped)
        added = [task for task in tasks if task not in already_out]
        for task in reversed(added) if at_front else added:
            priorities.enqueue(self.redis, self.writes, task, pace.size, at_front)
        self.writes.hset(self.work_key, "state", records.WORKING_STATE.dump_json((schedule, pace)))
        self.save()

    def discard_work(self) -> None:
        """Drop the job's tasks and working state. This needs no knowledge of another engine's layout."""
        tasks = self.redis.sscan_iter(records.TASKS, match=f"{self.record.id}_*", count=MOST_TASKS)
        priorities.withdraw(self.redis, self.writes, self.record.engine, {task.decode() for task in tasks})
        self.writes.delete(self.work_key)

    def end(self, status: Status, result: Record | None = None, error: Record | None = None) -> None:
        """End the job for good, and start the time for which it is kept."""
        record, writes = self.record, self.writes
        self.discard_work()
        record.status, record.error, record.estimate, record.seconds_left = status, error, None, None
        record.finished_at = records.timestamp(self.now)
        record.expires_at = records.timestamp(self.now + record.result_ttl)
        if status == "succeeded":
            record.progress = 1.0
            writes.hset(records.JOB + record.id, "result", encode(result))
            writes.expire(records.REQUEST + record.request, record.result_ttl)
        else:
            writes.delete(records.REQUEST + record.request)
        writes.zrem(records.UNFINISHED, record.id)
        writes.hincrby(records.COUNTS, status)
        self.save()
        writes.expire(records.JOB + record.id, record.result_ttl)

    def save(self) -> None:
        self.writes.hset(records.JOB + self.record.id, "record", self.record.encode())

    def _window(self) -> int:
        """One step for each worker: enough to use them all, and no more for other jobs to wait behind."""
        workers, jobs = (
            self.redis.scard(holders_key(self.record.engine)),
            self.redis.zcard(records.UNFINISHED),
        )
        return max(1, min(workers, MOST_TASKS // max(jobs, 1)))


def store_time(redis: Redis) -> float:
    seconds, microseconds = redis.time()
    return seconds + microseconds / 1e6


def change_job(redis: Redis, job_id: str, apply: Callable[[Change], object]) -> None:
    """Make a change to a job, unless it has ended: an ended job never changes again."""

    def attempt(writes: Pipeline) -> Any:
        stored = cast(bytes | None, writes.hget(records.JOB + job_id, "record"))
        if stored is None or (record := JobRecord.decode(stored)).ended:
            return None
        writes.multi()
        apply(Change(redis, writes, record, store_time(redis)))
        return record

    changed = cast(
        JobRecord | None, redis.transaction(attempt, records.JOB + job_id, value_from_callable=True)
    )
    if changed is None:
        return
    # Outside the transaction, which an ACL with no channels would void. A waiter that hears nothing polls.
    with suppress(RedisError):
        redis.publish(records.CHANGES, job_id)
    if changed.ended:
        code = changed.error and changed.error["code"]
        log.info("Job %s.", changed.status, extra={"job_id": job_id, "code": code})

"""The RQ side of a step: its id, and the queues that carry it.

Each engine version has its own queues, so a worker never meets a step that it would compute differently.
There is one for each size of job, so that a short job does not wait behind a crowd of long ones.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from redis import Redis
from redis.client import Pipeline
from rq import Queue
from rq.job import Job
from rq.serializers import JSONSerializer

from workers.records import TASKS
from workers.schedule import StepId

PRIORITIES = {"short": 5.0, "medium": 60.0, "long": math.inf}
"""The most seconds of work, on one core, in a job of each priority."""

STEP_TIMEOUT = 900
"""Seconds after which a step, which should take a few, counts as crashed."""


class Task(NamedTuple):
    """One attempt at one step of a job."""

    job_id: str
    engine: int
    step: StepId
    attempt: int

    @property
    def id(self) -> str:
        """The id of the RQ job."""
        return f"{self.job_id}_{self.engine}_{self.step.name}_{self.attempt}"

    @classmethod
    def with_id(cls, task_id: str) -> "Task":
        job_id, engine, step, attempt = task_id.split("_")
        return cls(job_id, int(engine), StepId.named(step), int(attempt))


def queues(redis: Redis, engine: int) -> list[Queue]:
    """An engine's queues, shortest jobs first."""
    return [
        Queue(f"equishift-{engine}-{name}", connection=redis, serializer=JSONSerializer)
        for name in PRIORITIES
    ]


def enqueue(redis: Redis, writes: Pipeline, task: Task, job_seconds: float, at_front: bool) -> None:
    """Queue a task as part of the transaction `writes`."""
    sized = zip(queues(redis, task.engine), PRIORITIES.values(), strict=True)
    queue = next(queue for queue, limit in sized if job_seconds <= limit)
    job = queue.create_job(
        "workers.steps.perform", args=[task.id], job_id=task.id, timeout=STEP_TIMEOUT, result_ttl=0
    )
    queue.enqueue_job(job, pipeline=writes, at_front=at_front)
    writes.sadd(TASKS, task.id)


def withdraw(redis: Redis, writes: Pipeline, engine: int, task_ids: Collection[str]) -> None:
    """Take tasks out of the queues. A worker that is running one notices at its next heartbeat."""
    for task_id in task_ids:
        writes.srem(TASKS, task_id)
        for queue in queues(redis, engine):
            writes.lrem(queue.key, 1, task_id)
        # Not deleted at once, since RQ reads it back when a running task ends.
        writes.expire(Job.key_for(task_id), 60)

"""The reaper, which finds work which nobody is doing. Every supervisor runs it; one at a time has the turn.

It compares the tasks that should exist with those that are queued or held by a live worker, so it needs no
word from a process that died, and no agreement between clocks.
"""

import random
from contextlib import suppress
from typing import cast

from redis import Redis

from equishift.version import ENGINE_VERSION
from workers import leases, records, transitions
from workers.errors import NewerRecordError
from workers.priorities import Task, queues

REAP_SECONDS = 1.0


def reap(redis: Redis) -> None:
    if not redis.set(f"equishift:patrol:{ENGINE_VERSION}", "", nx=True, px=round(1000 * REAP_SECONDS)):
        return
    workers = leases.held(redis, ENGINE_VERSION)
    leases.revoke(redis, ENGINE_VERSION, *(name for name, task in workers.items() if task is None))
    _retry_lost_tasks(redis, {task for task in workers.values() if task})
    if workers:
        _adopt_stranded_jobs(redis)
    _unlist_expired_jobs(redis, records.ALL_JOBS)
    if owners := cast(set[bytes], redis.smembers(records.OWNERS)):
        _unlist_expired_jobs(redis, records.OWN_JOBS + random.choice(list(owners)).decode())


def _retry_lost_tasks(redis: Redis, held: set[str]) -> None:
    """A task counts as lost when two passes miss it: one may come just as a worker takes it."""
    suspects_key = f"equishift:suspects:{ENGINE_VERSION}"
    reads = redis.pipeline()
    reads.smembers(suspects_key)
    reads.smembers(records.TASKS)
    for queue in queues(redis, ENGINE_VERSION):
        reads.lrange(queue.key, 0, -1)
    suspects, wanted, *queued = ({task_id.decode() for task_id in ids} for ids in reads.execute())
    missing = {task_id for task_id in wanted.difference(held, *queued) if f"_{ENGINE_VERSION}_" in task_id}
    for task_id in missing & suspects:
        transitions.retry(redis, Task.with_id(task_id), "its worker stopped or lost contact", crashed=False)
    if cleared := suspects - missing:
        redis.srem(suspects_key, *cleared)
    if new := missing - suspects:
        redis.sadd(suspects_key, *new)


def _adopt_stranded_jobs(redis: Redis) -> None:
    """After an upgrade, take over the jobs that no worker of their own engine is left to finish."""
    earlier = redis.zrangebyscore(records.UNFINISHED, "-inf", ENGINE_VERSION - 1, withscores=True)
    for job_id, engine in cast(list[tuple[bytes, float]], earlier):
        if not redis.exists(leases.holders_key(int(engine))):
            with suppress(NewerRecordError):
                transitions.adopt(redis, job_id.decode())


def _unlist_expired_jobs(redis: Redis, index: str) -> None:
    """Jobs expire in about the order of their ids, so it is enough to look at the oldest."""
    oldest = [job_id.decode() for job_id in cast(list[bytes], redis.zrange(index, 0, 99))]
    if oldest and redis.exists(*(records.JOB + job_id for job_id in oldest)) != len(oldest):
        redis.zrem(index, *(job_id for job_id in oldest if not redis.exists(records.JOB + job_id)))

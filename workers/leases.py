"""Leases: which workers are alive, and which task each one holds."""

from typing import cast

from redis import Redis

LEASE_SECONDS = 8
"""A worker that has been silent for this long is taken for dead."""

WORKER = "equishift:worker:"
"""+ name: the id of the worker's task, or nothing. It expires with the lease."""


def holders_key(engine: int) -> str:
    return f"equishift:workers:{engine}"


def renew(redis: Redis, engine: int, name: str, task_id: str = "") -> None:
    """Renew a worker's lease."""
    with redis.pipeline() as writes:
        writes.set(WORKER + name, task_id, ex=LEASE_SECONDS)
        writes.sadd(holders_key(engine), name)
        writes.expire(holders_key(engine), LEASE_SECONDS)
        writes.execute()


def revoke(redis: Redis, engine: int, *names: str) -> None:
    """Forget workers that are known to be dead, without waiting for their leases to run out."""
    if names:
        redis.delete(*(WORKER + name for name in names))
        redis.srem(holders_key(engine), *names)


def held(redis: Redis, engine: int) -> dict[str, str | None]:
    """Return each listed worker's task id: empty if it is idle, None if its lease has run out."""
    names = [name.decode() for name in cast(set[bytes], redis.smembers(holders_key(engine)))]
    tasks = cast(list[bytes | None], redis.mget([WORKER + name for name in names])) if names else []
    return {name: None if task is None else task.decode() for name, task in zip(names, tasks, strict=True)}

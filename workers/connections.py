"""Redis clients: quick to give up where a caller waits, and patient where work would be lost."""

import time
from collections.abc import Callable
from typing import TypeVar

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import ConstantBackoff, NoBackoff
from redis.retry import Retry

QUICK_TIMEOUT = 2.0
PAUSE_SECONDS = 0.5
PATIENT_TRIES = 240

Value = TypeVar("Value")


def quick_client(url: str) -> redis.Redis:
    """Tries a second time only to replace a connection that a restart has closed."""
    return redis.Redis.from_url(
        url,
        socket_timeout=QUICK_TIMEOUT,
        socket_connect_timeout=QUICK_TIMEOUT,
        retry=Retry(NoBackoff(), 1, (redis.ConnectionError,)),
    )


def quick_async_client(url: str) -> redis.asyncio.Redis:
    """The same for an event loop, where a crowd of callers waits for a few connections."""
    pool = redis.asyncio.BlockingConnectionPool.from_url(
        url,
        max_connections=16,
        timeout=QUICK_TIMEOUT,
        socket_timeout=QUICK_TIMEOUT,
        socket_connect_timeout=QUICK_TIMEOUT,
        retry=AsyncRetry(NoBackoff(), 1, (redis.ConnectionError,)),
    )
    return redis.asyncio.Redis.from_pool(pool)


def patient_client(url: str) -> redis.Redis:
    """Outlasts a restart of the store."""
    retry = Retry(ConstantBackoff(PAUSE_SECONDS), PATIENT_TRIES)
    # Left to itself, redis-py reads its version from disk for each connection: 10 ms in every work horse.
    return redis.Redis.from_url(url, retry=retry, driver_info=redis.DriverInfo())


def patiently(action: Callable[[], Value]) -> Value:
    """Repeat `action` while the store refuses it, as a full or read-only one does."""
    for _ in range(PATIENT_TRIES):
        try:
            return action()
        except redis.ResponseError:
            time.sleep(PAUSE_SECONDS)
    return action()

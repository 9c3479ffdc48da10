"""Wakes the callers that wait for a job to change. They all share one connection, and hold no thread."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from redis import RedisError
from redis.asyncio import Redis
from redis.exceptions import NoPermissionError

from workers.connections import PAUSE_SECONDS
from workers.records import CHANGES

POLL_SECONDS = 0.25
"""How often waiters look for themselves where the store's ACL allows no channel."""
DENIED_POLLS = 240


class Watch:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._waiting: dict[str, set[asyncio.Event]] = {}
        self._listener: asyncio.Task[None] | None = None

    @contextmanager
    def changes(self, job_id: str) -> Iterator[asyncio.Event]:
        """Give an event that is set whenever the job may have changed."""
        if self._listener is None:
            self._listener = asyncio.create_task(self._listen())
        event = asyncio.Event()
        self._waiting.setdefault(job_id, set()).add(event)
        try:
            yield event
        finally:
            self._waiting[job_id].remove(event)
            if not self._waiting[job_id]:
                del self._waiting[job_id]

    def wake_all(self) -> None:
        for job_id in self._waiting:
            self._wake(job_id)

    async def close(self) -> None:
        if self._listener is not None:
            self._listener.cancel()
            await asyncio.wait([self._listener])
            self._listener = None

    def _wake(self, job_id: str) -> None:
        for event in self._waiting.get(job_id, ()):
            event.set()

    async def _listen(self) -> None:
        while True:
            try:
                async with self._redis.pubsub() as channel:
                    await channel.subscribe(CHANGES)
                    while True:
                        message = await channel.get_message(timeout=60)
                        if message and message["type"] == "message":
                            self._wake(message["data"].decode())
                        elif message:
                            self.wake_all()  # Newly subscribed, so changes may have been missed.
            except RedisError as error:
                is_denied = isinstance(error, NoPermissionError)
            # With no word of changes, waiters read their jobs again, until it is time to try once more.
            for _ in range(DENIED_POLLS if is_denied else 1):
                self.wake_all()
                await asyncio.sleep(POLL_SECONDS if is_denied else PAUSE_SECONDS)

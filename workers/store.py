"""The API's connections to the store, and what they tell of its state."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import redis

from equishift.version import ENGINE_VERSION
from workers import leases, records
from workers.connections import quick_async_client, quick_client
from workers.errors import QueueUnavailableError
from workers.store_health import check_disk, check_permissions, diagnose
from workers.watch import Watch

COUNTED = ("submitted", "succeeded", "failed", "cancelled", "shards", "retries")
TRUST_SECONDS = 10.0
"""For how long checked permissions are taken to hold, and a logged fault is not repeated."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class QueueStatus:
    workers: int
    busy_workers: int
    unfinished_jobs: int
    waiting_steps: int
    store_bytes: int | None
    """Unknown where the store's ACL denies INFO."""
    counts: dict[str, int]
    """Totals since the store was created, for each name in `COUNTED`."""


class Store:
    """Connects on first use. `folder` is that of the embedded store."""

    def __init__(self, url: str | None, folder: Path | None) -> None:
        self._given_url = url
        self._folder = folder
        self._trusted_until = 0.0
        self._logged = ("", 0.0)

    @cached_property
    def reader(self) -> Any:
        return quick_async_client(self._url)

    @cached_property
    def writer(self) -> redis.Redis:
        """For transactions, which run on a thread."""
        return quick_client(self._url)

    @cached_property
    def watch(self) -> Watch:
        return Watch(self.reader)

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turn a failure of the store into a `QueueUnavailableError` that names its cause, and log that."""
        try:
            yield
        except redis.RedisError as error:
            self._trusted_until = 0.0
            fault = diagnose(error, self._folder)
            self._log(fault.detail, str(error))
            raise fault from error

    async def count_unfinished(self) -> int:
        """This also finds out whether the store takes jobs, by a write that never changes anything."""
        with self.reaching():
            reads = self.reader.pipeline(transaction=False)
            _, count = await reads.set("equishift:absent", "", xx=True).zcard(records.UNFINISHED).execute()
            try:
                check_disk(self._folder)
                if time.monotonic() > self._trusted_until:
                    await asyncio.to_thread(check_permissions, self.writer)
                    self._trusted_until = time.monotonic() + TRUST_SECONDS
            except QueueUnavailableError as fault:
                self._log(fault.detail)
                raise
        return int(count)

    async def status(self) -> QueueStatus:
        jobs, store_bytes = await self.count_unfinished(), None
        with self.reaching():
            reads = self.reader.pipeline(transaction=False)
            reads.smembers(leases.holders_key(ENGINE_VERSION)).scard(records.TASKS)
            names, tasks, counts = await reads.hmget(records.COUNTS, COUNTED).execute()
            held = await self.reader.mget([leases.WORKER + name.decode() for name in names]) if names else []
            with suppress(redis.ResponseError):
                store_bytes = (await self.reader.info("memory")).get("used_memory")
        busy = sum(bool(task) for task in held)
        return QueueStatus(
            workers=sum(task is not None for task in held),
            busy_workers=busy,
            unfinished_jobs=jobs,
            waiting_steps=max(tasks - busy, 0),
            store_bytes=store_bytes,
            counts={name: int(count or 0) for name, count in zip(COUNTED, counts, strict=True)},
        )

    def wake_waiters(self) -> None:
        if self._given_url is not None:
            self.watch.wake_all()

    async def close(self) -> None:
        if self._given_url is not None:
            await self.watch.close()
            await self.reader.aclose()
            self.writer.close()

    @property
    def _url(self) -> str:
        if self._given_url is None:
            raise QueueUnavailableError("This service has no job store. Start it with `equishift serve`.")
        return self._given_url

    def _log(self, detail: str, cause: str | None = None) -> None:
        if detail != self._logged[0] or time.monotonic() > self._logged[1]:
            self._logged = (detail, time.monotonic() + TRUST_SECONDS)
            log.warning("%s", detail, extra={"cause": cause})

"""The queue as the service sees it: submit, read, wait for, cancel and list jobs, from an event loop."""

import asyncio
import hashlib
import logging
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator
from contextlib import aclosing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import orjson
import redis

from equishift.simulation.estimator import Record
from equishift.version import ENGINE_VERSION
from schemas.jobs import JobSummary, Status
from schemas.study import QueuedStudy
from workers import leases, records, transitions
from workers.connections import quick_async_client, quick_client
from workers.errors import JobNotFoundError, NewerRecordError, QueueUnavailableError
from workers.records import JobRecord
from workers.watch import Watch

RECHECK_SECONDS = 5.0
"""A waiter reads its job this often even with no word of a change, and so notices a store that hangs."""
MOST_SCANNED = 2000
"""Jobs read for one page of a filtered list."""
MOST_SPELLINGS = 4096
"""Recent request texts whose digests are remembered."""
COUNTED = ("submitted", "succeeded", "failed", "cancelled", "shards", "retries")
SUMMARY_FIELDS = tuple(JobSummary.model_fields)

# One round trip, because a cache hit should cost little more than any other request.
FIND_BY_REQUEST = """
local id = redis.call('GET', KEYS[1])
return id and redis.call('HMGET', ARGV[1] .. id, 'record', 'result')
"""

Compute = Callable[[Callable[[], Any]], Awaitable[Any]]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoredJob:
    """A job as it was read. Its result stays the JSON that was stored, and is never parsed."""

    record: JobRecord
    result: bytes | None = None
    cached: bool = False

    def summary(self) -> Record:
        return {name: getattr(self.record, name) for name in SUMMARY_FIELDS}

    def json(self) -> bytes:
        result = None if self.result is None else orjson.Fragment(self.result)
        return orjson.dumps(self.summary() | {"cached": self.cached, "result": result})


@dataclass(frozen=True)
class QueueStatus:
    workers: int
    busy_workers: int
    unfinished_jobs: int
    waiting_steps: int
    store_bytes: int
    counts: dict[str, int]
    """Totals since the store was created, for each name in `COUNTED`."""


class Jobs:
    """Every method raises `QueueUnavailableError` within a few seconds if the store cannot serve it."""

    def __init__(self, redis_url: str | None, *, result_ttl: float, max_queue_depth: int) -> None:
        self._redis_url = redis_url
        self._result_ttl = max(1, round(result_ttl))
        self._max_queue_depth = max_queue_depth
        self._digests: dict[bytes, str] = {}
        self._submissions: dict[str, asyncio.Task[StoredJob]] = {}
        self._draining = False

    async def submit(self, text: bytes, build: Callable[[], QueuedStudy], compute: Compute) -> StoredJob:
        """Return the job for a request, which is queued unless it is under way or has succeeded.

        `compute` runs what may be slow: `build`, which a repeat of the very same `text` is spared, and the
        study's check, which only a new job needs.
        """
        spelling = hashlib.sha256(text).digest()
        if spelling in self._digests and (job := await self._find(self._digests[spelling])):
            return job
        study = await compute(build)
        request = self._digests[spelling] = records.digest(study.spec)
        if len(self._digests) > MOST_SPELLINGS:
            del self._digests[next(iter(self._digests))]
        if job := await self._find(request):
            return job
        # Identical requests that arrive together share one check, which may be a whole solve.
        if request not in self._submissions:
            self._submissions[request] = asyncio.create_task(self._create(request, study, compute))
        return await asyncio.shield(self._submissions[request])

    async def get(self, job_id: str) -> StoredJob:
        with _reaching_store():
            record, result = await self._reader.hmget(records.JOB + job_id, ["record", "result"])
        if record is None:
            raise JobNotFoundError(
                "No job has this id. It may have expired; submit the request again, or see GET /v1/jobs."
            )
        return StoredJob(JobRecord.decode(record), result)

    async def follow(self, job_id: str, seconds: float) -> AsyncGenerator[StoredJob, None]:
        """Yield the job now and whenever it may have changed, until it ends or `seconds` have passed."""
        deadline = time.monotonic() + seconds
        with self._watch.changes(job_id) as changed:
            while True:
                changed.clear()
                job = await self.get(job_id)
                yield job
                if job.record.ended or self._draining or (left := deadline - time.monotonic()) <= 0:
                    return
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), min(left, RECHECK_SECONDS))

    async def wait(self, job_id: str, seconds: float) -> StoredJob:
        """Return the job as soon as it has ended, or as it is after `seconds`."""
        if seconds <= 0:
            return await self.get(job_id)
        async with aclosing(self.follow(job_id, seconds)) as states:
            async for state in states:
                latest = state
        return latest

    async def cancel(self, job_id: str) -> StoredJob:
        """Cancel a job; one that has ended stays as it is."""
        if (job := await self.get(job_id)).record.ended:
            return job
        with _reaching_store():
            await asyncio.to_thread(transitions.cancel, self._writer, job_id)
        return await self.get(job_id)

    async def page(self, limit: int, cursor: str | None, status: Status | None) -> Record:
        """List the jobs older than `cursor`, newest first. A filtered page may be short and not the last."""
        jobs: list[Record] = []
        scanned = 0
        while scanned < MOST_SCANNED:
            if not (batch := await self._older_than(cursor, max(limit + 1, 100))):
                return {"jobs": jobs, "next_cursor": None}
            for job_id, record in batch.items():
                if record is not None and status in (None, record.status):
                    if len(jobs) == limit:
                        return {"jobs": jobs, "next_cursor": cursor}
                    jobs.append(StoredJob(record).summary())
                cursor = job_id
            scanned += len(batch)
        return {"jobs": jobs, "next_cursor": cursor}

    async def status(self) -> QueueStatus:
        jobs = await self._count_unfinished()
        with _reaching_store():
            reads = self._reader.pipeline(transaction=False)
            reads.smembers(leases.holders_key(ENGINE_VERSION)).scard(records.TASKS)
            reads.hmget(records.COUNTS, COUNTED).info("memory")
            names, tasks, counts, memory = await reads.execute()
            held = await self._reader.mget([leases.WORKER + name.decode() for name in names]) if names else []
        busy = sum(bool(task) for task in held)
        return QueueStatus(
            workers=sum(task is not None for task in held),
            busy_workers=busy,
            unfinished_jobs=jobs,
            waiting_steps=max(tasks - busy, 0),
            store_bytes=memory["used_memory"],
            counts={name: int(count or 0) for name, count in zip(COUNTED, counts, strict=True)},
        )

    def drain(self) -> None:
        """Let every waiter go with its job as it stands, since the service is about to stop."""
        self._draining = True
        if self._redis_url is not None:
            self._watch.wake_all()

    async def close(self) -> None:
        if self._redis_url is not None:
            await self._watch.close()
            await self._reader.aclose()
            self._writer.close()

    async def _find(self, request: str) -> StoredJob | None:
        with _reaching_store():
            found = await self._find_by_request(keys=[records.REQUEST + request], args=[records.JOB])
        record, result = found or (None, None)
        return StoredJob(JobRecord.decode(record), result, cached=result is not None) if record else None

    async def _create(self, request: str, study: QueuedStudy, compute: Compute) -> StoredJob:
        try:
            transitions.check_depth(await self._count_unfinished(), self._max_queue_depth)
            seconds = await compute(study.check)
            with _reaching_store():
                job_id = await asyncio.to_thread(
                    transitions.submit, self._writer, study, seconds, self._result_ttl, self._max_queue_depth
                )
            log.info("Job accepted, with about %.2g s of work.", seconds, extra={"job_id": job_id})
            return await self.get(job_id)
        finally:
            del self._submissions[request]

    async def _count_unfinished(self) -> int:
        """This also finds out whether the store takes writes, by one that never changes anything."""
        with _reaching_store():
            reads = self._reader.pipeline(transaction=False)
            _, count = await reads.set("equishift:absent", "", xx=True).zcard(records.UNFINISHED).execute()
        return int(count)

    async def _older_than(self, cursor: str | None, count: int) -> dict[str, JobRecord | None]:
        """The next ids, each with its record unless that has expired or is in a later format."""
        with _reaching_store():
            ids = await self._reader.zrevrangebylex(
                records.ALL_JOBS, f"({cursor}" if cursor else "+", "-", 0, count
            )
            batch: dict[str, JobRecord | None] = dict.fromkeys(job_id.decode() for job_id in ids)
            reads = self._reader.pipeline(transaction=False)
            for job_id in batch:
                reads.hget(records.JOB + job_id, "record")
            found = await reads.execute()
        for job_id, stored in zip(list(batch), found, strict=True):
            with suppress(NewerRecordError):
                batch[job_id] = stored and JobRecord.decode(stored)
        return batch

    @property
    def _url(self) -> str:
        if self._redis_url is None:
            raise QueueUnavailableError("This service has no job store. Start it with `equishift serve`.")
        return self._redis_url

    @cached_property
    def _reader(self) -> Any:
        return quick_async_client(self._url)

    @cached_property
    def _writer(self) -> redis.Redis:
        return quick_client(self._url)

    @cached_property
    def _find_by_request(self) -> Any:
        return self._reader.register_script(FIND_BY_REQUEST)

    @cached_property
    def _watch(self) -> Watch:
        return Watch(self._reader)


@contextmanager
def _reaching_store() -> Iterator[None]:
    try:
        yield
    except redis.OutOfMemoryError as error:
        raise QueueUnavailableError(
            "The job store is full. Try again when results have expired, or raise its `maxmemory`."
        ) from error
    except redis.RedisError as error:
        raise QueueUnavailableError(
            "The job store is not available. Accepted jobs carry on when it is back; try again shortly."
        ) from error

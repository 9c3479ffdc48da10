"""The queue as the service sees it: submit, read, wait for, cancel and list jobs, from an event loop."""

import asyncio
import hashlib
import logging
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import orjson

from equishift.simulation.estimator import Record
from schemas.jobs import JobSummary, Status
from workers import ownership, records, transitions
from workers.errors import JobNotFoundError, NewerRecordError
from workers.records import JobRecord
from workers.store import QueueStatus, Store
from workers.submission import Submission

RECHECK_SECONDS = 5.0
"""A waiter reads its job this often even with no word of a change, and so notices a store that hangs."""
MOST_SCANNED = 2000
"""Jobs read for one page of a filtered list."""
MOST_TEXTS = 4096
"""Recent request texts whose digests are remembered."""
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


@dataclass
class _Creation:
    """A job that is being checked and stored, and how many callers wait for that."""

    task: asyncio.Task[StoredJob]
    callers: int = 0


class Jobs:
    """Every method raises `QueueUnavailableError` within a few seconds if the store cannot serve it.

    `owner` names the caller's key if jobs are private. `store_folder` is that of the embedded store.
    """

    def __init__(
        self,
        redis_url: str | None,
        *,
        result_ttl: float,
        max_queue_depth: int,
        store_folder: Path | None = None,
    ) -> None:
        self._store = Store(redis_url, store_folder)
        self._result_ttl = max(1, round(result_ttl))
        self._max_queue_depth = max_queue_depth
        self._digests: dict[bytes, str] = {}
        self._creations: dict[str, _Creation] = {}
        self._draining = False

    async def submit(
        self, text: bytes, build: Callable[[], Submission], compute: Compute, owner: str | None = None
    ) -> StoredJob:
        """Return the job for a request, which is queued unless it is under way or has succeeded.

        `compute` runs what may be slow: `build`, which a repeat of the very same `text` is spared, and the
        study's check, which only a new job needs.
        """
        while True:
            job = await self._find_or_create(text, build, compute, owner)
            if owner is None or ownership.is_claimed(job.record, owner):
                return job
            with self._store.reaching():
                await asyncio.to_thread(ownership.claim, self._store.writer, job.record.id, owner)
            # Its last owner may have cancelled it meanwhile, and the request then needs a new job.
            with suppress(JobNotFoundError):
                if (claimed := await self.get(job.record.id, owner)).record.status != "cancelled":
                    return replace(claimed, cached=job.cached)

    async def get(self, job_id: str, owner: str | None = None) -> StoredJob:
        with self._store.reaching():
            stored, result = await self._store.reader.hmget(records.JOB + job_id, ["record", "result"])
        if stored is None or not ownership.may_see(record := JobRecord.decode(stored), owner):
            raise JobNotFoundError(
                "No job has this id. It may have expired; submit the request again, or see GET /v1/jobs."
            )
        withdrawn = ownership.withdrawn_view(record, owner)
        return StoredJob(withdrawn) if withdrawn else StoredJob(record, result)

    async def follow(
        self, job_id: str, seconds: float, owner: str | None = None
    ) -> AsyncGenerator[StoredJob, None]:
        """Yield the job now and whenever it may have changed, until it ends or `seconds` have passed."""
        deadline = time.monotonic() + seconds
        with self._store.watch.changes(job_id) as changed:
            while True:
                changed.clear()
                job = await self.get(job_id, owner)
                yield job
                if job.record.ended or self._draining or (left := deadline - time.monotonic()) <= 0:
                    return
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), min(left, RECHECK_SECONDS))

    async def wait(self, job_id: str, seconds: float, owner: str | None = None) -> StoredJob:
        """Return the job as soon as it has ended, or as it is after `seconds`."""
        if seconds <= 0:
            return await self.get(job_id, owner)
        async with aclosing(self.follow(job_id, seconds, owner)) as states:
            async for state in states:
                latest = state
        return latest

    async def cancel(self, job_id: str, owner: str | None = None) -> StoredJob:
        """Cancel a job; one that has ended stays as it is."""
        if (job := await self.get(job_id, owner)).record.ended:
            return job
        with self._store.reaching():
            await asyncio.to_thread(transitions.cancel, self._store.writer, job_id, owner)
        return await self.get(job_id, owner)

    async def page(
        self, limit: int, cursor: str | None, status: Status | None, owner: str | None = None
    ) -> Record:
        """List the jobs older than `cursor`, newest first. A filtered page may be short and not the last."""
        index = records.ALL_JOBS if owner is None else records.OWN_JOBS + owner
        jobs: list[Record] = []
        scanned = 0
        while scanned < MOST_SCANNED:
            if not (batch := await self._older_than(index, cursor, max(limit + 1, 100))):
                return {"jobs": jobs, "next_cursor": None}
            for job_id, stored in batch.items():
                record = stored and (ownership.withdrawn_view(stored, owner) or stored)
                if record is not None and status in (None, record.status):
                    if len(jobs) == limit:
                        return {"jobs": jobs, "next_cursor": cursor}
                    jobs.append(StoredJob(record).summary())
                cursor = job_id
            scanned += len(batch)
        return {"jobs": jobs, "next_cursor": cursor}

    async def status(self) -> QueueStatus:
        return await self._store.status()

    def drain(self) -> None:
        """Let every waiter go with its job as it stands, since the service is about to stop."""
        self._draining = True
        self._store.wake_waiters()

    async def close(self) -> None:
        await self._store.close()

    async def _find_or_create(
        self, text: bytes, build: Callable[[], Submission], compute: Compute, owner: str | None
    ) -> StoredJob:
        text_digest = hashlib.sha256(text).digest()
        if text_digest in self._digests and (job := await self._find(self._digests[text_digest])):
            return job
        submission = await compute(build)
        request = self._digests[text_digest] = submission.digest
        if len(self._digests) > MOST_TEXTS:
            del self._digests[next(iter(self._digests))]
        if job := await self._find(request):
            return job
        # Identical requests that arrive together share one check, which may be a whole solve.
        if (creation := self._creations.get(request)) is None or creation.task.done():
            task = asyncio.create_task(self._create(submission, compute, owner))
            creation = self._creations[request] = _Creation(task)
        creation.callers += 1
        try:
            return await asyncio.shield(creation.task)
        finally:
            creation.callers -= 1
            if not creation.callers:
                creation.task.cancel()
                if self._creations.get(request) is creation:
                    del self._creations[request]

    async def _find(self, request: str) -> StoredJob | None:
        with self._store.reaching():
            found = await self._find_by_request(keys=[records.REQUEST + request], args=[records.JOB])
        record, result = found or (None, None)
        return StoredJob(JobRecord.decode(record), result, cached=result is not None) if record else None

    async def _create(self, submission: Submission, compute: Compute, owner: str | None) -> StoredJob:
        transitions.check_depth(await self._store.count_unfinished(), self._max_queue_depth)
        seconds = await compute(submission.check)
        limits = (self._result_ttl, self._max_queue_depth)
        with self._store.reaching():
            job_id = await asyncio.to_thread(
                transitions.submit, self._store.writer, submission, seconds, *limits, owner
            )
        log.info("Job accepted, with about %.2g s of work.", seconds, extra={"job_id": job_id})
        return await self.get(job_id)

    async def _older_than(self, index: str, cursor: str | None, count: int) -> dict[str, JobRecord | None]:
        """The next ids, each with its record unless that has expired or is in a later format."""
        with self._store.reaching():
            ids = await self._store.reader.zrevrangebylex(
                index, f"({cursor}" if cursor else "+", "-", 0, count
            )
            batch: dict[str, JobRecord | None] = dict.fromkeys(job_id.decode() for job_id in ids)
            reads = self._store.reader.pipeline(transaction=False)
            for job_id in batch:
                reads.hget(records.JOB + job_id, "record")
            found = await reads.execute()
        for job_id, stored in zip(list(batch), found, strict=True):
            with suppress(NewerRecordError):
                batch[job_id] = stored and JobRecord.decode(stored)
        return batch

    @cached_property
    def _find_by_request(self) -> Any:
        return self._store.reader.register_script(FIND_BY_REQUEST)

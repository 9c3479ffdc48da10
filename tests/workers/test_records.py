"""Every release must open what earlier ones stored. Never edit a sample; add one for each new format."""

import asyncio
import json
from pathlib import Path

import pytest

from equishift.version import ENGINE_VERSION
from schemas.jobs import Job
from schemas.studies import load_study
from tests.support.toy_studies import toy_result
from workers import leases, records, transitions
from workers.errors import NewerRecordError
from workers.jobs import Jobs
from workers.reaper import reap

SAMPLE = json.loads((Path(__file__).parent / "format-1.json").read_text())
SUCCEEDED, CANCELLED, FAILED, *QUEUED, RUNNING_TOY = SAMPLE["zset"][records.ALL_JOBS]


@pytest.fixture
def stored(store):
    for key, fields in SAMPLE["hash"].items():
        store.redis.hset(key, mapping=fields)
    for key, scores in SAMPLE["zset"].items():
        store.redis.zadd(key, scores)
    for key, members in SAMPLE["set"].items():
        store.redis.sadd(key, *members)
    store.redis.mset(SAMPLE["string"])
    return store


@pytest.fixture
def ask(redis_server):
    async def answer(question):
        jobs = Jobs(redis_server.url, result_ttl=100, max_queue_depth=100)
        try:
            return await question(jobs)
        finally:
            await jobs.close()

    return lambda question: asyncio.run(answer(question))


def rewrite_record(store, job_id, **fields):
    record = json.loads(store.redis.hget(records.JOB + job_id, "record")) | fields
    store.redis.hset(records.JOB + job_id, "record", json.dumps(record))
    return record


def test_stored_jobs_are_listed_and_read(stored, ask):
    listed = ask(lambda jobs: jobs.page(50, None, None))["jobs"]
    assert [job["status"] for job in listed] == [
        "running",
        *["queued"] * 3,
        "failed",
        "cancelled",
        "succeeded",
    ]
    job = Job.model_validate_json(ask(lambda jobs: jobs.get(SUCCEEDED)).json())
    assert job.result == json.loads(SAMPLE["hash"][records.JOB + SUCCEEDED]["result"])
    assert ask(lambda jobs: jobs.get(FAILED)).record.error["code"] == "worker_crashed"


@pytest.mark.parametrize("job_id", QUEUED)
def test_stored_requests_of_each_kind_can_still_be_run(job_id):
    assert load_study(json.loads(SAMPLE["hash"][records.JOB + job_id]["spec"])).check() > 0


def test_a_half_finished_job_is_completed(stored):
    leases.renew(stored.redis, ENGINE_VERSION, "alive")
    for _ in range(2):
        stored.redis.delete(f"equishift:patrol:{ENGINE_VERSION}")
        reap(stored.redis)
    stored.run_until(RUNNING_TOY)
    assert stored.result(RUNNING_TOY) == toy_result(points=2, shards=6)


def test_a_later_format_is_refused_and_left_as_it_is(stored, ask):
    record = rewrite_record(stored, RUNNING_TOY, format=records.FORMAT + 1)
    with pytest.raises(NewerRecordError):
        ask(lambda jobs: jobs.get(RUNNING_TOY))
    with pytest.raises(NewerRecordError):
        transitions.cancel(stored.redis, RUNNING_TOY)
    assert len(ask(lambda jobs: jobs.page(50, None, None))["jobs"]) == 6
    assert json.loads(stored.redis.hget(records.JOB + RUNNING_TOY, "record")) == record


def test_a_field_that_a_later_release_added_is_kept(stored):
    rewrite_record(stored, RUNNING_TOY, owner="a lab")
    transitions.cancel(stored.redis, RUNNING_TOY)
    assert (stored.record(RUNNING_TOY).status, stored.record(RUNNING_TOY).owner) == ("cancelled", "a lab")


def test_another_engine_has_other_cache_keys(monkeypatch):
    before = records.digest({"a": 1.0, "b": 2.0})
    assert records.digest({"b": 2.0, "a": 1.0}) == before
    monkeypatch.setattr(records, "ENGINE_VERSION", ENGINE_VERSION + 1)
    assert records.digest({"a": 1.0, "b": 2.0}) != before

"""Today's service, on a store that the release itself wrote.

The right answers beside the store come from the release's Fokker–Planck solver and its quadrature, which
tests/equishift holds to closed forms. Every sampled job is compared with those.
"""

import json
import math
from pathlib import Path

import pytest

from tests.support.servers import RedisServer, Service
from workers import records

SAMPLE = json.loads((Path(__file__).with_name("0.1.0") / "store.json").read_text())
JOBS, KEYS = SAMPLE["jobs"], SAMPLE["keys"]
ENDED = [name for name in JOBS if name.startswith(("finished", "cancelled"))]


def restore(redis):
    for key, value in KEYS["string"].items():
        redis.set(key, value.encode("latin-1"))
    for key, fields in KEYS["hash"].items():
        redis.hset(key, mapping={name: value.encode("latin-1") for name, value in fields.items()})
    for key, members in KEYS["list"].items():
        redis.rpush(key, *members)
    for key, members in KEYS["set"].items():
        redis.sadd(key, *members)
    for key, scores in KEYS["zset"].items():
        redis.zadd(key, scores)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with RedisServer(folder / "redis") as server:
        restore(server.client)
        # Were the earlier engine's point used, the sweep would report this.
        work = records.WORK + JOBS["half a sweep"]["id"]
        wrong = json.loads(server.client.hget(work, "outcome:0")) | {"failure_probability": 0.9}
        server.client.hset(work, "outcome:0", json.dumps(wrong))
        with Service(folder, "--redis-url", server.url) as service:
            yield service


def test_the_sample_holds_a_job_half_through_its_shards():
    work = KEYS["hash"][records.WORK + JOBS["half its shards"]["id"]]
    assert (json.loads(work["total:0"])["shards"], json.loads(work["plan:0"])["shards"]) == (1, 2)


def test_every_job_is_listed(service):
    listed = {job["id"] for job in service.client.get("/v1/jobs").json()["jobs"]}
    assert listed >= {job["id"] for job in JOBS.values()}


@pytest.mark.parametrize("name", ENDED)
def test_an_ended_job_opens_whole(service, name):
    stored = KEYS["hash"][records.JOB + JOBS[name]["id"]]
    record, job = json.loads(stored["record"]), service.job(JOBS[name]["id"])
    shown = record.keys() - {"format", "engine", "request", "result_ttl"}
    assert {field: job[field] for field in shown} == {field: record[field] for field in shown}
    assert job["result"] == json.loads(stored.get("result", "null"))


@pytest.mark.parametrize("name", [name for name in JOBS if name not in ENDED])
def test_an_unfinished_job_ends_with_the_right_answer(service, name):
    job = JOBS[name]
    result = service.result(job["id"])
    if "duration" in job:
        assert result["duration"] == pytest.approx(job["duration"], rel=0.03)
    elif "mean_time" in job:
        assert [point["mean_time"] for point in result["points"]] == pytest.approx(job["mean_time"], rel=1e-5)
    else:
        trials = job["request"]["trials"]
        for point, exact in zip(result["points"], job["failure_probability"], strict=True):
            assert point["failure_probability"] == pytest.approx(exact, abs=4 * math.sqrt(exact / trials))
            assert job["request"].get("estimator") == "splitting" or point["trials"] == trials


def test_a_new_submission_is_not_answered_from_the_earlier_engines_cache(service):
    for job in JOBS.values():
        service.job(job["id"], wait=100)
    old, shards = JOBS["finished simulation"], service.count("shards")
    job_id = service.submit(old["request"])
    service.result(job_id)
    assert job_id != old["id"]
    assert service.count("shards") > shards

"""A real service on a Redis whose ACL is as a hosted one's may be."""

import re
import shutil
from itertools import count

import pytest
import redis

from tests.support.app import problem_of
from tests.support.servers import REPOSITORY, RedisServer, Service, wait_until
from tests.support.toy_studies import TOY_PROGRAM, release, runs, toy_request, toy_result
from workers.errors import QueueUnavailableError
from workers.jobs import RECHECK_SECONDS
from workers.store_health import LEAST_ACL, check_permissions, diagnose

seeds = count(1)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("managed"), shutil.which("redis-server")) as server:
        server.user_url = server.url.replace("//", "//lab:secret@")
        yield server


def allow(server, rules):
    server.client.execute_command("ACL", "SETUSER", "lab", "reset", "on", ">secret", *rules.split())


@pytest.fixture(scope="module")
def service(server, tmp_path_factory):
    allow(server, f"{LEAST_ACL} -hset")
    folder = tmp_path_factory.mktemp("service")
    with Service(folder, "--redis-url", server.user_url, program=TOY_PROGRAM) as service:
        yield service


@pytest.mark.slow
def test_a_missing_permission_is_named_at_the_start_and_in_every_refusal(service):
    service.wait_for_output("may not use HSET")
    for response in (
        service.client.get("/ready"),
        service.client.post("/v1/simulations", json=toy_request()),
    ):
        assert "may not use HSET" in problem_of(response, 503)["detail"]
    assert "secret" not in service.output()


@pytest.mark.slow
@pytest.mark.parametrize("rules", [LEAST_ACL, "~* +@all", "~* &* +@all -@dangerous"])
def test_jobs_run_and_the_service_is_ready(service, server, rules):
    allow(server, rules)
    service.wait_for_workers(1)
    assert service.metric("equishift_queue_up") == 1
    held = service.submit(toy_request(seed=(seed := next(seeds)), hold=0))
    wait_until(lambda: runs(service.folder, seed))
    assert service.client.delete(f"/v1/jobs/{held}").json()["status"] == "cancelled"
    assert service.job(service.submit(toy_request(seed=next(seeds), die=0)), wait=60)["status"] == "failed"

    job_id = service.submit(toy_request(seed=(seed := next(seeds)), hold=3))
    wait_until(lambda: len(runs(service.folder, seed)) == 4)
    with service.client.stream("GET", f"/v1/jobs/{job_id}/events") as stream:
        lines = stream.iter_lines()
        assert next(lines) == "event: progress"
        release(service.folder, seed)
        assert "event: succeeded" in list(lines)
    assert stream.elapsed.total_seconds() < RECHECK_SECONDS
    assert service.result(job_id) == toy_result()
    assert service.client.get("/v1/jobs").json()["jobs"][0]["id"] == job_id
    assert '"level": "error"' not in service.output().rpartition("The store is available")[2]


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        (f"{LEAST_ACL} -@scripting", "EVALSHA"),
        (f"{LEAST_ACL} -@blocking", "BLPOP"),
        (LEAST_ACL.replace("~rq:* ", ""), "the keys rq:*"),
    ],
)
def test_the_check_finds_each_kind_of_denial_and_writes_nothing(server, rules, named):
    allow(server, rules)
    with redis.Redis.from_url(server.user_url) as client:
        with pytest.raises(QueueUnavailableError, match=re.escape(named)):
            check_permissions(client)
        allow(server, LEAST_ACL)
        check_permissions(client)
    assert server.client.keys("*absent") == []


def test_a_wrong_password_is_not_called_an_outage(server):
    with redis.Redis.from_url(server.url.replace("//", "//lab:wrong@")) as client:
        with pytest.raises(redis.RedisError) as refusal:
            client.ping()
        assert "password" in diagnose(refusal.value).detail


def test_the_manual_gives_the_acl_that_is_tested():
    assert LEAST_ACL in (REPOSITORY / "docs/operations.md").read_text()

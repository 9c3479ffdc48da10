"""The job routes of a real service, whose studies are toys."""

import asyncio
import json
from itertools import count

import httpx
import pytest

from schemas.jobs import Job, JobPage
from tests.support.servers import Service, wait_until
from tests.support.toy_studies import TOY_PROGRAM, release, runs, toy_request, toy_result

DEPTH = 6
seeds = count(1)


@pytest.fixture(scope="module")
def service(redis_server, tmp_path_factory):
    folder, env = tmp_path_factory.mktemp("jobs"), {"EQUISHIFT_MAX_QUEUE_DEPTH": str(DEPTH)}
    with Service(folder, "--redis-url", redis_server.url, workers=2, env=env, program=TOY_PROGRAM) as service:
        service.wait_for_workers(2)
        yield service


@pytest.fixture
def seed():
    return next(seeds)


def run_together(service, scenario):
    """Run `scenario(client)` with a client that has as many connections as it needs."""

    async def main():
        limits = httpx.Limits(max_connections=None)
        async with httpx.AsyncClient(
            base_url=service.url, timeout=60, limits=limits, trust_env=False
        ) as client:
            return await scenario(client)

    return asyncio.run(main())


def read_events(lines):
    for line in lines:
        if line.startswith("event: "):
            yield line.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))


def test_a_job_is_accepted_run_and_then_served_from_the_cache(service, seed):
    accepted = service.client.post("/v1/simulations", json=toy_request(seed=seed))
    job = Job.model_validate(accepted.json())
    assert (accepted.status_code, job.cached, job.result, job.expires_at) == (202, False, None, None)
    assert (accepted.headers["Location"], accepted.headers["Retry-After"]) == (f"/v1/jobs/{job.id}", "1")

    ended = Job.model_validate(service.job(job.id, wait=60))
    assert (ended.status, ended.progress, ended.result) == ("succeeded", 1, toy_result())
    assert ended.created_at <= ended.started_at <= ended.finished_at
    assert (ended.expires_at - ended.finished_at).total_seconds() == pytest.approx(30 * 86400, abs=0.01)

    again = service.client.post("/v1/simulations", json=toy_request(seed=seed))
    assert again.status_code == 200
    assert Job.model_validate(again.json()) == ended.model_copy(update={"cached": True})
    assert len(runs(service.folder, seed)) == 4


def test_fifty_identical_requests_at_once_run_one_job(service, seed):
    request, before = toy_request(seed=seed, hold=0), service.count("submitted")
    answers = run_together(
        service,
        lambda client: asyncio.gather(*(client.post("/v1/simulations", json=request) for _ in range(50))),
    )
    [(status, job_id)] = {(answer.status_code, answer.json()["id"]) for answer in answers}
    release(service.folder, seed)
    assert (status, service.result(job_id)) == (202, toy_result())
    assert (service.count("submitted"), len(runs(service.folder, seed))) == (before + 1, 4)


def test_one_request_uses_every_worker_and_shows_its_progress(service, seed):
    job_id = service.submit(toy_request(seed=seed, shards=10, hold=4))
    wait_until(lambda: len(runs(service.folder, seed)) == 6)
    job = service.job(job_id, wait=0.2)
    assert (job["status"], job["progress"]) == ("running", 0.4)
    assert job["seconds_left"] > 0
    assert 1 <= job["estimate"]["trials"] <= 4
    assert "equishift_busy_workers 2.0" in service.client.get("/metrics").text
    service.client.delete(f"/v1/jobs/{job_id}")


def test_waiting_clients_hold_no_threads(service, seed):
    job_id = service.submit(toy_request(seed=seed, hold=0))

    async def scenario(client):
        waiters = asyncio.gather(*(client.get(f"/v1/jobs/{job_id}?wait=50") for _ in range(150)))
        await asyncio.sleep(0.5)
        meanwhile = await client.post("/v1/equilibria", json={"model": "double_well"})
        release(service.folder, seed)
        return meanwhile, await waiters

    meanwhile, answers = run_together(service, scenario)
    assert meanwhile.status_code == 200
    assert {answer.json()["status"] for answer in answers} == {"succeeded"}


def test_the_event_stream_follows_the_job_to_its_result(service, seed):
    job_id = service.submit(toy_request(seed=seed, shards=6, hold=0, pause=0.1))
    with service.client.stream("GET", f"/v1/jobs/{job_id}/events") as stream:
        assert stream.headers["Content-Type"].startswith("text/event-stream")
        release(service.folder, seed)
        *updates, (last, job) = read_events(stream.iter_lines())
    assert (last, job["result"]) == ("succeeded", toy_result(shards=6))
    assert {name for name, _ in updates} == {"progress"}
    progress = [job["progress"] for _, job in updates]
    assert progress == sorted(progress)
    assert any(0 < share < 1 for share in progress)


def test_a_short_job_passes_an_hour_long_one(service, seed):
    long_id = service.submit(toy_request(seed=seed, shards=10**6, pause=0.3, seconds=3600))
    before = wait_until(lambda: len(runs(service.folder, seed)))
    assert service.result(service.submit(toy_request(seed=next(seeds), points=3))) == toy_result(points=3)
    assert len(runs(service.folder, seed)) - before <= 20
    service.client.delete(f"/v1/jobs/{long_id}")


def test_a_cancelled_job_stays_so_and_its_request_can_run_again(service, seed):
    request = toy_request(seed=seed, hold=1)
    first = service.submit(request)
    assert service.client.delete(f"/v1/jobs/{first}").json()["status"] == "cancelled"
    release(service.folder, seed)
    second = service.submit(request)
    assert service.result(second) == toy_result()
    assert service.client.delete(f"/v1/jobs/{second}").json()["status"] == "succeeded"
    cancelled = service.job(first, wait=30)
    assert (cancelled["status"], cancelled["error"]["code"]) == ("cancelled", "cancelled")
    assert "Identical requests share a job" in cancelled["error"]["detail"]


def test_a_failed_job_says_why_and_is_not_cached(service, seed):
    request = toy_request(seed=seed, refuse=0)
    job = service.job(service.submit(request), wait=60)
    assert (job["status"], job["error"]["code"]) == ("failed", "not_converged")
    assert service.job(service.submit(request), wait=60)["id"] != job["id"]


def test_a_full_queue_refuses_new_jobs_and_pages_list_them_all(service):
    requests = [toy_request(seed=next(seeds), hold=0) for _ in range(DEPTH + 1)]
    ids = [service.submit(request) for request in requests[:DEPTH]]
    refused = service.client.post("/v1/simulations", json=requests[-1])
    assert (refused.status_code, refused.json()["code"]) == (429, "queue_full")
    assert "Retry-After" in refused.headers
    assert service.submit(requests[0]) == ids[0]

    def listed(**query):
        page = JobPage.model_validate(service.client.get("/v1/jobs", params=query).json())
        assert len(page.jobs) <= query["limit"]
        rest = listed(**query | {"cursor": page.next_cursor}) if page.next_cursor else []
        return [job.id for job in page.jobs] + rest

    for job_id in ids[::2]:
        service.client.delete(f"/v1/jobs/{job_id}")
    assert listed(limit=4) == listed(limit=500)
    assert listed(limit=4)[:DEPTH] == ids[::-1]
    assert listed(limit=2, status="cancelled")[:3] == ids[::2][::-1]
    for job_id in ids:
        service.client.delete(f"/v1/jobs/{job_id}")


@pytest.mark.parametrize("job_id", ["0" * 24, "no such:job*", "é" * 300])
def test_an_unknown_job_is_not_found(service, job_id):
    for method, tail in [("GET", ""), ("GET", "?wait=30"), ("GET", "/events"), ("DELETE", "")]:
        answer = service.client.request(method, f"/v1/jobs/{job_id}{tail}")
        assert (answer.status_code, answer.json()["code"]) == (404, "not_found")


@pytest.mark.parametrize("query", ["/x?wait=-1", "/x?wait=nan", "?limit=0", "?status=done"])
def test_a_bad_query_is_refused(service, query):
    assert service.client.get(f"/v1/jobs{query}").json()["code"] == "invalid_request"

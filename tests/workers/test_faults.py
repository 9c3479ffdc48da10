"""Real processes, killed mid-job. The job must end with the result that it would have had."""

import os
import signal
import sys

import psutil
import pytest

from tests.support.servers import Command, Service, has_ended, wait_until
from tests.support.toy_studies import TOY_PROGRAM, release, runs, toy_request, toy_result

pytestmark = pytest.mark.slow

RESUME_SECONDS = 20


class HeldJob:
    """A job whose third and fourth shards are running, and stay so until it is released."""

    seeds = iter(range(1, 1000))

    def __init__(self, service):
        self.service, self.seed = service, next(self.seeds)
        self.shards_before = service.count("shards")
        self.id = service.submit(toy_request(shards=6, hold=2, seed=self.seed))
        self.wait_for_runs(4)

    def wait_for_runs(self, count):
        wait_until(lambda: len(runs(self.service.folder, self.seed)) >= count, RESUME_SECONDS)

    @property
    def horse(self):
        return psutil.Process(
            next(pid for _, shard, pid in runs(self.service.folder, self.seed) if shard == 2)
        )

    def check_result(self, other_shards=0):
        release(self.service.folder, self.seed)
        assert self.service.result(self.id) == toy_result(shards=6)
        assert self.service.count("shards") == self.shards_before + 6 + other_shards


def toy_service(folder, *options):
    return Service(folder, *options, workers=2, program=TOY_PROGRAM)


@pytest.fixture(scope="module")
def service(redis_server, tmp_path_factory):
    with toy_service(tmp_path_factory.mktemp("faults"), "--redis-url", redis_server.url) as service:
        service.wait_for_workers(2)
        yield service


def test_kill_of_a_work_horse(service):
    job = HeldJob(service)
    job.horse.kill()
    job.wait_for_runs(5)
    job.check_result()


def test_kill_of_a_worker(service):
    job = HeldJob(service)
    horse = job.horse
    horse.parent().kill()
    job.wait_for_runs(5)
    assert has_ended(horse)
    service.wait_for_workers(2)
    job.check_result()


def test_kill_of_the_api(service):
    job = HeldJob(service)
    api = service.api
    api.kill()
    wait_until(lambda: has_ended(api))
    service.reconnect()
    job.check_result()
    assert len(runs(service.folder, job.seed)) == 6


def test_kill_and_restart_of_redis(service, redis_server):
    job = HeldJob(service)
    redis_server.kill()
    release(service.folder, job.seed)
    for method, path in [
        ("GET", f"/v1/jobs/{job.id}?wait=30"),
        ("DELETE", f"/v1/jobs/{job.id}"),
        ("GET", "/ready"),
    ]:
        refused = service.client.request(method, path)
        assert (refused.status_code, refused.json()["code"]) == (503, "queue_unavailable")
        assert "Retry-After" in refused.headers
    assert service.client.post("/v1/simulations", json=toy_request()).status_code == 503
    assert service.client.post("/v1/equilibria", json={"model": "double_well"}).status_code == 200
    redis_server.start()
    job.check_result()


def test_a_redis_that_hangs(service, redis_server):
    redis_server.process.send_signal(signal.SIGSTOP)
    try:
        assert (
            service.client.post("/v1/simulations", json=toy_request(seed=-1), timeout=20).status_code == 503
        )
    finally:
        redis_server.process.send_signal(signal.SIGCONT)


def test_a_full_redis(service, redis_server):
    job = HeldJob(service)
    redis_server.client.config_set("maxmemory", 1)
    try:
        release(service.folder, job.seed)
        refused = service.client.post("/v1/simulations", json=toy_request(seed=-1))
        assert (refused.status_code, refused.headers["Retry-After"]) == (503, "2")
        assert "full" in refused.json()["detail"]
        assert service.client.get("/ready").status_code == 503
        assert service.client.post("/v1/equilibria", json={"model": "double_well"}).status_code == 200
        assert service.job(job.id, wait=1.5)["status"] == "running"
    finally:
        redis_server.client.config_set("maxmemory", 0)
    job.check_result()


@pytest.mark.parametrize(("fault", "reason"), [("die", "signal 9"), ("raise", "ZeroDivisionError: a fault")])
def test_a_shard_that_always_crashes_fails_its_job_with_the_reason(service, fault, reason):
    seed = next(HeldJob.seeds)
    job = service.job(service.submit(toy_request(seed=seed, **{fault: 1})), wait=60)
    assert (job["status"], job["error"]["code"], job["result"]) == ("failed", "worker_crashed", None)
    assert reason in job["error"]["detail"]
    assert [shard for _, shard, _ in runs(service.folder, seed)].count(1) == 5


def test_cancelling_frees_the_workers(service):
    job = HeldJob(service)
    horse = job.horse
    assert service.client.delete(f"/v1/jobs/{job.id}").json()["status"] == "cancelled"
    assert service.result(service.submit(toy_request(seed=next(HeldJob.seeds)))) == toy_result()
    wait_until(lambda: has_ended(horse))
    assert len(runs(service.folder, job.seed)) == 4


def test_finished_work_leaves_nothing_behind_but_results(service, redis_server):
    service.result(service.submit(toy_request(seed=next(HeldJob.seeds))))

    def lasting_keys():
        keys = [key.decode() for key in redis_server.client.scan_iter() if redis_server.client.ttl(key) == -1]
        return {key for key in keys if not key.startswith(("rq:workers", "rq:queues", "rq:wip"))}

    wait_until(lambda: lasting_keys() == {"equishift:jobs", "equishift:counts"}, 10)


def test_the_embedded_store_survives_every_kind_of_stop(tmp_path):
    with toy_service(tmp_path / ("long folder " * 10)) as service:
        job = HeldJob(service)
        [store] = [process for process in service.processes() if "valkey" in process.name()]
        assert store.net_connections("inet") == []
        store.kill()
        wait_until(lambda: has_ended(store) and service.client.get("/ready").status_code == 200)
        job.check_result()

        job = HeldJob(service)
        assert service.stop(signal.SIGTERM) == 0
        assert service.processes() == []
        service.start()
        job.check_result()

        job = HeldJob(service)
        accepted = service.submit(toy_request())
        service.kill()
        service.start()
        assert service.result(accepted) == toy_result()
        # No process lived to report the workers' deaths, so this waits for their leases to run out.
        job.wait_for_runs(6)
        job.check_result(other_shards=4)

        # Ctrl-C signals the whole foreground group. A client that follows a job is let go politely.
        with service.client.stream("GET", f"/v1/jobs/{HeldJob(service).id}/events") as stream:
            lines = stream.iter_lines()
            assert next(lines) == "event: progress"
            os.killpg(service.process.pid, signal.SIGINT)
            assert list(lines)[-1] == ""
        assert service.process.wait(60) == 0
        assert service.processes() == []
        assert '"level": "error"' not in service.output()


def test_a_killed_supervisor_leaves_no_process_and_no_obstacle(tmp_path):
    # Where the system cannot tie a child to its parent, as on macOS, this is what a kill -9 leaves.
    become_store = (
        "import pathlib, workers.embedded as e; e.EmbeddedStore(pathlib.Path('data'))._become_server()"
    )
    with Command([sys.executable, "-c", become_store], tmp_path) as orphan:
        wait_until((tmp_path / "data/store/valkey.sock").exists)
        with toy_service(tmp_path) as service:
            assert service.result(service.submit(toy_request())) == toy_result()
            assert orphan.process.poll() is not None
            HeldJob(service)
            service.process.kill()
            wait_until(lambda: service.processes() == [], RESUME_SECONDS)

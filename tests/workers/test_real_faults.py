"""Real computations, killed as they run. Each must end with the result of an undisturbed run, bit for bit."""

import json
import time
from contextlib import suppress

import psutil
import pytest

from equishift.version import ENGINE_VERSION
from schemas.problems import EXAMPLE
from schemas.studies import SimulationRequest, run_study, study_of
from schemas.studies.designs import DesignRequest
from tests.support.servers import RedisServer, Service, wait_until
from workers import leases, records

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("store")) as server:
        yield server


@pytest.fixture(scope="module")
def service(tmp_path_factory, store):
    with Service(tmp_path_factory.mktemp("real"), "--redis-url", store.url, workers=1) as service:
        yield service


def computing_horse(service, store):
    """Wait for a work horse that is well into its step, and freeze it before it has recorded the result."""

    def is_unrecorded():
        time.sleep(0.1)  # The store may still be reading the horse's last words.
        held = leases.held(store.client, ENGINE_VERSION).values()
        return any(task and store.client.sismember(records.TASKS, task) for task in held)

    def find():
        children = psutil.Process(service.process.pid).children()
        with suppress(psutil.NoSuchProcess):
            for horse in (each for child in children for each in child.children()):
                if horse.cpu_times().user > 0.04:
                    horse.suspend()
                    if is_unrecorded() and horse.status() != psutil.STATUS_ZOMBIE:
                        return horse
                    horse.resume()
        return None

    return wait_until(find)


def kill_a_busy_worker(service, store):
    retries, horse = service.count("retries"), computing_horse(service, store)
    horse.parent().kill()
    with suppress(psutil.NoSuchProcess):
        horse.kill()
    wait_until(lambda: service.count("retries") > retries)


def undisturbed(request):
    return json.loads(json.dumps(run_study(study_of(request))))


def test_a_simulation_survives_its_process_and_then_its_worker(service, store):
    request = EXAMPLE | {"noise": {"diffusion": 1}, "trials": 10**5, "time_step": 2e-4}
    request["sweep"] = {"field": "duration", "values": [1, 1.1, 1.2, 1.3]}
    retries, job_id = service.count("retries"), service.submit(request)
    computing_horse(service, store).kill()
    wait_until(lambda: service.job(job_id)["progress"] > 0)
    kill_a_busy_worker(service, store)
    assert service.result(job_id) == undisturbed(SimulationRequest(**request))
    assert service.count("retries") >= retries + 2


def test_a_design_keeps_its_rounds_through_the_same(service, store):
    request = DesignRequest.model_json_schema()["examples"][0]
    request |= {"trials": 1000, "method": {"kind": "stochastic", "max_failure": 0.1}}
    job_id = service.submit(request, "/v1/designs")
    computing_horse(service, store).kill()
    before = wait_until(
        lambda: (job := service.job(job_id))["estimate"] and job["estimate"]["round"] and job, 200
    )
    assert before["estimate"]["mean_cost"] is not None
    kill_a_busy_worker(service, store)
    after = service.job(job_id)
    assert after["progress"] >= before["progress"] > 0
    assert service.result(job_id) == undisturbed(DesignRequest(**request))

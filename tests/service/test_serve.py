"""`equishift serve` and `equishift worker` as a user starts them, with real simulations."""

import json
import re
import shlex
import socket

import psutil
import pytest
from typer.testing import CliRunner

from schemas.problems import EXAMPLE
from schemas.studies import SimulationRequest, run_study, study_of
from service.cli import app
from tests.support.servers import EQUISHIFT, Command, Service
from workers.errors import StartupError
from workers.pool import Pool

SIMULATION = EXAMPLE | {"noise": {"diffusion": 1}, "trials": 2000}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serve")
    for package in ("schemas", "workers", "service"):
        (folder / f"{package}.py").write_text("raise SystemExit('imported from the current folder')")
    with Service(folder, workers=2) as service:
        service.wait_for_workers(2)
        yield service


def refusal(folder, *arguments):
    with Command([*EQUISHIFT, *arguments], folder) as command:
        assert command.process.wait(120) == 1
        assert "Traceback" not in command.output()
        return command.output()


def test_the_request_that_it_suggests_works(service):
    _, url, _, body = shlex.split(re.search("curl .*", service.output())[0])
    assert service.client.post(url, content=body).json()["control"][-1] == [3]


def test_two_workers_give_the_result_of_one_process_bit_for_bit(service):
    # Just enough for two shards, which take seconds each.
    request = SIMULATION | {"trials": 10**6}
    while (point := study_of(SimulationRequest(**request)).next_points([])[0]).plan().shards < 2:
        request["trials"] += 10**6
    before = service.count("shards")
    job_id = service.submit(request)
    alone = run_study(study_of(SimulationRequest(**request)))
    assert service.result(job_id) == json.loads(json.dumps(alone))
    assert service.count("shards") == before + point.plan().shards


def test_another_spelling_of_a_request_hits_the_cache(service):
    result = service.result(service.submit(SIMULATION))
    respelt = dict(reversed(SIMULATION.items())) | {"duration": 1.0, "seed": 0, "cost": {"kind": "work"}}
    answer = service.client.post("/v1/simulations", json=respelt)
    assert (answer.status_code, answer.json()["cached"], answer.json()["result"]) == (200, True, result)


def test_a_longer_sweep_reuses_a_shorter_one(service):
    def sweep(*values):
        before = service.count("shards")
        request = SIMULATION | {"seed": 5, "sweep": {"field": "duration", "values": values}}
        return service.result(service.submit(request))["points"], service.count("shards") - before

    (shorter, shorter_shards), (longer, longer_shards) = sweep(0.5, 2), sweep(0.5, 1.5, 2)
    assert (shorter_shards, longer_shards) == (2, 1)
    assert longer[::2] == shorter


def test_escape_times_and_durations_go_through_the_queue(service):
    escape = {"model": SIMULATION["model"], "controls": [0, 0.5], "noise": {"diffusion": 1}}
    first, second = service.result(service.submit(escape, "/v1/escape-times"))["points"]
    assert 0 < first["mean_time"] < second["mean_time"]
    search = {name: SIMULATION[name] for name in ("model", "target", "noise")}
    search |= {"estimator": "fokker_planck", "min_success_rate": 0.98, "between": [0.5, 2]}
    assert 0.5 <= service.result(service.submit(search, "/v1/durations"))["duration"] <= 2


def test_an_impossible_request_is_refused_and_not_queued(service):
    before = service.count("submitted")
    answer = service.client.post("/v1/simulations", json=SIMULATION | {"target": {"control": -5}})
    assert (answer.status_code, answer.json()["code"]) == (422, "stability_lost")
    assert service.count("submitted") == before


def test_the_supervisor_sleeps_while_all_is_well(service):
    supervisor = psutil.Process(service.process.pid)
    assert supervisor.cpu_percent(interval=0.5) < 10


def test_logs_name_the_job(service):
    job_id = service.submit(SIMULATION | {"seed": 9})
    service.wait_for_output(f'"Job succeeded.", "job_id": "{job_id}"')
    service.wait_for_output(f'"Job accepted.*"request_id": "\\w+", "job_id": "{job_id}"')


def test_a_second_service_on_the_same_folder_is_refused(service, tmp_path):
    message = refusal(tmp_path, "serve", "--port", 0, "--data-dir", service.data_dir)
    assert f"(process {service.process.pid}) is already using the data folder" in message
    assert service.client.get("/ready").status_code == 200


def test_a_port_in_use_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = refusal(tmp_path, "serve", "--port", port, "--data-dir", tmp_path)
    assert f"Port {port} on 127.0.0.1 is already in use" in message


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [(["worker"], "--redis-url or EQUISHIFT_REDIS_URL"), (["serve", "--workers", "-1"], "EQUISHIFT_WORKERS")],
)
def test_bad_options_are_refused(arguments, remedy):
    ran = CliRunner().invoke(app, arguments, env={"EQUISHIFT_REDIS_URL": None})
    assert (ran.exit_code, remedy in ran.stderr) == (1, True)


@pytest.mark.parametrize("url", ["127.0.0.1", "redis://127.0.0.1:port", "redis://127.0.0.1?colour=red"])
def test_a_malformed_redis_url_is_refused(url):
    with pytest.raises(StartupError, match="--redis-url is not valid"):
        Pool(url)

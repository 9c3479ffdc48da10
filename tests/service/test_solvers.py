"""No request can stall a real service. The checks of toy submissions stand for solves that misbehave."""

import json
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count

import psutil
import pytest

from tests.support.app import PROBLEM, client_for, problem_of
from tests.support.servers import Service, has_ended, wait_until
from tests.support.toy_studies import checker, toy_program, toy_request

pytestmark = pytest.mark.slow

BUDGET, WAIT, MEMORY = 3, 2.5, 300 * 2**20
RAMP = PROBLEM | {"method": "ramp"}
seeds = count(1)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    limits = {"SOLVERS": 2, "TIME_BUDGET": BUDGET, "SOLVER_WAIT": WAIT, "SOLVER_MEMORY": "300MiB"}
    env = {f"EQUISHIFT_{name}": str(value) for name, value in limits.items()}
    # The toys skip the warm-up, and loading the kernels on a busy machine could take the whole budget.
    small = RAMP | {"output": {"sample_rate": 10}}
    program = toy_program(f"import schemas.waveforms as w; w.WaveformRequest(**{small}).waveform()")
    with Service(tmp_path_factory.mktemp("solvers"), workers=0, env=env, program=program) as service:
        yield service


@pytest.fixture
def begin(service):
    """Submit a toy, and return its future response and the solver that is checking it."""
    with ThreadPoolExecutor() as threads:

        def begin(**toy):
            seed = next(seeds)
            response = threads.submit(submit, service, seed=seed, **toy)
            return response, psutil.Process(wait_until(lambda: checker(service.folder, seed)))

        yield begin


def submit(service, **toy):
    return service.client.post("/v1/simulations", json=toy_request(**{"seed": next(seeds)} | toy))


def send_and_read_nothing(service, route, request):
    body = json.dumps(request).encode()
    connection = socket.create_connection(("127.0.0.1", service.client.base_url.port))
    connection.sendall(
        f"POST {route} HTTP/1.1\r\nContent-Length: {len(body)}\r\nHost: localhost\r\n\r\n".encode()
    )
    connection.sendall(body)
    return connection


def assert_both_solvers_work(begin):
    (first, one), (second, other) = begin(check_sleeps=1), begin(check_sleeps=0)
    assert (first.result().status_code, second.result().status_code) == (202, 202)
    assert one != other


def test_a_solver_stuck_in_compiled_code_stalls_nobody_and_is_replaced(service, begin):
    response, solver = begin(check_sticks=1)
    assert service.client.get("/health").status_code == 200
    assert submit(service).status_code == 202
    assert not response.done()
    assert problem_of(response.result())["code"] == "time_limit"
    wait_until(lambda: has_ended(solver))
    assert_both_solvers_work(begin)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux refuses the allocation itself.")
def test_memory_is_capped_and_given_back(begin):
    response, solver = begin(check_sleeps=0.3, check_takes=1.1 * MEMORY)
    refusal = problem_of(response.result())
    assert (refusal["code"], "EQUISHIFT_SOLVER_MEMORY" in refusal["detail"]) == ("too_large", True)
    wait_until(lambda: has_ended(solver))
    response, solver = begin(check_sleeps=0.3, check_takes=0.5 * MEMORY)
    assert response.result().status_code == 202
    wait_until(lambda: has_ended(solver))


def test_a_solver_is_kept_for_the_next_request(begin):
    solvers = set()
    for _ in range(4):
        response, solver = begin(check_sleeps=0)
        solvers.add(solver)
        response.result()
    assert len(solvers) <= 2


def test_a_request_is_ended_once_all_its_clients_have_gone(service):
    seed, submitted = next(seeds), service.count("submitted")
    request = toy_request(seed=seed, check_sticks=1)
    with send_and_read_nothing(service, "/v1/simulations", request):
        solver = psutil.Process(wait_until(lambda: checker(service.folder, seed)))
    wait_until(lambda: has_ended(solver))
    assert f"Ending the solver {solver.pid}: its client has gone" in service.output()
    assert service.count("submitted") == submitted


def test_a_shared_check_goes_on_for_the_client_that_stays(service, begin):
    seed = next(seeds)
    with ThreadPoolExecutor() as threads:
        with send_and_read_nothing(service, "/v1/simulations", toy_request(seed=seed, check_sleeps=1.5)):
            solver = wait_until(lambda: checker(service.folder, seed))
            staying = threads.submit(submit, service, seed=seed, check_sleeps=1.5)
            assert not psutil.wait_procs([psutil.Process(solver)], timeout=0.7)[0]
        assert (staying.result().status_code, checker(service.folder, seed)) == (202, solver)


def test_waiting_does_not_count_against_the_budget(service, begin):
    ahead = [begin(check_sleeps=0.65 * BUDGET)[0] for _ in range(2)]
    behind = submit(service, check_sleeps=BUDGET)
    assert [each.status_code for each in (behind, *(each.result() for each in ahead))] == [202] * 3
    assert behind.elapsed.total_seconds() > BUDGET


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux can pin a process to a core.")
def test_waiting_for_a_core_is_not_blamed_on_the_request(begin):
    both = [begin(check_works=0.85 * BUDGET) for _ in range(2)]
    for _, solver in both:
        solver.cpu_affinity(psutil.Process().cpu_affinity()[:1])
    assert {response.result().json().get("code") for response, _ in both} <= {None, "busy"}
    for _, solver in both:
        with suppress(psutil.NoSuchProcess):
            solver.cpu_affinity(psutil.Process().cpu_affinity())


def test_overload_is_busy_but_a_typing_error_is_still_told_at_once(service, begin):
    stuck = [begin(check_sticks=1)[0] for _ in range(2)]
    assert service.metric("equishift_busy_solvers") == 2
    assert problem_of(service.client.post("/v1/protocols", json={"modle": 1}))["code"] == "invalid_request"
    refused = service.client.post("/v1/imports/protocol", files={"protocol": b"time,u\n0,0\n1,1\n"})
    assert (problem_of(refused, 503)["code"], refused.headers["Retry-After"]) == ("busy", "2")
    assert [each.result().status_code for each in stuck] == [422] * 2


def test_a_killed_solver_fails_only_its_own_request(begin):
    response, solver = begin(check_sticks=1)
    solver.kill()
    assert problem_of(response.result(), 500)["code"] == "solver_crashed"
    assert_both_solvers_work(begin)


def test_answers_and_refusals_are_those_of_an_app_in_this_process(service):
    here = client_for()
    for request in (
        RAMP,
        RAMP | {"target": {"control": -5}},
        {"model": "x" * 10**5},
    ):
        theirs, ours = (client.post("/v1/protocols", json=request) for client in (service.client, here))
        assert (theirs.status_code, theirs.json()) == (ours.status_code, ours.json())


def test_slow_readers_of_long_files_hold_no_solver(service, begin):
    request = RAMP | {"output": {"sample_rate": 5e5, "format": "csv"}}
    before = len(service.processes())
    with ExitStack() as stack:
        for _ in range(3):
            reader = stack.enter_context(send_and_read_nothing(service, "/v1/waveforms", request))
            assert reader.recv(12) == b"HTTP/1.1 200", reader.recv(999)
        wait_until(lambda: len(service.processes()) >= before + 3)
        assert_both_solvers_work(begin)
        whole = service.client.post("/v1/waveforms", json=request).content
    assert whole == client_for().post("/v1/waveforms", json=request).content
    wait_until(lambda: len(service.processes()) <= before)


def test_an_api_that_hangs_is_replaced(service, begin):
    api = service.api
    api.send_signal(signal.SIGSTOP)
    service.reconnect()
    assert service.client.get("/ready").status_code == 200
    assert has_ended(api)
    assert "The API has hung" in service.output()
    assert_both_solvers_work(begin)

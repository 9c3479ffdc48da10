"""Eight 200-species solves at once, and what the pool of solvers adds to a small one."""

import json
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection

import numpy as np
import psutil

from benchmarks.harness import print_machine, print_table
from service.settings import Settings
from tests.support.random_problems import community
from tests.support.servers import Command, Service, free_port

SOLVES = 8
ON_THREADS = """
import sys, uvicorn
from service.app import create_app
from service.logs import configure_logging
configure_logging("info")
uvicorn.run(create_app(), port=int(sys.argv[1]), access_log=False, timeout_keep_alive=75)
"""


def request_for(size: int, seed: int) -> bytes:
    """Raise each species' inflow by 0.2 to 1, in about one relaxation time."""
    rng = np.random.default_rng(seed)
    model = community(size, rng)
    lists = {"growth_rates": model.growth_rates.tolist(), "interactions": model.interactions.tolist()}
    target = {"control": rng.uniform(0.2, 1, size).tolist()}
    return json.dumps(
        {"model": {"kind": "lotka_volterra", **lists}, "target": target, "duration": 1}
    ).encode()


def timed(connection: HTTPConnection, body: bytes | None = None) -> tuple[float, int]:
    """Return the seconds and the status of a solve, or with no body, of /health."""
    began = time.perf_counter()
    connection.request(*(("POST", "/v1/protocols", body) if body else ("GET", "/health")))
    response = connection.getresponse()
    response.read()
    return time.perf_counter() - began, response.status


def small_solves(ports: list[int]) -> list[float]:
    """Median milliseconds at each port, taken in turns."""
    body, connections = request_for(10, 0), [HTTPConnection("127.0.0.1", port) for port in ports]
    rounds = [[timed(each, body) for each in connections] for _ in range(44)][4:]
    assert {status for row in rounds for _, status in row} == {200}
    return [1e3 * statistics.median(seconds for seconds, _ in column) for column in zip(*rounds, strict=True)]


def crowd(service: Service) -> None:
    port, supervisor = service.client.base_url.port, psutil.Process(service.process.pid)
    probe = HTTPConnection("127.0.0.1", port)

    def health() -> float:
        time.sleep(0.02)
        return 1e3 * timed(probe)[0]

    def solve(body: bytes) -> tuple[float, int]:
        with closing(HTTPConnection("127.0.0.1", port)) as connection:
            return timed(connection, body)

    def memory() -> dict[int, int]:
        resident = {}
        for child in supervisor.children():
            with suppress(psutil.Error):
                resident[child.pid] = child.memory_info().rss
        return resident

    idle, loaded, most = [health() for _ in range(100)], [], 0
    bodies = [request_for(200, seed) for seed in range(SOLVES)]
    with ThreadPoolExecutor(SOLVES) as threads:
        solves = [threads.submit(solve, body) for body in bodies]
        while not all(each.done() for each in solves):
            loaded += [health() for _ in range(5)]
            most = max(most, *memory().values())
    seconds, statuses = zip(*(each.result() for each in solves), strict=True)
    quiet, busy = (np.percentile(each, [50, 95, 100]) for each in (idle, loaded))
    settings = Settings()
    print_table(
        f"/health while {SOLVES} solves of 200 species share {settings.solvers} solvers",
        ["", "Idle, ms", "Meanwhile, ms", "Ratio"],
        zip(["Median", "95th percentile", "Slowest"], quiet, busy, busy / quiet, strict=True),
    )
    print_table(
        "Those solves",
        ["Answered", "First, s", "Last, s", "Largest process with its libraries, MiB", "A solver's cap, MiB"],
        [
            [
                f"{statuses.count(200)} of {SOLVES}",
                min(seconds),
                max(seconds),
                most >> 20,
                settings.solver_memory >> 20,
            ]
        ],
    )


def main(folder: str) -> None:
    print_machine()
    port = free_port()
    with Service(folder, workers=0) as service:
        with Command([sys.executable, "-c", ON_THREADS, port], folder) as threads:
            threads.wait_for_output("Uvicorn running")
            on_threads, in_pool = small_solves([port, service.client.base_url.port])
        print_table(
            "A 10-species solve over HTTP",
            ["On a thread of the API, ms", "On a solver, ms", "Ratio"],
            [[on_threads, in_pool, in_pool / on_threads]],
        )
        crowd(service)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)

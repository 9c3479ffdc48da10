"""What the job store costs: a cache hit, the traffic for one shard, many workers, and recovery."""

import json
import statistics
import tempfile
import time
from http.client import HTTPConnection
from pathlib import Path

from benchmarks.harness import print_machine, print_table
from schemas.problems import EXAMPLE
from tests.support.servers import RedisServer, Service, wait_until
from tests.support.toy_studies import TOY_PROGRAM, runs, toy_request
from workers.records import COUNTS

SLEEP_SECONDS = 1.0
SIMULATION = EXAMPLE | {"noise": {"diffusion": 1}}
COMMUNITY = {
    "model": {
        "kind": "lotka_volterra",
        "growth_rates": [1.0] * 10,
        "interactions": [[-1.0 if row == column else -0.05 for column in range(10)] for row in range(10)],
    },
    "target": {"control": 0.2},
    "duration": 1,
    "noise": {"diffusion": 0.02},
}
REQUESTS = {"Logistic": SIMULATION, "10 species": COMMUNITY}
COUNTERS = ("total_commands_processed", "total_net_input_bytes", "total_net_output_bytes")
CPU = ("used_cpu_user", "used_cpu_sys")


def cache_hit(service: Service, request: dict, is_respelt: bool) -> list:
    """Median round trips, taken in turns, with a client light enough not to hide the difference."""
    service.result(service.client.post("/v1/simulations", json=request).json()["id"])
    connection = HTTPConnection("127.0.0.1", service.client.base_url.port)
    timings = [[], []]
    for repeat in range(200):
        body = json.dumps(request).encode() + b" " * repeat * is_respelt
        calls = [("GET", "/health"), ("POST", "/v1/simulations", body)]
        for call, seconds in zip(calls, timings, strict=True):
            began = time.perf_counter()
            connection.request(*call)
            response = connection.getresponse()
            size = len(response.read())
            seconds.append(time.perf_counter() - began)
            assert response.status == 200
    health, hit = map(statistics.median, timings)
    return [size / 1e3, health * 1e3, hit * 1e3, hit / health]


def traffic(service: Service, redis: RedisServer, request: dict, seconds: float) -> list:
    """What Redis counts in the midst of an endless job, heartbeats and patrols included."""
    job_id = service.submit(request)

    def sample() -> list[float]:
        counted = wait_for_shard()
        info = redis.client.info()
        return [time.perf_counter(), counted, *(info[name] for name in (*COUNTERS, *CPU))]

    def wait_for_shard() -> float:
        before = count_shards()
        return wait_until(lambda: (now := count_shards()) > before and now)

    def count_shards() -> int:
        return int(redis.client.hget(COUNTS, "shards") or 0)

    first = sample()
    time.sleep(seconds)
    elapsed, shards, commands, received, sent, *cpu = (b - a for a, b in zip(first, sample(), strict=True))
    service.client.delete(f"/v1/jobs/{job_id}")
    return [
        shards / elapsed,
        round(commands / shards),
        (received + sent) / shards / 1e3,
        sum(cpu) / shards * 1e3,
    ]


def crowd(folder: Path, redis: RedisServer, workers: int) -> list:
    """Real workers on one job whose shards sleep, so that far more of them fit on this machine."""
    with Service(folder, "--redis-url", redis.url, workers=workers, program=TOY_PROGRAM) as service:
        service.wait_for_workers(workers)
        request = toy_request(shards=10**6, pause=SLEEP_SECONDS, seed=workers)
        rate, *costs = traffic(service, redis, request, 5)
        return [workers, f"{rate * SLEEP_SECONDS / workers:.0%}", *costs]


def recovery(folder: Path) -> float:
    """Seconds until a shard runs again, after a whole machine vanishes with no word to the store."""
    with RedisServer(folder) as redis:
        options = ("--redis-url", redis.url)
        with Service(folder, *options, program=TOY_PROGRAM) as lost:
            lost.submit(toy_request(hold=0))
            wait_until(lambda: runs(folder, 0))
            with Service(folder, *options, program=TOY_PROGRAM) as spare:
                spare.wait_for_workers(2)
                lost.kill()
                began = time.perf_counter()
                wait_until(lambda: [run[1] for run in runs(folder, 0)].count(0) == 2)
                return time.perf_counter() - began


def main(folder: Path) -> None:
    print_machine()
    costs = ["Commands", "kB", "Redis CPU, ms"]
    with RedisServer(folder / "redis") as redis:
        with Service(folder / "traffic", "--redis-url", redis.url) as service:
            print_table(
                "A cache hit, against /health",
                ["Request", "Text", "Answer, kB", "/health, ms", "Hit, ms", "Ratio"],
                (
                    [name, text, *cache_hit(service, request, text == "new")]
                    for name, request in REQUESTS.items()
                    for text in ("repeated", "new")
                ),
            )
            rate, *row = traffic(service, redis, COMMUNITY | {"trials": 10**9}, 2)
        print_table(
            "Redis traffic for each shard of a 10-species simulation",
            [*costs, "Workers that would use half a core of Redis"],
            [[*row, round(500 / (rate * row[-1]))]],
        )
        print_table(
            f"Many workers on one job, with shards that sleep for {SLEEP_SECONDS:g} s",
            ["Workers", "Time spent in shards", *costs],
            [crowd(folder / "crowd", redis, 32)],
        )
    print_table("Recovery", ["Fault", "Seconds"], [["A machine vanishes", recovery(folder / "recovery")]])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))

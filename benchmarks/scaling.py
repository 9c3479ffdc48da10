"""A job of four shards in this process, on one worker and on two; then a short job behind long ones."""

import json
import multiprocessing
import tempfile
import time

from benchmarks.harness import print_machine, print_table
from equishift.simulation.workload import SHARD_SECONDS
from schemas.problems import EXAMPLE
from schemas.studies import SimulationRequest, run_study, study_of
from tests.support.servers import Service, wait_until
from workers.warm_up import warm_up

SHARDS = 4
LONG_JOBS = 20
SIMULATION = EXAMPLE | {"noise": {"diffusion": 1}}


def of_whole_shards() -> dict:
    """Just under `SHARDS` full shards, so that two workers can share them evenly."""
    many = 10**10
    [point] = study_of(SimulationRequest(**SIMULATION, trials=many)).next_points([])
    return SIMULATION | {"trials": round(0.98 * SHARDS * many / point.plan().shards)}


def in_process(request: dict) -> tuple[float, dict]:
    began = time.perf_counter()
    result = run_study(study_of(SimulationRequest(**request)))
    return time.perf_counter() - began, json.loads(json.dumps(result))


def in_two_processes(request: dict) -> float:
    """Half the trials each, with no queue: the most that this machine's two cores can give."""
    half = request | {"trials": request["trials"] // 2}
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return max(seconds for seconds, _ in pool.map(in_process, [half, half], chunksize=1))


def through_queue(service: Service, request: dict) -> tuple[float, dict]:
    """From just before the POST until the result has arrived."""
    began = time.perf_counter()
    result = service.result(service.submit(request))
    return time.perf_counter() - began, result


def behind_long_jobs(service: Service, count: int) -> float:
    long_jobs = [service.submit(SIMULATION | {"trials": 10**10, "seed": seed}) for seed in range(count)]
    wait_until(lambda: service.job(long_jobs[0])["progress"] > 0)
    seconds, _ = through_queue(service, SIMULATION | {"seed": count})
    for job_id in long_jobs:
        service.client.delete(f"/v1/jobs/{job_id}")
    return seconds


def main() -> None:
    print_machine()
    warm_up()
    request = of_whole_shards()
    alone, expected = in_process(request)
    paired = in_two_processes(request)
    seconds = {}
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder, Service(folder, workers=workers) as service:
            service.wait_for_workers(workers)
            seconds[workers], result = through_queue(service, request)
            assert result == expected, "The result depends on the number of workers."
            shards = service.count("shards")
            if workers == 2:
                delay = behind_long_jobs(service, LONG_JOBS)

    overhead, speed_up = seconds[1] / alone - 1, seconds[1] / seconds[2]
    print_table(
        f"One job of {request['trials']:.2g} trials in {shards:.0f} shards; the results are bit-identical",
        ["Run", "Seconds", ""],
        [
            ["In one process", alone, ""],
            ["In two processes, half each", paired, f"{alone / paired:.2f} times as fast"],
            ["1 worker", seconds[1], f"{overhead:.1%} overhead"],
            ["2 workers", seconds[2], f"{speed_up:.2f} times as fast"],
        ],
    )
    print_table(
        "A job of 100,000 trials, submitted while jobs of 1e10 trials fill both workers",
        ["Long jobs", "Seconds to its result", "In shards"],
        [[LONG_JOBS, delay, delay / SHARD_SECONDS]],
    )


if __name__ == "__main__":
    main()

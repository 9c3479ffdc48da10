"""64 clients on loopback at once, mixing protocols, submissions and polls."""

import asyncio
import random
import tempfile
import time
from collections import defaultdict

import httpx
import numpy as np
import psutil

from benchmarks.harness import print_machine, print_table
from schemas.problems import EXAMPLE
from tests.support.servers import Service

CLIENTS = 64
SECONDS = 12
PATIENCE_SECONDS = 60


class Load:
    """Each client asks for a protocol, submits a simulation, and polls until it has ended; and again."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.deadline = time.monotonic() + SECONDS
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.errors: list[str] = []
        self.jobs: dict[str, str] = {}

    async def client(self, seed: int) -> None:
        chance = random.Random(seed)
        async with httpx.AsyncClient(base_url=self.url, timeout=60, trust_env=False) as http:
            while time.monotonic() < self.deadline:
                try:
                    await self.visit(http, chance)
                except httpx.HTTPError as error:
                    self.errors.append(repr(error))

    async def visit(self, http: httpx.AsyncClient, chance: random.Random) -> None:
        problem = EXAMPLE | {"duration": chance.uniform(0.5, 2)}
        await self.timed("Protocol", http.post("/v1/protocols", json=problem))
        # Half are new; the rest repeat a few requests, which are under way at first and then cached.
        seed = chance.randrange(10**9 if chance.random() < 0.5 else 20)
        simulation = EXAMPLE | {"noise": {"diffusion": 1}, "trials": 10_000, "seed": seed}
        job = await self.timed("Submission", http.post("/v1/simulations", json=simulation))
        self.jobs[job["id"]] = job["status"]
        while job["status"] in ("queued", "running") and time.monotonic() < self.deadline + PATIENCE_SECONDS:
            await asyncio.sleep(chance.uniform(0.25, 0.75))
            job = await self.timed("Poll", http.get(f"/v1/jobs/{job['id']}"))
            self.jobs[job["id"]] = job["status"]

    async def timed(self, kind: str, call) -> dict:
        began = time.perf_counter()
        response = await call
        self.seconds[kind].append(time.perf_counter() - began)
        return response.raise_for_status().json()


async def watch_memory(service: Service) -> list[float]:
    """Resident megabytes of every process but the store. That grows, with its results."""
    supervisor = psutil.Process(service.process.pid)
    processes = [supervisor, *(child for child in supervisor.children() if "valkey" not in child.name())]
    samples = []
    for _ in range(SECONDS):
        await asyncio.sleep(1)
        samples.append(sum(process.memory_info().rss for process in processes) / 1e6)
    return samples


async def main() -> None:
    print_machine()
    with tempfile.TemporaryDirectory() as folder, Service(folder, workers=2) as service:
        service.wait_for_workers(2)
        load = Load(service.url)
        memory, *_ = await asyncio.gather(
            watch_memory(service), *(load.client(seed) for seed in range(CLIENTS))
        )
        submitted = service.count("submitted")
        lost = round(submitted) - sum(status == "succeeded" for status in load.jobs.values())

    print_table(
        f"{CLIENTS} clients for {SECONDS} s, against two workers",
        ["Request", "Count", "Median, ms", "99th percentile, ms"],
        (
            [kind, len(each), *map(round, 1e3 * np.percentile(each, [50, 99]))]
            for kind, each in load.seconds.items()
        ),
    )
    print_table(
        "What went wrong",
        ["Errors", "Jobs lost", "Memory halfway, MB", "At the end, MB"],
        [[len(load.errors), f"{lost} of {submitted:.0f}", round(memory[SECONDS // 2]), round(memory[-1])]],
    )
    print(*sorted(set(load.errors)), sep="\n")


if __name__ == "__main__":
    asyncio.run(main())

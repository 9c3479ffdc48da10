"""Sampled designs: the price of a gradient, the references, the honesty of the cap, and two workers."""

import json
import multiprocessing
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.harness import best_seconds, print_machine, print_table
from equishift import Ensemble, Protocol, costs, design, estimators, methods, models
from equishift.simulation.adjoint.gradients import CostSample, RiskSample
from schemas.studies import DesignRequest
from tests.support.designs import exact_failure, inertial_erasure, rotated_wells, sampler_for
from tests.support.servers import Service
from workers.warm_up import warm_up

SEEDS = 50
CAP = 0.05


def gradients() -> Iterator[list[object]]:
    wells, time_of = replace(rotated_wells(4), cost=costs.Work()), np.linspace(0, 1, 33)
    push = Protocol(5 * time_of, np.outer(np.sin(np.pi * time_of), 1.1 * wells.target.state))
    turns = [[0, 5], [2.6, 0], [0, 0], [0, 8], [7, 8], [6, 3], [3, 0], [0, 5]]
    erase = Protocol(np.linspace(0, np.pi, 8), np.array(turns, dtype=float))
    for name, problem, protocol in (
        ("Four double wells", wells, push),
        ("Inertial erasure", inertial_erasure(), erase),
    ):
        yield [name, *_gradient_figures(sampler_for([problem], protocol, 0.04), protocol)]


def _gradient_figures(sampler, protocol: Protocol) -> list[float]:
    generator, rows = np.random.default_rng(0), protocol.control
    trials = sampler.draw(4096, generator)
    calls = (
        lambda: CostSample(sampler, rows, trials).costs(),
        lambda: CostSample(sampler, rows, trials).gradients(0.0),
        lambda: RiskSample(sampler, rows, trials),
        lambda: RiskSample(sampler, rows, trials).gradients(12.0),
    )
    cost, its_gradient, risk, and_gradient = (best_seconds(call, 5, time.process_time) for call in calls)
    peaks = []
    for batches in 2, 20:
        tracemalloc.start()
        sum(
            RiskSample(sampler, rows, sampler.draw(4096, generator)).gradients(12.0).sum(axis=1)
            for _ in range(batches)
        )
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    return [its_gradient / cost, and_gradient / risk, *peaks]


def references() -> Iterator[list[object]]:
    """The reference costs are those of the one-coordinate solver, extrapolated in both of its steps."""
    well = replace(rotated_wells(1), model=models.ExpressionModel("q", "a*q - q^3", {"a": 1}))
    well = replace(well, conditions=replace(well.conditions, final_lower=0))
    three = Ensemble(well.model, [{"a": a} for a in (0.64, 1, 1.44)])
    for name, problem, cap, ensemble, reference in (
        ("Four rotated double wells", rotated_wells(4), 1 - 0.99**4, None, 10.773),
        ("One well, three members", well, 0.01, three, 3.853),
    ):
        began = time.process_time()
        found = design(problem, methods.Stochastic(cap), ensemble=ensemble)
        upper, seconds = found.check.failure_interval[1], time.process_time() - began
        yield [
            name,
            f"{found.protocol.cost:.3f}",
            f"{found.protocol.cost / reference - 1:+.1%}",
            cap,
            upper,
            seconds,
        ]


def seeded(seed: int) -> tuple[bool, float]:
    found = design(rotated_wells(2), methods.Stochastic(CAP), estimators.MonteCarlo(4000, seed))
    return bool(found.cap_held), exact_failure(found.protocol.protocol)


def through_queue(workers: int) -> tuple[float, dict]:
    request = DesignRequest.model_json_schema()["examples"][0]
    with tempfile.TemporaryDirectory() as folder, Service(folder, workers=workers) as service:
        service.wait_for_workers(workers)
        began = time.perf_counter()
        result = service.result(service.submit(request, "/v1/designs"))
        return time.perf_counter() - began, json.loads(json.dumps(result))


def main() -> None:
    print_machine()
    warm_up()
    print_table(
        "A value with its gradient, in forward runs; and the memory for batches of 4,096 trials",
        ["Problem", "Mean work", "Risk", "MB for 2 batches", "MB for 20"],
        gradients(),
    )
    header = ["Problem", "Cost", "Over the reference", "Cap", "Upper end of the check", "Seconds"]
    print_table("Designs with the defaults", header, references())
    with multiprocessing.get_context("fork").Pool(2) as pool:
        held, risks = np.array(pool.map(seeded, range(SEEDS))).T
    print_table(
        f"{SEEDS} seeded designs of two rotated wells, with a cap of {CAP} and checks of 4,000 trials",
        ["Said to hold", "Truly broken", "Median true risk", "Greatest"],
        [[int(held.sum()), int((risks > CAP).sum()), float(np.median(risks)), float(risks.max())]],
    )
    (one, expected), (two, result) = through_queue(1), through_queue(2)
    assert result == expected, "The result depends on the number of workers."
    print_table(
        "One design through the queue; the results are bit-identical",
        ["Seconds on 1 worker", "On 2", "Ratio"],
        [[one, two, one / two]],
    )


if __name__ == "__main__":
    main()

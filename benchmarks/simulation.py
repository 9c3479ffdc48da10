"""The speed of the stochastic engine beside its peers, on one core: python -m benchmarks.simulation"""

import math
import os
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import simulation_cases as cases
from benchmarks.harness import best_seconds, print_machine, print_table
from benchmarks.simulation_peers import PEERS, numba_loop
from equishift.simulation.ensemble import EnsembleMonteCarlo
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.generator import draw_normals, open_streams
from equishift.simulation.kernel.lanes import WIDTH, lane_rows
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.splitting import Splitting

STEPS = 200
RARE_FAILURE = 8.49547e-10

Row = Sequence[object]


def fastest(calls: dict[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Return each call's least CPU time. The calls take turns, so that a slow spell hits them all."""
    timings = [
        {name: best_seconds(call, 1, time.process_time) for name, call in calls.items()}
        for _ in range(rounds)
    ]
    return {name: min(timing[name] for timing in timings) for name in calls}


def whole_run(experiment: Experiment, trials: int) -> Callable[[], object]:
    """Return what a worker does for a planned estimate: every check and every statistic is included."""
    estimator = MonteCarlo(trials, time_step=1 / STEPS)
    plan = estimator.plan(experiment)
    return lambda: [estimator.run(experiment, plan, shard) for shard in range(plan.shards)]


@numba.njit
def _draw(streams, block, rounds):
    for _ in range(rounds):
        draw_normals(streams, 0, block, len(block))


def random_numbers(count: int) -> Callable[[], object]:
    """Return a call that only draws normals, as the kernel does: into memory that stays in the cache."""
    streams, block = open_streams(0, 0, WIDTH), lane_rows(24)
    return lambda: _draw(streams, block, count // block.size)


def ratio_of(
    call: Callable[[], object], other: Callable[[], object], rounds: int
) -> tuple[float, float, float]:
    """Return the least CPU times of two calls that take turns, and the median of their ratios."""
    timings = np.array(
        [[best_seconds(each, 1, time.process_time) for each in (call, other)] for _ in range(rounds)]
    )
    return *timings.min(axis=0), float(np.median(timings[:, 0] / timings[:, 1]))


def equal_steps() -> None:
    against_peers, details = [], []
    for case, trials in (
        (cases.logistic(), 2**16),
        (cases.periodic(), 2**15),
        (cases.community(10), 2**12),
        (cases.community(100), 2**9),
    ):
        size = case.experiment.model.size
        calls = {name: peer(case, trials, STEPS) for name, peer in PEERS.items()}
        calls["ours"] = whole_run(case.experiment, trials)
        calls["normals"] = random_numbers(trials * STEPS * size)
        if size <= 10:
            calls["expression"] = whole_run(cases.as_expression(case), trials)
        ns = {name: 1e9 * seconds / (trials * STEPS) for name, seconds in fastest(calls, 3).items()}
        peers = [f"{ns[name]:.4g} ({ns[name] / ns['ours']:.1f}×)" for name in PEERS]
        against_peers.append([case.name, ns["ours"], *peers])
        twin = [ns["expression"], ns["expression"] / ns["ours"]] if "expression" in ns else ["", ""]
        details.append([case.name, ns["normals"], ns["ours"] / ns["normals"], *twin])
    print_table(
        f"Nanoseconds for a step of a trial, at {STEPS} steps", ["Model", "Equishift", *PEERS], against_peers
    )
    header = ["Model", "Normals alone, ns", "Built-in ÷ normals", "Expression, ns", "Expression ÷ built-in"]
    print_table("Expressions and random numbers", header, details)


def named_controls() -> Iterator[Row]:
    for name, (named, added) in cases.named_and_added().items():
        trials = 2**15 // named.model.size
        *seconds, ratio = ratio_of(whole_run(named, trials), whole_run(added, trials), 9)
        yield [name, *(1e9 * each / (trials * STEPS) for each in seconds), ratio]


def ensembles() -> Iterator[Row]:
    for name, build in cases.ENSEMBLES.items():
        members = [build(np.random.default_rng(seed)) for seed in range(1000)]
        together, alone = EnsembleMonteCarlo(100_000), MonteCarlo(100_000)
        times = ratio_of(partial(together.estimate, members), partial(alone.estimate, members[0]), 1)
        yield [name, alone.plan(members[0]).settings["steps"], *times]


def trials_for(half_width: float) -> int:
    """Return the trials whose 95% interval on the reference has this relative half-width."""
    return math.ceil((1.96 / half_width) ** 2 * (1 / cases.REFERENCE_FAILURE - 1))


def one_percent() -> Iterator[Row]:
    """Bias and sampling error share the 1% equally: the cheapest split for a bias that goes as √h."""
    case, trials = cases.logistic(), trials_for(0.005)
    estimator = MonteCarlo(trials)
    ours = fastest({"ours": lambda: estimator.estimate(case.experiment)}, 2)["ours"]
    estimate = estimator.estimate(case.experiment)
    error = f"{estimate.failure_probability / cases.REFERENCE_FAILURE - 1:+.2%}"
    yield ["Equishift, planning included", trials, round(1 / estimate.time_step), error, ours, ""]

    biases = [numba_loop(case, 10**6, steps)() / cases.REFERENCE_FAILURE - 1 for steps in (100, 400)]
    coefficient = -(biases[0] * 10 + biases[1] * 20) / 2
    steps = math.ceil((coefficient / 0.005) ** 2)
    timings = fastest({name: peer(case, 2**13, 1000) for name, peer in PEERS.items()}, 3)
    name = min(timings, key=timings.__getitem__)
    theirs = timings[name] / (2**13 * 1000) * trials * steps
    measured = f"{biases[0]:+.1%} at 100 steps, {biases[1]:+.1%} at 400"
    yield [f"{name}, extrapolated", trials, steps, measured, theirs, round(theirs / ours)]


def rare_failures() -> Iterator[Row]:
    for size in 1, 10:
        experiment, exact = cases.independent_species(size, 0.1), size * RARE_FAILURE
        plain = MonteCarlo(10**6 // size)
        calls = {
            "splitting": lambda e=experiment: Splitting().estimate(e),
            "plain": lambda e=experiment, estimator=plain: estimator.estimate(e),
        }
        seconds = fastest(calls, 1)
        allowed = seconds["plain"] * 10**7 / plain.trials
        estimate = Splitting().estimate(experiment)
        low, high = np.array(estimate.failure_interval) / estimate.failure_probability - 1
        interval = f"{low:+.0%} to {high:+.0%}"
        yield [size, exact, estimate.failure_probability, interval, seconds["splitting"], allowed]


def scaling() -> Iterator[Row]:
    experiment = cases.logistic().experiment
    for trials in 10**6, 10**7, 10**8:
        tracemalloc.start()
        began = time.process_time()
        MonteCarlo(trials, time_step=0.04).estimate(experiment)
        yield [f"{trials:.0e}", time.process_time() - began, tracemalloc.get_traced_memory()[1] / 1e6]
        tracemalloc.stop()


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print_machine()
    with threadpool_limits(1):
        equal_steps()
        header = ["Model", "Named, ns", "Added, ns", "Named ÷ added"]
        print_table("A step under named controls", header, named_controls())
        header = ["Model", "Steps", "1,000 members of 100 trials, s", "One of 100,000, s", "Ratio"]
        print_table("Ensembles", header, ensembles())
        header = ["Method", "Trials", "Steps", "Error", "Seconds", "Ratio"]
        print_table("Time to a failure probability within 1%", header, one_percent())
        header = ["Coordinates", "Exact", "Estimate", "Interval", "Seconds", "1e7 plain trials, s"]
        print_table("Rare failures by splitting", header, rare_failures())
        print_table("More trials", ["Trials", "Seconds", "Peak MB"], scaling())


if __name__ == "__main__":
    main()

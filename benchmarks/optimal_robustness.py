"""How often the method `optimal` converges on 300 seeded problems, and whether its error estimate holds."""

import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_machine, print_table, verdict
from equishift import EquishiftError, solve
from equishift.budget import time_budget
from equishift.protocols.optimal import Optimal
from equishift.protocols.warm_up import warm_up
from tests.support.optimal import assert_admissible, finer_cost
from tests.support.random_problems import random_problem

PROBLEMS = 300


class Trial(NamedTuple):
    seconds: float
    iterations: int
    error_ratio: float
    """The cost's distance from that on a much finer mesh, over its estimate."""


def run(seed):
    """Return how a problem went, or `None` if it got no checked minimum."""
    problem, words = random_problem(seed)
    began = time.perf_counter()
    try:
        with time_budget(10):
            solution = solve(problem, Optimal())
    except EquishiftError as error:
        print(f"\nSeed {seed} ({words}): {error.code}")
        return None
    seconds = time.perf_counter() - began
    assert_admissible(problem, solution)
    ratio = abs(solution.cost - finer_cost(problem)) / solution.error_estimate
    return Trial(seconds, solution.iterations, ratio) if solution.optimality == "minimum" else None


def summary(name, trials):
    seconds, iterations, ratios = np.array([trial for trial in trials if trial]).T
    milliseconds = (1e3 * float(np.median(seconds)), 1e3 * seconds.max())
    return name, f"{len(seconds)} of {len(trials)}", *milliseconds, int(np.median(iterations)), ratios.max()


def main():
    print_machine()
    warm_up()
    groups = defaultdict(list)
    for seed in range(PROBLEMS):
        groups[random_problem(seed)[1].rpartition(", ")[2]].append(run(seed))
    groups["**all**"] = everything = [trial for trials in groups.values() for trial in trials]
    print_table(
        "Random well-posed problems",
        ["Limits", "Converged", "Median, ms", "Slowest, ms", "Median iterations", "Worst error / estimate"],
        (summary(name, trials) for name, trials in groups.items()),
    )
    share = sum(trial is not None for trial in everything) / PROBLEMS
    print(f"\n{share:.1%} converge (goal 98%: {verdict(share >= 0.98)}).")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

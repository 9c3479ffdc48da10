"""How often the method `optimal` converges on seeded problems, and whether its error estimate holds."""

import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_machine, print_table
from equishift import EquishiftError
from equishift.budget import time_budget
from equishift.protocols.optimal import Optimal
from equishift.protocols.solve import solve
from equishift.protocols.warm_up import warm_up
from tests.support.named_problems import named_problem
from tests.support.optimal import assert_admissible, finer_cost
from tests.support.random_problems import random_problem

PROBLEMS = 300
CHECKED_EVERY = 3
"""One problem in so many is solved again on a much finer mesh."""


class Trial(NamedTuple):
    seconds: float
    iterations: int
    error_ratio: float
    """The cost's excess over that on a much finer mesh, over its estimate."""


def run(seed, problem, words):
    """Return how a problem went, or `None` if it got no checked minimum."""
    began = time.process_time()
    try:
        with time_budget(10):
            solution = solve(problem, Optimal())
    except EquishiftError as error:
        print(f"\nSeed {seed} ({words}): {error.code}")
        return None
    seconds = time.process_time() - began
    assert_admissible(problem, solution)
    if solution.optimality != "minimum":
        print(f"\nSeed {seed} ({words}): {', '.join(warning.code for warning in solution.warnings)}")
        return None
    is_checked = seed % CHECKED_EVERY == 0 and seconds < 0.3
    ratio = (solution.cost - finer_cost(problem)) / solution.error_estimate if is_checked else 0.0
    return Trial(seconds, solution.iterations, ratio)


def summary(name, trials):
    seconds, iterations, ratios = np.array([trial for trial in trials if trial]).T
    milliseconds = (f"{1e3 * each:.0f}" for each in (np.median(seconds), seconds.max()))
    return name, f"{len(seconds)} of {len(trials)}", *milliseconds, int(np.median(iterations)), ratios.max()


def main():
    print_machine()
    warm_up()
    for title, draw in (("named", named_problem), ("added", random_problem)):
        groups = defaultdict(list)
        for seed in range(PROBLEMS):
            problem, words = draw(seed)
            groups[words.rpartition(", ")[2]].append(run(seed, problem, words))
        groups["**all**"] = [trial for trials in groups.values() for trial in trials]
        print_table(
            f"Random well-posed problems with {title} controls",
            [
                "Limits",
                "Converged",
                "Median, ms",
                "Slowest, ms",
                "Median iterations",
                "Worst error / estimate",
            ],
            (summary(name, trials) for name, trials in groups.items()),
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

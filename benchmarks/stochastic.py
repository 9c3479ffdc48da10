"""The method `stochastic`: against a JAX scan, over durations and sizes, and on seeded problems."""

import json
import os
import subprocess
import sys
import time
import tracemalloc

import numpy as np

from benchmarks.harness import best_seconds, print_machine, print_table
from equishift import EquishiftError, Protocol, solve
from equishift.methods import Stochastic
from equishift.protocols.move import Move
from equishift.simulation.means import Weights
from equishift.simulation.refinement import USUAL
from equishift.simulation.scoring import Scorer, box_of
from tests.support import noisy_problems as noisy
from tests.support.random_noisy_problems import FAMILIES, random_noisy_problem

_ONE_THREAD = {"XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"}


def seconds(call, repeats=3):
    return best_seconds(call, repeats, time.process_time)


def peer_seconds(name, optimiser, problem, least):
    """Return the peer's time, cold and warm, to its first protocol whose true mean is within 0.1%."""
    command = [sys.executable, "-m", "benchmarks.jax_peer", name, optimiser]
    output = subprocess.run(command, check=True, capture_output=True, env=os.environ | _ONE_THREAD).stdout
    cold, warm = json.loads(output)
    move = Move.from_problem(problem, crosses_folds=True)
    scorer = Scorer(move, move.ramp)

    def is_close(index):
        knots = cold[index][1]
        time = np.concatenate([[0], np.linspace(0, move.duration, len(knots)), [move.duration]])
        control = np.concatenate([move.start.control, knots, move.target.control])[:, None]
        return scorer.score(Protocol(time, control), USUAL).cost <= 1.001 * least

    # The later steps cost the peer little beside its compilation, so only some are judged.
    for index in np.unique(np.geomspace(8, len(cold) - 1, 16).astype(int)):
        if is_close(index):
            return cold[index][0], warm[index][0]
    return np.inf, np.inf


def against_jax():
    for name, problem in (("hairpin", noisy.hairpin(1e-5)), ("biased_well", noisy.biased_well())):
        solution = solve(problem, Stochastic())
        own = seconds(lambda problem=problem: solve(problem, Stochastic()))
        for optimiser in ("lbfgs", "adam"):
            cold, warm = peer_seconds(name, optimiser, problem, solution.cost)
            yield [
                name,
                f"{solution.error_estimate / solution.cost:.0e}",
                own,
                optimiser,
                cold,
                warm,
                cold / own,
                warm / own,
            ]


def durations():
    usual = seconds(lambda: solve(noisy.hairpin(1e-5), Stochastic()), 1)
    for duration in 10.0 ** np.arange(-6, 1):
        began = time.process_time()
        solution = solve(noisy.hairpin(duration), Stochastic())
        spent = time.process_time() - began
        work, lost = solution.in_kt(solution.cost), solution.in_kt(solution.dissipated_work)
        yield [
            f"{duration:g}",
            f"{work:.6g}",
            lost,
            f"{solution.error_estimate / solution.cost:.0e}",
            spent,
            spent / usual,
        ]


def sizes():
    """Split the links, the steps or both of the grid on which the 10 µs hairpin is designed."""
    move = Move.from_problem(noisy.hairpin(1e-5), crosses_folds=True)
    protocol = move.ramp.subdivided(33)
    grid = Scorer(move, protocol).estimator.grid(protocol, box_of(protocol))
    for links, steps in ((1, 1), (10, 1), (1, 10), (10, 10)):
        level, stages = grid.space.level(links), grid.stages.split(steps)

        def gradient(level=level, stages=stages):
            return level.differentiate(stages, protocol.control).pull_back(Weights(cost=1.0))

        forward, both = (
            seconds(lambda a=level, b=stages: a.sweep(b, protocol.control), 5),
            seconds(gradient, 5),
        )
        tracemalloc.start()
        gradient()
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [
            len(level.lattice.nodes),
            len(stages.piece),
            1e3 * forward,
            1e3 * both,
            both / forward,
            memory / 1e6,
        ]


def robustness(count):
    results = {family.__name__: [] for family in FAMILIES}
    for seed in range(count):
        began = time.process_time()
        try:
            solution = solve(*random_noisy_problem(seed))
            outcome = (
                "warned" if any(each.code == "low_accuracy" for each in solution.warnings) else "converged"
            )
        except EquishiftError:
            outcome = "refused"
        results[FAMILIES[seed % len(FAMILIES)].__name__].append((outcome, time.process_time() - began))
    results["all"] = [each for runs in results.values() for each in runs]
    for name, runs in results.items():
        outcomes, times = zip(*runs, strict=True)
        counts = [outcomes.count(each) for each in ("converged", "warned", "refused")]
        yield [name.replace("_", " "), *counts, float(np.median(times)), max(times)]


def main(count=200):
    print_machine()
    print_table(
        "Our whole solve, against JAX with optax to within 0.1%",
        ["Case", "Our error", "Ours, s", "optax", "JAX cold, s", "JAX warm, s", "Cold / ours", "Warm / ours"],
        against_jax(),
    )
    header = ["Duration, s", "Mean work, kT", "Dissipated, kT", "Relative error", "Seconds", "Over 10 µs"]
    print_table("The hairpin at every duration", header, durations())
    header = ["Nodes", "Steps", "Sweep, ms", "Gradient, ms", "Gradient / sweep", "Memory, MB"]
    print_table("A sweep, and a sweep with its adjoint", header, sizes())
    if count:
        header = ["Family", "Converged", "With low_accuracy", "Refused", "Median, s", "Longest, s"]
        print_table("Seeded problems", header, robustness(count))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

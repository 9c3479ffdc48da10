"""How the method `optimal` grows with the mesh and with the number of species."""

import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import best_seconds, print_machine, print_table, verdict
from benchmarks.optimal import CASES, request_for
from equishift.protocols.move import Move
from equishift.protocols.optimal.guesses import played_path, ramp_pushes
from equishift.protocols.optimal.solver import Solver
from schemas.errors import validate
from schemas.problems import ProblemRequest

BUDGET_SECONDS = 10
USUAL_MESH = 40
"""The median final mesh of the random problems in `optimal_robustness`."""


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def mesh_rows(size):
    """Yield the cost of a solve from the ramp on ever finer even meshes."""
    move = Move.from_problem(validate(ProblemRequest, request_for(size)).problem())
    solver, usual = Solver(move), None
    for factor in (1, 3, 10, 30):
        time = np.linspace(0, move.duration, factor * USUAL_MESH + 1)
        guess = played_path(move, solver.freedom, time, ramp_pushes(solver.freedom, time))
        seconds = best_seconds(lambda guess=guess: solver.cold(guess), repeats=3)
        megabytes = peak_megabytes(lambda guess=guess: solver.cold(guess))
        usual = usual or (seconds, megabytes)
        growth = (seconds / usual[0], megabytes / usual[1])
        cells = (1e3 * seconds, growth[0], megabytes, growth[1], verdict(max(growth) <= 1.5 * factor))
        yield size, f"{guess.intervals} ({factor}×)", solver.cold(guess).iterations, *cells


def size_rows():
    for size, cases in ((100, CASES), (200, ["work"])):
        for name in cases:
            request = validate(ProblemRequest, request_for(size, **CASES[name]))
            seconds = best_seconds(request.solve, repeats=1)
            yield size, name, request.solve().iterations, seconds, verdict(seconds < BUDGET_SECONDS)


def main():
    print_machine()
    print_table(
        "One solve on a fixed mesh, for the least work",
        ["Species", "Intervals", "Iterations", "ms", "Ratio", "MB", "Ratio", "Within 1.5 times linear"],
        (row for size in (10, 30) for row in mesh_rows(size)),
    )
    print_table(
        "Large communities, the whole call",
        ["Species", "Problem", "Iterations", "Seconds", f"Within {BUDGET_SECONDS} s"],
        size_rows(),
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

"""How the method `optimal` grows with the mesh and with the number of species."""

import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import best_seconds, print_machine, print_table
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.mesh import with_jumps
from equishift.protocols.optimal.guesses import played_path, ramp_pushes
from equishift.protocols.optimal.solver import MeshSolver
from schemas.errors import validate
from schemas.problems import ProblemRequest
from tests.support.random_problems import community

USUAL_MESH = 40
"""The median final mesh of the random problems in `optimal_robustness`."""

CASES = {
    "work": {},
    "work, slew ≤ 1.5": {"limits": {"slew": 1.5}},
    "effort, exact, u ≤ 1.6": {"cost": "effort", "arrival": "exact", "limits": {"upper": 1.6}},
}


def request_for(size, **fields):
    """Return the request that raises each species' inflow by 0.2 to 1, in about one relaxation time."""
    rng = np.random.default_rng(0)
    model = community(size, rng)
    lists = {"growth_rates": model.growth_rates.tolist(), "interactions": model.interactions.tolist()}
    target = {"control": rng.uniform(0.2, 1, size).tolist()}
    return {"model": {"kind": "lotka_volterra", **lists}, "target": target, "duration": 1, **fields}


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def mesh_rows(size):
    """Yield the cost of a solve from the ramp on ever finer even meshes."""
    move = Move.from_problem(validate(ProblemRequest, request_for(size)).problem())
    solver, usual = MeshSolver(move), None
    for factor in (1, 3, 10, 30):
        time = with_jumps(np.linspace(0, move.duration, factor * USUAL_MESH + 1))
        guess = played_path(solver.system, time, ramp_pushes(solver.freedom, time))
        seconds = best_seconds(lambda guess=guess: solver.cold(guess), repeats=3)
        megabytes = peak_megabytes(lambda guess=guess: solver.cold(guess))
        usual = usual or (seconds, megabytes)
        growth = (seconds / usual[0], megabytes / usual[1])
        cells = (1e3 * seconds, growth[0], megabytes, growth[1])
        yield size, f"{guess.intervals} ({factor}×)", solver.cold(guess).iterations, *cells


def size_rows():
    for size, cases in ((10, CASES), (30, CASES), (100, CASES), (200, ["work"])):
        for name in cases:
            request = validate(ProblemRequest, request_for(size, **CASES[name]))
            seconds = best_seconds(request.solve, repeats=10 if size < 100 else 1)
            yield size, name, request.solve().iterations, f"{1e3 * seconds:.1f}"


def main():
    print_machine()
    print_table(
        "One solve on a fixed mesh, for the least work",
        ["Species", "Intervals", "Iterations", "ms", "Ratio", "MB", "Ratio"],
        (row for size in (10, 30) for row in mesh_rows(size)),
    )
    print_table(
        "Smooth moves of a community, the whole call",
        ["Species", "Problem", "Iterations", "ms"],
        size_rows(),
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

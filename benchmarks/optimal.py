"""The method `optimal` against CasADi with IPOPT, on hard problems.

CasADi is timed for its builds and solves only, and is given the equilibria. In hindsight it is also given the
number of starts that it needs, the coarsest mesh that is accurate enough, and the faster of two degrees. It
may search on a coarse mesh and then refine the best path once. Names on the command line choose the cases.
"""

import sys
import time
from itertools import islice
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.casadi_peer import Program, guesses
from benchmarks.harness import best_seconds, print_machine, print_table
from equishift.protocols.move import Move
from equishift.protocols.optimal import Optimal
from equishift.protocols.solve import solve
from tests.support.hard_problems import CASES

ACCURACY = 1e-4
MOST_STARTS = 20
MESHES = (12, 16, 24, 32, 48, 64, 96, 128, 192, 256)


class Peer(NamedTuple):
    """What CasADi needed for our cost, or if it never came down to that, what it spent in trying."""

    cost: float
    starts: int
    form: str
    seconds: float


def meshes_for(move):
    if move.bounds.hold is None:
        return MESHES
    return [(len(move.hold_edges) - 1) * pieces for pieces in (1, 2, 3, 4, 6, 8)]


def run_peer(case, move, ours):
    """Try starts until one leads to our cost or a lower one, and then find the cheapest way to confirm it."""
    meshes = meshes_for(move)
    coarse = Program(case, move, 3, next(each for each in meshes if each >= max(16, 1.5 * move.duration)))
    fine, best, seen = Program(case, move, 3, meshes[-3]), (np.inf, None), []
    for starts, guess in enumerate(islice(guesses(move), MOST_STARTS), 1):
        cost, path = coarse.solve(guess)
        is_new = not np.isclose(cost, seen, rtol=1e-3).any()
        seen.append(cost)
        if is_new and cost < ours + 0.15 * abs(ours) and (refined := fine.solve(path)[0]) < best[0]:
            best = refined, path, cost, starts
        if best[0] <= ours + 30 * ACCURACY * abs(ours):
            break
    else:
        return Peer(best[0], MOST_STARTS, "none as cheap", coarse.seconds)
    least, path, cost, starts = best
    goal = ours if abs(least - ours) <= 30 * ACCURACY * abs(ours) else least
    if abs(cost - goal) <= ACCURACY * abs(goal):
        return Peer(cost, starts, f"degree 3, {len(coarse.shares) // 3}", coarse.seconds)
    first = next(guesses(move)) if starts == 1 else None
    forms = [refined_peer(case, move, degree, goal, path, first, coarse.seconds) for degree in (2, 3)]
    return min(forms, key=lambda peer: (peer.form.startswith("not"), peer.seconds))._replace(starts=starts)


def refined_peer(case, move, degree, goal, path, first, searching):
    """Return the cheaper of refining the coarse path, and of solving finely from the `first` guess."""
    for intervals in meshes_for(move):
        program = Program(case, move, degree, intervals)
        cost = program.solve(path)[0]
        if is_accurate := abs(cost - goal) <= ACCURACY * abs(goal):
            break
    seconds = searching + program.seconds
    if first and is_accurate:
        direct = Program(case, move, degree, intervals)
        if abs(direct.solve(first)[0] - goal) <= ACCURACY * abs(goal):
            seconds = min(seconds, direct.seconds)
    return Peer(cost, 0, f"{'' if is_accurate else 'not settled at '}degree {degree}, {intervals}", seconds)


def race(name, ratios):
    case = CASES[name]
    solution = solve(case.problem(), Optimal())
    seconds = best_seconds(lambda: solve(case.problem(), Optimal()), repeats=2, clock=time.process_time)
    peer = run_peer(case, Move.from_problem(case.problem()), solution.cost)
    ratios.append(peer.seconds / seconds)
    ours = f"{solution.cost:.6g}", solution.starts, 1e3 * seconds
    return name, *ours, f"{peer.cost:.6g}", peer.starts, peer.form, f"{1e3 * peer.seconds:.0f}", ratios[-1]


def main():
    print_machine()
    harvest, ratios = CASES["harvest"], []
    # The first program loads IPOPT.
    Program(harvest, move := Move.from_problem(harvest.problem()), 2, 4).solve(next(guesses(move)))
    print_table(
        "Hard problems, against CasADi's build and solve",
        ["Problem", "Our cost", "Starts", "ms", "CasADi's cost", "Starts", "Form", "ms", "Speed-up"],
        (race(name, ratios) for name in sys.argv[1:] or CASES),
    )
    print(f"\nGeometric mean of the {len(ratios)} speed-ups: {np.exp(np.log(ratios).mean()):.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

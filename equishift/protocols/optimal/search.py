"""Find the best local minimum on the first mesh, from one guess or several."""

from collections.abc import Callable, Iterator

import numpy as np

from equishift.arrays import Array
from equishift.equilibria import relaxes_to
from equishift.protocols.optimal import failures
from equishift.protocols.optimal.discrete.mesh import first_mesh, most_intervals, split
from equishift.protocols.optimal.discrete.path import Path
from equishift.protocols.optimal.discrete.radau import LAST_STAGE
from equishift.protocols.optimal.guesses import played_path, ramp_pushes, straight_path, straight_pushes
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.solver import Solver


def search(solver: Solver, thorough: bool = False) -> Outcome:
    """Return a local minimum on a coarse mesh, or raise the error that says why there is none.

    Unless `thorough`, the first minimum that is reached without meeting negative curvature will do.
    """
    move = solver.move
    time = first_mesh(move, solver.freedom)
    outcomes = _from_guesses(solver, time, lambda each: each.is_solution and each.convex and not thorough)
    # A mesh too coarse for the dynamics can fail, or offer a fall in cost that the true drift does not.
    if (statuses := {each.status for each in outcomes}) <= {"failed", "diverged"}:
        finer = split(time, min(4, most_intervals(move.model.size) // len(time)))
        outcomes = _from_guesses(
            solver, finer, lambda each: each.is_solution or statuses == {each.status} == {"diverged"}
        )
    if solutions := [outcome for outcome in outcomes if outcome.is_solution]:
        return solutions[0] if len(solutions) == 1 else min(solutions, key=lambda each: _rank(solver, each))
    if misses := [outcome for outcome in outcomes if outcome.status == "missed"]:
        return close_in(solver, min(misses, key=lambda outcome: _distance(outcome, misses[0], solver)))
    for outcome in outcomes:
        if outcome.status == "diverged":
            raise failures.falls_without_end(move, outcome)
    if all(outcome.iterations == 0 for outcome in outcomes):
        raise failures.undefined_cost()
    raise failures.no_convergence()


def _from_guesses(solver: Solver, time: Array, is_final: Callable[[Outcome], bool]) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for guess in _guesses(solver, time):
        outcomes.append(solver.cold(guess))
        if is_final(outcomes[-1]):
            break
    return outcomes


def _guesses(solver: Solver, time: Array) -> Iterator[Path]:
    move, freedom = solver.move, solver.freedom
    if move.arrival == "exact":
        yield straight_path(move, freedom, time)
    if ramp := played_path(move, freedom, time, ramp_pushes(freedom, time)):
        yield ramp
    if move.arrival == "relax":
        yield straight_path(move, freedom, time)
    # Cut down to the limits, the straight line's control leads somewhere else. Start from there too.
    if freedom.restricted and (pushed := played_path(move, freedom, time, 2 * straight_pushes(move, time))):
        yield pushed


def _rank(solver: Solver, outcome: Outcome) -> tuple[bool, float]:
    """Put the solutions that end in the target's basin first, and the cheaper ones before the dearer."""
    move = solver.move
    final = move.start.state + outcome.path.unknowns[-1, LAST_STAGE]
    return move.arrival == "relax" and not relaxes_to(move.model, final, move.target), outcome.cost


def _distance(outcome: Outcome, reference: Outcome, solver: Solver) -> float:
    gap = (outcome.path.unknowns[-1, LAST_STAGE] - solver.freedom.aim) / reference.scales.state
    return float(np.linalg.norm(gap))


def close_in(solver: Solver, closest: Outcome) -> Outcome:
    """Refine a closest approach until it arrives, or until the mesh is clearly not what holds it back."""
    first, stalls = closest, 0
    while 2 * closest.path.intervals <= min(most_intervals(solver.move.model.size), 2000):
        finer = solver.warm(closest, solver.transcribe(split(closest.path.time, 2)))
        if finer.is_solution and 2 * finer.path.intervals <= most_intervals(solver.move.model.size):
            return finer
        if finer.status != "missed":
            break
        before, after = _distance(closest, first, solver), _distance(finer, first, solver)
        closest, stalls = finer, stalls + 1 if after > 0.8 * before else 0
        if stalls == 2 and solver.freedom.restricted:
            raise failures.out_of_reach(solver.move, closest)
    raise failures.no_convergence()

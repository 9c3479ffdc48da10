"""Guesses that carry the best trajectory so far to another time, duration or limits."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.discrete.trajectory import Trajectory, stage_times
from equishift.protocols.optimal.guesses import within_limits
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.solver import MeshSolver
from equishift.protocols.optimal.starts import Guess


def shifted_guesses(system: SmoothSystem, best: Outcome, half_swings: int) -> Iterator[Guess]:
    """Yield the trajectory begun a little earlier and later: by half a swing, or by a held stretch."""
    path, move = best.path, system.move
    share = (
        1 / max(half_swings, 4) if half_swings else (move.bounds.hold or 0.1 * move.duration) / move.duration
    )
    times, nodes = (
        np.append(0.0, stage_times(path.time)),
        path.time[1:-1] + 1e-9 * np.arange(len(path.time) - 2) * move.duration,
    )
    states = np.vstack([0 * path.final, *path.stages])
    for lag in (-share * move.duration, share * move.duration):
        stages = np.stack([np.interp(times[1:] - lag, times, each) for each in states.T], axis=-1)
        pushes = path.pushes.copy()
        pushes[1:-1] = np.stack([np.interp(nodes - lag, nodes, each) for each in pushes[1:-1].T], axis=-1)
        moved = Trajectory.through(path.time, stages.reshape(path.stages.shape), pushes)
        yield Guess("shifted", within_limits(system, moved))


def continued_guesses(solver: MeshSolver, best: Callable[[], Outcome | None]) -> Iterator[Guess]:
    """Yield the solutions of moves nearby, each begun from `best` as it then is, and fitted to this move."""
    for kind, move in _moves_nearby(solver):
        if (source := best()) is None:
            continue
        other, path = MeshSolver(move), source.path
        if other.system.shape != solver.system.shape:
            continue
        stretched = Trajectory(path.time * (move.duration / path.time[-1]), path.unknowns, path.shape)
        outcome = other.run(other.begin(within_limits(other.system, stretched)), to_beat=np.inf)
        solver.iterations, solver.work = solver.iterations + other.iterations, solver.work + other.work
        if outcome.is_solution or outcome.status == "close":
            yield Guess(
                kind, within_limits(solver.system, Trajectory(path.time, outcome.path.unknowns, path.shape))
            )


def _moves_nearby(solver: MeshSolver) -> Iterator[tuple[str, Move]]:
    move, bounds = solver.move, solver.move.bounds
    if solver.system.shape[0] == 1 and solver.system.is_added:
        return
    change = np.abs(move.target.control - move.start.control)
    for kind, factor in (("longer", 1.5), ("shorter", 0.6)):
        if (change < bounds.slew * factor * move.duration)[change > 0].all():
            yield kind, replace(move, duration=factor * move.duration)
        if kind == "longer" and solver.freedom.limited.any():
            low, high = np.sort([move.start.control, move.target.control], axis=0)
            wider = replace(
                bounds,
                lower=low + 3 * (bounds.lower - low),
                upper=high + 3 * (bounds.upper - high),
                slew=3 * bounds.slew,
            )
            yield "wider", replace(move, bounds=wider)

"""Checks on an optimal protocol that do not rely on the optimiser's own bookkeeping."""

import numpy as np
from scipy.integrate import solve_ivp

from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.mesh import split
from equishift.protocols.optimal.refinement import refine
from equishift.protocols.optimal.search import MultiStart
from equishift.protocols.optimal.solver import MeshSolver
from equishift.protocols.playback import play


def assert_admissible(problem, solution):
    """Check the curve's two ends, its limits, its populations and its arrival."""
    move, time, control = Move.from_problem(problem), solution.protocol.time, solution.protocol.control
    assert (time[0], time[-1]) == (0, problem.duration)
    assert np.array_equal(control[[0, -1]], [move.start.control, move.target.control])
    assert np.all((move.bounds.lower <= control) & (control <= move.bounds.upper))
    slow = np.isfinite(move.bounds.slew)
    reach = move.bounds.slew[slow] * np.diff(time)[:, None]
    assert np.all(np.abs(np.diff(control[:, slow], axis=0)) <= reach * (1 + 1e-12))
    played = play(move.model, move.lagrangian, move.start.state, solution.protocol)
    assert played.cost == solution.cost
    if move.bounds.hold:
        changes = np.flatnonzero(np.diff(control, axis=0).any(axis=1))
        assert np.array_equal(time[changes], time[changes + 1])
        assert np.isin(time[changes], move.hold_edges).all()
    assert np.all(played.lowest[move.model.nonnegative] >= 0)
    if move.arrival == "near":
        assert np.all(np.abs(played.state[-1] - move.target.state) <= move.tolerance)
    if problem.arrival == "exact":
        allowed = 1e-6 * np.ptp(played.state, axis=0).max() + 1e-13 * np.abs(move.target.state)
        assert np.all(np.abs(played.state[-1] - move.target.state) <= allowed)


def finer_cost(problem):
    """Return the least cost on a mesh several times as fine as the one that the method stops at."""
    solver = MeshSolver(Move.from_problem(problem))
    with np.errstate(all="ignore"):
        search = MultiStart(solver)
        search.run()
        outcome = refine(solver, search.minima.finished(search.minima.best)).verified.outcome
        pieces = 2 if outcome.path.intervals > 300 else 16 if outcome.is_at_limits else 4
        finer = solver.warm(outcome, solver.transcribe(split(outcome.path.time, pieces)))
    assert finer.is_solution
    return finer.cost


def scipy_path(velocity, solution, running_cost):
    """Return the state at each row, and ∫ running_cost(q, u) dt, by SciPy's own integrator."""
    time, control = solution.protocol.time, solution.protocol.control
    rows = [np.append(solution.start.state, 0.0)]
    for t0, t1, u0, u1 in zip(time, time[1:], control, control[1:], strict=False):

        def slope(t, y, t0=t0, t1=t1, u0=u0, u1=u1):
            u = u0 + (t - t0) / (t1 - t0) * (u1 - u0)
            return np.append(velocity(y[:-1], u), running_cost(y[:-1], u))

        moved = solve_ivp(slope, (t0, t1), rows[-1], "DOP853", rtol=1e-12, atol=1e-15) if t1 > t0 else None
        rows.append(moved.y[:, -1] if moved else rows[-1])
    return np.array(rows)[:, :-1], rows[-1][-1]

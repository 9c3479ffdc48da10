"""A target that the optimiser has not reached: is it the mesh, a local trap, or truly out of reach?"""

import numpy as np

from equishift.errors import EquishiftError
from equishift.protocols.optimal import failures
from equishift.protocols.optimal.discrete.mesh import most_intervals, split
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.solver import MeshSolver


def is_reach_convex(system: SmoothSystem) -> bool:
    """Tell whether a closest approach to the target that is local must be global too.

    It is so where f is affine in (q, u) together, for the reachable set is then convex. It is also so in one
    coordinate if f is affine in u, and at every instant each control's best value is plain.
    """
    model, freedom, (n, m) = system.model, system.freedom, system.shape
    if model.has_added_control:
        return model.is_linear or n == 1
    shares = np.sin(np.arange(1.0, 1 + 4 * (n + m)) ** 2).reshape(4, 1, -1)
    reach = np.where(np.isfinite(freedom.upper), freedom.upper, np.abs(freedom.final) + 1)
    displacements = np.abs(shares[..., :n]) * freedom.aim + 0.1 * shares[..., :n] ** 2 * (freedom.aim == 0)
    curvature = system.derivatives(displacements, np.abs(shares[..., n:]) * reach, 1 + shares[..., :n])
    if curvature.uu.any():
        return False
    is_pointwise = n == 1 and not freedom.is_held and np.isinf(freedom.slew).all()
    return bool(is_pointwise or (model.is_linear and not curvature.qu.any()))


def is_contracting(system: SmoothSystem) -> bool:
    """Tell whether neighbouring paths draw together all along the straight line: it has no barrier."""
    jacobians = system.jacobians_on_line
    try:
        np.linalg.cholesky(-(jacobians + jacobians.swapaxes(1, 2))[::2])
    except np.linalg.LinAlgError:
        return False
    return True


def distance_left(solver: MeshSolver, outcome: Outcome, reference: Outcome) -> float:
    """Return how far an outcome ends from where it must, in the scales of `reference`."""
    gap = np.maximum(np.abs(outcome.path.final - solver.freedom.aim) - solver.move.tolerance, 0)
    return float(np.linalg.norm(gap / reference.scales.state))


def close_in(solver: MeshSolver, closest: Outcome, starts: int = 1) -> Outcome:
    """Refine a closest approach until it arrives, or raise once the mesh is clearly not the obstacle."""
    first, stalls, most = closest, 0, most_intervals(max(solver.system.shape))
    while 2 * closest.path.intervals <= min(most, 2000) and stalls < 2:
        finer = solver.warm(closest, solver.transcribe(split(closest.path.time, 2)))
        if finer.is_solution and 2 * finer.path.intervals <= most:
            return finer
        if finer.status != "missed":
            break
        before, after = distance_left(solver, closest, first), distance_left(solver, finer, first)
        closest, stalls = finer, stalls + 1 if after > 0.8 * before else 0
    raise _why_missed(solver, closest, stalls == 2, starts)


def _why_missed(solver: MeshSolver, closest: Outcome, has_stalled: bool, starts: int) -> EquishiftError:
    move, system = solver.move, solver.system
    if system.is_fully_actuated:
        return failures.no_convergence(move)
    is_unlimited = not (solver.freedom.limited.any() or solver.freedom.has_walls or solver.freedom.is_held)
    if is_unlimited and move.model.is_linear and move.arrival == "exact" and solver.freedom.steered.any():
        return failures.weakly_controllable()
    state = move.start.state + closest.path.final
    if has_stalled and is_reach_convex(system):
        return failures.out_of_reach(move, state)
    return failures.not_reached(move, state, starts)

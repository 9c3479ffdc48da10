"""Make true jumps of the steep ramps that stand in for switches, and rest doses exactly on their limits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.correction import verify
from equishift.protocols.optimal.discrete.mesh import with_jumps
from equishift.protocols.optimal.discrete.radau import CLOSING, FREE
from equishift.protocols.optimal.discrete.trajectory import Trajectory, edges_of
from equishift.protocols.optimal.discrete.transcription import Transcription
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.refinement import Refined
from equishift.protocols.optimal.solver import MeshSolver

_LEAST_HEIGHT, _SHARPNESS = 0.05, 8
_ROUNDS = 5


class _Switch(NamedTuple):
    """A push that changes abruptly, somewhere between two times."""

    push: int
    first: float
    last: float


def with_true_jumps(solver: MeshSolver, answer: Refined) -> Refined:
    """Return the answer with a jump at each switch, unless it would be dearer for that.

    Each jump is put where it gives the same ∫u dt as the ramp. A solve on that mesh bends the control beside
    a jump that comes too early or too late, and the same rule then moves the jump.
    """
    outcome = answer.verified.outcome
    if solver.freedom.is_held or answer.shortfall or not (switches := _switches(solver, outcome)):
        return answer
    edges, earlier = edges_of(outcome.path.time), None
    for _ in range(_ROUNDS):
        times = _merged(np.array([_equal_area_time(outcome.path, each) for each in switches]), edges)
        if (
            earlier is not None
            and times.shape == earlier.shape
            and np.abs(times - earlier).max() < 1e-6 * edges[-1]
        ):
            break
        outcome, earlier = solver.warm(outcome, solver.transcribe(_mesh_with(edges, times))), times
        if not outcome.is_solution:
            return answer
    return _if_no_dearer(solver, answer, outcome)


def on_limits(solver: MeshSolver, answer: Refined) -> Refined:
    """Return a plan of doses without the traces that the barrier leaves: so that no dose is exactly 0."""
    outcome, freedom = answer.verified.outcome, solver.freedom
    if outcome.centre is None or answer.shortfall or not (freedom.is_held or freedom.prices is not None):
        return answer
    time, modes = outcome.path.time, freedom.modes(outcome.path.time)
    pushes, central = outcome.path.pushes[1:], outcome.centre.pushes[1:]
    limit = np.where(pushes - freedom.lower < freedom.upper - pushes, freedom.lower, freedom.upper)
    slack = np.abs(pushes - limit)
    rests = (
        (slack < 1e-4 * outcome.scales.push)
        & (slack < 0.03 * np.abs(central - limit))
        & np.isinf(freedom.slew)
    )
    if not freedom.is_held:
        # What little freedom the arrival needs lies beside the switches.
        inner = np.flatnonzero(time[2:-1] == time[1:-2]) + 1
        rests[inner] = rests[inner - 1] = False
    rests[-1] = False
    modes[rests & (modes == FREE)] = CLOSING
    path, centre = (
        each.with_pushes(np.vstack([each.pushes[:1], np.where(rests, limit, each.pushes[1:])]))
        for each in (outcome.path, outcome.centre)
    )
    rested = solver.warm(
        replace(outcome, path=path, centre=centre), Transcription(solver.system, time, modes)
    )
    return (
        _if_no_dearer(solver, answer, replace(rested, status=outcome.status))
        if rested.is_solution
        else answer
    )


def _if_no_dearer(solver: MeshSolver, answer: Refined, outcome: Outcome) -> Refined:
    verified = verify(solver, outcome)
    excess = np.inf if verified is None else verified.playback.cost - answer.verified.playback.cost
    if verified is None or answer.error + excess > max(answer.tolerance, answer.error):
        return answer
    return replace(answer, verified=verified, error=answer.error + max(excess, 0))


def _switches(solver: MeshSolver, outcome: Outcome) -> list[_Switch]:
    """Return the places where a push moves far within three intervals, and slowly beyond them."""
    path = outcome.path
    changes, heights = path.changes, np.ptp(path.pushes[1:-1], axis=0)
    slopes = np.abs(changes) / path.widths[:, None]
    if not (slopes.max(axis=0) > _SHARPNESS * slopes.min(axis=0)).any():
        return []
    around = np.zeros((len(slopes) + 6, slopes.shape[1]))
    around[3:-3] = slopes
    is_sharp = (slopes > _SHARPNESS * np.maximum(around[:-6], around[6:])) & solver.freedom.jumping
    is_sharp &= (slopes >= around[2:-4]) & (slopes > around[4:-2])
    is_sharp &= np.abs(changes) > np.maximum(_LEAST_HEIGHT * heights / 2, 1e-3 * outcome.scales.push)
    # Where the cost is curved in the control, a steep stretch at either end is a boundary layer.
    is_sharp[[0, -1]] &= outcome.is_at_limits
    edges, switches = edges_of(path.time), []
    for k, push in np.argwhere(is_sharp):
        first, end = max(k - 1, 0), min(k + 2, len(changes))
        if abs(changes[first:end, push].sum()) > max(
            _LEAST_HEIGHT * heights[push], abs(changes[k, push]) / 2
        ):
            switches.append(_Switch(int(push), edges[first], edges[end]))
    return switches


def _equal_area_time(path: Trajectory, switch: _Switch) -> float:
    """Return when a jump between the push's values at the switch's two times gives the same ∫u dt."""
    first = max(int(np.searchsorted(path.time, switch.first, "right")) - 1, 1)
    nodes = slice(first, min(int(np.searchsorted(path.time, switch.last)), len(path.time) - 2) + 1)
    time, pushes = path.time[nodes], path.pushes[nodes, switch.push]
    passed = (pushes - pushes[0]) / ((pushes[-1] - pushes[0]) or np.inf)
    margin = 0.02 * (time[-1] - time[0])
    return float(np.clip(time[-1] - np.trapezoid(passed, time), time[0] + margin, time[-1] - margin))


def _merged(times: Array, edges: Array) -> Array:
    """Return the times in order, without those that all but coincide with an earlier one."""
    times = np.sort(times)
    widths = np.diff(edges)[np.searchsorted(edges[1:-1], times)]
    return times[np.diff(times, prepend=-np.inf) > 0.02 * widths]


def _mesh_with(edges: Array, jumps: Array) -> Array:
    """Return the mesh with these jumps, and without the edges that would leave slivers beside them."""
    widths = np.diff(edges)
    is_clear = np.abs(edges[1:-1, None] - jumps).min(axis=1) > 0.3 * np.minimum(widths[1:], widths[:-1])
    return with_jumps(np.union1d(edges[np.concatenate([[True], is_clear, [True]])], jumps), jumps)

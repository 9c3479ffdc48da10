"""Trajectories to start from, strictly within the limits, made from a control or from a route."""

from collections.abc import Callable

import numpy as np

from equishift.arrays import Array
from equishift.paths.integrate import Persistence, integrate
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.radau import HULL, STAGES, STATE
from equishift.protocols.optimal.discrete.scaling import Scaling
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.discrete.trajectory import Trajectory, edges_of, stage_times
from equishift.protocols.protocol import Protocol

Route = Callable[[Array], Array]
"""The displacement, along a new last axis, at given shares of the duration."""

_FROM_HULL = np.linalg.inv(HULL[:, :STAGES])
_ROUGHLY = Persistence(tolerance=1e-7, explicit_steps=200_000, implicit_steps=2_000)


def ramp_pushes(freedom: Freedom, time: Array) -> Array:
    """Return the plain ramp at each node."""
    pushes: Array = (time / time[-1])[:, None] * freedom.final
    return pushes


def straight_route(freedom: Freedom) -> Route:
    """Return the straight line to the target, at a constant speed."""
    return lambda shares: shares[..., None] * freedom.aim


def pushes_along(system: SmoothSystem, route: Route, time: Array) -> Array:
    """Return the pushes that come closest to carrying the state along a route, at these times."""
    freedom, duration = system.freedom, system.move.duration
    states, ahead, behind = route(time / duration + np.array([[0], [1e-4], [-1e-4]]))
    velocities = (ahead - behind) / (2e-4 * duration)
    if system.is_added:
        needed: Array = (velocities - system.velocity(states, np.zeros(system.shape[1]))) / system.gain
        return needed
    # Gauss–Newton steps on each instant's least-squares problem, damped where a push does little.
    pushes, reach = ramp_pushes(freedom, time), np.abs(states).max(axis=0)
    if not reach.any():
        return pushes
    speed = reach / duration + np.abs(system.velocity(states, pushes)).max(axis=0)
    speed = np.where(speed > 0, speed, np.inf)
    damping = np.zeros(system.shape[1])
    for _ in range(3):
        slopes = np.nan_to_num(system.push_jacobian(states, pushes), posinf=0, neginf=0) / speed[:, None]
        normal = slopes.swapaxes(1, 2) @ (slopes * freedom.steered) * freedom.steered[:, None]
        # The damping never falls, or a push that saturates would grow without end.
        damping = np.maximum(damping, 0.03 * normal.diagonal(axis1=1, axis2=2).mean(axis=0))
        lack = np.nan_to_num((velocities - system.velocity(states, pushes)) / speed)
        pull = slopes.swapaxes(1, 2) @ lack[..., None] * freedom.steered[:, None]
        step = np.linalg.solve(normal + np.diag(np.where(damping > 0, damping, 1.0)), pull)[..., 0]
        pushes = np.clip(pushes + step, freedom.lower, freedom.upper)
    return pushes


def routed_path(system: SmoothSystem, time: Array, route: Route) -> Trajectory:
    """Return a route as a trajectory, with its pushes cut down to the limits. It may break the dynamics."""
    stages = route(stage_times(time) / time[-1])
    return within_limits(system, Trajectory.through(time, stages, pushes_along(system, route, time)))


def played_path(system: SmoothSystem, time: Array, pushes: Array) -> Trajectory | None:
    """Return the trajectory that these pushes, cut down to the limits, lead along; `None` if it runs away."""
    move, n = system.move, system.shape[0]
    times = stage_times(time)
    idle = Trajectory.through(time, np.zeros((len(times), STAGES, n)), pushes)
    pushes = admissible_pushes(system, idle)
    # Each interval gets a row for its left end, after any jump, and one for each stage.
    moving, lefts = idle.moving, edges_of(time)[:-1, None]
    rows = np.concatenate([lefts, times], axis=1)
    shares = ((rows - lefts) / (rows[:, -1:] - lefts))[..., None]
    at_rows = pushes[moving, None] * (1 - shares) + pushes[moving + 1, None] * shares
    is_kept = np.ones(rows.shape, dtype=bool)
    is_kept[1:, 0] = moving[1:] - moving[:-1] > 1
    path = integrate(
        move.model, None, move.start.state, rows[is_kept], system.controls(at_rows[is_kept]), _ROUGHLY
    )
    if path.outcome != "complete":
        return None
    stages = path.rows[is_kept.cumsum().reshape(rows.shape)[:, 1:] - 1] - move.start.state
    return within_walls(system, Trajectory.through(time, stages, pushes))


def path_under(system: SmoothSystem, time: Array, protocol: Protocol) -> Trajectory | None:
    """Return the trajectory that follows a protocol at the nodes."""
    is_before = np.append(time[1:] == time[:-1], False)[:, None]
    control = np.where(is_before, protocol.at(time, "before"), protocol.at(time, "after"))
    return played_path(system, time, system.freedom.pushes_of(control - system.move.start.control))


def within_walls(system: SmoothSystem, path: Trajectory, margin: float = 1e-2) -> Trajectory:
    """Return the trajectory with its Bézier points a margin inside the walls, if any is not inside."""
    freedom, n = system.freedom, system.shape[0]
    if not freedom.has_walls:
        return path
    hull = HULL @ path.unknowns[path.moving, :, :n]
    if ((hull > freedom.floor) & (hull < freedom.ceiling)).all():
        return path
    room = margin * np.minimum(Scaling.of(system, path).state, freedom.ceiling - freedom.floor)
    hull = np.clip(hull, freedom.floor + room, freedom.ceiling - room)
    left = np.vstack([np.zeros(n), hull[:-1, -1]])
    stages = _FROM_HULL @ (hull - HULL[:, STATE, None] * left[:, None])
    return Trajectory.through(path.time, stages, path.pushes)


def within_limits(system: SmoothSystem, path: Trajectory) -> Trajectory:
    """Return a trajectory near this one that keeps every inequality strictly, though not the dynamics."""
    return within_walls(system, Trajectory.through(path.time, path.stages, admissible_pushes(system, path)))


def admissible_pushes(system: SmoothSystem, path: Trajectory) -> Array:
    """Return pushes near the trajectory's that keep every limit with room to spare."""
    freedom, time = system.freedom, path.time
    pushes = (
        path.pushes.copy()
        if freedom.jumping.all()
        else np.where(freedom.steered, path.pushes, ramp_pushes(freedom, time))
    )
    if freedom.is_held:
        stretch = np.append(0, (time[1:] == time[:-1]).cumsum())
        firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
        pushes = (np.add.reduceat(pushes, firsts) / np.bincount(stretch)[:, None])[stretch]
    if freedom.limited.any():
        pushes = _keeping_slew(freedom, time, np.clip(pushes, freedom.lower, freedom.upper))
        inner = _inner_pushes(freedom, time, Scaling.of(system, path).push)
        pushes = np.where(freedom.limited, 0.95 * pushes + 0.05 * inner, pushes)
    pushes[0], pushes[-1] = 0, freedom.final
    if (smooth := ~freedom.jumping).any():
        pushes[-2, smooth] = freedom.final[smooth]
        before = np.flatnonzero(time[1:] == time[:-1])[:, None]
        pushes[before + 1, smooth] = pushes[before, smooth]
    return pushes


def _keeping_slew(freedom: Freedom, time: Array, pushes: Array) -> Array:
    slow = np.flatnonzero(np.isfinite(freedom.slew) & freedom.steered)
    slew, final = freedom.slew[slow], freedom.final[slow]
    pushes[0, slow] = 0
    for k in range(1, len(time) - 1 if len(slow) else 0):
        reach, rest = slew * (time[k] - time[k - 1]), slew * (time[-1] - time[k])
        wanted = np.minimum(np.maximum(pushes[k, slow], final - rest), final + rest)
        last = pushes[k - 1, slow]
        pushes[k, slow] = np.minimum(np.maximum(wanted, last - reach), last + reach)
    return pushes


def _inner_pushes(freedom: Freedom, time: Array, size: Array) -> Array:
    """Return the ramp, bent away from the amplitude limits as far as half the spare slew allows."""
    ramp = ramp_pushes(freedom, time) if not freedom.is_held else freedom.final / 2 + 0 * time[:, None]
    margin = np.minimum(size, (freedom.upper - freedom.lower) / 2)
    bend = np.clip(ramp, freedom.lower + margin, freedom.upper - margin) - ramp
    spare = (freedom.slew - np.abs(freedom.final) / time[-1]) / 2
    reach = np.minimum(time, time[-1] - time)[:, None] * np.where(np.isfinite(spare), spare, 0)
    reach = np.where(np.isfinite(spare), reach, np.inf)
    inner: Array = ramp + np.clip(bend, -reach, reach)
    return inner

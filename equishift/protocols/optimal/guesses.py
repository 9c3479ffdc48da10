"""Paths to start from, strictly within the limits."""

import numpy as np

from equishift.arrays import Array
from equishift.errors import NotConvergedError, TargetNotReachedError
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.path import Path, stage_times
from equishift.protocols.optimal.discrete.radau import HULL, STAGES, STATE
from equishift.protocols.optimal.discrete.scales import Scales
from equishift.protocols.playback import play
from equishift.protocols.protocol import Protocol

_FROM_HULL = np.linalg.inv(HULL[:, :STAGES])


def ramp_pushes(freedom: Freedom, time: Array) -> Array:
    """Return the plain ramp at each node."""
    return np.outer(time / time[-1], freedom.final)


def straight_pushes(move: Move, time: Array) -> Array:
    """Return the pushes that carry the state along the straight line to the target, at a constant speed."""
    distance = move.target.state - move.start.state
    states = move.start.state + time[:, None] / time[-1] * distance
    return distance / move.duration - move.model.velocity(states, move.start.control)


def straight_path(move: Move, freedom: Freedom, time: Array) -> Path:
    """Return the straight line to the target, with its pushes cut down to the limits."""
    stages = stage_times(time)[..., None] / time[-1] * (move.target.state - move.start.state)
    return within_limits(move, freedom, Path.through(time, stages, straight_pushes(move, time)))


def played_path(move: Move, freedom: Freedom, time: Array, pushes: Array) -> Path | None:
    """Return the path that these pushes, cut down to the limits, lead along; `None` if it runs away."""
    stages = np.zeros((len(time) - 1, STAGES, move.model.size))
    if freedom.limited.any() or not freedom.jumping.all():
        pushes = _admissible_pushes(move, freedom, Path.through(time, stages, pushes))
    times = np.append(0.0, stage_times(time))
    control = Protocol(time, move.start.control + pushes / move.model.gain).at(times)
    try:
        states = play(move.model, move.lagrangian, move.start.state, Protocol(times, control)).state
    except (TargetNotReachedError, NotConvergedError):
        return None
    stages = (states[1:] - states[0]).reshape(stages.shape)
    return above_zero(move, freedom, Path.through(time, stages, pushes))


def path_under(move: Move, freedom: Freedom, time: Array, protocol: Protocol) -> Path | None:
    """Return the path that follows a protocol at the nodes, between its end jumps."""
    control = np.vstack([protocol.at(time[:-1], "after"), protocol.at(time[-1:], "before")])
    return played_path(move, freedom, time, move.model.gain * (control - move.start.control))


def above_zero(move: Move, freedom: Freedom, path: Path, margin: float = 1e-2) -> Path:
    """Return the path with its populations' Bézier points lifted to a margin, if any is not positive."""
    hull, floor = HULL @ path.unknowns, -move.start.state
    if (hull > floor)[..., freedom.guarded].all():
        return path
    lifted = floor + margin * Scales.of(move, freedom, path).state
    hull = np.where(freedom.guarded, np.maximum(hull, lifted), hull)
    left = np.vstack([path.unknowns[:1, STATE], hull[:-1, -1]])
    return Path.through(path.time, _FROM_HULL @ (hull - HULL[:, STATE, None] * left[:, None]), path.pushes)


def within_limits(move: Move, freedom: Freedom, path: Path) -> Path:
    """Return a path near this one that keeps the limits and the floor strictly, though not the dynamics."""
    pushes = _admissible_pushes(move, freedom, path)
    return above_zero(move, freedom, Path.through(path.time, path.stages, pushes))


def _admissible_pushes(move: Move, freedom: Freedom, path: Path) -> Array:
    """Return pushes near the path's that keep every limit with room to spare."""
    time, ramp = path.time, ramp_pushes(freedom, path.time)
    pushes = np.where(freedom.at_nodes(path.intervals), path.pushes, ramp)
    if not freedom.limited.any():
        return pushes
    pushes = np.clip(pushes, freedom.lower, freedom.upper)
    slow = np.flatnonzero(np.isfinite(freedom.slew) & freedom.steered)
    if len(slow):
        slew, final = freedom.slew[slow], freedom.final[slow]
        for k in range(1, len(time) - 1):
            reach, rest = slew * (time[k] - time[k - 1]), slew * (time[-1] - time[k])
            wanted = np.clip(pushes[k, slow], final - rest, final + rest)
            pushes[k, slow] = np.clip(wanted, pushes[k - 1, slow] - reach, pushes[k - 1, slow] + reach)
    inner = _inner_pushes(freedom, time, Scales.of(move, freedom, path).push)
    return np.where(freedom.limited, 0.95 * pushes + 0.05 * inner, pushes)


def _inner_pushes(freedom: Freedom, time: Array, size: Array) -> Array:
    """Return the ramp, bent away from the amplitude limits as far as half the spare slew allows."""
    ramp = ramp_pushes(freedom, time)
    margin = np.minimum(size, (freedom.upper - freedom.lower) / 2)
    bend = np.clip(ramp, freedom.lower + margin, freedom.upper - margin) - ramp
    spare = (freedom.slew - np.abs(freedom.final) / time[-1]) / 2
    reach = np.minimum(time, time[-1] - time)[:, None] * np.where(np.isfinite(spare), spare, 0)
    reach = np.where(np.isfinite(spare), reach, np.where(freedom.at_nodes(len(time) - 1), np.inf, 0))
    inner: Array = ramp + np.clip(bend, -reach, reach)
    return inner

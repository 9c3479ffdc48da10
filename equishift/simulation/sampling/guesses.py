"""From the histories of failed trials to first guesses of the least-action paths."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.simulation.kernel.advance import Batch, advance, new_batch
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.time_grid import hold
from equishift.simulation.sampling.deviations import Deviations
from equishift.simulation.sampling.forecasts import linearised
from equishift.simulation.sampling.least_action import Guesses
from equishift.simulation.sampling.lineages import OUTSIDE_BASIN, RAN_AWAY, Failure
from equishift.simulation.sampling.simulator import Simulator

# In units of the slowest relaxation time.
_APPROACH, _AFTERMATH = 6.0, 3.0

_FINEST = 0.25
"""The mesh's spacing where the failure happens, in units of the fastest relaxation time."""
_QUIET = 0.03
_FAR, _EXPLOSIVE = 50.0, 4.0
"""A trial that runs away is followed up to so many typical deviations, or so many times the fastest rate."""
_BISECTIONS = 12
_DRIFT_ROWS, _MOST_DRIFT_STEPS = 24, 5000

_Guess = tuple[Array, Array, Array, Array, Array, bool]


class TimeScales(NamedTuple):
    """The slowest and the fastest of the linearised dynamics, at the start and at the target."""

    slowest: float
    fastest: float
    nodes: int
    """What a mesh needs to span the one and resolve the other, within reason."""


def time_scales(simulator: Simulator) -> TimeScales:
    """Return the experiment's time scales. Neither is much longer than the window, unless basins count."""
    experiment = simulator.experiment
    ends = zip((experiment.start, experiment.target), experiment.protocol.control[[0, -1]], strict=True)
    rates = np.linalg.eigvals(np.array([linearised(experiment, state, control) for state, control in ends]))
    fastest = 1 / max(float(np.abs(rates).max()), 1e-3 / experiment.window)
    slowest = 1 / max(float(np.abs(rates.real).min()), 1e-3 / max(experiment.window, fastest))
    span = _APPROACH * slowest if simulator.thermal else min(_APPROACH * slowest, experiment.window)
    span += experiment.require_basin * _AFTERMATH * slowest
    return TimeScales(slowest, fastest, int(np.clip(span / (_FINEST * fastest), 64, 192)))


def space_of(failures: list[Failure], simulator: Simulator) -> Deviations:
    """Return deviations whose spread allows for coordinates that are driven by others, not by noise."""
    space = Deviations(simulator)
    extents = [
        np.nan_to_num(np.abs(space.of(each.time, each.states)), posinf=0).max(axis=0) for each in failures
    ]
    return Deviations(simulator, np.maximum(space.spread, np.median(extents or [0.0], axis=0) / 10))


def most_varied(failures: list[Failure], space: Deviations, number: int) -> list[Failure]:
    """Return the heaviest failure, and then in turn a likely one and the one least like those before it.

    Likeness is in the time of failure, and in each coordinate's extremes on the way.
    """
    if len(failures) <= number:
        return failures
    paths = [np.nan_to_num(space.of(each.time, each.states)) for each in failures]
    extremes = np.array([[path.min(axis=0), path.max(axis=0), path[-1]] for path in paths])
    typical = np.maximum(np.median(np.abs(extremes).max(axis=1), axis=0), space.spread)
    times = np.array([each.time[-1] for each in failures]) / space.experiment.window
    features = np.column_stack([np.arcsinh(extremes / typical).reshape(len(paths), -1), times])
    weights = np.array([each.weight for each in failures])
    chosen, distance = [int(weights.argmax())], np.full(len(paths), np.inf)
    for turn in range(number - 1):
        distance = np.minimum(distance, np.square(features - features[chosen[-1]]).sum(axis=1))
        chosen.append(int((distance if turn % 2 else weights * (distance > 0)).argmax()))
    return [failures[index] for index in sorted(set(chosen))]


def guesses_from(
    failures: list[Failure], simulator: Simulator, space: Deviations, scales: TimeScales
) -> Guesses:
    """Return a guess for each failure, on a mesh that is finest where the failure happens."""
    ended = [
        _before_runaway(each, simulator, space, scales)
        for each in failures
        if each.coordinate != OUTSIDE_BASIN
    ]
    escaped = _until_escape([each for each in failures if each.coordinate == OUTSIDE_BASIN], simulator)
    guesses = [_crossing(each, simulator, space, scales) for each in ended]
    for each, later in zip(escaped, _aftermaths(escaped, simulator, space, scales), strict=True):
        guesses.append(_escape(each, later, simulator, space, scales))
    return Guesses(*map(np.array, zip(*guesses, strict=True)))


def _crossing(failure: Failure, simulator: Simulator, space: Deviations, scales: TimeScales) -> _Guess:
    """Return a path that ends on the bound that the trial passed, or else where the trial ran away."""
    time, states, weights = failure.time, failure.states.copy(), 1 / space.spread
    if failure.coordinate != RAN_AWAY:
        states[-1, failure.coordinate] = failure.bound
        weights = np.eye(len(weights))[failure.coordinate]
    path = space.of(time, states)
    mesh, nodes = _on_mesh(time, path, time[-1], simulator, scales)
    return mesh, nodes, np.ones(len(mesh) - 1), path[-1], weights / np.linalg.norm(weights * path[-1]), False


def _escape(
    failure: Failure, later: Array, simulator: Simulator, space: Deviations, scales: TimeScales
) -> _Guess:
    """Return a path that is still far from the target after some quiet relaxation times.

    A basin's edge has no formula, but only a path that has reached it can do that.
    """
    quiet = failure.time[-1]
    time = np.append(
        failure.time, quiet + _AFTERMATH * scales.slowest * np.linspace(0, 1, len(later) + 1)[1:]
    )
    path, centre = (
        space.of(time, np.vstack([failure.states, later])),
        space.of(time[-1], space.experiment.target),
    )
    # The distance counts in those coordinates alone in which the trial stayed away.
    gaps = (space.of(time[-1], later) - centre) / space.spread
    lasting = np.linalg.norm(gaps[len(gaps) // 2 :], axis=0)
    lasting *= lasting > 0.2 * lasting.max()
    weights = lasting / (space.spread * 0.6 * np.linalg.norm(gaps * lasting, axis=1)[len(gaps) // 2 :].min())
    progress = np.linalg.norm(path[: len(failure.time)] * weights, axis=1)
    focus = max(failure.time[np.flatnonzero(progress < progress[-1] / 2).max(initial=0)], time[time > 0][0])
    mesh, nodes = _on_mesh(time, path, focus, simulator, scales)
    return mesh, nodes, np.where(mesh[:-1] >= quiet, _QUIET, 1.0), centre, weights, True


def _on_mesh(
    time: Array, path: Array, focus: float, simulator: Simulator, scales: TimeScales
) -> tuple[Array, Array]:
    """Return the most even mesh focus + c·sinh(s), for even s, that is fine enough, and the path on it."""
    first = max(focus - _APPROACH * scales.slowest, -np.inf if simulator.thermal else 0.0)
    for width in (time[-1] - first) * np.geomspace(3, 1e-3, 24):
        even = np.linspace(
            math.asinh((first - focus) / width), math.asinh((time[-1] - focus) / width), scales.nodes
        )
        if width * (even[1] - even[0]) <= _FINEST * scales.fastest:
            break
    mesh = focus + width * np.sinh(even)
    nodes = np.column_stack([np.interp(mesh, time, column) for column in path.T])
    # A Boltzmann start may lie in another well. Every other path sets out from the noise-free one.
    if simulator.experiment.initial != "boltzmann":
        nodes -= nodes[0] * np.exp(10 * (first - mesh) / (focus - first))[:, None]
    return mesh, nodes


def _before_runaway(failure: Failure, simulator: Simulator, space: Deviations, scales: TimeScales) -> Failure:
    """Cut a history short where it begins to explode, since no mesh could follow it further.

    A trial that ran to the edge of the drift's domain has passed a bound like any other.
    """
    experiment, time, states = simulator.experiment, failure.time, failure.states
    if failure.coordinate == RAN_AWAY:
        edges = np.stack([simulator.system.lower, simulator.system.upper])
        room = np.abs(edges - states[-1]) / simulator.spread
        side, i = np.unravel_index(room.argmin(), room.shape)
        if room[side, i] < 2:
            return failure._replace(coordinate=int(i), bound=float(edges[side, i]))

    def explodes(state: Array, moment: float) -> bool:
        is_far = not (np.abs(space.of(moment, state)) < _FAR * space.spread).all()
        jacobian = experiment.model.state_jacobian(state, experiment.protocol.at(np.array(moment)))
        growth = np.linalg.eigvals(jacobian).real.max() if np.isfinite(jacobian).all() else np.inf
        return growth * scales.fastest > _EXPLOSIVE or (is_far and failure.coordinate == RAN_AWAY)

    row = len(time) - 1
    if not explodes(states[row], time[row]):
        return failure
    while row > 1 and explodes(states[row - 1], time[row - 1]):
        row -= 1
    inside, outside = states[row - 1], states[row]
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (inside, middle) if explodes(middle, time[row]) else (middle, outside)
    return failure._replace(
        time=time[: row + 1], states=np.vstack([states[:row], outside]), coordinate=RAN_AWAY
    )


def _until_escape(failures: list[Failure], simulator: Simulator) -> list[Failure]:
    """Cut each history short where it is outside the target's basin, once the control is the last one."""
    if not failures:
        return []
    protocol = simulator.experiment.protocol
    settled = protocol.time[np.flatnonzero(np.diff(protocol.control, axis=0).any(axis=1)).max(initial=-1) + 1]
    outside = np.array([len(each.time) - 1 for each in failures])
    inside = np.minimum([np.searchsorted(each.time, settled, side="right") for each in failures], outside) - 1
    while (outside - inside > 1).any():
        middle = (inside + outside + 1) // 2
        states = np.array([each.states[row] for each, row in zip(failures, middle, strict=True)])
        is_outside = are_lost(states, simulator)
        inside, outside = np.where(is_outside, inside, middle), np.where(is_outside, middle, outside)
    return [
        each._replace(time=each.time[: row + 1], states=each.states[: row + 1])
        for each, row in zip(failures, outside, strict=True)
    ]


def _aftermaths(
    failures: list[Failure], simulator: Simulator, space: Deviations, scales: TimeScales
) -> list[Array]:
    """Return where each trial drifts without noise. One that runs far away first waits at its slowest."""
    if not failures:
        return []
    experiment, interval = simulator.experiment, _AFTERMATH * scales.slowest / _DRIFT_ROWS
    steps = math.ceil(interval / (0.1 * scales.fastest))
    grid = hold(experiment.protocol.control[-1], interval / steps, min(steps, _MOST_DRIFT_STEPS))
    rows = [np.array([each.states[-1] for each in failures])]
    batch = _batch_of(rows[0])
    for _ in range(_DRIFT_ROWS):
        advance(simulator.system.noise_free(), grid, batch)
        rows.append(batch.state[:, : len(failures)].T.copy())
    aftermaths = []
    for states in np.stack(rows, axis=1):
        gaps = (space.of(0.0, states) - space.of(0.0, experiment.target)) / space.spread
        length = int(np.cumprod(np.abs(gaps).max(axis=1) <= 4 * np.abs(gaps[0]).max()).sum())
        slowest = int(np.abs(np.diff(gaps[:length], axis=0)).max(axis=1).argmin()) if length > 1 else 0
        aftermaths.append(
            states[np.sort(np.append(np.arange(length), [slowest] * (len(states) - length)))[1:].astype(int)]
        )
    return aftermaths


def are_lost(states: Array, simulator: Simulator) -> NDArray[np.bool_]:
    """Tell which rows of `states` would count as failures at the end of the window."""
    batch = _batch_of(states)
    return (simulator.outside_basin(batch) | simulator.outside_final(batch))[: len(states)]


def _batch_of(states: Array) -> Batch:
    return new_batch(states.T, open_streams(0, 0, len(states)), len(states))

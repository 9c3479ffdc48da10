"""The probability density of an experiment in one coordinate, carried through time on a lattice."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.costs import Work
from equishift.protocols.playback import play
from equishift.protocols.protocol import Protocol
from equishift.simulation.density.lattice import Walk, advance, walk_on
from equishift.simulation.density.line import Line
from equishift.simulation.experiment import Experiment

ROWS_PER_STEP = 4
"""How often the density is looked at within each coarse step."""

_MAX_ALIGNED_JUMPS = 32
_MAX_MOTION_STEPS = 400
_SETTLING_TIMES = 30


@dataclass(frozen=True, eq=False)
class Evolution:
    """What one lattice gives. Series have a row for each of the mesh's `row_times`."""

    failure: float
    blown_up: float
    """The part of `failure` that left by an end that is no boundary."""
    absorbed: Array
    mean: Array
    variance: Array
    node_steps: int


@dataclass(frozen=True, eq=False)
class Mesh:
    """Coarse nodes and times. Every finer mesh splits them evenly, so that errors fall in step."""

    experiment: Experiment
    line: Line
    nodes: Array
    times: Array
    first_basin: tuple[float, float]
    """The stretch over which a thermal start is spread."""
    last_basin: tuple[float, float]
    """The stretch in which a trial must end."""
    path: tuple[Array, Array]
    """Times, and the noise-free state at each, until it has settled."""

    @classmethod
    def of(cls, experiment: Experiment, longest_step: float | None = None) -> "Mesh":
        model, controls = experiment.model, experiment.protocol.control[:, 0]
        start, target = float(experiment.start[0]), float(experiment.target[0])
        rates = np.abs(model.jacobian(np.array([[start], [target]]))).ravel()
        time_scale = min(1 / rates.max(), 2 * experiment.window)
        boundaries = float(experiment.lower[0]), float(experiment.upper[0])
        line = Line.around(model, experiment.noise, start, boundaries, controls, time_scale)
        first_basin = last_basin = (-np.inf, np.inf)
        if experiment.initial == "thermal":
            first_basin = line.basin(start, controls[0])
        if experiment.require_basin:
            last_basin = line.basin(target, controls[-1])

        restarts = _restarts(experiment.protocol)
        settled = min(experiment.window, experiment.protocol.duration + _SETTLING_TIMES / rates[1])
        probes = _probes(restarts, experiment.window, time_scale)
        course = _with_rows(experiment.protocol.held_until(settled), probes[probes < settled])
        lagrangian = Work().lagrangian(model, experiment.start, course.control[0])
        path = play(model, lagrangian, experiment.start, course).state[:, 0]
        nodes = line.nodes(path, [*first_basin, *last_basin])
        motion = _motion(course, np.maximum(path, nodes[int(line.degenerate)]), line)
        times = _times(experiment, restarts, time_scale, (course.time, motion), longest_step)
        return cls(experiment, line, nodes, times, first_basin, last_basin, (course.time, path))

    @property
    def row_times(self) -> Array:
        return _split(self.times, ROWS_PER_STEP)

    def evolve(self, parts: int) -> Evolution:
        """Solve on the mesh with every link and step split into `parts`, a multiple of `ROWS_PER_STEP`."""
        experiment, line = self.experiment, self.line
        nodes, times = line.refine(self.nodes, parts), _split(self.times, parts)
        walk = walk_on(line, nodes)
        mass = self._first_masses(nodes, walk)
        spans = np.diff(times).reshape(-1, parts // ROWS_PER_STEP)
        controls = _mean_controls(experiment.protocol, times).reshape(spans.shape)
        alive = slice(int(line.low_absorbs), -1)
        offsets = nodes[alive] - experiment.start[0]
        powers = np.array([np.ones_like(offsets), offsets, offsets**2])
        scratch, node_steps = np.empty((4, len(nodes))), 0
        rows = [(0.0, *powers @ mass[alive])]
        for row_spans, row_controls in zip(spans, controls, strict=True):
            check_budget()
            node_steps += advance(walk, mass, row_spans, row_controls, scratch)
            rows.append((mass[0] * line.low_absorbs + mass[-1], *powers @ mass[alive]))
        absorbed, total, first, second = np.array(rows).T
        strayed = mass[alive] @ (1 - self._share_in_last_basin(nodes)[alive])
        blown_up = mass[-1] * (line.high != experiment.upper[0])
        blown_up += mass[0] * (line.low_absorbs and line.low != experiment.lower[0])
        mean = first / total
        variance = second / total - mean**2
        failure = float(absorbed[-1] + strayed)
        return Evolution(failure, float(blown_up), absorbed, mean + experiment.start[0], variance, node_steps)

    def _first_masses(self, nodes: Array, walk: Walk) -> Array:
        start, line = float(self.experiment.start[0]), self.line
        origin = int(np.argmin(np.abs(nodes - start)))
        mass = np.zeros(len(nodes))
        if self.experiment.initial == "point" or (line.degenerate and start == 0):
            mass[origin] = 1.0
            return mass
        shares = _share_within(nodes, self.first_basin)
        inside = np.flatnonzero(shares)
        weights = walk.stationary(
            float(self.experiment.protocol.control[0, 0]), origin, inside[0], inside[-1]
        )
        mass[inside] = weights * shares[inside]
        mass /= mass.sum()
        return mass

    def _share_in_last_basin(self, nodes: Array) -> Array:
        shares = _share_within(nodes, self.last_basin)
        experiment = self.experiment
        if experiment.require_basin and self.line.degenerate and experiment.target[0] > 0:
            shares[0] *= self.line.velocity(np.zeros(1), float(experiment.protocol.control[-1, 0]))[0] > 0
        return shares


def _share_within(nodes: Array, stretch: tuple[float, float]) -> Array:
    """Return the share of each node's cell that lies within a stretch."""
    edges = np.concatenate([nodes[:1], (nodes[:-1] + nodes[1:]) / 2, nodes[-1:]])
    shares: Array = np.diff(np.clip(edges, *stretch)) / np.diff(edges)
    return shares


def _restarts(protocol: Protocol) -> Array:
    """Return the times from which the density changes fast: the start, the end, and the largest jumps."""
    jumps = protocol.jumps
    sizes = np.abs(protocol.control[jumps + 1, 0] - protocol.control[jumps, 0])
    largest = jumps[np.argsort(-sizes, kind="stable")[:_MAX_ALIGNED_JUMPS]]
    return np.unique([0.0, protocol.duration, *protocol.time[largest]])


def _probes(restarts: Array, window: float, time_scale: float) -> Array:
    """Return times that crowd together after each restart."""
    probes = [np.linspace(0, restarts[-1], 129), [window]]
    for first, last in pairwise(np.unique([*restarts, window])):
        delays = np.geomspace(min(time_scale, last - first) / 100, last - first, 200)
        probes.append(first + delays[:-1])
    return np.unique(np.concatenate([restarts, *probes]))


def _with_rows(protocol: Protocol, times: Array) -> Protocol:
    """Return the same curve with rows added at the given times."""
    times = np.setdiff1d(times, protocol.time)
    places = np.searchsorted(protocol.time, times)
    control = np.insert(protocol.control, places, protocol.at(times), axis=0)
    return Protocol(np.insert(protocol.time, places, times), control)


def _motion(course: Protocol, path: Array, line: Line) -> Array:
    """Return, at each row, how many steps the travel of the path and of the control have called for."""
    travel = np.abs(np.diff(line.straightened(path))) / line.spread
    turning = np.abs(np.diff(course.control[:, 0])) * (np.diff(course.time) > 0)
    steps = np.cumsum(np.append(0.0, 2 * travel + 6 * turning / (np.ptp(course.control) or 1.0)))
    return np.asarray(steps * min(1.0, _MAX_MOTION_STEPS / (steps[-1] or 1.0)))


def _times(
    experiment: Experiment,
    restarts: Array,
    time_scale: float,
    motion: tuple[Array, Array],
    longest_step: float | None,
) -> Array:
    """Return times that include the restarts, and share out the change in the density evenly."""
    duration, window = experiment.protocol.duration, experiment.window
    probes = np.union1d(_probes(restarts, window, time_scale), motion[0])
    need = np.interp(probes, *motion) + 8 * np.minimum(probes / duration, 1) + 12 * probes / window
    if longest_step is not None:
        need += probes / longest_step
    times = []
    for first, last in pairwise(np.unique([*restarts, window])):
        within = (first <= probes) & (probes <= last)
        steps = need[within] + 3 * np.log1p((probes[within] - first) / (time_scale / 16))
        count = max(1, math.ceil(steps[-1] - steps[0]))
        times.append(
            np.interp(np.linspace(steps[0], steps[-1], count, endpoint=False), steps, probes[within])
        )
    return np.concatenate([*times, [window]])


def _split(times: Array, parts: int) -> Array:
    inner = times[:-1, None] + np.diff(times)[:, None] * (np.arange(parts) / parts)
    return np.append(inner, times[-1])


def _mean_controls(protocol: Protocol, times: Array) -> Array:
    """Return the control's exact mean over each step, so that no row between two times is missed."""
    edges = np.union1d(times, protocol.time)
    widths = np.diff(edges)
    areas = protocol.at(edges[:-1] + widths / 2)[:, 0] * widths
    spans = np.diff(times)
    totals = np.bincount(np.searchsorted(times, edges[:-1], side="right") - 1, areas, len(spans))
    means: Array = np.divide(totals, spans, out=np.zeros_like(spans), where=spans > 0)
    return means

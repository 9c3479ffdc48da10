"""The probability density of an experiment in one coordinate, carried through time on a lattice."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.paths.integrate import Persistence, integrate
from equishift.protocols.protocol import Protocol
from equishift.simulation.density.fields import SeparatedField, scatter
from equishift.simulation.density.lattice import Lattice
from equishift.simulation.density.line import Line
from equishift.simulation.density.nodes import place_nodes, split_links
from equishift.simulation.density.region import Region
from equishift.simulation.density.stepping import Rates, advance, scratch_trace
from equishift.simulation.experiment import Experiment
from equishift.simulation.stages import (
    GAMMA,
    probe_times,
    project,
    restarts_of,
    step_times,
    turning,
    with_rows,
)

ROWS_PER_STEP = 4
"""How often the density is looked at within each coarse step."""

_MAX_MOTION_STEPS = 400
_PERSISTENCE = Persistence(tolerance=1e-7, explicit_steps=300_000, implicit_steps=20_000)
_SETTLING_TIMES = 30
_SPARE_NODES = 8
_TABLE_SIZE = 2**17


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
    reach: tuple[float, float]
    """The stretch that any mass came to."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Coarse nodes and times. Every finer mesh splits them evenly, so that errors fall in step."""

    region: Region
    nodes: Array
    times: Array
    path: tuple[Array, Array]
    """Times, and the noise-free state at each, until it has settled."""

    @classmethod
    def of(cls, experiment: Experiment, longest_step: float | None = None) -> "Mesh":
        region, model, protocol = Region.of(experiment), experiment.model, experiment.protocol
        line, window = region.line, experiment.window
        settled = min(window, protocol.duration + _SETTLING_TIMES / region.rates[1])
        probes = probe_times(restarts_of(protocol), window, region.time_scale)
        course = with_rows(protocol.held_until(settled), probes[probes < settled])
        free = integrate(model, None, experiment.start, course.time, course.control, _PERSISTENCE)
        # A path that chatters at a kink, or runs away, guides the lattice as far as it gets.
        is_reached = (course.time < free.end_time) | (free.outcome == "complete")
        path = free.rows[np.maximum(np.cumsum(is_reached) - 1, 0), 0]
        nodes = place_nodes(line, np.insert(path, 1, region.occupied), region.marks)
        motion = _motion(course, np.maximum(path, nodes[int(line.degenerate)]), line)
        knots = np.union1d(course.time, window)
        need = np.interp(knots, course.time, motion) + (knots / longest_step if longest_step else 0.0)
        times = step_times(protocol, window, region.time_scale, (knots, need), np.zeros(0), crowding=3)
        return cls(region, nodes, times, (course.time, path))

    @property
    def row_times(self) -> Array:
        return _split(self.times, ROWS_PER_STEP)

    def within(self, reach: tuple[float, float]) -> "Mesh":
        """Return the mesh without the nodes far beyond a stretch."""
        first, last = np.searchsorted(self.nodes, reach) + np.array([-1, 1]) * _SPARE_NODES
        return replace(self, nodes=self.nodes[0 if self.region.line.degenerate else max(first, 0) : last + 1])

    def evolve(self, parts: int) -> Evolution:
        """Solve on the mesh with every link and step split into `parts`, a multiple of `ROWS_PER_STEP`."""
        experiment, line = self.region.experiment, self.region.line
        lattice = Lattice(line, split_links(line, self.nodes, parts))
        mass, alive = self.region.first_masses(lattice), lattice.alive
        offsets = lattice.nodes[alive] - experiment.start[0]
        powers = np.array([np.ones_like(offsets), offsets, offsets**2])
        trace, node_steps = scratch_trace(len(mass), parts // ROWS_PER_STEP), 0
        low, end = len(mass), 0
        rows = [(0.0, *powers @ mass[alive])]
        for rates, spans in self._rates_by_row(lattice, parts):
            check_budget()
            node_steps += advance(lattice.links, rates, spans, mass, trace)
            low, end = min(low, trace.windows[:, 0].min()), max(end, trace.windows[:, 1].max())
            rows.append((mass[0] * line.low_absorbs + mass[-1], *powers @ mass[alive]))
        reach = lattice.nodes[low], lattice.nodes[end - 1]
        absorbed, total, first, second = np.array(rows).T
        blown_up = mass[-1] * (line.high != experiment.upper[0])
        blown_up += mass[0] * (line.low_absorbs and line.low != experiment.lower[0])
        mean = first / total
        variance = second / total - mean**2
        failure = float(mass @ (1 - self.region.success_shares(lattice)))
        return Evolution(
            failure, float(blown_up), absorbed, mean + experiment.start[0], variance, node_steps, reach
        )

    def _rates_by_row(self, lattice: Lattice, parts: int) -> Iterator[tuple[Rates, Array]]:
        """Yield the rates and the lengths of the steps from each row to the next."""
        protocol, times = self.region.experiment.protocol, _split(self.times, parts)
        course, steps = with_rows(protocol.held_until(times[-1]), times), parts // ROWS_PER_STEP
        rises, mobilities = lattice.fields(
            scatter(protocol.control.min(axis=0), protocol.control.max(axis=0))
        )
        mobility = mobilities.table(mobilities.amounts(protocol.control[:1]))
        width = len(rises.pivots) + (0 if mobilities.is_constant else len(lattice.nodes))
        size = steps * max(1, _TABLE_SIZE * len(times) // (steps * width * len(course.time)))
        for begin in range(0, len(times) - 1, size):
            edges = times[begin : begin + size + 1]
            amounts, spans = _at_stages(rises, course, edges), np.diff(edges)
            if not mobilities.is_constant:
                mobility = mobilities.table(_at_stages(mobilities, course, edges))
            for step in range(0, len(spans), steps):
                stages = slice(2 * step, 2 * (step + steps))
                rows = mobility if mobilities.is_constant else mobility[stages]
                yield Rates(amounts[stages], rises.shapes, rows), spans[step : step + steps]


def _at_stages(field: SeparatedField, course: Protocol, times: Array) -> Array:
    """Return a field's amounts at the steps' stages, with the mean that they have over all rows in a step."""
    rows = slice(np.searchsorted(course.time, times[0]), np.searchsorted(course.time, times[-1], "right"))
    ends = project(Protocol(course.time[rows], field.amounts(course.control[rows])), times).control
    ends[::2] += GAMMA * (ends[1::2] - ends[::2])
    return ends


def _motion(course: Protocol, path: Array, line: Line) -> Array:
    """Return, at each row, how many steps the travel of the path and of the control have called for."""
    travel = np.abs(np.diff(line.lamperti(path))) / line.spread
    steps = np.cumsum(np.append(0.0, 2 * travel)) + 6 * turning(course)
    return np.asarray(steps * min(1.0, _MAX_MOTION_STEPS / (steps[-1] or 1.0)))


def _split(times: Array, parts: int) -> Array:
    inner = times[:-1, None] + np.diff(times)[:, None] * (np.arange(parts) / parts)
    return np.append(inner, times[-1])

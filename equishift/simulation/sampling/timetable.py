"""Lay time steps over a protocol: aligned to its jumps, and no more of them than its shape needs."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.protocols.protocol import Protocol
from equishift.simulation.kernel.time_grid import TimeGrid

_SMALLEST_SHARE = 2.0**-16
"""Of a step: a rougher control than this is averaged."""


class Resolution(NamedTuple):
    """How finely to step."""

    step: float
    """The longest step."""
    slack: Array
    """How far ∫u dt of the steps may stray from the protocol's, for each coordinate."""
    adaptive: bool
    """Whether steps may be shortened where the control is too rough for that."""


class Timetable(NamedTuple):
    """The kernel's grid, and what follows from it."""

    grid: TimeGrid
    time: Array
    """0, and the end of each stage."""
    last_change: Array
    """The change of the control from the last step to the end of the window."""

    @property
    def steps(self) -> int:
        return int(self.grid.steps.sum())

    def stages(self) -> Iterator[TimeGrid]:
        """Yield the pieces that lead from each time to the next."""
        for first, end in pairwise([0, *np.flatnonzero(self.grid.row >= 0) + 1]):
            yield TimeGrid._make(field[first:end] for field in self.grid)


def count_steps(protocol: Protocol, window: float, step: float) -> float:
    """Return the number of steps up to `window`, before any is shortened."""
    return float(_steps_between(_breaks(protocol, window), step).sum())


def lay_out(protocol: Protocol, window: float, resolution: Resolution, stages: int) -> Timetable:
    """Return the steps up to `window`, grouped into at most `stages` of about equal length.

    Each step plays the control's mean. Pieces are halved until a straight line fits the control in each.
    """
    breaks = _breaks(protocol, window)
    break_marks = np.append(0.0, np.cumsum(_steps_between(breaks, resolution.step)))
    # A mark is a time, counted in steps.
    stage_marks = np.unique(np.rint(np.interp(np.linspace(0, window, stages + 1), breaks, break_marks)))
    marks = np.union1d(break_marks, stage_marks)
    while True:
        check_budget()
        edges, spans = np.interp(marks, break_marks, breaks), np.diff(marks)
        mean, slope, error = _fit_lines(protocol, edges)
        divisible = spans > (_SMALLEST_SHARE if resolution.adaptive else 1)
        rough = divisible & (error > resolution.slack).any(axis=1) & (np.diff(edges) > 1e-12 * edges[1:])
        if not rough.any():
            break
        marks = np.union1d(marks, (marks[:-1] + np.where(spans > 1, spans // 2, spans / 2))[rough])

    widths, steps = np.diff(edges), np.ceil(spans)
    if resolution.adaptive:
        # Within a step h, the mean of a line strays from it by slope·h²/8.
        wanted = widths * np.sqrt((np.abs(slope) / (8 * resolution.slack)).max(axis=1))
        steps = np.maximum(steps, np.ceil(np.minimum(wanted, spans / _SMALLEST_SHARE)))
    increment = slope * (widths / steps)[:, None]
    reach = increment * (steps[:, None] - 1) / 2
    entry = mean - reach - np.vstack([protocol.control[0], (mean + reach)[:-1]])
    row = np.where(np.isin(marks[1:], stage_marks), np.searchsorted(stage_marks, marks[1:]), -1)
    grid = TimeGrid(steps.astype(np.int64), widths / steps, mean - reach, increment, entry, row)
    last_change = protocol.at(np.array(window)) - (mean + reach)[-1]
    return Timetable(grid, np.interp(stage_marks, break_marks, breaks), last_change)


def _breaks(protocol: Protocol, window: float) -> Array:
    times = np.unique([0.0, *protocol.time[protocol.jumps], protocol.duration, window])
    return np.asarray(times[times <= window])


def _steps_between(breaks: Array, step: float) -> Array:
    return np.asarray(np.maximum(1, np.ceil(np.diff(breaks) / step * (1 - 1e-12))))


def _fit_lines(protocol: Protocol, edges: Array) -> tuple[Array, Array, Array]:
    """Return the mean and slope of the best line between each two edges, and the most |∫(u − line) dt|."""
    grid = np.union1d(edges, protocol.time[protocol.time < edges[-1]])
    firsts = np.searchsorted(grid, edges[:-1])
    piece = np.searchsorted(edges, grid[:-1], side="right") - 1
    left, right = protocol.at(grid[:-1], "after"), protocol.at(grid[1:], "before")
    width, span = np.diff(grid)[:, None], np.diff(edges)[:, None]
    share = width / span[piece]
    offset = (grid[:-1] - edges[piece])[:, None] / span[piece] + share / 2 - 0.5

    mean = np.add.reduceat(share * (left + right) / 2, firsts)
    level, rise = (left + right) / 2 - mean[piece], right - left
    total_rise = 12 * np.add.reduceat(share * (level * offset + rise * share / 12), firsts)
    drift = np.cumsum(width * (level - total_rise[piece] * offset), axis=0)
    bulge = np.abs(rise - total_rise[piece] * share) * width / 8
    return mean, total_rise / span, np.maximum.reduceat(np.abs(drift) + bulge, firsts)

"""Lay time steps over a protocol: aligned to its jumps, and no more of them than its shape needs."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.protocols.protocol import Protocol
from equishift.simulation.kernel.time_grid import TimeGrid

_SMALLEST_SHARE = 2.0**-16
"""Of a step: a rougher control than this is averaged."""
_MEMORY_STEPS = 10
"""About the fewest default steps in which a population grows or shrinks by a factor e."""
_DOSE_ERROR = 0.0015
_ROUNDING = 1e-15


class Resolution(NamedTuple):
    """How finely to step."""

    step: float
    """The longest step."""
    slack: Array
    """How far ∫u dt of the steps may stray from the protocol's, for each control."""
    adaptive: bool
    """Whether steps may be shortened where the control is too rough for that."""
    stride: Array | float = np.inf
    """How far each control may move within a step, where the dynamics are not linear in it."""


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


class _Lines(NamedTuple):
    """The best straight line on each piece, with a column for each control."""

    mean: Array
    rise: Array
    error: Array
    """The most |∫(u − line) dt|."""
    gap: Array
    """The most |u − line|."""
    dose: Array
    """About ∫|u| dt."""
    leeway: Array
    """The distance from the mean to the nearer end of the curve's range."""


def count_steps(protocol: Protocol, window: float, step: float) -> float:
    """Return the number of steps up to `window`, before any is shortened."""
    return float(_steps_between(_breaks(protocol, window), step).sum())


def lay_out(protocol: Protocol, window: float, resolution: Resolution, stages: int) -> Timetable:
    """Return the steps up to `window`, grouped into at most `stages` of about equal length.

    Each step plays the curve's mean over it, or a fitted line that stays within the curve's range there.
    """
    protocol = _corners_only(protocol)
    edges, steps, time = _place_steps(protocol, window, resolution, stages)
    edges, steps = _keep_in_range(protocol, edges, steps, resolution)
    first, increment, last = _levels(_fit_lines(protocol, edges), steps)
    entry = first - np.vstack([protocol.control[0], last[:-1]])
    row = np.where(np.isin(edges[1:], time), np.searchsorted(time, edges[1:]), -1)
    grid = TimeGrid(steps.astype(np.int64), np.diff(edges) / steps, first, increment, entry, row)
    return Timetable(grid, time, protocol.at(np.array(window)) - last[-1])


def _levels(lines: _Lines, steps: Array) -> tuple[Array, Array, Array]:
    """Return the control in each piece's first step, its change from step to step, and that in the last."""
    increment = np.where(steps[:, None] > 1, lines.rise / steps[:, None], 0.0)
    reach = increment * (steps[:, None] - 1) / 2
    return lines.mean - reach, increment, lines.mean + reach


def _corners_only(protocol: Protocol) -> Protocol:
    """Return the same curve, without the rows that lie on a straight line but for rounding."""
    time, control = protocol.time[:, None], protocol.control
    before, after = time[1:-1] - time[:-2], time[2:] - time[1:-1]
    rise, span = control[2:] - control[:-2], before + after
    gap = np.abs((control[1:-1] - control[:-2]) * span - rise * before)
    rounding = _ROUNDING * (np.abs(control[1:-1]) * span + np.abs(rise) * time[2:])
    is_corner = ((gap > rounding) | (before == 0) | (after == 0)).any(axis=1)
    kept = np.concatenate([[True], is_corner, [True]])
    return Protocol(protocol.time[kept], control[kept])


def _place_steps(
    protocol: Protocol, window: float, resolution: Resolution, stages: int
) -> tuple[Array, Array, Array]:
    """Return the edges of pieces, the number of equal steps in each, and the edges that end a stage.

    Pieces are halved until a straight line fits the control in each.
    """
    breaks = _breaks(protocol, window)
    break_marks = np.append(0.0, np.cumsum(_steps_between(breaks, resolution.step)))
    # A mark is a time, counted in steps.
    stage_marks = np.unique(np.rint(np.interp(np.linspace(0, window, stages + 1), breaks, break_marks)))
    marks = np.union1d(break_marks, stage_marks)
    while True:
        check_budget()
        edges, spans = np.interp(marks, break_marks, breaks), np.diff(marks)
        lines = _fit_lines(protocol, edges)
        divisible = (spans > _SMALLEST_SHARE) & (np.diff(edges) > 1e-12 * edges[1:]) & resolution.adaptive
        rough = divisible & _is_rough(lines, edges, resolution)
        if not rough.any():
            break
        marks = np.union1d(marks, (marks[:-1] + np.where(spans > 1, spans // 2, spans / 2))[rough])

    steps = np.ceil(spans)
    if resolution.adaptive:
        # Within a step h, the mean of a line strays from it by slope·h²/8.
        rise = np.abs(lines.rise)
        wanted = np.sqrt(rise * np.diff(edges)[:, None] / (8 * resolution.slack))
        wanted = np.maximum(wanted, rise / resolution.stride).max(axis=1)
        steps = np.maximum(steps, np.ceil(np.minimum(wanted, spans / _SMALLEST_SHARE)))
    return edges, steps, np.interp(stage_marks, break_marks, breaks)


def _is_rough(lines: _Lines, edges: Array, resolution: Resolution) -> NDArray[np.bool_]:
    """Tell which pieces a line does not fit.

    A rare species multiplies whatever it is given. So however small a dose is, its timing must be right
    beside that dose itself and those just before it.
    """
    memory = _MEMORY_STEPS * resolution.step
    earlier = np.maximum(np.searchsorted(edges, edges[:-1] - memory, side="right") - 1, 0)
    given = np.vstack([np.zeros(lines.dose.shape[1]), np.cumsum(lines.dose, axis=0)])
    recent = given[:-1] - given[earlier] + lines.dose
    mistimed = lines.error * np.minimum(np.diff(edges) / memory, 1)[:, None] > _DOSE_ERROR * recent
    strays = (lines.error > resolution.slack) | (2 * lines.gap > resolution.stride)
    return np.asarray((mistimed | strays).any(axis=1))


def _keep_in_range(
    protocol: Protocol, edges: Array, steps: Array, resolution: Resolution
) -> tuple[Array, Array]:
    """Return the same steps, with each piece cut up whose line would leave the curve's range in some step.

    Its parts are single steps, or stretches on which the curve is straight. Long pieces run faster.
    """
    marks = np.append(0.0, np.cumsum(steps))
    corners = np.interp(np.setdiff1d(protocol.time[protocol.time < edges[-1]], edges), edges, marks)
    around = np.concatenate([marks, np.floor(corners - 1e-6), np.rint(corners), np.ceil(corners + 1e-6)])
    finer = np.unique(np.clip(around, 0, marks[-1]))
    if len(finer) == len(marks):
        return edges, steps
    whole, parts = _fit_lines(protocol, edges), _fit_lines(protocol, np.interp(finer, marks, edges))
    owner, counts = np.searchsorted(marks, finer[:-1], side="right") - 1, np.diff(finer)
    origin, rise, _ = (each[owner] for each in _levels(whole, steps))
    first, increment, last = _levels(parts, counts)
    leeway = np.where(counts[:, None] > 1, np.abs(increment) / 2, parts.leeway)
    is_cut = _is_rough(whole, edges, resolution)
    for mark, level in (finer[:-1], first), (finer[1:] - 1, last):
        on_line = origin + (mark - marks[owner])[:, None] * rise
        is_cut[owner[(np.abs(on_line - level) > 0.9 * leeway + _ROUNDING * np.abs(level)).any(axis=1)]] = True
    kept = np.union1d(marks, finer[:-1][is_cut[owner]])
    return np.interp(kept, marks, edges), np.diff(kept)


def _breaks(protocol: Protocol, window: float) -> Array:
    times = np.unique([0.0, *protocol.time[protocol.jumps], protocol.duration, window])
    return np.asarray(times[times <= window])


def _steps_between(breaks: Array, step: float) -> Array:
    return np.asarray(np.maximum(1, np.ceil(np.diff(breaks) / step * (1 - 1e-12))))


def _fit_lines(protocol: Protocol, edges: Array) -> _Lines:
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
    miss, twist = level - total_rise[piece] * offset, np.abs(rise - total_rise[piece] * share)
    drift = np.cumsum(width * miss, axis=0)
    # Each piece's sum is 0 but for rounding, which a tiny dose after a large one must not inherit.
    drift -= (drift - width * miss)[firsts][piece]
    lowest, highest = (pick.reduceat(pick(left, right), firsts) for pick in (np.minimum, np.maximum))
    return _Lines(
        mean=mean,
        rise=total_rise,
        error=np.maximum.reduceat(np.abs(drift) + twist * width / 8, firsts),
        gap=np.maximum.reduceat(np.abs(miss) + twist / 2, firsts),
        dose=np.add.reduceat(width * (np.abs(left) + np.abs(right)) / 2, firsts),
        leeway=np.maximum(np.minimum(mean - lowest, highest - mean), 0),
    )

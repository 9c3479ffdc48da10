"""The limits, the walls of the state and a near arrival, as linear inequalities on each interval's unknowns.

The control is straight between nodes and the state lies within its Bézier points, so what holds for the
unknowns holds along the whole curve.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.domain import Mask
from equishift.protocols.optimal.discrete.radau import (
    CHANGE,
    CONTROL,
    FREE,
    GAP,
    HULL,
    STATE,
    TIED,
    UNIT,
    UNKNOWNS,
)
from equishift.protocols.optimal.discrete.system import SmoothSystem

_Family = tuple[Array, Array, Mask]
"""The weights of the six rows of unknowns, the margin, and the intervals and entries to which it applies."""

_NONE, _NO_ROWS, _NO_PLACES = np.zeros(0), np.zeros((0, UNKNOWNS)), np.zeros((3, 0), dtype=np.intp)


class Inequalities:
    """slack = row·unknowns + margin > 0, as a flat list of those that apply."""

    def __init__(self, system: SmoothSystem, time: Array, modes: NDArray[np.int8]) -> None:
        widths = time[1:] - time[:-1]
        families = [*_limits(system, widths, modes), *_walls(system, widths), *_arrival(system, len(widths))]
        self._shape = (len(widths), len(families), max(system.shape))
        if not families:
            self.rows, self.places, self._margins, self.shares = _NO_ROWS, _NO_PLACES, _NONE, _NONE
            return
        self.rows = np.array([row for row, _, _ in families]).reshape(-1, UNKNOWNS)
        margins, applies = np.empty(self._shape), np.zeros(self._shape, dtype=bool)
        for index, (_, margin, where) in enumerate(families):
            margins[:, index, : where.shape[1]], applies[:, index, : where.shape[1]] = margin, where
        self.places = np.array(applies.nonzero())
        """The interval, the family and the entry of each inequality."""
        self._margins = margins[applies]
        # Equal shares would let the barrier rule short intervals, and shares in proportion to the width
        # would leave those intervals slacks that are lost in rounding. A jump counts as its neighbour does.
        spans = np.maximum(widths, (widths == 0) * np.append(widths[1:], widths[-2]))
        shares = np.sqrt(spans)[self.places[0]]
        self.shares = shares / shares.sum()
        """Each inequality's part in the barrier. They add up to 1."""

    def slacks(self, unknowns: Array) -> Array:
        return _weighted_sums(self.rows, self.places, unknowns, self._margins)

    def by_interval(self, values: Array) -> Array:
        """Return each interval's sum of a value for each inequality."""
        return np.bincount(self.places[0], values, self._shape[0]).astype(float)

    def across_nodes(self, duals: Array, slacks: Array) -> Array:
        """Return, for each interval, the sum of each multiplier at one end times its slack at the other."""
        forces, rooms = np.zeros((2, *self._shape))
        forces[*self.places], rooms[*self.places] = duals, slacks
        return np.append(0.0, (forces[:-1] * rooms[1:] + forces[1:] * rooms[:-1]).sum(axis=(1, 2)))


def inner_tolerance(move: Move) -> Array:
    """Return the tolerance of a near arrival, less what the played path may differ by."""
    return move.tolerance * (1 - 1e-6)


def _limits(system: SmoothSystem, widths: Array, modes: NDArray[np.int8]) -> Iterator[_Family]:
    freedom = system.freedom
    if not freedom.limited.any():
        return
    for sign, bound in ((1, freedom.lower), (-1, freedom.upper)):
        if (bounded := np.isfinite(bound)).any():
            yield sign * (UNIT[CONTROL] + UNIT[CHANGE]), -sign * bound, (modes == FREE) & bounded
        if (slow := np.isfinite(freedom.slew) & (modes == FREE).any(axis=0)).any():
            yield sign * UNIT[CHANGE], freedom.slew * widths[:, None], (modes != TIED) & slow


def _walls(system: SmoothSystem, widths: Array) -> Iterator[_Family]:
    freedom = system.freedom
    if not freedom.has_walls:
        return
    can_leave = freedom.jumping & (not freedom.is_held) if system.is_added else False
    for sign, wall in ((1, freedom.floor), (-1, freedom.ceiling)):
        if not (present := np.isfinite(wall)).any():
            continue
        applies = np.empty((len(HULL), len(widths), len(wall)), dtype=bool)
        applies[:] = (widths > 0)[:, None] & present
        # At an end that lies on the wall, and where q′ cannot jump, q = q′ = 0 already fixes a Bézier point.
        applies[0, 1] &= can_leave | (wall != 0)
        if system.move.arrival == "exact":
            applies[1, -2] &= can_leave | (wall != freedom.aim)
            applies[2, -2] = False
        for row, where in zip(HULL, applies, strict=True):
            yield sign * row, -sign * wall, where


def _arrival(system: SmoothSystem, intervals: int) -> Iterator[_Family]:
    """Keep within the tolerance the point that lies one gap from the final state."""
    if system.move.arrival == "near":
        tolerance = inner_tolerance(system.move)
        applies = np.zeros((intervals, len(tolerance)), dtype=bool)
        applies[-1] = np.isfinite(tolerance)
        for sign in (1, -1):
            yield sign * (UNIT[STATE] - UNIT[GAP]), tolerance - sign * system.freedom.aim, applies


@compiled()
def _weighted_sums(rows: Array, places: NDArray[np.intp], unknowns: Array, margins: Array) -> Array:
    sums = np.empty(len(margins))
    for p in range(len(margins)):
        sums[p] = margins[p] + weighted_sum(rows, places, p, unknowns)
    return sums


@compiled(_nrt=False)
def weighted_sum(rows: Array, places: NDArray[np.intp], p: int, unknowns: Array) -> float:
    """Return row·unknowns for inequality p."""
    total = 0.0
    for a in range(UNKNOWNS):
        total += rows[places[1, p], a] * unknowns[places[0, p], a, places[2, p]]
    return total

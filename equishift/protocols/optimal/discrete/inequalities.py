"""The limits, and the floor under populations, as linear inequalities on each interval's unknowns.

The control is straight between nodes and the state lies within its Bézier points, so what holds for the
unknowns holds along the whole curve.
"""

from collections.abc import Iterator

import numpy as np

from equishift.arrays import Array
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom, Mask
from equishift.protocols.optimal.discrete.radau import CHANGE, CONTROL, HULL, UNIT, UNKNOWNS

_Family = tuple[Array, Array, Mask]
"""The weights of the six unknowns, the margin, and where on (intervals, n) the inequality applies."""


class Inequalities:
    """slack = row·unknowns + margin > 0, as a flat list of those that apply."""

    def __init__(self, move: Move, freedom: Freedom, time: Array) -> None:
        widths = (time[1:] - time[:-1])[:, None]
        families = [*_limits(freedom, widths), *_floors(move, freedom, len(widths))]
        self._rows = np.array([row for row, _, _ in families]).reshape(-1, UNKNOWNS)
        self._squares = (self._rows[:, :, None] * self._rows[:, None, :]).reshape(-1, UNKNOWNS**2)
        self._shape = (len(widths), len(families), move.model.size)
        margins, applies = np.empty(self._shape), np.empty(self._shape, dtype=bool)
        for index, (_, margin, where) in enumerate(families):
            margins[:, index], applies[:, index] = margin, where
        self._places = np.flatnonzero(applies)
        self._margins = margins.take(self._places)
        # Equal shares would let the barrier rule short intervals, and shares in proportion to the width
        # would leave those intervals slacks that are lost in rounding.
        shares = np.sqrt(widths).take(self._places // max(1, applies[0].size))
        self.shares: Array = shares / shares.sum()
        """Each inequality's part in the barrier. They add up to 1."""

    def slacks(self, unknowns: Array) -> Array:
        return self.changes(unknowns) + self._margins

    def changes(self, step: Array) -> Array:
        """Return what a step in the unknowns adds to the slacks."""
        changes: Array = (self._rows @ step).take(self._places)
        return changes

    def gradient(self, weights: Array) -> Array:
        """Return Σ weight·row."""
        return self._rows.T @ self._spread(weights)

    def hessian(self, weights: Array) -> Array:
        """Return Σ weight·row·rowᵀ."""
        blocks: Array = self._squares.T @ self._spread(weights)
        return blocks.reshape(self._shape[0], UNKNOWNS, UNKNOWNS, -1)

    def by_interval(self, values: Array) -> Array:
        """Return each interval's sum of a value for each inequality."""
        sums: Array = self._spread(values).sum(axis=(1, 2))
        return sums

    def across_nodes(self, duals: Array, slacks: Array) -> Array:
        """Return, at each inner node, the sum of each multiplier on one side times its slack on the other."""
        forces, rooms = self._spread(duals), self._spread(slacks)
        sums: Array = (forces[:-1] * rooms[1:] + forces[1:] * rooms[:-1]).sum(axis=(1, 2))
        return sums

    def _spread(self, values: Array) -> Array:
        spread = np.zeros(self._shape)
        spread.put(self._places, values)
        return spread


def _limits(freedom: Freedom, widths: Array) -> Iterator[_Family]:
    if not freedom.limited.any():
        return
    free = freedom.at_nodes(len(widths))
    last = np.zeros_like(free[1:])
    last[-1] = free[-1]
    for sign, bound in ((1, freedom.lower), (-1, freedom.upper)):
        if (bounded := np.isfinite(bound)).any():
            yield sign * UNIT[CONTROL], -sign * bound, free[:-1] & bounded
            yield sign * (UNIT[CONTROL] + UNIT[CHANGE]), -sign * bound, last & bounded
        if (slow := np.isfinite(freedom.slew) & freedom.steered).any():
            yield sign * UNIT[CHANGE], freedom.slew * widths, (free[:-1] | free[1:]) & slow


def _floors(move: Move, freedom: Freedom, intervals: int) -> Iterator[_Family]:
    if not freedom.guarded.any():
        return
    applies = np.empty((len(HULL), intervals, move.model.size), dtype=bool)
    applies[:] = freedom.guarded
    # At an end where a species is absent and its inflow cannot jump, q = q′ = 0 already fixes a Bézier point.
    applies[0, 0] &= freedom.jumping | (move.start.state > 0)
    if move.arrival == "exact":
        applies[1, -1] &= freedom.jumping | (move.target.state > 0)
        applies[2, -1] = False
    for row, where in zip(HULL, applies, strict=True):
        yield row, move.start.state, where

"""The logarithmic barrier that keeps an iterate strictly within the inequalities."""

from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.discrete.inequalities import Inequalities
from equishift.protocols.optimal.discrete.transcription import Point

WIDEST_GAP, CENTRE_GAP, FINAL_GAP = 1e-1, 1e-4, 1e-7


class Approach(NamedTuple):
    """What a step does to the inequalities: relative changes, and the shares of it that keep all positive."""

    slack_growth: Array
    dual_growth: Array
    room: float
    dual_room: float

    @property
    def shortest(self) -> float:
        return min(self.room, self.dual_room)


_UNHINDERED = Approach(np.zeros(0), np.zeros(0), 1.0, 1.0)


class Barrier:
    """−μ·Σ share·log(slack), with a multiplier in `duals` for each inequality.

    At its minimum, slack·dual = μ·share, and it adds at most μ to the cost. `gap` is μ over the cost's scale.
    """

    def __init__(self, inequalities: Inequalities, point: Point, gap: float, scale: float) -> None:
        self._inequalities = inequalities
        self.present = len(point.slacks) > 0
        self.gap = FINAL_GAP
        self.set_gap(gap, scale)
        self.duals = self._targets / point.slacks

    @property
    def is_final(self) -> bool:
        return self.gap <= FINAL_GAP

    def set_gap(self, gap: float, scale: float) -> None:
        if self.present:
            self.gap = min(gap, WIDEST_GAP) if gap > 3 * FINAL_GAP else FINAL_GAP
        self._targets = self.gap * scale * self._inequalities.shares

    def value(self, point: Point) -> float:
        return -float(self._targets @ np.log(point.slacks)) if self.present else 0.0

    def add_derivatives(self, point: Point, gradient: Array, hessian: Array) -> None:
        if self.present:
            gradient -= self._inequalities.gradient(self._targets / point.slacks)
            hessian += self._inequalities.hessian(self.duals / point.slacks)

    def approach(self, point: Point, change: Array, correction: Array | float = 0.0) -> Approach:
        """Return what a step does, if it was solved with this correction from `correct`."""
        if not self.present:
            return _UNHINDERED
        slacks = self._inequalities.changes(change) / point.slacks
        duals = self._targets / (self.duals * point.slacks) - correction - slacks - 1
        return Approach(slacks, duals, _longest_share(slacks), _longest_share(duals))

    def correct(self, approach: Approach) -> tuple[Array, Array]:
        """Return Mehrotra's correction, the Δslack·Δdual that a step left out, and its gradient."""
        correction = approach.slack_growth * approach.dual_growth * approach.shortest
        return correction, self._inequalities.gradient(correction * self.duals)

    def follow(self, approach: Approach, reached: Point) -> None:
        """Move the multipliers along with a step."""
        if self.present:
            central = self._targets / reached.slacks
            moved = self.duals * (1 + approach.dual_room * approach.dual_growth)
            self.duals = np.minimum(np.maximum(moved, 1e-8 * central), 1e8 * central)


def _longest_share(growth: Array) -> float:
    """Return the share, at most 1, of relative changes that leaves every quantity 0.5% of itself."""
    return 0.995 / max(0.995, -float(growth.min()))

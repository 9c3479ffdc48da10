"""The logarithmic barrier that keeps an iterate strictly within the inequalities."""

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.inequalities import Inequalities
from equishift.protocols.optimal.transcription import Point

WIDEST_GAP, CENTRE_GAP, FINAL_GAP = 1e-1, 1e-4, 1e-8


class Barrier:
    """−μ·Σ share·log(slack), with a multiplier for each inequality.

    At its minimum it adds at most μ to the cost. `gap` is μ as a share of the cost's scale.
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
            self.gap = min(max(gap, FINAL_GAP), WIDEST_GAP)
        self._targets = self.gap * scale * self._inequalities.shares

    def value(self, point: Point) -> float:
        return -float(self._targets @ np.log(point.slacks)) if self.present else 0.0

    def add_derivatives(self, point: Point, gradient: Array, hessian: Array) -> None:
        if self.present:
            gradient -= self._inequalities.gradient(self._targets / point.slacks)
            hessian += self._inequalities.hessian(self.duals / point.slacks)

    def room(self, point: Point, change: Array) -> float:
        """Return the longest share of a step that keeps every slack positive."""
        return _longest_share(self._inequalities.changes(change) / point.slacks) if self.present else 1.0

    def follow(self, point: Point, change: Array, reached: Point) -> float:
        """Move the multipliers along with the Newton step `change`, and return the share of it they took."""
        if not self.present:
            return 1.0
        growth = (self._targets / self.duals - self._inequalities.changes(change)) / point.slacks - 1
        share, central = _longest_share(growth), self._targets / reached.slacks
        self.duals = np.clip(self.duals * (1 + share * growth), 1e-8 * central, 1e8 * central)
        return share


def _longest_share(growth: Array) -> float:
    """Return the share, at most 1, of relative changes that leaves every quantity 0.5% of itself."""
    return 0.995 / max(0.995, -float(growth.min()))

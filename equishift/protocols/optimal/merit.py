"""What the solver minimises: the cost, a barrier against the inequalities, and a spring to the target."""

import math

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.radau import LAST_STAGE
from equishift.protocols.optimal.scales import Scales
from equishift.protocols.optimal.transcription import Point, Transcription

FINAL_GAP = 1e-8
"""The share of the cost that the barrier may still add at the end."""

_FULL_BARRIER = 1e-2
_STIFFEST = 1e14
_CLEARANCE = 1e-8
"""How far above zero, in its own scale, a vanishing species is aimed, so that rounding leaves it positive."""


class Barrier:
    """−μ·Σ share·log(slack), with a multiplier for each inequality. `gap` is μ as a share of the cost's scale."""

    def __init__(self, transcription: Transcription, point: Point, gap: float, scale: float) -> None:
        self._inequalities = transcription.inequalities
        self.present = len(point.slacks) > 0
        self.gap = FINAL_GAP
        self.set_gap(gap, scale)
        self.duals = self._targets / point.slacks

    @property
    def is_final(self) -> bool:
        return self.gap <= FINAL_GAP

    def set_gap(self, gap: float, scale: float) -> None:
        if self.present:
            self.gap = min(max(gap, FINAL_GAP), _FULL_BARRIER)
        self._targets = self.gap * scale * self._inequalities.shares

    def value(self, point: Point) -> float:
        return -float(self._targets @ np.log(point.slacks)) if self.present else 0.0

    def gradient(self, point: Point) -> Array | float:
        return self._inequalities.gradient(-self._targets / point.slacks) if self.present else 0.0

    def hessian(self, point: Point) -> Array | float:
        return self._inequalities.hessian(self.duals / point.slacks) if self.present else 0.0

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


class Spring:
    """pull·r + ½·stiffness·r², with r = q(τ) − target: exact arrival by the method of multipliers.

    The target stays soft throughout, so every Newton step exists, and a target out of reach shows as a miss
    that no stiffness can close.
    """

    def __init__(self, transcription: Transcription, scales: Scales, pull: Array) -> None:
        move, freedom = transcription.move, transcription.freedom
        self.present = move.arrival == "exact"
        self.pull = pull
        self._unit = scales.state
        self._aim = freedom.aim + _CLEARANCE * scales.state * (freedom.guarded & (move.target.state == 0))
        self._stiffness, self._last_miss = np.zeros(len(pull)), math.inf
        self.firmness = 0.0
        """The stiffness in the problem's own scales."""

    def stiffen(self, firmness: float, scale: float) -> None:
        self.firmness = min(max(firmness, self.firmness), _STIFFEST)
        self._stiffness = self.firmness * scale / self._unit**2

    def miss(self, point: Point) -> float:
        """Return the distance from the target, in the problem's own scales."""
        return float(np.linalg.norm(self._stretch(point) / self._unit)) if self.present else 0.0

    def energy(self, point: Point) -> float:
        """Return the size of the spring's part in the merit."""
        if not self.present:
            return 0.0
        stretch = self._stretch(point)
        return float(np.abs(stretch) @ (np.abs(self.pull) + self._stiffness * np.abs(stretch) / 2))

    def value(self, point: Point) -> float:
        if not self.present:
            return 0.0
        stretch = self._stretch(point)
        return float(stretch @ (self.pull + self._stiffness * stretch / 2))

    def add_derivatives(self, point: Point, gradient: Array, hessian: Array) -> None:
        if self.present:
            gradient[-1, LAST_STAGE] += self.pull + self._stiffness * self._stretch(point)
            hessian[-1, LAST_STAGE, LAST_STAGE] += self._stiffness

    def tighten(self, point: Point, scale: float, tolerance: float) -> bool:
        """Update the multiplier at a minimum of the merit, and return whether the target is out of reach."""
        miss, last = self.miss(point), self._last_miss
        if miss > max(0.95 * last, tolerance) and (
            self.energy(point) > 1e6 * scale or self.firmness >= _STIFFEST
        ):
            return True
        self.pull = self.pull + self._stiffness * self._stretch(point)
        self._last_miss = miss
        slow = miss > max(0.03 * last, tolerance)
        self.stiffen(self.firmness * (30 if slow or self.firmness < 1e7 else 1), scale)
        return False

    def _stretch(self, point: Point) -> Array:
        stretch: Array = point.unknowns[-1, LAST_STAGE] - self._aim
        return stretch

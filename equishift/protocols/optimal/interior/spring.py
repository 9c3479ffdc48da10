"""Exact arrival, as a spring that pulls the final state to the target."""

import math

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.discrete.radau import LAST_STAGE
from equishift.protocols.optimal.discrete.transcription import Point, Transcription

ARRIVED = 1e-9
"""The miss, in the problem's own scales, that counts as none."""

_STIFFEST = 1e14
_CLEARANCE = 1e-8
"""How far above zero, in its own scale, a vanishing species is aimed, so that rounding leaves it positive."""


class Spring:
    """pull·r + ½·stiffness·r², with r = q(τ) − target: the method of multipliers.

    The target stays soft throughout, so every Newton step exists, and a target out of reach shows as a miss
    that no stiffness can close. With `arrival: relax` there is no spring.
    """

    def __init__(self, problem: Transcription, unit: Array, pull: Array) -> None:
        move, freedom = problem.move, problem.freedom
        self.present = move.arrival == "exact"
        self.pull = pull
        self._unit = unit
        self._aim = freedom.aim + _CLEARANCE * unit * (freedom.guarded & (move.target.state == 0))
        self._firmness, self._stiffness, self._last_miss = 0.0, 0 * unit, math.inf

    def set_firmness(self, firmness: float, scale: float) -> None:
        """Set the stiffness, in the problem's own scales."""
        self._firmness = min(firmness, _STIFFEST)
        self._stiffness = self._firmness * scale / self._unit**2

    def miss(self, point: Point) -> float:
        """Return the distance from the target, in the problem's own scales."""
        return math.hypot(*self._stretch(point) / self._unit) if self.present else 0.0

    def energy(self, point: Point) -> float:
        """Return the size of the spring's terms."""
        if not self.present:
            return 0.0
        stretch = np.abs(self._stretch(point))
        return float(stretch @ (np.abs(self.pull) + self._stiffness * stretch / 2))

    def rounding(self, point: Point) -> float:
        """Return what rounding of the final state does to the spring's terms."""
        if not self.present:
            return 0.0
        return 1e-14 * float(np.abs(self.pull + self._stiffness * self._stretch(point)) @ self._unit)

    def value(self, point: Point) -> float:
        if not self.present:
            return 0.0
        stretch = self._stretch(point)
        return float(stretch @ (self.pull + self._stiffness * stretch / 2))

    def add_derivatives(self, point: Point, gradient: Array, hessian: Array) -> None:
        if self.present:
            gradient[-1, LAST_STAGE] += self.pull + self._stiffness * self._stretch(point)
            hessian[-1, LAST_STAGE, LAST_STAGE] += self._stiffness

    def is_stuck(self, point: Point, scale: float) -> bool:
        """Tell whether a spring that dwarfs the cost has stopped drawing the state any closer."""
        stalled = self.miss(point) > max(0.95 * self._last_miss, ARRIVED)
        return stalled and (self.energy(point) > 1e6 * scale or self._firmness >= _STIFFEST)

    def tighten(self, point: Point, scale: float) -> None:
        """Update the multiplier at a minimum, and stiffen the spring unless the miss is closing fast."""
        if self.present:
            miss = self.miss(point)
            slow = miss > max(0.03 * self._last_miss, ARRIVED) or self._firmness < 1e7
            self.pull, self._last_miss = self.pull + self._stiffness * self._stretch(point), miss
            self.set_firmness(self._firmness * (30 if slow else 1), scale)

    def _stretch(self, point: Point) -> Array:
        stretch: Array = point.unknowns[-1, LAST_STAGE] - self._aim
        return stretch

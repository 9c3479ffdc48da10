"""Arrival at the target, or near it, by an augmented Lagrangian."""

import math
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.optimal.discrete.inequalities import inner_tolerance
from equishift.protocols.optimal.discrete.radau import GAP, STATE
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.discrete.transcription import Iterate

ARRIVED = 1e-9
"""The miss, in the problem's own scales, that counts as none."""

_STIFFEST = 1e14
_CLEARANCE = 1e-8
"""How far above zero, in its own scale, a vanishing species is aimed, so that rounding leaves it positive."""


class Tension(NamedTuple):
    """The augmented Lagrangian's terms at one iterate."""

    value: float
    size: float
    rounding: float
    """What rounding of the final state does to the value."""
    miss: float
    """|r|, in the problem's own scales."""

    def has_arrived(self, scale: float) -> bool:
        """Tell whether the miss counts as none. Where arrival is dear, a tiny one still saves on the cost."""
        return self.miss <= ARRIVED and (self.size <= 1e-7 * scale or self.miss <= 1e-4 * ARRIVED)


_SLACK = Tension(0.0, 0.0, 0.0, 0.0)


class AugmentedLagrangian:
    """λ·r + ½·stiffness·r², the method of multipliers for r = 0. With `arrival: relax` it is absent.

    For exact arrival r = q(τ) − target. For a near one r is the gap between q(τ) and a point that the barrier
    keeps within the tolerance. The target stays soft throughout, so every Newton step exists, and a target
    out of reach shows as a miss that no stiffness can close.
    """

    def __init__(self, system: SmoothSystem, unit: Array, multiplier: Array) -> None:
        move, freedom = system.move, system.freedom
        self.present = move.arrival != "relax"
        self.multiplier = multiplier
        self._unit = self._fine_unit = unit
        if move.arrival == "near":
            self._row, self._aim = GAP, np.zeros(len(unit))
            self._fine_unit = np.minimum(unit, np.maximum(300 * move.tolerance, 1e-4 * unit))
        else:
            self._row, self._aim = STATE, freedom.aim + _CLEARANCE * unit * (freedom.aim == freedom.floor)
        self._firmness, self._stiffness, self._last_miss = 0.0, 0 * unit, math.inf

    def set_firmness(self, firmness: float, scale: float) -> None:
        """Set the stiffness, in the problem's own scales."""
        self._firmness = min(firmness, _STIFFEST)
        self._stiffness = self._firmness * scale / self._unit**2
        self._latest: tuple[Iterate | None, Tension] = None, _SLACK

    def at(self, point: Iterate) -> Tension:
        if not self.present:
            return _SLACK
        if self._latest[0] is not point:
            end, units = point.unknowns[-1, self._row], (self._unit, self._fine_unit)
            self._latest = point, Tension(*_tension(end, self._aim, self.multiplier, self._stiffness, *units))
        return self._latest[1]

    def add_derivatives(self, point: Iterate, gradient: Array, hessian: Array) -> None:
        if self.present:
            _add_pull(
                point.unknowns, self._row, self._aim, self.multiplier, self._stiffness, gradient, hessian
            )

    def is_stuck(self, point: Iterate, scale: float) -> bool:
        """Tell whether a penalty that dwarfs the cost has stopped drawing the state any closer."""
        tension = self.at(point)
        stalled = tension.miss > max(0.95 * self._last_miss, ARRIVED)
        return stalled and (tension.size > 1e6 * scale or self._firmness >= _STIFFEST)

    def tighten(self, point: Iterate, scale: float) -> None:
        """Update the multiplier at a minimum, and raise the stiffness unless the miss is closing fast."""
        if self.present:
            tension = self.at(point)
            miss = tension.miss
            slow = miss > max(0.03 * self._last_miss, 1e-4 * ARRIVED) and not tension.has_arrived(scale)
            self.multiplier, self._last_miss = self._force(point), miss
            self.set_firmness(self._firmness * (30 if slow or self._firmness < 1e7 else 1), scale)

    def _force(self, point: Iterate) -> Array:
        residual = point.unknowns[-1, self._row, : len(self._aim)] - self._aim
        force: Array = self.multiplier + self._stiffness * residual
        return force


def with_gap(system: SmoothSystem, unknowns: Array, is_warm: bool) -> Array:
    """Return the unknowns with a gap that reaches inside the tolerance. A warm one is kept if it does."""
    if system.move.arrival != "near":
        return unknowns
    unknowns, tolerance = unknowns.copy(), inner_tolerance(system.move)
    gap, offset = (
        unknowns[-1, GAP, : len(tolerance)],
        unknowns[-1, STATE, : len(tolerance)] - system.freedom.aim,
    )
    is_kept = is_warm & (np.abs(offset - gap) < tolerance)
    gap[:] = np.where(is_kept, gap, offset - np.clip(offset, -0.8 * tolerance, 0.8 * tolerance))
    return unknowns


@compiled(_nrt=False)
def _add_pull(
    unknowns: Array,
    row: int,
    aim: Array,
    multiplier: Array,
    stiffness: Array,
    gradient: Array,
    hessian: Array,
) -> None:
    for i in range(len(aim)):
        gradient[-1, row, i] += multiplier[i] + stiffness[i] * (unknowns[-1, row, i] - aim[i])
        hessian[-1, row, row, i] += stiffness[i]


@compiled(_nrt=False)
def _tension(
    end: Array, aim: Array, multiplier: Array, stiffness: Array, unit: Array, fine_unit: Array
) -> tuple[float, float, float, float]:
    value = size = rounding = miss = 0.0
    for i in range(len(aim)):
        residual = end[i] - aim[i]
        value += residual * (multiplier[i] + stiffness[i] * residual / 2)
        size += abs(residual * multiplier[i]) + stiffness[i] * residual**2 / 2
        rounding += 1e-14 * abs(multiplier[i] + stiffness[i] * residual) * unit[i]
        miss += (residual / fine_unit[i]) ** 2
    return value, size, rounding, math.sqrt(miss)

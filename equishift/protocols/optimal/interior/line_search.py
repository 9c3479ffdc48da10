"""How far to go along a Newton step."""

import math
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.discrete.transcription import Iterate
from equishift.protocols.optimal.interior.merit import Merit
from equishift.protocols.optimal.interior.newton import Direction, NewtonSystem

_LEAST_PENALTY = 100.0
_LARGEST_VIOLATION = 0.3
_ATTEMPTS = 12


class Advance(NamedTuple):
    """An accepted point, with the defects' multipliers there."""

    point: Iterate
    multipliers: Array
    violation: float
    share: float
    """How much of the step was taken."""
    surprise: float
    """How far the Lagrangian's change was from the Newton model's, if the whole step was taken."""


class LineSearch:
    """Judges the points along a step by the augmented Lagrangian, merit + y·c + ½ρ|c|², with c the defects.

    The multipliers y move with the step, and ρ is just large enough to make the step a descent.
    """

    def __init__(
        self, merit: Merit, point: Iterate, multipliers: Array, step: Direction, gradient: Array
    ) -> None:
        self._merit, self._point, self._multipliers, self._step = merit, point, multipliers, step
        self._violation, value = merit.violation(point), merit.value(point)
        slope = float(np.vdot(gradient, step.change))
        old = float(np.vdot(multipliers, point.defects))
        new = float(np.vdot(step.multipliers, point.defects))
        descent, curvature = slope + new - 2 * old, new - slope
        needed = (descent + abs(curvature) / 2) / max(self._violation, 1e-12) ** 2
        self._penalty = max(_LEAST_PENALTY * merit.scale, needed)
        self._descent = min(descent - self._penalty * self._violation**2, 0)
        # Slopes are differences over an interval, so their rounding grows with the mesh.
        rounding = (1e-14 * (10 + len(gradient)) + merit.scales.noise) * (point.charge.gross + merit.scale)
        rounding += merit.arrival.at(point).rounding
        self._ceiling = value + old + self._penalty * self._violation**2 / 2 + rounding
        self._foretold = value + (slope + new) / 2

    def backtrack(self, system: NewtonSystem, longest: float) -> Advance | None:
        """Return the first acceptable point, halving from the share `longest` of the step."""
        point, change, merit = self._point, longest * self._step.change, self._merit
        trial = merit.problem.at(point.unknowns + change)
        if accepted := self._accept(trial, longest):
            return accepted
        # The dynamics curve away from a straight step. A second solve bends it back on to them.
        bend = system.solve(0 * change, trial.defects - (1 - longest) * point.defects).change
        is_bent = merit.scales.size_of(bend) < merit.scales.size_of(change)
        for halvings in range(0 if is_bent else 1, _ATTEMPTS):
            part = 0.5**halvings
            move = part * change
            if is_bent and merit.barrier.approach(point, move + part**2 * bend).room == 1:
                move += part**2 * bend
            if accepted := self._accept(merit.problem.at(point.unknowns + move), part * longest):
                return accepted
        return None

    def _accept(self, trial: Iterate, share: float) -> Advance | None:
        multipliers = (1 - share) * self._multipliers + share * self._step.multipliers
        violation = self._merit.violation(trial)
        lagrangian = self._merit.value(trial) + float(np.vdot(multipliers, trial.defects))
        augmented = lagrangian + self._penalty * violation**2 / 2
        is_lower = -math.inf < augmented <= self._ceiling + 1e-4 * share * self._descent
        if is_lower and violation <= max(self._violation, _LARGEST_VIOLATION):
            return Advance(trial, multipliers, violation, share, abs(lagrangian - self._foretold))
        return None

"""Damped Newton steps on the merit."""

from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.discrete.transcription import Iterate
from equishift.protocols.optimal.interior.barrier import Approach
from equishift.protocols.optimal.interior.line_search import LineSearch
from equishift.protocols.optimal.interior.merit import Merit
from equishift.protocols.optimal.interior.newton import Direction, NewtonSystem

_HOPELESS_DAMPING = 1e9


class Stride(NamedTuple):
    """How a step went. Costs are in units of the merit's scale."""

    decrement: float
    room: float
    """The share of the step that the inequalities allowed."""
    share: float
    """The share that was taken."""
    is_whole: bool
    """Whether the unknowns and every multiplier took all of it."""
    violation: float
    surprise: float


class Descent:
    """The iterate, and the shift of the Hessian that its steps have needed."""

    def __init__(self, merit: Merit, point: Iterate, multipliers: Array) -> None:
        self.merit, self.point, self.multipliers = merit, point, multipliers
        self.system = NewtonSystem(merit.problem)
        self.shift = 0.0
        """What the last step added to the Hessian."""
        self.is_concave = False
        """Whether the last step needed a shift to have a minimum."""
        self.damping = 0.0
        """The least shift of the next step."""
        self._last_shift = 0.0

    def step(self) -> Stride | None:
        """Take one step, which may be of no length. Return `None` if the derivatives are of no use."""
        point, merit = self.point, self.merit
        gradient, hessian = merit.derivatives(point)
        self.system.update(point, hessian, self.multipliers, merit.scale * merit.metric)
        shift = self.system.convexify(self.damping, self._last_shift)
        if shift is None or self.damping > _HOPELESS_DAMPING:
            return None
        self.shift, self.is_concave = shift, shift > self.damping
        self._last_shift = shift or self._last_shift
        step = self.system.solve(gradient, point.defects)
        decrement = step.decrement / merit.scale
        step, approach = self._corrected(step, gradient)
        longest = min(approach.room, 10 / max(merit.scales.size_of(step.change), 10) if shift else 1)
        taken = LineSearch(merit, point, self.multipliers, step, gradient).backtrack(self.system, longest)
        self._adapt_damping(taken.share / longest if taken else 0.0, decrement)
        if taken is None:
            return Stride(decrement, approach.room, 0.0, False, np.inf, np.inf)
        self.point, self.multipliers = taken.point, taken.multipliers
        merit.barrier.follow(approach, taken.point)
        is_whole = min(taken.share, approach.dual_room) == 1
        return Stride(
            decrement, approach.room, taken.share, is_whole, taken.violation, taken.surprise / merit.scale
        )

    def leave_saddle(self, seed: int) -> None:
        """Move a little along the direction of the most negative curvature."""
        merit, change = self.merit, self.system.softest_direction(self.shift, seed)
        change *= 0.05 / merit.scales.size_of(change)
        room = merit.barrier.approach(self.point, change).room
        self.point = merit.problem.at(self.point.unknowns + room / 2 * change)

    def follow_curvature(self, seed: int) -> bool:
        """Go downhill along the most negative curvature, if a fair step gains. Return whether it did.

        Shifted Newton steps never leave a plane of symmetry, and only creep away from near one.
        """
        merit, point, shift = self.merit, self.point, self.shift
        for _ in range(3):
            shift *= 0.55 if self.system.is_definite(0.55 * shift) else 1
        change = self.system.softest_direction(shift, seed)
        change *= 0.4 / merit.scales.size_of(change)
        level = merit.value(point) + float(np.vdot(self.multipliers, point.defects))
        slope = float(np.vdot(merit.derivatives(point)[0], change))
        change *= -1 if slope > 0 else 1
        change *= merit.barrier.approach(point, change).room * 0.9
        for _ in range(4):
            trial = merit.problem.at(point.unknowns + change)
            gain = level - merit.value(trial) - float(np.vdot(self.multipliers, trial.defects))
            if gain > 1e-6 * merit.scale and merit.violation(trial) < 0.03:
                self.point, self._last_shift = trial, shift / 4
                return True
            change /= 3
        return False

    def close_defects(self) -> None:
        """Take the shortest step on to the dynamics, for an unstable stretch magnifies even tiny defects."""
        if self.system.is_definite(max(1.0, self.shift)):
            change = self.system.solve(0 * self.point.unknowns, self.point.defects).change
            if self.merit.barrier.approach(self.point, change).room == 1:
                self.point = self.merit.problem.at(self.point.unknowns + change)

    def _corrected(self, step: Direction, gradient: Array) -> tuple[Direction, Approach]:
        """Return the step, corrected for the barrier's curvature if that lets it go as far or further."""
        barrier, point = self.merit.barrier, self.point
        approach = barrier.approach(point, step.change)
        if approach.shortest == 1:
            return step, approach
        correction, corrected = barrier.correct(approach, gradient)
        other = self.system.solve(corrected, point.defects)
        further, slope = barrier.approach(point, other.change, correction), np.vdot(gradient, step.change)
        if further.shortest < approach.shortest or np.vdot(gradient, other.change) > slope + abs(slope) / 2:
            return step, approach
        return other, further

    def _adapt_damping(self, share: float, decrement: float) -> None:
        """Shorten the next steps if only a share of this one was of use, and lengthen them otherwise."""
        if decrement < 1e-10 and 0 < self.shift < 1 and self.damping:
            # Nothing is left to gain along a flat valley, and sliding on would keep the defects from closing.
            self.damping = min(10 * self.shift, 0.99)
        elif share < 0.2:
            self.damping = max(4 * self.shift, 1e-6) if share else max(30 * self.shift, 1e-2)
        elif share < 1:
            self.damping *= 2
        else:
            self.damping = self.damping / 10 if self.damping > 1e-6 else 0.0

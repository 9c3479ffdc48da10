"""How far to go along a Newton step."""

import math
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.merit import Merit
from equishift.protocols.optimal.newton import NewtonSystem, Step
from equishift.protocols.optimal.transcription import Point

_LEAST_PENALTY = 100.0
_LARGEST_VIOLATION = 0.3
_ATTEMPTS = 12


class Advance(NamedTuple):
    """An accepted point, with the defects' multipliers there."""

    point: Point
    multipliers: Array
    violation: float
    share: float
    """How much of the step was taken."""
    surprise: float
    """How far the Lagrangian's change was from the Newton model's, if the whole step was taken."""


def advance(
    merit: Merit,
    system: NewtonSystem,
    point: Point,
    multipliers: Array,
    step: Step,
    slope: float,
    longest: float,
) -> Advance | None:
    """Backtrack from the share `longest` of a step, along which the merit has this `slope`.

    Points are judged by the augmented Lagrangian merit + y·c + ½ρ|c|², as in Gill, Murray, Saunders & Wright's
    SQP method. The multipliers y move with the step, and ρ is just large enough to make it a descent.
    """
    violation, turn = merit.violation(point), step.multipliers - multipliers
    old_work, new_work = (
        float(np.vdot(multipliers, point.defects)),
        float(np.vdot(step.multipliers, point.defects)),
    )
    curvature, descent = new_work - slope, slope + new_work - 2 * old_work
    penalty = max(_LEAST_PENALTY * merit.scale, (descent + abs(curvature) / 2) / max(violation, 1e-12) ** 2)
    descent -= penalty * violation**2
    value = merit.value(point)
    ceiling = value + old_work + penalty * violation**2 / 2 + 1e-13 * (point.charge.gross + merit.scale)
    share, bend = longest, None
    for attempt in range(_ATTEMPTS):
        change = share * step.change
        if (
            bend is not None
            and merit.barrier.room(point, bent := change + (share / longest) ** 2 * bend) == 1
        ):
            change = bent
        trial, moved = merit.problem.at(point.unknowns + change), multipliers + share * turn
        reached, lagrangian = (
            merit.violation(trial),
            merit.value(trial) + float(np.vdot(moved, trial.defects)),
        )
        lower = -math.inf < lagrangian + penalty * reached**2 / 2 <= ceiling + 1e-4 * share * min(descent, 0)
        if lower and reached <= max(violation, _LARGEST_VIOLATION):
            return Advance(trial, moved, reached, share, abs(lagrangian - value - (slope + new_work) / 2))
        if (
            attempt == 0
            and (bend := _bend(merit, system, step, trial.defects - (1 - share) * point.defects, share))
            is not None
        ):
            continue
        share /= 2
    return None


def _bend(merit: Merit, system: NewtonSystem, step: Step, excess: Array, share: float) -> Array | None:
    """Return the correction for the defects that the dynamics' curvature adds to a step, if it is small."""
    bend = system.solve(np.zeros(step.change.shape), excess).change
    return bend if merit.scales.size_of(bend) < share * merit.scales.size_of(step.change) else None

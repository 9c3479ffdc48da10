"""Refine the mesh until the played cost is right."""

import math
from dataclasses import dataclass

import numpy as np

from equishift.protocols.optimal import failures
from equishift.protocols.optimal.discrete.mesh import most_intervals, pieces_for, split
from equishift.protocols.optimal.discrete.transcription import Transcription
from equishift.protocols.optimal.estimate import Estimate
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.landing import Landing, land
from equishift.protocols.optimal.legendre import legendre_along
from equishift.protocols.optimal.solver import Solver

TOLERANCE = 1e-6
TOLERANCE_AT_LIMITS = 1e-4
_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Answer:
    """A sound protocol, and how far its played cost may lie above the least one."""

    landing: Landing
    error: float
    tolerance: float
    """The accuracy promised for such a problem, in the cost's units."""

    @property
    def least(self) -> float:
        """A lower bound on the least cost nearby."""
        return self.landing.playback.cost - self.error


def refine(solver: Solver, coarse: Outcome) -> Answer:
    """Return an answer within the tolerance, or else on a mesh much finer than `samples` asks for.

    Each round solves again with every interval halved. The change in cost estimates the error, and where the
    two solutions differ decides the next mesh.
    """
    most, enough = most_intervals(solver.move.model.size), 4 * max(solver.move.samples or math.inf, 8)
    spikes = strays = 0
    for _ in range(_ROUNDS):
        halved = solver.transcribe(split(coarse.path.time, 2))
        fine = _solved(solver, coarse, halved)
        spikes = spikes + 1 if _is_spiking(solver, coarse, fine) else 0
        if spikes == 3:
            raise failures.needs_impulse()
        estimate = Estimate(coarse, fine, halved, solver.has_kinks)
        error = estimate.error
        tolerance = fine.scale * (
            TOLERANCE_AT_LIMITS if fine.is_at_limits or solver.rests_on_kinks else TOLERANCE
        )
        goal = 0.9 * tolerance if fine.path.intervals < enough or spikes else math.inf
        if error <= goal:
            landing = land(solver, fine)
            if landing and (error := error + abs(landing.playback.cost - fine.cost)) <= goal / 0.9:
                return Answer(landing, error, tolerance)
            if solver.sharpen():
                coarse = _solved(solver, coarse, solver.transcribe(coarse.path.time))
            elif (strays := strays + 1) == 4:
                raise failures.too_sensitive()
            else:
                coarse = fine
        else:
            pieces = pieces_for(estimate.by_interval(), estimate.order, goal / 2, most // 2)
            if pieces.max() == 1 or (pieces.max() == 2 and pieces.mean() > 1.3) or 2 * pieces.sum() > most:
                coarse = fine
            else:
                coarse = _solved(solver, coarse, solver.transcribe(split(coarse.path.time, pieces)))
        if 2 * coarse.path.intervals > most:
            break
    raise failures.too_sensitive() if strays else failures.inaccurate(error / fine.scale, fine.path.intervals)


def _solved(solver: Solver, earlier: Outcome, problem: Transcription) -> Outcome:
    outcome = solver.warm(earlier, problem)
    if outcome.status == "diverged":
        raise failures.falls_without_end(solver.move, outcome)
    if not outcome.is_solution:
        raise failures.no_convergence()
    return outcome


def _is_spiking(solver: Solver, coarse: Outcome, fine: Outcome) -> bool:
    """Tell whether the control's peak grows with the mesh, under a cost that lets it."""
    low, high = (np.abs(outcome.path.pushes / fine.scales.push).max() for outcome in (coarse, fine))
    return bool(
        high > max(1.6 * low, 1e-3)
        and legendre_along(solver.move, solver.freedom, fine.path, fine.scales.push) != "positive"
    )

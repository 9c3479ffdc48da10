"""Refine the mesh until the played cost is right."""

import math
from dataclasses import dataclass

import numpy as np

from equishift.protocols.optimal import failures
from equishift.protocols.optimal.correction import Verified, verify
from equishift.protocols.optimal.discrete.mesh import Pieces, most_intervals, pieces_for, split
from equishift.protocols.optimal.discrete.transcription import Transcription
from equishift.protocols.optimal.estimate import Estimate
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.legendre import legendre_along
from equishift.protocols.optimal.reach import close_in
from equishift.protocols.optimal.solver import Solver

TOLERANCE = 1e-6
TOLERANCE_AT_LIMITS = 1e-4
_ROUNDS = 40
_LONG_MESH, _VERY_LONG_MESH = 400, 4000


@dataclass(frozen=True, eq=False)
class Answer:
    """A sound protocol, and how far its played cost may lie above the least one."""

    verified: Verified
    error: float
    tolerance: float
    """The accuracy promised for such a problem, in the cost's units."""

    @property
    def least(self) -> float:
        """A lower bound on the least cost nearby."""
        return self.verified.playback.cost - self.error


def refine(solver: Solver, coarse: Outcome) -> Answer:
    """Return an answer within the tolerance, or else on a mesh much finer than `samples` asks for.

    Each round solves again with every interval halved. The change in cost estimates the error, and where the
    two solutions differ decides the next mesh.
    """
    most, enough = most_intervals(max(solver.system.shape)), 4 * max(solver.move.samples or math.inf, 8)
    spikes = strays = 0
    coarse = _checked(solver, coarse)
    for _ in range(_ROUNDS):
        halved = solver.transcribe(split(coarse.path.time, 2))
        fine = _solved(solver, coarse, halved)
        spikes = spikes + 1 if _is_spiking(solver, coarse, fine) else 0
        if spikes == 3:
            raise failures.needs_impulse()
        estimate = Estimate(coarse, fine, halved, solver.has_kinks)
        is_rough = (fine.is_at_limits and not solver.freedom.is_held) or solver.rests_on_kinks
        tolerance = fine.scale * (TOLERANCE_AT_LIMITS if is_rough else TOLERANCE)
        goal = tolerance if fine.path.intervals < enough or spikes else math.inf
        is_vanishing = abs(fine.cost) < abs(coarse.cost) / 2
        if fine.path.intervals > (_LONG_MESH if is_vanishing else _VERY_LONG_MESH):
            # A least cost of about zero has no digits to get right, so the first guess's cost sets the scale.
            goal = max(goal, min(TOLERANCE * solver.typical, math.inf if is_vanishing else 100 * tolerance))
        if estimate.error > 0.9 * goal:
            pieces = pieces_for(estimate.by_interval(), estimate.order, 0.45 * goal, most // 2)
            coarse = _next_coarse(solver, coarse, fine, pieces)
        elif (answer := _played(solver, fine, estimate.error, tolerance)) and answer.error <= goal:
            return answer
        elif solver.sharpen():
            coarse = _solved(solver, coarse, solver.transcribe(coarse.path.time))
        else:
            coarse, strays = fine, strays + 1
        if strays == 4 or 2 * coarse.path.intervals > most:
            break
    if strays:
        raise failures.too_sensitive()
    raise failures.inaccurate(estimate.error / fine.scale, fine.path.intervals)


def _played(solver: Solver, outcome: Outcome, error: float, tolerance: float) -> Answer | None:
    verified = verify(solver, outcome)
    if verified is None:
        return None
    played = verified.playback
    # The multiplier of arrival is the price of what little is still missing.
    reached = outcome.path.final if solver.move.arrival == "near" else solver.freedom.aim
    miss = played.state[-1] - played.state[0] - reached
    miss[np.abs(miss) < 1e-14 * np.abs(played.state[-1])] = 0
    return Answer(
        verified,
        error + abs(played.cost - outcome.cost) + abs(float(outcome.arrival_multiplier @ miss)),
        tolerance,
    )


def _next_coarse(solver: Solver, coarse: Outcome, fine: Outcome, pieces: Pieces) -> Outcome:
    """Return the solution with each coarse interval in these pieces, or `fine` if that is about the same."""
    is_like_fine = pieces.max() == 1 or (pieces.max() == 2 and pieces.mean() > 1.3)
    if is_like_fine or 2 * pieces.sum() > most_intervals(max(solver.system.shape)):
        return fine
    return _solved(solver, coarse, solver.transcribe(split(coarse.path.time, pieces)))


def _solved(solver: Solver, earlier: Outcome, problem: Transcription) -> Outcome:
    return _checked(solver, solver.warm(earlier, problem))


def _checked(solver: Solver, outcome: Outcome) -> Outcome:
    if outcome.status == "diverged":
        raise failures.falls_without_end(outcome)
    if outcome.status == "missed":
        # The coarser mesh arrived by its own error. This raises if finer ones miss too.
        close_in(solver, outcome)
    if not outcome.is_solution:
        raise failures.no_convergence(solver.move)
    return outcome


def _is_spiking(solver: Solver, coarse: Outcome, fine: Outcome) -> bool:
    """Tell whether the control's peak grows with the mesh, under a cost that lets it."""
    scale = fine.scales.push
    low, high = (float(np.abs(outcome.path.pushes / scale).max()) for outcome in (coarse, fine))
    is_growing = high > max(1.6 * low, 1e-3)
    return is_growing and legendre_along(solver.system, fine.path, scale) != "positive"

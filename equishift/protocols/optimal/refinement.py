"""Refine the mesh until the played cost is right."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from equishift.errors import NotConvergedError, TimeLimitError
from equishift.protocols.optimal import failures
from equishift.protocols.optimal.allowance import BudgetShare
from equishift.protocols.optimal.correction import WEAK_CONTROL, Verified, verify
from equishift.protocols.optimal.discrete.mesh import Pieces, most_intervals, pieces_for, split
from equishift.protocols.optimal.discrete.transcription import Transcription
from equishift.protocols.optimal.estimate import MeshError
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.legendre import legendre_along
from equishift.protocols.optimal.reach import close_in
from equishift.protocols.optimal.solver import MeshSolver

TOLERANCE = 1e-6
TOLERANCE_AT_LIMITS = 1e-4
_ROUNDS, _MOST_ITERATIONS = 40, 200
_SHARE_OF_BUDGET = 0.75
_LONG_MESH, _VERY_LONG_MESH = 400, 4000


Shortfall = Literal["time", "roughness", "stall"]


@dataclass(frozen=True, eq=False)
class Refined:
    """A sound protocol, and how far its played cost may lie above the least one."""

    verified: Verified
    error: float
    tolerance: float
    """The accuracy promised for such a problem, in the cost's units."""
    shortfall: Shortfall | None = None
    """What stopped the refinement before it met the tolerance."""

    @property
    def least(self) -> float:
        """A lower bound on the least cost nearby."""
        return self.verified.playback.cost - self.error


def refine(solver: MeshSolver, coarse: Outcome) -> Refined:
    """Return an answer within the tolerance, or else on a mesh much finer than `samples` asks for.

    If time runs short, a finer mesh fails, or the control grows rougher with each, return the last one.
    """
    refinement, allowance = _Refinement(solver, _checked(solver, coarse)), BudgetShare(_SHARE_OF_BUDGET)
    last_iteration = solver.iterations + _MOST_ITERATIONS
    for _ in range(_ROUNDS):
        try:
            with allowance.binding(refinement.is_usable):
                answer = refinement.advance()
        except TimeLimitError:
            if answer := refinement.settle("time"):
                return answer
            raise
        except NotConvergedError as error:
            cause: Shortfall = "roughness" if refinement.is_chattering else "stall"
            if error.pointer == "/method" and (answer := refinement.settle(cause)):
                return answer
            raise
        if answer is None and solver.iterations > last_iteration and refinement.is_chattering:
            answer = refinement.settle("roughness")
        if answer:
            return answer
        if refinement.is_exhausted:
            break
    raise refinement.failure()


class _Refinement:
    """Each round solves again with every interval halved.

    The change in cost estimates the error, and where the two solutions differ decides the next mesh.
    """

    def __init__(self, solver: MeshSolver, coarse: Outcome) -> None:
        self._solver, self._coarse = solver, coarse
        self._most = most_intervals(max(solver.system.shape))
        self._spikes = self._strays = 0
        self._first = coarse
        self._fine, self._error, self._tolerance = coarse, math.inf, 0.0

    @property
    def is_usable(self) -> bool:
        """Whether the last solution is good to two digits."""
        return self._error < 2e-2 * self._fine.scale and not self._spikes

    @property
    def is_chattering(self) -> bool:
        """Whether the control swings to and fro far more than it did on the first mesh."""
        return _variation(self._fine) > 1.5 * _variation(self._first) + 2

    @property
    def is_exhausted(self) -> bool:
        return self._strays == 4 or 2 * self._coarse.path.intervals > self._most

    def advance(self) -> Refined | None:
        """Do one round, and return the answer if it was the last."""
        solver, coarse = self._solver, self._coarse
        halved = solver.transcribe(split(coarse.path.time, 2))
        fine = _solved(solver, coarse, halved)
        self._spikes = self._spikes + 1 if _is_spiking(solver, coarse, fine) else 0
        if self._spikes == 3:
            raise failures.needs_impulse()
        estimate = MeshError(coarse, fine, halved, solver.has_kinks)
        is_rough = (fine.is_at_limits and not solver.freedom.is_held) or solver.rests_on_kinks
        self._fine, self._error = fine, estimate.error
        self._tolerance = fine.scale * (TOLERANCE_AT_LIMITS if is_rough else TOLERANCE)
        self._tolerance += fine.scale * min(1e-11 * fine.price_of_arrival, TOLERANCE_AT_LIMITS)
        goal = self._goal()
        # A spike that still grows with the mesh is no answer, however little it has left to gain.
        if estimate.error > 0.9 * goal or self._spikes:
            wanted = min(goal, estimate.error) * 0.45
            pieces = pieces_for(estimate.by_interval(), estimate.order, wanted, self._most // 2)
            self._coarse = _next_coarse(solver, coarse, fine, pieces)
        elif (answer := _played(solver, fine, estimate.error, self._tolerance)) and answer.error <= goal:
            return answer
        elif solver.sharpen():
            self._coarse = _solved(solver, coarse, solver.transcribe(coarse.path.time))
        else:
            self._coarse, self._strays = fine, self._strays + 1
        return None

    def settle(self, shortfall: Shortfall) -> Refined | None:
        """Return the last solution, though it misses the tolerance, if it is of use."""
        answer = _played(self._solver, self._fine, self._error, self._tolerance) if self.is_usable else None
        return answer and replace(answer, shortfall=shortfall if answer.error > answer.tolerance else None)

    def failure(self) -> NotConvergedError:
        if self._fine.price_of_arrival > WEAK_CONTROL and not self._fine.is_at_limits:
            return failures.weakly_controllable()
        if self._strays:
            return failures.too_sensitive()
        return failures.inaccurate(self._error / self._fine.scale, self._fine.path.intervals)

    def _goal(self) -> float:
        solver, fine, tolerance = self._solver, self._fine, self._tolerance
        enough = 4 * max(solver.move.samples or math.inf, 8)
        goal = (
            tolerance if fine.path.intervals < enough or self._spikes or solver.freedom.is_held else math.inf
        )
        is_vanishing = abs(fine.cost) < abs(self._coarse.cost) / 2
        if fine.path.intervals > (_LONG_MESH if is_vanishing else _VERY_LONG_MESH):
            # A least cost of about zero has no digits to get right, so the first guess's cost sets the scale.
            return max(goal, min(TOLERANCE * solver.typical, math.inf if is_vanishing else 100 * tolerance))
        return goal


def _variation(outcome: Outcome) -> float:
    """Return how many times over a push traverses its range."""
    pushes = outcome.path.pushes
    heights = np.maximum(np.ptp(pushes, axis=0), 1e-3 * outcome.scales.push)
    return float((np.abs(np.diff(pushes, axis=0)).sum(axis=0) / heights).max())


def _played(solver: MeshSolver, outcome: Outcome, error: float, tolerance: float) -> Refined | None:
    verified = verify(solver, outcome)
    if verified is None:
        return None
    played = verified.playback
    # The multiplier of arrival is the price of what little is still missing.
    reached = outcome.path.final if solver.move.arrival == "near" else solver.freedom.aim
    miss = played.state[-1] - played.state[0] - reached
    miss[np.abs(miss) < 1e-14 * np.abs(played.state[-1])] = 0
    return Refined(
        verified,
        error + abs(played.cost - outcome.cost) + abs(float(outcome.arrival_multiplier @ miss)),
        tolerance,
    )


def _next_coarse(solver: MeshSolver, coarse: Outcome, fine: Outcome, pieces: Pieces) -> Outcome:
    """Return the solution with each coarse interval in these pieces, or `fine` if that is about the same."""
    is_like_fine = pieces.max() == 1 or (pieces.max() == 2 and pieces.mean() > 1.3)
    if is_like_fine or 2 * pieces.sum() > most_intervals(max(solver.system.shape)):
        return fine
    return _solved(solver, coarse, solver.transcribe(split(coarse.path.time, pieces)))


def _solved(solver: MeshSolver, earlier: Outcome, problem: Transcription) -> Outcome:
    return _checked(solver, solver.warm(earlier, problem))


def _checked(solver: MeshSolver, outcome: Outcome) -> Outcome:
    if outcome.status == "diverged":
        raise failures.falls_without_end(outcome)
    if outcome.status == "missed":
        # The coarser mesh arrived by its own error. This raises if finer ones miss too.
        close_in(solver, outcome)
    if not outcome.is_solution:
        raise failures.no_convergence(solver.move)
    return outcome


def _is_spiking(solver: MeshSolver, coarse: Outcome, fine: Outcome) -> bool:
    """Tell whether the control's peak grows with the mesh, under a cost that lets it."""
    scale = fine.scales.push
    low, high = (float(np.abs(outcome.path.pushes / scale).max()) for outcome in (coarse, fine))
    is_growing = high > max(1.6 * low, 1e-3)
    return is_growing and legendre_along(solver.system, fine.path, scale) != "positive"

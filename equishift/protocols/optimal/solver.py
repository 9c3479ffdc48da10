"""Solves of one move on one mesh after another."""

from equishift.arrays import Array
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.path import Path
from equishift.protocols.optimal.discrete.transcription import Transcription
from equishift.protocols.optimal.guesses import above_zero, within_limits
from equishift.protocols.optimal.interior.interior_point import InteriorPoint
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.kinks import has_kinks, rounded

_WIDEST_KINK, _NARROWEST_KINK = 3e-2, 1e-9


class Solver:
    """Runs the interior-point method for one move, and counts its iterations."""

    def __init__(self, move: Move) -> None:
        self.move, self.freedom = move, Freedom.of(move)
        self.iterations = 0
        self.convex = True
        """Whether every Hessian so far was definite."""
        self.typical = 0.0
        """The size of the first guess's cost."""
        self._width = _WIDEST_KINK if has_kinks(move) else 0.0
        self._smooth = rounded(move, self._width) if self._width else move

    @property
    def has_kinks(self) -> bool:
        return self._width > 0

    @property
    def rests_on_kinks(self) -> bool:
        """Whether the rounding has had to be very slight, as it must where a path stays on a kink."""
        return 0 < self._width < 1e-4

    def sharpen(self) -> bool:
        """Round the formulas' kinks less from now on, and return whether that was possible."""
        if self._width <= _NARROWEST_KINK:
            return False
        self._width /= 8
        self._smooth = rounded(self.move, self._width)
        return True

    def transcribe(self, time: Array) -> Transcription:
        return Transcription(self._smooth, self.freedom, time)

    def cold(self, path: Path) -> Outcome:
        """Solve from a guess within the limits, on its mesh."""
        return self._run(InteriorPoint(self.transcribe(path.time), path, self.typical))

    def warm(self, earlier: Outcome, problem: Transcription, steady: bool = False) -> Outcome:
        """Solve from the solution of a problem nearby, such as the same move on another mesh.

        `steady` asks for the smallest change that removes the defects, down to rounding.
        """
        path = (earlier.centre or earlier.path).on(problem.time)
        if earlier.status != "missed":
            if self.freedom.guarded.any() and not (problem.inequalities.slacks(path.unknowns) > 0).all():
                path = above_zero(self.move, self.freedom, path, margin=1e-4)
            method = InteriorPoint(problem, path, self.typical, earlier)
            outcome = self._run(method, steady and not earlier.is_at_limits)
            if outcome.status != "failed":
                return outcome
        return self._run(InteriorPoint(problem, within_limits(self.move, self.freedom, path), self.typical))

    def _run(self, method: InteriorPoint, steady: bool = False) -> Outcome:
        outcome = method.run(steady)
        self.iterations += outcome.iterations
        self.convex &= outcome.convex
        if outcome.iterations and not self.typical:
            self.typical = method.typical
        return outcome

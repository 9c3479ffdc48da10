"""Solves of one move on one mesh after another."""

from collections.abc import Sequence

from equishift.arrays import Array
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.discrete.trajectory import Trajectory
from equishift.protocols.optimal.discrete.transcription import Transcription
from equishift.protocols.optimal.guesses import within_limits, within_walls
from equishift.protocols.optimal.interior.interior_point import FIRST_FIRMNESS, InteriorPoint
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.kinks import has_kinks, rounded

_WIDEST_KINK, _NARROWEST_KINK = 3e-2, 1e-9


class MeshSolver:
    """Runs the interior-point method for one move, and counts its iterations."""

    def __init__(self, move: Move) -> None:
        self.move, self.freedom = move, Freedom.of(move)
        self.iterations = 0
        self.work = 0.0
        """About the seconds that those take. It is counted, not timed, so that results can be repeated."""
        self.convex = True
        """Whether every Hessian so far was definite."""
        self.typical = 0.0
        """The size of the first guess's cost."""
        self._width = _WIDEST_KINK if has_kinks(move, self.freedom) else 0.0
        self.system = SmoothSystem(move, self.freedom)
        if self._width:
            self._exact = self.system
            self.system = rounded(self._exact, self._width)
        self._latest: Transcription | None = None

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
        self.system, self._latest = rounded(self._exact, self._width), None
        return True

    def transcribe(self, time: Array) -> Transcription:
        return Transcription(self.system, time)

    def begin(self, path: Trajectory, firmness: float = FIRST_FIRMNESS) -> InteriorPoint:
        """Return the method, set to solve from a guess within the limits, on its mesh."""
        if self._latest is None or self._latest.time is not path.time:
            self._latest = self.transcribe(path.time)
        return InteriorPoint(self._latest, path, self.typical, firmness=firmness)

    def cold(self, path: Trajectory) -> Outcome:
        """Solve from a guess within the limits, on its mesh."""
        return self.run(self.begin(path))

    def warm(
        self, earlier: Outcome, problem: Transcription, steady: bool = False, to_beat: float | None = None
    ) -> Outcome:
        """Solve from the solution of a problem nearby, such as the same move on another mesh.

        `steady` asks for the smallest change that removes the defects, down to rounding.
        """
        path = (earlier.centre or earlier.path).on(problem.time)
        if earlier.status != "missed":
            if self.freedom.has_walls and not (problem.inequalities.slacks(path.unknowns) > 0).all():
                path = within_walls(self.system, path, margin=1e-4)
            method = InteriorPoint(problem, path, self.typical, earlier)
            outcome = self.run(method, steady and not earlier.is_at_limits, to_beat)
            if outcome.status != "failed":
                return outcome
        return self.run(
            InteriorPoint(problem, within_limits(self.system, path), self.typical), to_beat=to_beat
        )

    def run(
        self,
        method: InteriorPoint,
        steady: bool = False,
        to_beat: float | None = None,
        known: Sequence[Outcome] = (),
    ) -> Outcome:
        """Run the method, or carry on with it, as `InteriorPoint.run` does."""
        before = method.iterations
        outcome = method.run(steady, to_beat, known)
        size, taken = max(self.system.shape), method.iterations - before
        self.iterations += taken
        self.work += taken * (2e-4 + outcome.path.intervals * (2e-6 + 1e-7 * size**2 + 3e-9 * size**3))
        self.convex &= outcome.convex
        if outcome.iterations and not self.typical:
            self.typical = method.typical
        return outcome

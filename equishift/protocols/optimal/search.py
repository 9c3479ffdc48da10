"""Find the local minima on a coarse mesh, from one guess or from many."""

import math
from collections.abc import Iterator

from equishift.arrays import Array
from equishift.equilibria import relaxes_to
from equishift.errors import TimeLimitError
from equishift.protocols.optimal import failures
from equishift.protocols.optimal.allowance import BudgetShare
from equishift.protocols.optimal.continuation import continued_guesses, shifted_guesses
from equishift.protocols.optimal.discrete.mesh import first_mesh, most_intervals, split
from equishift.protocols.optimal.guesses import played_path
from equishift.protocols.optimal.interior.interior_point import InteriorPoint
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.minima import Minima
from equishift.protocols.optimal.reach import close_in, distance_left, is_contracting, is_reach_convex
from equishift.protocols.optimal.solver import MeshSolver
from equishift.protocols.optimal.starts import Guess, half_swings, plain_guesses, varied_guesses

_WORK, _WORK_IF_NONE = 1.0, 2.0
"""The most `MeshSolver.work` after which another start is tried."""

_MOST_STARTS = 32
_SHARE_OF_BUDGET = 0.5


class MultiStart:
    """A multi-start search. It goes on for longer the more minima it meets, and stops at once if it is easy.

    A move is easy if it is linear or a plain ramp does the job, and the first guess leads to a minimum
    without meeting negative curvature. A `hasty` search stops at the first minimum whatever it met, and a
    `tentative` one gives up early if it finds none.
    """

    def __init__(self, solver: MeshSolver, hasty: bool = False, tentative: bool = False) -> None:
        self._is_tentative = tentative
        self.solver, self.is_hasty = solver, hasty
        self.minima = Minima(solver)
        self.starts = 0
        self.is_thorough = False
        self.is_cut_short = False
        """Whether the time budget ended the search."""
        self.unplayable_cost = math.inf
        """About the least cost of a minimum that proved too unstable to play."""
        self._failures: list[Outcome] = []
        self._last_gain = self._swings = 0

    def run(self, thorough: bool = False) -> None:
        """Fill `minima`, or raise the error that says why there is none."""
        solver, system = self.solver, self.solver.system
        is_linear = system.model.is_linear and is_reach_convex(system)
        is_plain = not thorough and (is_linear or self._ramp_does_the_job())
        self._swings = 0 if is_plain else half_swings(system)
        # Fewer intervals than shape each swing would misjudge which way is best.
        time = first_mesh(system, min(5 * self._swings, 256))
        guesses = plain_guesses(system, time)
        method, outcome = self._solve(
            next(each for each in guesses if each.path), None if is_plain else math.inf
        )
        if outcome.is_solution and is_plain and solver.convex:
            self.minima.take_on_trust(outcome)
            return
        self._keep(method, outcome)
        self.is_thorough = not (self.minima and self.is_hasty)
        self._explore(self._guesses(guesses, time, is_plain), is_plain)
        if not self.minima and self._is_tentative:
            raise failures.no_convergence(solver.move)
        if not self.minima:
            self.minima.add(self._last_resort())

    def _ramp_does_the_job(self) -> bool:
        move = self.solver.move
        if move.at_rest and not self.solver.freedom.final.any():
            return not self.solver.freedom.aim.any()
        if is_contracting(self.solver.system):
            return True
        played = move.played_ramp
        return played is not None and relaxes_to(move.model, played.state[-1], move.target)

    def _explore(self, guesses: Iterator[Guess], is_plain: bool) -> None:
        allowance = BudgetShare(_SHARE_OF_BUDGET)
        while not self._has_had_enough(is_plain):
            has_result = bool(self.minima or self._closest())
            try:
                with allowance.binding(has_result):
                    if (guess := next(guesses, None)) is None:
                        return
                    self._try(guess)
            except TimeLimitError:
                if not has_result:
                    raise
                self.is_cut_short = True
                return

    def _guesses(self, plain: Iterator[Guess], time: Array, is_plain: bool) -> Iterator[Guess]:
        """Yield the guesses after the first. Each is chosen once the one before it has been tried."""
        solver, system = self.solver, self.solver.system
        if is_plain or not (self.minima or self._swings):
            yield from plain
        statuses = {each.status for each in self._failures}
        # A mesh too coarse for the dynamics can fail, or offer a fall in cost that the true drift does not.
        if not self.minima and not self._swings and statuses <= {"failed", "diverged"}:
            time = split(time, max(1, min(4, most_intervals(max(system.shape)) // len(time))))
            self._failures.clear()
            for guess in plain_guesses(system, time):
                yield guess
                if statuses == {each.status for each in self._failures} == {"diverged"}:
                    break
        tried = [each for each in (*self.minima.outcomes, *self._failures) if each.iterations]
        if not tried or self._is_settled_without_minimum():
            return
        continued = continued_guesses(solver, lambda: self.minima.best or self._closest())
        shifted: Outcome | None = None
        for index, guess in enumerate(varied_guesses(system, time, tried[0].scales), 1):
            yield guess
            # Where there are several minima, the best one's neighbours in time are likely to be better still.
            while index >= 3 and (len(self.minima) > 1 or self._swings) and self.minima.best is not shifted:
                if shifted := self.minima.best:
                    yield from shifted_guesses(system, shifted, self._swings)
            if index % 4 == 0 and (other := next(continued, None)):
                yield other

    def _is_settled_without_minimum(self) -> bool:
        """Tell whether the cost has been seen to have no bottom, or the target to be out of reach."""
        statuses = {each.status for each in self._failures}
        is_out_of_reach = "missed" in statuses and is_reach_convex(self.solver.system)
        return not self.minima and ("diverged" in statuses or is_out_of_reach)

    def _has_had_enough(self, is_plain: bool) -> bool:
        solver, found = self.solver, len(self.minima)
        is_spent = (
            solver.work > _WORK
            if found
            else (self._is_tentative or solver.work > _WORK_IF_NONE) and self.starts >= 4
        )
        if is_spent or self.starts >= _MOST_STARTS:
            return True
        if not found or self.is_hasty:
            return found > 0
        least = 2 if solver.system.shape[0] == 1 and solver.system.is_added else 4 if is_plain else 5
        # Each further control of a few is another way to do the job.
        least += 0 if solver.system.is_added else min(2 * (solver.system.shape[1] - 1), 6)
        patience = min(3 * (found - 1), 9) + min(self._swings, 6)
        return self.starts >= least + self._swings and self.starts - self._last_gain >= patience

    def _try(self, guess: Guess) -> None:
        if guess.path is None:
            return
        method, outcome = self._solve(guess, self.minima.to_beat)
        self._keep(method, outcome)
        if outcome.status == "failed" and outcome.iterations and not self.minima and guess.kind == "line":
            # The limits can jam a guess that breaks the dynamics. Its control still leads somewhere.
            self._try(
                Guess("restored", played_path(self.solver.system, outcome.path.time, outcome.path.pushes))
            )

    def _solve(self, guess: Guess, to_beat: float | None) -> tuple[InteriorPoint, Outcome]:
        assert guess.path
        method = self.solver.begin(guess.path, guess.firmness)
        self.starts += 1
        return method, self.solver.run(method, to_beat=to_beat, known=self.minima.on_mesh(guess.path.time))

    def _keep(self, method: InteriorPoint, outcome: Outcome) -> None:
        if outcome.status == "known":
            return
        before = self.minima.to_beat
        if not (outcome.is_solution or outcome.status == "close"):
            self._failures.append(outcome)
        elif self.minima.add(outcome, method) and self.minima.to_beat < before - 3e-3 * outcome.scale:
            self._last_gain = self.starts

    def _closest(self) -> Outcome | None:
        misses = [each for each in self._failures if each.status == "missed"]
        return min(misses, key=lambda each: distance_left(self.solver, each, misses[0]), default=None)

    def _last_resort(self) -> Outcome:
        """Return a minimum that only the mesh kept from arriving, or raise the error for there being none."""
        if closest := self._closest():
            return close_in(self.solver, closest, self.starts)
        for outcome in self._failures:
            if outcome.status == "diverged":
                raise failures.falls_without_end(outcome)
        if all(outcome.iterations == 0 for outcome in self._failures):
            raise failures.undefined_cost()
        raise failures.no_convergence(self.solver.move)

"""Find the local minima on a coarse mesh, from one guess or from many."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from equishift.arrays import Array
from equishift.budget import seconds_left, time_budget
from equishift.equilibria import relaxes_to
from equishift.errors import TimeLimitError
from equishift.protocols.move import Move
from equishift.protocols.optimal import failures
from equishift.protocols.optimal.continuation import continued_guesses
from equishift.protocols.optimal.discrete.mesh import first_mesh, most_intervals, split
from equishift.protocols.optimal.interior.interior_point import InteriorPoint
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.reach import close_in, distance_left, is_reach_convex
from equishift.protocols.optimal.solver import Solver
from equishift.protocols.optimal.starts import Guess, plain_guesses, ringing, varied_guesses

_SAME = 1e-3
"""Costs within this share of each other count as one minimum."""

_WORK, _WORK_IF_NONE = 1.0, 2.0
_MOST_STARTS, _MOST_STARTS_IF_NONE = 40, 24
_SHARE_OF_BUDGET = 0.5


class Search:
    """A multi-start search. It goes on for longer the more minima it meets, and stops at once if it is easy.

    A move is easy if a plain ramp does the job, and the first guess leads to a minimum without meeting
    negative curvature. A `hasty` search stops at the first minimum whatever it met.
    """

    def __init__(self, solver: Solver, hasty: bool = False) -> None:
        self.solver, self._is_hasty = solver, hasty
        self.starts = 0
        self.minima: list[Outcome] = []
        """One for each distinct cost, the best first: those that end in the target's basin, by cost."""
        self.is_cut_short = False
        """Whether the time budget ended the search."""
        self.is_thorough = False
        self._ranks: list[tuple[bool, float]] = []
        self._failures: list[Outcome] = []
        self._best_method: InteriorPoint | None = None
        self._last_news = 0

    def run(self, thorough: bool = False) -> None:
        """Fill `minima`, or raise the error that says why there is none."""
        solver, system = self.solver, self.solver.system
        is_convex = is_reach_convex(system) and system.move.model.is_linear
        is_plain = not thorough and (is_convex or self._ramp_does_the_job())
        time = first_mesh(system, 0 if is_plain else self._intervals_for_crossing())
        guesses = plain_guesses(system, time)
        first = next(guess for guess in guesses if guess.path)
        method, outcome = self._solve(first, None if is_plain else math.inf)
        if outcome.is_solution and is_plain and solver.convex:
            self.minima, self._ranks = [outcome], [(False, outcome.cost)]
            return
        self._keep(method, outcome)
        if self.minima and self._is_hasty:
            return
        self.is_thorough = True
        if not self.minima and not any(each.status == "missed" for each in self._failures):
            guesses = self._after_failure(guesses, time)
        try:
            with time_budget(_SHARE_OF_BUDGET * seconds_left()):
                self._explore(guesses)
        except TimeLimitError:
            if not self.minima and not any(each.status == "missed" for each in self._failures):
                raise
            self.is_cut_short = True
        if not self.minima:
            self._add(self._last_resort())

    def contenders(self) -> list[Outcome]:
        """Return the minima that end in the target's basin, or all if none does."""
        return [
            each for each, rank in zip(self.minima, self._ranks, strict=True) if rank[0] == self._ranks[0][0]
        ]

    def finished(self, outcome: Outcome) -> Outcome:
        """Return one of `minima`, converged all the way."""
        if outcome.status != "close":
            return outcome
        if outcome is self.minima[0] and self._best_method:
            method, self._best_method = self._best_method, None
            if (finished := self.solver.run(method)).is_solution:
                return finished
        return self.solver.warm(outcome, self.solver.transcribe(outcome.path.time))

    def _ramp_does_the_job(self) -> bool:
        move = self.solver.move
        if np.array_equal(move.start.control, move.target.control) and move.at_rest:
            return not self.solver.freedom.aim.any()
        return move.played_ramp is not None and relaxes_to(
            move.model, move.played_ramp.state[-1], move.target
        )

    def _intervals_for_crossing(self) -> int:
        """Return enough intervals to shape each swing, since fewer would misjudge which way is best."""
        mode = ringing(self.solver.system)
        return min(math.ceil(1.5 * mode[0].imag * self.solver.move.duration), 256) if mode else 0

    def _after_failure(self, guesses: Iterator[Guess], time: Array) -> Iterator[Guess]:
        """Yield the other plain guesses, and if they fail too, all of them on a finer mesh.

        A mesh too coarse for the dynamics can fail, or offer a fall in cost that the true drift does not.
        """
        system = self.solver.system
        yield from guesses
        if not self.minima and {each.status for each in self._failures} <= {"failed", "diverged"}:
            was_diverging = all(each.status == "diverged" for each in self._failures)
            self._failures.clear()
            finer = split(time, max(1, min(4, most_intervals(max(system.shape)) // len(time))))
            for guess in plain_guesses(system, finer):
                yield guess
                if was_diverging and self._failures and self._failures[-1].status == "diverged":
                    return

    def _explore(self, plain: Iterator[Guess]) -> None:
        solver = self.solver
        for guess in plain:
            self._try(guess)
            if self._is_hasty and self.minima:
                return
        tried = [each for each in (*self.minima, *self._failures) if each.iterations]
        if not tried or self._is_settled_without_minimum():
            return
        varied = varied_guesses(solver.system, tried[0].path.time, tried[0].scales)
        continued = continued_guesses(solver, lambda: self.minima[0] if self.minima else self._closest())
        for guess in _mixed(varied, continued):
            if self._has_had_enough():
                return
            self._try(guess)

    def _is_settled_without_minimum(self) -> bool:
        """Tell whether the cost has been seen to have no bottom, or the target to be out of reach."""
        statuses = {each.status for each in self._failures}
        is_out_of_reach = "missed" in statuses and is_reach_convex(self.solver.system)
        return not self.minima and ("diverged" in statuses or is_out_of_reach)

    def _has_had_enough(self) -> bool:
        solver = self.solver
        if not self.minima:
            return self.starts >= _MOST_STARTS_IF_NONE or solver.work > _WORK_IF_NONE
        if self._is_hasty or self.starts >= _MOST_STARTS or solver.work > _WORK:
            return True
        least = 2 if solver.system.shape[0] == 1 and solver.system.is_added else 7
        return self.starts >= least and self.starts - self._last_news >= 3 * (len(self.minima) - 1) + 1

    def _try(self, guess: Guess) -> None:
        if guess.path:
            self._keep(
                *self._solve(guess, self._ranks[0][1] if self.minima and not self._ranks[0][0] else math.inf)
            )

    def _solve(self, guess: Guess, to_beat: float | None) -> tuple[InteriorPoint, Outcome]:
        assert guess.path
        method = self.solver.begin(guess.path, guess.firmness)
        outcome = self.solver.run(method, to_beat=to_beat)
        self.starts += 1
        return method, outcome

    def _keep(self, method: InteriorPoint, outcome: Outcome) -> None:
        if not (outcome.is_solution or outcome.status == "close"):
            self._failures.append(outcome)
        elif self._add(outcome):
            self._best_method = method

    def _add(self, outcome: Outcome) -> bool:
        """Keep a minimum unless it is known, and return whether it is the best."""
        move = self.solver.move
        if any(abs(outcome.cost - each.cost) <= _SAME * each.scale for each in self.minima):
            return False
        strays = move.arrival != "exact" and not relaxes_to(
            move.model, final_state(move, outcome), move.target
        )
        rank = (strays, outcome.cost)
        place = sum(each < rank for each in self._ranks)
        self.minima.insert(place, outcome)
        self._ranks.insert(place, rank)
        if place == 0:
            self._last_news = self.starts
        return place == 0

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


def final_state(move: Move, outcome: Outcome) -> Array:
    state = move.start.state + outcome.path.final
    return np.where(move.model.nonnegative, np.maximum(state, 0), state)


def _mixed(varied: Iterator[Guess], continued: Iterator[Guess]) -> Iterator[Guess]:
    """Yield the varied guesses, with a continued one after every third, and the rest of those at the end."""
    for index, guess in enumerate(varied, 1):
        yield guess
        if index % 3 == 0 and index > 3:
            with suppress(StopIteration):
                yield next(continued)
    yield from continued

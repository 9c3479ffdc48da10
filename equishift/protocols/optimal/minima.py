"""The distinct local minima that a search has met, in order."""

import math
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.equilibria import relaxes_to
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.mesh import most_intervals, split
from equishift.protocols.optimal.interior.interior_point import InteriorPoint
from equishift.protocols.optimal.interior.outcome import Outcome
from equishift.protocols.optimal.solver import MeshSolver

_SAME = 1e-3
"""Costs within this share of each other count as one minimum."""

_SUSPECT = 0.05
"""The share of the cost by which a mesh may be wrong before a minimum on it is doubted."""


class _Entry(NamedTuple):
    strays: bool
    """Whether the trajectory ends outside the target's basin."""
    outcome: Outcome


class Minima:
    """One outcome for each distinct cost. Those that end in the target's basin come first, by cost."""

    def __init__(self, solver: MeshSolver) -> None:
        self._solver = solver
        self._entries: list[_Entry] = []
        self._paused: InteriorPoint | None = None
        """The method that stopped close to the best minimum."""

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def outcomes(self) -> list[Outcome]:
        return [entry.outcome for entry in self._entries]

    @property
    def best(self) -> Outcome | None:
        return self._entries[0].outcome if self._entries else None

    @property
    def to_beat(self) -> float:
        """The least cost that does the job."""
        return next((entry.outcome.cost for entry in self._entries if not entry.strays), math.inf)

    def contenders(self) -> list[Outcome]:
        """Return the minima that end in the target's basin, or all if none does."""
        return [entry.outcome for entry in self._entries if entry.strays == self._entries[0].strays]

    def on_mesh(self, time: Array) -> list[Outcome]:
        """Return the minima that were found on this very mesh."""
        return [each for each in self.outcomes if each.path.time is time]

    def take_on_trust(self, outcome: Outcome) -> None:
        """Keep the only minimum that will be sought. Its checks can wait until it has been refined."""
        self._entries = [_Entry(False, outcome)]

    def add(self, outcome: Outcome, method: InteriorPoint | None = None) -> bool:
        """Keep a minimum unless it is known, and return whether it is the best."""
        if self._is_known(outcome):
            return False
        if outcome.cost < self.to_beat and (sound := self._resolved(outcome)) is not outcome:
            # For want of another, a minimum that no finer mesh confirms may still be refined with care.
            if self._entries and (sound is None or self._is_known(sound)):
                return False
            if sound:
                outcome, method = sound, None
        move = self._solver.move
        entry = _Entry(not ends_in_basin(move, move.start.state + outcome.path.final), outcome)
        self._entries = sorted([*self._entries, entry], key=lambda each: (each.strays, each.outcome.cost))
        if is_best := self._entries[0] is entry:
            self._paused = method
        return is_best

    def finished(self, outcome: Outcome) -> Outcome:
        """Return one of the minima, converged all the way."""
        if outcome.status != "close":
            return outcome
        if outcome is self.best and self._paused:
            method, self._paused = self._paused, None
            if (finished := self._solver.run(method)).is_solution:
                return finished
        return self._solver.warm(outcome, self._solver.transcribe(outcome.path.time))

    def _is_known(self, outcome: Outcome) -> bool:
        return any(abs(outcome.cost - each.cost) <= _SAME * each.scale for each in self.outcomes)

    def _resolved(self, outcome: Outcome) -> Outcome | None:
        """Return the minimum on a mesh that follows its path, since a coarser one invents ways to arrive."""
        solver = self._solver
        for _ in range(3):
            halved = solver.transcribe(split(outcome.path.time, 2))
            defects = halved.at(outcome.path.on(halved.time).unknowns).defects
            error = np.abs((outcome.multipliers_on(halved.time) * defects).sum(axis=2)).sum()
            if error < _SUSPECT * outcome.scale or 8 * len(defects) > most_intervals(max(outcome.path.shape)):
                return outcome
            finer = solver.warm(outcome, halved, to_beat=math.inf)
            if abs(finer.cost - outcome.cost) < _SUSPECT * outcome.scale / 2:
                return outcome
            if not (finer.is_solution or finer.status == "close"):
                break
            outcome = finer
        return None


def ends_in_basin(move: Move, final: Array) -> bool:
    """Tell whether a final state relaxes to the target. An amount below zero by rounding counts as none."""
    if move.arrival == "exact":
        return True
    return relaxes_to(move.model, np.where(move.model.nonnegative, np.maximum(final, 0), final), move.target)

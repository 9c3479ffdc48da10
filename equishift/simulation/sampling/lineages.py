"""The family tree of a pilot run, from which the history of each failed trial can be read back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array

Indices = NDArray[np.intp]

OUTSIDE_BASIN, RAN_AWAY = -1, -2
"""In the place of a coordinate, for the failures that pass no bound."""

_MOST_NUMBERS = 2**22
_MOST_SNAPSHOTS = 400
_MOST_FAILURES = 256


class Failure(NamedTuple):
    """One failed trial's history."""

    time: Array
    states: Array
    """A row for each time. The last is the state at the beginning of the stage in which it failed."""
    weight: float
    """The probability that it stands for."""
    coordinate: int
    """The one that passed `bound`; or OUTSIDE_BASIN, or RAN_AWAY."""
    bound: float


class _End(NamedTuple):
    snapshots: int
    ancestor: int
    last: Failure


class Lineages:
    """Snapshots of the trials, each with its ancestor in the one before, and a sample of the failures."""

    def __init__(self, stages: int, shape: tuple[int, int], random: np.random.Generator) -> None:
        snapshots = min(max(_MOST_NUMBERS // (shape[0] * shape[1]), 16), _MOST_SNAPSHOTS)
        self._stride, self._stage, self._random = 1 + stages // snapshots, 0, random
        self._stages, self._per_stage = stages, max(2, _MOST_FAILURES // stages)
        self._times: list[float] = []
        self._snapshots: list[tuple[Array, Indices]] = []
        self._ancestors = np.arange(shape[1])
        self._ends: list[_End] = []

    def follow(self, time: float, parents: Indices, states: Array) -> None:
        """Take note of a resampling, after which the trials are at `states`."""
        self._ancestors = self._ancestors[parents]
        if self._stage % self._stride == 0:
            self._times.append(time)
            self._snapshots.append((states, self._ancestors))
            self._ancestors = np.arange(len(parents))
        self._stage += 1

    def end(
        self, time: float, trials: Indices, states: Array, weights: Array, coordinates: Indices, bounds: Array
    ) -> None:
        """Remember the heaviest of the `trials` that have just failed, and some others at random."""
        number = self._per_stage if self._stage < self._stages else _MOST_FAILURES // 2
        if weights.any():
            kept = np.union1d(weights.argmax(), self._random.permutation(np.flatnonzero(weights))[:number])
            for index, weight in zip(kept, weights[kept] * weights.sum() / weights[kept].sum(), strict=True):
                trial = trials[index]
                last = Failure(
                    np.array([time]), states[:, [trial]].T, weight, coordinates[index], bounds[index]
                )
                self._ends.append(_End(len(self._snapshots), self._ancestors[trial], last))

    def failures(self) -> list[Failure]:
        """Return the histories of the heaviest failures, and of a random sample of the rest."""
        ends = sorted(self._ends, key=lambda end: -end.last.weight)
        heavy = _MOST_FAILURES // 8
        ends[heavy:] = [
            ends[heavy + each] for each in self._random.permutation(len(ends[heavy:]))[:_MOST_FAILURES]
        ]
        if not ends:
            return []
        lengths, trials = np.array([end[:2] for end in ends]).T.copy()
        histories = np.empty((len(ends), len(self._times), len(self._snapshots[0][0])))
        for index, (states, ancestors) in reversed(list(enumerate(self._snapshots))):
            histories[:, index] = states[:, trials].T
            trials = np.where(index < lengths, ancestors[trials], trials)
        return [
            end.last._replace(
                time=np.append(self._times[: end.snapshots], end.last.time),
                states=np.vstack([history[: end.snapshots], end.last.states]),
            )
            for end, history in zip(ends, histories, strict=True)
        ]

"""The books of a splitting run: how much weight failed, when, and in what way."""

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.simulation.kernel.advance import Ensemble
from equishift.simulation.kernel.block import ALIVE, BLOWN_UP
from equishift.simulation.sampling.rig import Rig

Indices = NDArray[np.intp]


class Losses:
    """The weight of the trials that failed. All but `by_replica` are sums over the replicas."""

    def __init__(self, rig: Rig, replicas: int) -> None:
        self._rig = rig
        self.by_replica = np.zeros(replicas)
        self.by_stage = np.zeros(len(rig.timetable.time))
        self.absorbed = np.zeros((rig.experiment.model.size, 2))
        """At each coordinate's lower and upper boundary."""
        self.strayed = np.zeros_like(self.absorbed)
        """Blown up or outside the basin, by the coordinate and side that was furthest from the target."""
        self.headings = np.zeros((*self.absorbed.shape, len(self.absorbed)))
        """The weighted sum of those trials' directions from the target, in units of the rig's spread."""
        self.blown_up = 0.0
        self.outside_basin = 0.0

    def close_stage(self, stage: int, fate: Array, before: Array, weights: Array) -> None:
        """Record the trials that have failed since they were at `before`, and take their weight away."""
        failed = np.flatnonzero(fate != ALIVE)
        if not len(failed):
            return
        blown = fate[failed] == BLOWN_UP
        if blown.any():
            self.blown_up += self._add_strays(failed[blown], before, weights)
        absorbed = failed[~blown]
        coordinate = fate[absorbed].astype(np.intp)
        state, system = before[coordinate, absorbed], self._rig.system
        is_upper = system.upper[coordinate] - state < state - system.lower[coordinate]
        np.add.at(self.absorbed.ravel(), 2 * coordinate + is_upper, weights.flat[absorbed])
        self.by_stage[stage] = self._strike(failed, weights)

    def close_window(self, ensemble: Ensemble, weights: Array) -> None:
        """Record the survivors that would not relax to the target."""
        outside = np.flatnonzero(self._rig.outside_basin(ensemble))
        self.outside_basin = self._add_strays(outside, ensemble.state, weights)
        self._strike(outside, weights)

    def _add_strays(self, trials: Indices, state: Array, weights: Array) -> float:
        gap = (state[:, trials] - self._rig.experiment.target[:, None]) / self._rig.spread[:, None]
        coordinate = np.abs(gap).argmax(axis=0)
        is_upper = gap[coordinate, np.arange(len(trials))] > 0
        np.add.at(self.strayed.ravel(), 2 * coordinate + is_upper, weights.flat[trials])
        directions = np.nan_to_num(gap / np.abs(gap).max(axis=0)) * weights.flat[trials]
        np.add.at(self.headings.reshape(-1, len(gap)), 2 * coordinate + is_upper, directions.T)
        return float(weights.flat[trials].sum())

    def _strike(self, trials: Indices, weights: Array) -> float:
        lost = weights.flat[trials]
        np.add.at(self.by_replica, trials // weights.shape[1], lost)
        weights.flat[trials] = 0.0
        return float(lost.sum())

"""The books of a splitting run: how much weight failed, when, and in what way."""

import numpy as np

from equishift.arrays import Array
from equishift.simulation.kernel.advance import Batch
from equishift.simulation.kernel.block import ALIVE, BLOWN_UP
from equishift.simulation.sampling.lineages import OUTSIDE_BASIN, RAN_AWAY, Indices, Lineages
from equishift.simulation.sampling.simulator import Simulator


class Losses:
    """The weight of the trials that failed. All but `by_replica` are sums over the replicas."""

    def __init__(self, simulator: Simulator, shape: tuple[int, ...], lineages: Lineages | None) -> None:
        self._simulator, self.lineages = simulator, lineages
        self.by_replica, self.trials = np.zeros(shape[0]), shape[1]
        self.by_stage = np.zeros(len(simulator.timetable.time))
        self.absorbed = np.zeros((simulator.experiment.model.size, 2))
        """At each coordinate's lower and upper boundary."""
        self.strayed = np.zeros_like(self.absorbed)
        """All other failures, by the coordinate and side that was furthest out."""
        self.blown_up = 0.0

    def close_stage(self, stage: int, fate: Array, before: Array, weights: Array) -> None:
        """Record the trials that have failed since they were at `before`, and take their weight away."""
        failed = np.flatnonzero(fate != ALIVE)
        if not len(failed):
            return
        time, system = self._simulator.timetable.time[stage], self._simulator.system
        blown = fate[failed] == BLOWN_UP
        lost = self._strike_strays(time, failed[blown], before, weights, RAN_AWAY)
        absorbed = failed[~blown]
        coordinate = fate[absorbed].astype(np.intp)
        state, lower, upper = before[coordinate, absorbed], system.lower[coordinate], system.upper[coordinate]
        is_upper = upper - state < state - lower
        np.add.at(self.absorbed.ravel(), 2 * coordinate + is_upper, weights.flat[absorbed])
        bounds = np.where(is_upper, upper, lower)
        self.by_stage[stage] = lost + self._strike(time, absorbed, before, weights, coordinate, bounds)
        self.blown_up += lost

    def close_window(self, batch: Batch, weights: Array) -> None:
        """Record the survivors that end outside the final bounds, or would not relax to the target."""
        simulator, experiment = self._simulator, self._simulator.experiment
        missed = np.flatnonzero(simulator.outside_final(batch))
        bounds, states = (
            np.column_stack([experiment.final_lower, experiment.final_upper]),
            batch.state[:, missed].T,
        )
        excess = (states[..., None] - bounds) * [-1, 1] / simulator.spread[:, None]
        side = excess.reshape(len(missed), bounds.size).argmax(axis=1)
        np.add.at(self.strayed.ravel(), side, weights.flat[missed])
        self._strike(experiment.window, missed, batch.state, weights, side // 2, bounds.flat[side])
        outside = np.flatnonzero(simulator.outside_basin(batch))
        self._strike_strays(experiment.window, outside, batch.state, weights, OUTSIDE_BASIN)

    def _strike_strays(self, time: float, trials: Indices, states: Array, weights: Array, how: int) -> float:
        if not len(trials):
            return 0.0
        simulator = self._simulator
        gap = (states[:, trials] - simulator.experiment.target[:, None]) / simulator.spread[:, None]
        coordinate = np.abs(gap).argmax(axis=0)
        is_upper = gap[coordinate, np.arange(len(trials))] > 0
        np.add.at(self.strayed.ravel(), 2 * coordinate + is_upper, weights.flat[trials])
        return self._strike(time, trials, states, weights, np.full(len(trials), how), np.zeros(len(trials)))

    def _strike(
        self, time: float, trials: Indices, states: Array, weights: Array, coordinates: Indices, bounds: Array
    ) -> float:
        lost = weights.flat[trials]
        if self.lineages:
            self.lineages.end(time, trials, states, lost, coordinates, bounds)
        np.add.at(self.by_replica, trials // weights.shape[1], lost)
        weights.flat[trials] = 0.0
        return float(lost.sum())

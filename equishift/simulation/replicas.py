"""Independent populations of weighted trials, which are split as they head for failure."""

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.simulation.estimator import Record
from equishift.simulation.kernel.advance import Ensemble, advance
from equishift.simulation.kernel.block import ALIVE, BLOWN_UP
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.resampling import Tails, importance_of, resample
from equishift.simulation.rig import Rig

Indices = NDArray[np.intp]

STEPS_PER_STAGE = 4


class Guide:
    """Where to spend the trials, rebuilt from plain JSON.

    `shares` is the effort for each coordinate's low and high side, `forecasts` are further scores of the
    coordinates, and `floor` is the least probability worth following.
    """

    def __init__(self, settings: Record) -> None:
        shares, forecasts = np.array(settings["shares"]), settings["forecasts"]
        self._watched = np.flatnonzero(shares.any(axis=1))
        self._lags = np.array([forecast["lag"] for forecast in forecasts])
        self._rows = np.array([forecast["row"] for forecast in forecasts]).reshape(-1, len(shares))
        self._shares = shares[self._watched]
        self._forecast_shares = shares[[forecast["coordinate"] for forecast in forecasts]]
        self._floor = float(settings["floor"])
        self.scores = len(self._watched) + len(forecasts)

    def importance(self, state: Array, weights: Array, time_left: float) -> Array:
        """Return how much each trial is worth following."""
        in_time = self._lags <= time_left
        scores = np.concatenate([state[self._watched], self._rows[in_time] @ state])
        tails = Tails(np.concatenate([self._shares, self._forecast_shares[in_time]]), self._floor)
        return importance_of(scores.reshape(-1, *weights.shape), weights, tails)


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


def run_replicas(rig: Rig, guide: Guide, seed: int, purpose: int, replicas: range, trials: int) -> Losses:
    """Run `replicas` side by side, each of `trials`, a whole number of blocks."""
    time, columns = rig.timetable.time, len(replicas) * trials
    ensemble = rig.launch(open_streams(seed, replicas.start * trials, columns, (purpose,)), columns)
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, replicas.start)))
    weights = np.full((len(replicas), trials), 1 / trials)
    parents = np.empty(weights.shape, dtype=np.intp)
    losses = Losses(rig, len(replicas))

    def split(time_left: float) -> Array:
        """Return the resampled states. Streams stay with their columns, so copies part at once."""
        check_budget()
        importance = guide.importance(ensemble.state, weights, time_left)
        resample(weights, importance, random.random(len(replicas)), parents)
        return ensemble.state.take(parents.ravel(), axis=1)

    if rig.thermal:
        # A failure may begin with a rare first state, so the stationary law needs its tails filled too.
        for _ in range(lead_in_stages(rig)):
            ensemble.state[:] = rig.thermal.stir(split(np.inf), ensemble.streams, STEPS_PER_STAGE)
    for stage, schedule in enumerate(rig.timetable.stages(), 1):
        before = split(time[-1] - time[stage - 1])
        ensemble.state[:], ensemble.fate[:] = before, ALIVE
        advance(rig.system, schedule, ensemble)
        losses.close_stage(stage, ensemble.fate, before, weights)
    losses.close_window(ensemble, weights)
    return losses


def lead_in_stages(rig: Rig) -> int:
    """Return the number of stages before time 0."""
    return rig.thermal.mixing_steps // STEPS_PER_STAGE if rig.thermal else 0

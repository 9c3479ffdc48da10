"""Which tails splitting fills, and how it shares its trials among them."""

import math

import numpy as np

from equishift.arrays import Array
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.resampling import Tails, importance_of
from equishift.simulation.sampling.forecasts import choose_forecasts
from equishift.simulation.sampling.losses import Losses
from equishift.simulation.sampling.rig import Rig

DEEPEST = 1e-30
"""The least probability that is ever followed."""

_TRIALS_PER_FACTOR_E = 24
_EVEN_SHARE = 0.3
"""This much of the effort ignores the pilot, which may have missed a way to fail."""


class Guide:
    """Where to spend the trials, rebuilt from plain JSON.

    `shares` is the effort for each coordinate's low and high side, `forecasts` are further scores of the
    coordinates, and `floor` is the least probability worth following.
    """

    def __init__(self, record: Record) -> None:
        self.record = record
        shares, forecasts = np.array(record["shares"]), record["forecasts"]
        self._watched = np.flatnonzero(shares.any(axis=1))
        self._lags = np.array([forecast["lag"] for forecast in forecasts])
        self._rows = np.array([forecast["row"] for forecast in forecasts]).reshape(-1, len(shares))
        self._shares = shares[self._watched]
        self._forecast_shares = shares[[forecast["coordinate"] for forecast in forecasts]]
        self._floor = float(record["floor"])
        self.scores = len(self._watched) + len(forecasts)
        self.least_trials = _TRIALS_PER_FACTOR_E * -math.log(self._floor) / float(np.square(shares).sum())
        """What it takes to fill the tails that matter, down to the floor."""

    def importance(self, state: Array, weights: Array, time_left: float) -> Array:
        """Return how much each trial is worth following."""
        in_time = self._lags <= time_left
        scores = np.concatenate([state[self._watched], self._rows[in_time] @ state])
        tails = Tails(np.concatenate([self._shares, self._forecast_shares[in_time]]), self._floor)
        return importance_of(scores.reshape(-1, *weights.shape), weights, tails)


def first_guide(rig: Rig) -> Guide:
    """Return the guide for a pilot, which knows nothing yet."""
    shares = _even_shares(rig.experiment)
    forecasts = choose_forecasts(rig.experiment, rig.spread, shares.sum(axis=1))
    return Guide({"shares": shares.tolist(), "forecasts": forecasts, "floor": DEEPEST, "is_informed": False})


def informed_guide(rig: Rig, pilot: Losses) -> Guide:
    """Return the guide that favours the ways in which a pilot's trials failed."""
    # The root allows for the pilot's own scatter.
    blame = np.sqrt(pilot.absorbed + pilot.strayed)
    shares = _EVEN_SHARE * _even_shares(rig.experiment) + (1 - _EVEN_SHARE) * blame / blame.sum()
    forecasts = choose_forecasts(rig.experiment, rig.spread, shares.sum(axis=1)) + _ways_out(
        pilot, rig.spread
    )
    floor = max(1e-3 * float(pilot.by_replica.mean()), DEEPEST)
    return Guide({"shares": shares.tolist(), "forecasts": forecasts, "floor": floor, "is_informed": True})


def _even_shares(experiment: Experiment) -> Array:
    """Return equal shares for the sides that have a boundary, or for all if a trial can fail without one."""
    bounded = np.isfinite([experiment.lower, experiment.upper]).T
    sides = bounded | (experiment.require_basin or not bounded.any())
    return np.asarray(sides / sides.sum())


def _ways_out(pilot: Losses, spread: Array) -> list[Record]:
    """Return as scores the main directions in which trials left the basin, where no one coordinate led."""
    scores = []
    for i, side in np.argwhere(pilot.strayed > 0.05 * pilot.by_replica.sum()):
        heading = pilot.headings[i, side] / pilot.headings[i, side, i]
        if 1.2 < heading @ heading < np.inf:
            scores.append({"coordinate": int(i), "lag": 0.0, "row": (heading / spread).tolist()})
    return scores

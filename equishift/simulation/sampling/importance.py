"""The importance function of splitting: how much each trial is worth following.

It is a sum of terms share/M, where M is the weight of the trials that have come as far by some measure. So
each measure gets its share of the trials, spread evenly over the orders of magnitude of probability. The
measures are the coordinates, their linearised forecasts, and the levels and momenta of the channels.
"""

import math

import numpy as np

from equishift.arrays import Array
from equishift.simulation.estimator import Record
from equishift.simulation.kernel.resampling import Levels, Tails, add_levels, importance_of
from equishift.simulation.sampling.deviations import Deviations
from equishift.simulation.sampling.simulator import Simulator

DEEPEST = 1e-30
"""The least probability that is ever followed."""
STEPS_PER_STAGE = 4
"""Between two resamplings, unless a channel is climbed so fast that it needs fewer."""

_TRIALS_PER_FACTOR_E = 24
_LEAST_WITH_CHANNELS = 1024
_TIMED_SHARE, _FINAL_TIMED_SHARE = 0.5, 2.0
"""Of a channel's effort, for trials that follow it on time: some failures, and all at final bounds,
are possible only at one moment.
"""


class ImportanceFunction:
    """Where to spend the trials, rebuilt from plain JSON.

    `shares` is the effort for each coordinate's low and high side, `forecasts` are further scores of the
    coordinates, `channels` have a `share` each, and `floor` is the least probability worth following.
    """

    def __init__(self, simulator: Simulator, record: Record) -> None:
        self.record = record
        self.steps_per_stage: int = record["steps_per_stage"]
        shares, forecasts, channels = np.array(record["shares"]), record["forecasts"], record["channels"]
        self._window, self._floor = simulator.experiment.window, float(record["floor"])
        self._watched = np.flatnonzero(shares.any(axis=1))
        self._lags = np.array([forecast["lag"] for forecast in forecasts])
        self._rows = np.array([forecast["row"] for forecast in forecasts]).reshape(-1, len(shares))
        self._shares = shares[self._watched]
        self._forecast_shares = shares[[forecast["coordinate"] for forecast in forecasts]]
        timed = _FINAL_TIMED_SHARE if simulator.experiment.has_final_bounds else _TIMED_SHARE
        self._timed = [
            (np.array(each["time"]), np.array(each["momenta"]), timed * each["share"]) for each in channels
        ]
        if channels:
            self._space, self._levels = (
                Deviations(simulator, np.array(record["spread"])),
                _pack(channels, self._floor),
            )
        self.scores = len(self._watched) + len(forecasts) + 2 * len(channels)
        self.nodes = sum(len(each["pieces"]) for each in channels)
        concentration = float(np.square(shares).sum()) + 2 * sum(each["share"] ** 2 for each in channels)
        self.least_trials = max(
            _TRIALS_PER_FACTOR_E * -math.log(self._floor) / concentration,
            _LEAST_WITH_CHANNELS * bool(channels),
        )
        """What it takes to fill the tails that matter, down to the floor."""

    def __call__(self, time: float, states: Array, weights: Array) -> Array:
        """Return the importance of each column of `states`, in the shape of `weights`."""
        in_time = self._lags <= (self._window - time if time >= 0 else np.inf)
        scores = [states[self._watched], self._rows[in_time] @ states]
        shares = [self._shares, self._forecast_shares[in_time]]
        if self._timed:
            deviations = self._space.of(time, states.T).T / self._space.spread[:, None]
            for times, momenta, share in self._timed:
                if times[0] <= time <= 1.5 * times[-1] - 0.5 * times[-2:][0]:
                    row, part = divmod(float(np.interp(time, times, np.arange(len(times)))), 1)
                    pair = momenta[int(row) : int(row) + 2]
                    scores.append(((1 - part) * pair[:1] + part * pair[-1:]) @ deviations)
                    shares.append(np.array([[0.0, share]]))
        tails = Tails(np.concatenate(shares), self._floor)
        importance = importance_of(np.concatenate(scores).reshape(-1, *weights.shape), weights, tails)
        if self._timed:
            add_levels(deviations.astype(np.float32, order="C"), weights, self._levels, importance)
        return importance


def _pack(channels: list[Record], floor: float) -> Levels:
    return Levels(
        nearness=np.vstack([each["nearness"] for each in channels]).astype(np.float32),
        pieces=np.vstack([each["pieces"] for each in channels]).astype(np.float32),
        ends=np.cumsum([len(each["pieces"]) for each in channels]),
        tops=np.array(
            [each["action"] + 1 if each["reaches_failure"] else -math.log(floor) for each in channels]
        ),
        shares=np.array([each["share"] for each in channels]),
        floor=floor,
    )

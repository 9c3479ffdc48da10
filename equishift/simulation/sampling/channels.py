"""The channels of a failure: the distinct least-action paths that lead to it, and the progress along each.

A state's level on a channel is V + p·(d − dₛ), where dₛ is the path's nearest node, V the action spent up to
there and p the momentum. Near the path it is the logarithm of the chance to fail, but for a constant.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.models.packed import TAPE
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.sampling.deviations import Deviations
from equishift.simulation.sampling.guesses import TimeScales, are_lost, guesses_from, most_varied
from equishift.simulation.sampling.least_action import ITERATIONS, Paths, minimise_action
from equishift.simulation.sampling.lineages import Failure, Indices
from equishift.simulation.sampling.simulator import Simulator
from equishift.simulation.workload import drift_seconds

MOST_CHANNELS = 12
ENOUGH_GUESSES = 8

_MOST_GUESSES = 48
_SEARCH_SECONDS = 3.0
_RELEVANT = 10.0
"""A channel whose action exceeds the least by more than this is left to the tails."""
_OVERSHOOTS = np.append(0.0, np.geomspace(0.01, 0.6, 14))
_MOST_NODES = 32
_LEVEL_ERROR = 0.6


class Channel(NamedTuple):
    """One least-action path, for as long as the noise acts. Deviations are in units of `spread`."""

    action: float
    time: Array
    deviations: Array
    momenta: Array
    levels: Array
    spread: Array
    unit: Array
    """Of distances from a node."""
    pace: float
    """The most action spent in a unit of time."""
    reaches_failure: bool
    """False for an escape that stops far short of the basin's edge."""

    def pieces(self, nodes: Indices) -> tuple[Array, Array]:
        """Return the rows of `Levels.nearness` and of `Levels.pieces` for some of the nodes."""
        points, momenta = self.deviations[nodes], self.momenta[nodes]
        pull = points / self.unit**2
        return (
            np.column_stack([pull, -(pull * points).sum(axis=1) / 2]),
            np.column_stack([momenta, self.levels[nodes] - (momenta * points).sum(axis=1)]),
        )

    def lag(self, other: "Channel", nodes: Indices) -> Array:
        """Return how far the level from these `nodes` falls short of the action, at each node of `other`."""
        points = np.column_stack([other.deviations, np.ones(len(other.time))])
        nearness, pieces = self.pieces(nodes)
        levels = (pieces[(points @ nearness.T).argmax(axis=1)] * points).sum(axis=1)
        return np.asarray(other.levels - np.minimum(levels, self.action + 1))

    def covers(self, other: "Channel") -> bool:
        """Tell whether splitting along this channel also splits along another, as far as that one matters."""
        lag, slack = self.lag(other, np.arange(len(self.time))), 1.5 + 0.03 * self.action
        return bool(-slack < lag.min() and lag.max() < slack + other.action - self.action)

    def record(self) -> Record:
        """Return as JSON the fewest nodes that give the level, and the momentum over time."""
        nodes = np.unique([0, len(self.time) - 1])
        for _ in range(_MOST_NODES):
            errors = np.abs(self.lag(self, nodes))
            if errors.max() > _LEVEL_ERROR:
                nodes = np.union1d(nodes, errors.argmax())
        nearness, pieces = self.pieces(nodes)
        return {
            "action": self.action,
            "reaches_failure": self.reaches_failure,
            "nearness": nearness.tolist(),
            "pieces": pieces.tolist(),
            "time": self.time.tolist(),
            "momenta": self.momenta.tolist(),
        }


def is_coupled(experiment: Experiment) -> bool:
    """Tell whether one coordinate may act on another. If none does, their own tails are guide enough."""
    drift = experiment.model.dynamics
    may_couple = drift.form == TAPE or experiment.noise.kind == "expression"
    return experiment.model.size > 1 and bool(
        may_couple or (drift.matrix - np.diag(drift.matrix.diagonal())).any()
    )


def affordable_guesses(simulator: Simulator, scales: TimeScales) -> int:
    """Return how many paths can be minimised in a few seconds, from a count of operations."""
    size = simulator.experiment.model.size
    node_seconds = 1e-9 * (0.5 * size**3 + 40 * size**2) + 10 * size * drift_seconds(simulator.system)
    return int(min(_SEARCH_SECONDS / (ITERATIONS / 2 * scales.nodes * node_seconds), _MOST_GUESSES))


def find_channels(
    samples: list[list[Failure]], simulator: Simulator, space: Deviations, scales: TimeScales, guesses: int
) -> list[Channel]:
    """Return the least-action paths from about `guesses` failures, taken evenly from the `samples`."""
    samples = [sample for sample in samples if sample][:guesses]
    failures = [each for sample in samples for each in most_varied(sample, space, guesses // len(samples))]
    if not failures:
        return []
    first = guesses_from(failures, simulator, space, scales)
    extents = np.nan_to_num(np.abs(first.deviations), posinf=0).max(axis=1)
    unit = np.maximum(np.median(extents, axis=0), 1e-3 * extents.max(axis=0))
    unit *= unit > 1e-9 * space.spread
    # A coordinate with next to no noise gets one under which moving by `unit` alone costs some thousands.
    least_variance = 1e-4 * unit**2 / min(scales.slowest, simulator.experiment.window)
    own = 2 * simulator.experiment.noise.diffusion
    least_variance = np.where(
        own > 1e-2 * least_variance, np.minimum(least_variance, 1e-3 * own), least_variance
    )
    paths = minimise_action(space, first, unit, least_variance)
    channels, noisy = [], (first.loudness == 1).sum(axis=1)
    shortfalls = _shortfalls(paths, first.is_escape, noisy - 1, simulator, space)
    for mesh, end, shortfall, time, deviations, momenta, costs in zip(
        first.time, noisy, shortfalls, *paths, strict=True
    ):
        action, levels = float(costs.sum()), np.cumsum(costs) - costs / 2
        rows = np.flatnonzero(((levels > 0.1) & (levels - costs / 2 < action - 0.2))[:end])
        if np.isfinite(action):
            rows = rows if len(rows) else np.array([end - 1])
            reach = np.maximum(unit, np.abs(deviations[rows]).max(axis=0)) / space.spread
            points, slopes = deviations[rows] / space.spread, momenta[rows] * space.spread
            # Coordinates that barely take part would only slow the levels down.
            matters = np.abs(slopes).max(axis=0) * reach > _LEVEL_ERROR
            matters |= np.abs(points).max(axis=0) > 0.7 * reach
            path = points * matters, slopes * matters, levels[rows]
            is_real = bool(np.isfinite(shortfall))
            action += float(shortfall) if is_real else 0.0
            pace = float((costs / np.diff(mesh)).max())
            channels.append(
                Channel(
                    action,
                    time[rows],
                    *path,
                    space.spread,
                    np.where(reach > 0, reach, 1.0),
                    pace,
                    is_real,
                )
            )
    return channels


def _shortfalls(
    paths: Paths, is_escape: NDArray[np.bool_], ends: Indices, simulator: Simulator, space: Deviations
) -> Array:
    """Return, to first order, the action from where each escape's noise ends to the basin's edge.

    Where the drift is very slow, a path can linger far from the target without having left the basin. The
    result is infinite if the edge is nowhere near.
    """
    shortfalls = np.zeros(len(ends))
    if (escapes := np.flatnonzero(is_escape & np.isfinite(paths.costs.sum(axis=1)))).size:
        time, last, momenta = (part[escapes, ends[escapes]] for part in paths[:3])
        beyond = space.states(time, (1 + _OVERSHOOTS[:, None, None]) * last)
        is_lost = are_lost(beyond.reshape(-1, last.shape[1]), simulator).reshape(beyond.shape[:2])
        extra = _OVERSHOOTS[is_lost.argmax(axis=0)] * np.maximum((momenta * last).sum(axis=1), 0)
        shortfalls[escapes] = np.where(is_lost.any(axis=0), extra, np.inf)
    return shortfalls


def distinct(channels: list[Channel], experiment: Experiment) -> list[Channel]:
    """Return the channels that matter and that no likelier one covers, the likeliest first."""
    kept: list[Channel] = []
    for channel in sorted(channels, key=lambda each: each.action):
        if channel.action > least_action(kept) + _RELEVANT and is_action_whole(experiment):
            break
        if not any(each.covers(channel) and each.reaches_failure >= channel.reaches_failure for each in kept):
            kept.append(channel)
    return kept


def least_action(channels: list[Channel]) -> float:
    """Return the least action of the channels that are known to fail, or infinity."""
    return min((each.action for each in channels if each.reaches_failure), default=np.inf)


def is_action_whole(experiment: Experiment) -> bool:
    """Tell whether actions rank the channels. After a Boltzmann start they lack the odds of each well."""
    return experiment.initial != "boltzmann"

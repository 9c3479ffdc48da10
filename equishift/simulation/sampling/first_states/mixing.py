"""Several coordinates with no known density: the linearisation's Gaussian, mixed by the true dynamics."""

import math

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.block import ALIVE
from equishift.simulation.kernel.generator import Streams, normals, open_streams
from equishift.simulation.kernel.lanes import whole_blocks
from equishift.simulation.kernel.system import System
from equishift.simulation.kernel.time_grid import hold
from equishift.simulation.sampling.first_states.base import ThermalStates
from equishift.simulation.sampling.wells import wells_of
from equishift.simulation.workload import check_workload, step_seconds

_ROUNDS = 8
_DOUBLINGS = 9
_CHECK_SECONDS = 2.0
_LEAST_CHAINS, _MOST_CHAINS = 128, 2048
_FALSE_ALARM = 0.002


class Mixing(ThermalStates):
    """The time to mix is found by running chains from narrow and from scattered starts until they agree."""

    def __init__(
        self, experiment: Experiment, system: System, step: float, spread: Array, record: Record
    ) -> None:
        super().__init__(experiment, system, step, spread)
        self.confine_to_basin()
        self._factor = self.gaussian_factor(experiment.start)
        self.record = record or self._verify()
        self.draw_steps = self.mixing_steps = self.record["steps"]

    def draw(self, streams: Streams) -> Array:
        states = self._scatter(self.experiment.start[:, None], normals(streams, len(self._factor)))
        for _ in range(_ROUNDS):
            states = self.stir(states, streams, math.ceil(self.draw_steps / _ROUNDS))
        return states

    def _scatter(self, centres: Array, scores: Array) -> Array:
        """Return admitted states about the centres."""
        states = centres + self._factor @ scores
        states = np.where(self.experiment.model.nonnegative[:, None], np.abs(states), states)
        return np.where(self.admits(states), states, centres)

    def _verify(self) -> Record:
        """Return the steps that mix, and whether the two sets of chains were seen to agree."""
        seconds, size = self.mixing_steps * step_seconds(self.system), len(self._factor)
        check_workload(self.mixing_steps, seconds, 1, _LEAST_CHAINS)
        chains = whole_blocks(int(min(max(_CHECK_SECONDS / (4 * seconds), _LEAST_CHAINS), _MOST_CHAINS)))
        streams = open_streams(0, 0, 2 * chains, (0,))
        wells = [self.experiment.start] if self.is_local else wells_of(self.experiment)
        centres = np.array(
            [wells[0]] * chains + [wells[-1 - chain % len(wells)] for chain in range(chains)]
        ).T
        widths = np.append(np.ones(chains), np.resize([3.0, 9.0], chains))
        states = self._scatter(centres, widths * normals(streams, size))
        # Far out the drift may be too stiff for the step, and a chain would stay there for ever.
        trial = new_batch(states, streams, 2 * chains)
        advance(self.system, hold(self.control, self.step, 16), trial)
        states = np.where(trial.fate == ALIVE, states, centres)

        views = np.vstack([np.eye(size), (self._factor / self.spread[:, None] ** 2).T[-3:]])
        views = views[np.abs(views @ self._factor).any(axis=1) | (not self.is_local)]
        allowed, steps = math.sqrt(math.log(2 * len(views) / _FALSE_ALARM) / chains), 0
        for doubling in range(_DOUBLINGS):
            leg = math.ceil(max(steps, self.mixing_steps / 2) / 4)
            for _ in range(4):
                check_budget()
                states, steps = self.stir(states, streams, leg), steps + leg
            # What the test cannot resolve dies out over the rest of the time.
            if _distance(views @ states, 1e-3 * np.abs(views) @ self.spread) <= allowed:
                return {"kind": "mixing", "steps": (3 if doubling else 2) * steps, "is_mixed": True}
            if 4 * chains * steps * step_seconds(self.system) > _CHECK_SECONDS:
                break
        return {"kind": "mixing", "steps": min(steps, 8 * self.mixing_steps), "is_mixed": False}


def _distance(values: Array, resolution: Array) -> float:
    """Return the largest Kolmogorov–Smirnov distance between the two halves of a row.

    Values closer than the row's `resolution` count as equal, as those of a coordinate that only decays do.
    """
    worst = 0.0
    for row, blur in zip(values, resolution, strict=True):
        first, second = np.sort(row.reshape(2, -1))
        ranks = np.arange(1, len(first) + 1)
        gaps = [
            (ranks - np.searchsorted(b, a + blur, side="right")).max()
            for a, b in ((first, second), (second, first))
        ]
        worst = max(worst, max(gaps) / len(first))
    return worst

"""First states drawn from the stationary fluctuations: within the start's basin and the boundaries."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg, special

from equishift.arrays import Array
from equishift.simulation.basin import Basin
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import advance, new_ensemble
from equishift.simulation.kernel.block import ALIVE
from equishift.simulation.kernel.generator import Streams, normals
from equishift.simulation.kernel.schedule import hold
from equishift.simulation.kernel.system import System
from equishift.simulation.survey import amplitude

_CELLS = 4000
_DEPTH = 45.0
"""The density is followed down to exp(−depth) of its peak."""
_ROUNDS = 8
_ROUND_LENGTH = 0.75
"""In units of the slowest relaxation time."""


class FirstStates(ABC):
    """A law for the trials' first states."""

    steps = 0
    """The time steps that drawing one takes."""

    @abstractmethod
    def draw(self, streams: Streams) -> Array:
        """Return one state for all trials, or a column for each stream."""


def first_states(experiment: Experiment, system: System, step: float, spread: Array) -> FirstStates:
    """Return the law that the experiment's `initial` asks for."""
    noise = experiment.noise
    if experiment.initial == "point" or not (noise.diffusion * amplitude(noise.kind, experiment.start)).any():
        return _Point(experiment.start)
    return _Well(experiment) if experiment.model.size == 1 else _Mixed(experiment, system, step, spread)


class _Point(FirstStates):
    def __init__(self, state: Array) -> None:
        self.state = state

    def draw(self, streams: Streams) -> Array:
        return self.state


class _Well(FirstStates):
    """One coordinate: the quantiles of the density exp(∫f/B dq)/B, where B is half the noise's variance."""

    def __init__(self, experiment: Experiment) -> None:
        (left, left_mass), (right, right_mass) = (self._flank(experiment, side) for side in (-1, 1))
        edges, mass = np.concatenate([left[::-1], right[1:]]), np.concatenate([left_mass[::-1], right_mass])
        # Against normal scores the quantiles are nearly straight, and both tails keep their precision.
        below, above = np.append(0, np.cumsum(mass)), np.append(np.cumsum(mass[::-1])[::-1], 0)
        scores = special.ndtri(np.maximum(np.minimum(below, above) / mass.sum(), 1e-300))
        self.scores = np.linspace(-8, 8, 2 * _CELLS + 1)
        self.quantiles = np.interp(self.scores, np.where(below < above, scores, -scores), edges)

    def draw(self, streams: Streams) -> Array:
        place = (normals(streams, 1) - self.scores[0]) / (self.scores[1] - self.scores[0])
        cell = place.astype(np.intp)
        return np.asarray(self.quantiles[cell] + (place - cell) * np.diff(self.quantiles)[cell])

    @staticmethod
    def _flank(experiment: Experiment, side: int) -> tuple[Array, Array]:
        """Return the edges and masses of cells from the start out to a barrier, a boundary or nothing."""
        model, noise, start = experiment.model, experiment.noise, float(experiment.start[0])
        room = side * (float((experiment.lower if side < 0 else experiment.upper)[0]) - start)
        if (model.is_population or noise.kind != "additive") and side * math.copysign(1, start) < 0:
            room = min(room, abs(start))
        variance = noise.diffusion * amplitude(noise.kind, experiment.start) ** 2
        reach = 10 * float(np.sqrt(variance / np.abs(model.jacobian(experiment.start)[0]))[0])
        # Cells crowd towards both ends: the peak may be narrow, and the density singular at 0.
        shares = np.sin(np.linspace(0, math.pi / 2, _CELLS + 1)) ** 2
        for _ in range(12):
            edges = start + side * min(reach, room) * shares
            middle, width = (edges[1:] + edges[:-1]) / 2, np.abs(np.diff(edges))
            variance = noise.diffusion * amplitude(noise.kind, middle) ** 2
            rise = (
                side
                * model.velocity(middle[:, None], experiment.protocol.control[0])[:, 0]
                * width
                / variance
            )
            height = np.cumsum(rise) - rise / 2
            ends = ~(height > -_DEPTH) | ((rise > 0) & (height < -1e-9))
            if ends.any() or reach >= room:
                break
            reach *= 3
        cells = int(ends.argmax()) if ends.any() else _CELLS
        return edges[: cells + 1], np.nan_to_num(np.exp(height) * width / variance)[:cells]


class _Mixed(FirstStates):
    """Several coordinates: the Gaussian of the linearised dynamics, which the true ones then mix.

    A move that ends past a boundary, or in another basin, is undone. That keeps detailed balance.
    """

    def __init__(self, experiment: Experiment, system: System, step: float, spread: Array) -> None:
        model, noise, start = experiment.model, experiment.noise, experiment.start
        self.experiment, self.system = experiment, system.unbounded()
        control = experiment.protocol.control[0]
        self.basin = Basin(model, system, start, control, spread)
        jacobian = model.jacobian(start) * spread / spread[:, None]
        sources = np.diag(2 * noise.diffusion * (amplitude(noise.kind, start) / spread) ** 2)
        variances, axes = np.linalg.eigh(linalg.solve_continuous_lyapunov(jacobian, -sources))
        self.factor = spread[:, None] * axes * np.sqrt(np.maximum(variances, 0))

        probes = start + 4 * np.outer([-1, 0, 1], self.factor.sum(axis=1))
        linear = not np.ptp(model.jacobian(probes), axis=0).any()
        exact = linear and noise.kind == "additive" and np.isinf([experiment.lower, experiment.upper]).all()
        self.rounds = 0 if exact else _ROUNDS
        self.round = hold(control, step, math.ceil(_ROUND_LENGTH / (self.basin.slowest_rate * step)))
        self.steps = self.rounds * int(self.round.steps[0])

    def draw(self, streams: Streams) -> Array:
        start = self.experiment.start[:, None]
        proposed = start + self.factor @ normals(streams, len(start))
        if not self.rounds:
            return proposed
        states = self._keep(start, np.abs(proposed) if self.experiment.model.is_population else proposed)
        for _ in range(self.rounds):
            ensemble = new_ensemble(states, streams, streams.shape[1])
            advance(self.system, self.round, ensemble)
            states = self._keep(states, np.where(ensemble.fate == ALIVE, ensemble.state, np.nan))
        return states

    def _keep(self, states: Array, proposed: Array) -> Array:
        lower, upper = self.experiment.lower[:, None], self.experiment.upper[:, None]
        kept = ((proposed > lower) & (proposed < upper)).all(axis=0)
        kept[kept] = self.basin.contains(proposed[:, kept])
        return np.where(kept, proposed, states)

"""First states drawn from the stationary fluctuations: within the start's basin and the boundaries."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from equishift.arrays import Array
from equishift.errors import UnstableStartError
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.generator import Streams, normals
from equishift.simulation.kernel.system import System
from equishift.simulation.kernel.time_grid import hold
from equishift.simulation.sampling.action_estimate import amplitude
from equishift.simulation.sampling.basin import Basin

_CELLS = 4000
_DEPTH = 75.0
"""The density is followed down to exp(−depth) of its peak."""
_MIXING_TIME = 6.0
"""In units of the slowest relaxation time."""
_MIXING_ROUNDS = 8


class ThermalStates(ABC):
    """The stationary law, and moves that keep it."""

    draw_steps = 0
    """The time steps that drawing one state takes."""
    basin: Basin | None = None

    def __init__(self, experiment: Experiment, system: System, step: float) -> None:
        self.experiment, self.system, self.step = experiment, system.unbounded(), step
        slowest_rate = -np.linalg.eigvals(experiment.model.jacobian(experiment.start)).real.max()
        if not slowest_rate > 0:
            raise UnstableStartError(
                "The start is not stable, so it has no thermal fluctuations. Use `point`.", "/initial"
            )
        self.mixing_steps = math.ceil(_MIXING_TIME / (slowest_rate * step))
        """The time steps after which a state has forgotten where it was."""

    @abstractmethod
    def draw(self, streams: Streams) -> Array:
        """Return a column for each stream."""

    def stir(self, states: Array, streams: Streams, steps: int) -> Array:
        """Return the states after some steps under the first control.

        A move that ends past a boundary, or in another basin, is undone. That keeps detailed balance.
        """
        batch = new_batch(states, streams, streams.shape[1])
        advance(self.system, hold(self.experiment.protocol.control[0], self.step, steps), batch)
        return np.where(self._admits(batch.state), batch.state, states)

    @abstractmethod
    def _admits(self, states: Array) -> NDArray[np.bool_]:
        """Tell which columns lie between the boundaries and in the start's basin."""


def thermal_states(
    experiment: Experiment, system: System, step: float, spread: Array
) -> ThermalStates | None:
    """Return the law of the first states, or `None` if every trial begins at the start itself."""
    noise = experiment.noise
    if experiment.initial == "point" or not (noise.diffusion * amplitude(noise.kind, experiment.start)).any():
        return None
    if experiment.model.size == 1:
        return _Well(experiment, system, step)
    return _Mixed(experiment, system, step, spread)


class _Well(ThermalStates):
    """One coordinate: the quantiles of the density exp(∫f/B dq)/B, where B is half the noise's variance."""

    def __init__(self, experiment: Experiment, system: System, step: float) -> None:
        super().__init__(experiment, system, step)
        (left, left_mass), (right, right_mass) = (self._flank(experiment, side) for side in (-1, 1))
        edges, mass = np.concatenate([left[::-1], right[1:]]), np.concatenate([left_mass[::-1], right_mass])
        self.ends = edges[[0, -1]]
        # Against normal scores the quantiles are nearly straight, and both tails keep their precision.
        below, above = np.append(0, np.cumsum(mass)), np.append(np.cumsum(mass[::-1])[::-1], 0)
        scores = special.ndtri(np.maximum(np.minimum(below, above) / mass.sum(), 1e-300))
        self.scores = np.linspace(-8, 8, 2 * _CELLS + 1)
        self.quantiles = np.interp(self.scores, np.where(below < above, scores, -scores), edges)

    def draw(self, streams: Streams) -> Array:
        place = (normals(streams, 1) - self.scores[0]) / (self.scores[1] - self.scores[0])
        cell = place.astype(np.intp)
        return np.asarray(self.quantiles[cell] + (place - cell) * np.diff(self.quantiles)[cell])

    def _admits(self, states: Array) -> NDArray[np.bool_]:
        return np.asarray((states[0] > self.ends[0]) & (states[0] < self.ends[1]))

    @staticmethod
    def _flank(experiment: Experiment, side: int) -> tuple[Array, Array]:
        """Return the edges and masses of cells from the start out to a barrier, a boundary or nothing."""
        model, noise, start = experiment.model, experiment.noise, float(experiment.start[0])
        room = side * (float((experiment.floor if side < 0 else experiment.upper)[0]) - start)
        if noise.kind != "additive" and side * math.copysign(1, start) < 0:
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


class _Mixed(ThermalStates):
    """Several coordinates: the Gaussian of the linearised dynamics, which the true ones then mix."""

    def __init__(self, experiment: Experiment, system: System, step: float, spread: Array) -> None:
        super().__init__(experiment, system, step)
        model, noise, start = experiment.model, experiment.noise, experiment.start
        self.basin: Basin = Basin(model, system, start, experiment.protocol.control[0], spread)
        jacobian = model.jacobian(start) * spread / spread[:, None]
        sources = np.diag(2 * noise.diffusion * (amplitude(noise.kind, start) / spread) ** 2)
        variances, axes = np.linalg.eigh(linalg.solve_continuous_lyapunov(jacobian, -sources))
        self.factor = spread[:, None] * axes * np.sqrt(np.maximum(variances, 0))

        probes = start + 4 * np.vstack([self.factor.T[-3:], -self.factor.T[-3:], self.factor.sum(axis=1)])
        is_linear = (model.jacobian(probes) == model.jacobian(start)).all() and not model.is_population
        is_exact = (
            is_linear and noise.kind == "additive" and np.isinf([experiment.lower, experiment.upper]).all()
        )
        self.draw_steps = 0 if is_exact else self.mixing_steps

    def draw(self, streams: Streams) -> Array:
        start = self.experiment.start[:, None]
        states: Array = start + self.factor @ normals(streams, len(start))
        if self.draw_steps:
            states = np.abs(states) if self.experiment.model.is_population else states
            states = np.where(self._admits(states), states, start)
            for _ in range(_MIXING_ROUNDS):
                states = self.stir(states, streams, math.ceil(self.draw_steps / _MIXING_ROUNDS))
        return states

    def _admits(self, states: Array) -> NDArray[np.bool_]:
        lower, upper = self.experiment.lower[:, None], self.experiment.upper[:, None]
        admitted = np.asarray(((states > lower) & (states < upper)).all(axis=0))
        admitted[admitted] = self.basin.contains(states[:, admitted])
        return admitted

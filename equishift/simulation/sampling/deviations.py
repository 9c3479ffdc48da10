"""Deviations from the noise-free path, measured where the noise is additive: the Lamperti transform."""

import numpy as np

from equishift.arrays import Array
from equishift.simulation.sampling.simulator import Simulator


class Deviations:
    """d = x(q) − x(q̄(t)), where q̄ is the noise-free path, and dx = dq/g(q).

    g is √(|q| + ε) for demographic noise, |q| + ε for environmental noise, and otherwise 1. The small ε keeps
    x smooth through 0. Coordinates lie along the last axis.
    """

    def __init__(self, simulator: Simulator, spread: Array | None = None) -> None:
        self.experiment = experiment = simulator.experiment
        self._kind, self._time = experiment.noise.kind, simulator.timetable.time
        path = simulator.noise_free_run()[0]
        sizes = np.vstack([np.abs(path), np.maximum(experiment.lower, 0), simulator.spread])
        self._least = np.where(sizes > 0, sizes, np.inf).min(axis=0) / 100
        if self._kind == "demographic":
            self._least = 1e-4 * sizes.max(axis=0)
        self._path = self._lamperti(path)
        self.spread = simulator.spread / self._slope(np.abs(path).max(axis=0)) if spread is None else spread
        """A typical deviation of each coordinate."""

    def of(self, time: Array | float, states: Array) -> Array:
        """Return the deviations of `states`."""
        return self._lamperti(states) - self._centre(time)

    def states(self, time: Array, deviations: Array) -> Array:
        """Return the states that have these deviations, or the nearest that a population can take."""
        x, least = self._centre(time) + deviations, self._least
        if self._kind == "demographic":
            x = x * (np.abs(x) / 4 + np.sqrt(least))
        elif self._kind == "environmental":
            x = np.sign(x) * least * np.expm1(np.abs(x))
        return np.asarray(np.maximum(x, self.experiment.floor))

    def dynamics(self, time: Array, deviations: Array, control: Array) -> tuple[Array, Array]:
        """Return the drift of x and the variance of its noise, 2D, as they are for weak noise."""
        noise, states = self.experiment.noise, self.states(time, deviations)
        drift = self.experiment.model.velocity(states, control) / self._slope(states)
        diffusion = noise.diffusion_at(states, control) if self._kind == "expression" else noise.diffusion
        return drift, 2 * diffusion

    def _centre(self, time: Array | float) -> Array:
        place = np.interp(time, self._time, np.arange(len(self._time)))
        row = np.minimum(np.asarray(place).astype(np.intp), len(self._time) - 2)
        return np.asarray(
            self._path[row] + (place - row)[..., None] * (self._path[row + 1] - self._path[row])
        )

    def _lamperti(self, states: Array) -> Array:
        if self._kind == "demographic":
            return np.asarray(2 * states / (self._slope(states) + np.sqrt(self._least)))
        if self._kind == "environmental":
            return np.asarray(np.sign(states) * np.log1p(np.abs(states) / self._least))
        return states

    def _slope(self, states: Array) -> Array | float:
        if self._kind == "demographic":
            return np.asarray(np.sqrt(np.abs(states) + self._least))
        return np.abs(states) + self._least if self._kind == "environmental" else 1.0

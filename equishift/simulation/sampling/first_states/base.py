"""What every law of first states provides."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.errors import InvalidRequestError, UnstableStartError
from equishift.models.poles import past_pole
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.generator import Streams
from equishift.simulation.kernel.system import System, Work
from equishift.simulation.kernel.time_grid import hold
from equishift.simulation.sampling.basin import Basin
from equishift.simulation.sampling.linearisation import covariance_factor, effective_jacobian

_MIXING_TIME = 6.0
"""In units of the slowest relaxation time."""


class ThermalStates(ABC):
    """The stationary law under the first control, between the boundaries, and moves that keep it.

    For `initial: thermal` it is confined to the start's basin too.
    """

    draw_steps = 0
    """The time steps that drawing one state takes."""
    draw_seconds = 0.0
    """What drawing one state takes besides, from a count of operations."""
    basin: Basin | None = None

    def __init__(self, experiment: Experiment, system: System, step: float, spread: Array) -> None:
        self.experiment, self.step, self.spread = experiment, step, spread
        self.system = system.unbounded()._replace(work=Work(), follows_failed=False)
        self.control = experiment.protocol.control[0]
        self.is_local = experiment.initial == "thermal"
        self.lower, self.upper = np.maximum(system.lower, experiment.floor), system.upper
        self.record: Record = {}
        """What took long to find, as JSON from which another process rebuilds the same law."""
        self.slowest_rate = slowest_rate = -float(
            np.linalg.eigvals(self._jacobian(experiment.start)).real.max()
        )
        if not slowest_rate > 0:
            raise UnstableStartError(
                "The start is not stable, so it has no thermal fluctuations. Use `point`.", "/initial"
            )
        self.mixing_steps = math.ceil(_MIXING_TIME / (slowest_rate * step))
        """The time steps after which a state has forgotten where in its well it was."""

    @abstractmethod
    def draw(self, streams: Streams) -> Array:
        """Return a column for each stream."""

    def draw_weighted(self, streams: Streams) -> tuple[Array, Array]:
        """Return states among which rare wells are common, and the weights of mean 1 that make up for it."""
        return self.draw(streams), np.ones(streams.shape[1])

    def stir(self, states: Array, streams: Streams, steps: int) -> Array:
        """Return the states after some steps under the first control, as a move that keeps the law."""
        batch = new_batch(states, streams, streams.shape[1])
        advance(self.system, hold(self.control, self.step, steps), batch)
        return self.accept(states, batch.state)

    def accept(self, states: Array, moved: Array) -> Array:
        """Return the `moved` states that are admitted.

        Any other move is undone, and any velocities are reversed. That keeps detailed balance.
        """
        is_undone = ~self.admits(moved)
        if (mass := self.experiment.model.mass) is not None:
            turned = states * np.repeat([1.0, -1.0], len(mass))[:, None]
            is_turned = np.zeros_like(is_undone)
            is_turned[is_undone] = self.admits(turned[:, is_undone])
            states = np.where(is_turned, turned, states)
        return np.where(is_undone, states, moved)

    def admits(self, states: Array) -> NDArray[np.bool_]:
        """Tell which columns lie between the boundaries and, if that is asked for, in the start's basin."""
        admitted = np.asarray(((states >= self.lower[:, None]) & (states < self.upper[:, None])).all(axis=0))
        admitted &= ~past_pole(self.experiment.model, self.experiment.start, states.T, self.control)
        if self.basin is not None and admitted.any():
            admitted[admitted] = self.basin.contains(states[:, admitted])
        return admitted

    def confine_to_basin(self) -> None:
        """Make `admits` test the start's basin, if the law is local and there can be others."""
        model, start = self.experiment.model, self.experiment.start
        if self.is_local and not model.is_linear:
            self.basin = Basin(model, self.system, start, self.control, self.spread)

    def gaussian_factor(self, well: Array) -> Array:
        """Return L, where L·Lᵀ is the covariance of the linearised fluctuations in a well."""
        return covariance_factor(self._jacobian(well), self._diffusion(well), self.spread)

    def _jacobian(self, well: Array) -> Array:
        model, ever = self.experiment.model, 1e6 * self.experiment.window
        return effective_jacobian(model, well, self.control, self._diffusion(well), ever)

    def _diffusion(self, well: Array) -> Array:
        return np.nan_to_num(self.experiment.noise.diffusion_at(well, self.control))


def unconfined(initial: str) -> InvalidRequestError:
    """Return the refusal of a law that cannot be normalised."""
    nearer = "`initial: thermal` or `point`" if initial == "boltzmann" else "`initial: point`"
    return InvalidRequestError(
        f"Under the first control nothing holds the system in, so `{initial}` has no stationary law to draw "
        f"from. Use {nearer}, or enclose the start with `absorbing`.",
        "/initial",
    )

"""Several coordinates with a known density: independent draws from it, by rejection.

The density is Boltzmann's exp(−E/kT). A drift that is a gradient has such an E too, found by integrating it.
"""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy import special

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.generator import Streams, normals, open_streams
from equishift.simulation.kernel.lanes import whole_blocks
from equishift.simulation.kernel.system import System
from equishift.simulation.sampling.first_states.adaptation import Envelope, fit_envelope, scouts
from equishift.simulation.sampling.first_states.base import ThermalStates, unconfined
from equishift.simulation.sampling.first_states.mixture import Mixture
from equishift.simulation.sampling.wells import temperature_of, wells_of
from equishift.simulation.workload import drift_seconds

_MOST_PROPOSALS = 100.0
"""For one state, on average. Beyond that the dynamics mix faster."""
_LEAST_CANDIDATES = 2048
_FORK = np.array([[0x9E3779B1], [0x85EBCA6B], [0xC2B2AE35], [0x27D4EB2F]], dtype=np.uint32)
_POINTS = 4096
_NEGLIGIBLE_LOG = -80.0
_NODES = (4, 16, 64, 256)


class Rejection(ThermalStates):
    """Each stream proposes states until one is accepted."""

    proposals = 1.0
    """For one state, on average."""

    def draw(self, streams: Streams) -> Array:
        # Proposals come from a fork, so a stream moves on by a fixed count however many are rejected.
        size, forks = self.experiment.model.size, streams * _FORK
        normals(streams, 2)
        states, pending = np.empty((size, streams.shape[1])), np.arange(streams.shape[1])
        rows = 2 * math.ceil(size / 2 + 1)
        while len(pending):
            check_budget()
            tries = max(1, min(_LEAST_CANDIDATES // len(pending), math.ceil(4 * self.proposals)))
            own = forks.take(np.resize(pending, whole_blocks(len(pending))), axis=1)
            numbers = np.hstack(list(normals(own, rows * tries)[:, : len(pending)].reshape(tries, rows, -1)))
            forks[:, pending] = own[:, : len(pending)]
            candidates, accepted = self._propose(numbers[:size], numbers[size], numbers[size + 1])
            accepted[accepted] = self.admits(candidates[:, accepted])
            accepted = accepted.reshape(tries, -1)
            done = np.flatnonzero(accepted.any(axis=0))
            states[:, pending[done]] = candidates[:, accepted.argmax(axis=0)[done] * len(pending) + done]
            pending = np.delete(pending, done)
        return states

    @property
    def is_efficient(self) -> bool:
        return self.proposals <= _MOST_PROPOSALS

    @abstractmethod
    def _propose(self, scores: Array, choices: Array, verdicts: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Turn standard normals into states in columns, and tell which of them the density accepts."""


class Gaussian(Rejection):
    """The exact law of a linear drift under additive noise."""

    def __init__(self, experiment: Experiment, system: System, step: float, spread: Array) -> None:
        super().__init__(experiment, system, step, spread)
        self.factor = self.gaussian_factor(experiment.start)
        self._is_open = bool(np.isinf([self.lower, self.upper]).all())
        if not self._is_open:
            scores = normals(open_streams(0, 0, _POINTS), experiment.model.size)
            self.proposals = 1 / max(float(self.admits(self._place(scores)).mean()), 1e-9)
            self.draw_seconds = 2e-8 * experiment.model.size * self.proposals

    def draw(self, streams: Streams) -> Array:
        return self._place(normals(streams, len(self.factor))) if self._is_open else super().draw(streams)

    def _place(self, scores: Array) -> Array:
        return self.experiment.start[:, None] + self.factor @ scores

    def _propose(self, scores: Array, choices: Array, verdicts: Array) -> tuple[Array, NDArray[np.bool_]]:
        return self._place(scores), np.ones(len(choices), dtype=bool)


class Boltzmann(Rejection):
    """Proposals come from an envelope, in coordinates in which the start's Gaussian is standard."""

    def __init__(
        self, experiment: Experiment, system: System, step: float, spread: Array, record: Record
    ) -> None:
        super().__init__(experiment, system, step, spread)
        self._temperature, self._factor = temperature_of(experiment), self.gaussian_factor(experiment.start)
        self.confine_to_basin()
        self._nodes = record.get("nodes", 0)
        self.record = record or self._fit()
        self.proposals, size = self.record["proposals"], experiment.model.size
        self._mixture = Mixture(*map(np.array, self.record["mixture"]))
        density = (20 * drift_seconds(system) + 1e-8 * size) * max(self._nodes, 1)
        self.draw_seconds = self.proposals * (density + 1e-9 * len(self._mixture.shares) * (30 + 4 * size))

    def draw_weighted(self, streams: Streams) -> tuple[Array, Array]:
        if self.is_local:
            return super().draw_weighted(streams)
        *scores, choices = normals(streams, len(self._factor) + 1)
        points = self._mixture.place(np.array(scores), choices)
        weights = special.softmax(self._log_admitted(points) - self._mixture.log_density(points))
        return self._states(points * (weights > 0)), weights * len(weights)

    def _propose(self, scores: Array, choices: Array, verdicts: Array) -> tuple[Array, NDArray[np.bool_]]:
        points = self._mixture.place(scores, choices)
        log_ratio = self._log_density(points) - self._mixture.log_density(points) - self.record["log_bound"]
        return self._states(points), special.ndtr(verdicts) < np.exp(log_ratio)

    def _states(self, points: Array) -> Array:
        return self.experiment.start[:, None] + self._factor @ points

    def _log_density(self, points: Array) -> Array:
        """Return −(E − E₀)/kT, or the same as ∫f/D·dq along straight lines from the start."""
        model, start, offsets = self.experiment.model, self.experiment.start, (self._factor @ points).T
        if self._temperature and model.energy:
            found = (
                model.energy(start, self.control) - model.energy(start + offsets, self.control)
            ) / self._temperature
        else:
            found, scaled = np.zeros(len(offsets)), offsets / self.experiment.noise.diffusion
            for node, weight in zip(*special.roots_sh_legendre(self._nodes), strict=True):
                found += weight * np.einsum(
                    "ij,ij->i", model.velocity(start + node * offsets, self.control), scaled
                )
        return np.where(np.isfinite(found), found, -np.inf)

    def _log_admitted(self, points: Array) -> Array:
        found = self._log_density(points)
        admitted = found > _NEGLIGIBLE_LOG - len(points)
        admitted[admitted] = self.admits(self._states(points[:, admitted]))
        return np.where(admitted, found, -np.inf)

    def _fit(self) -> Record:
        """Return the envelope, and the nodes of any quadrature."""
        random, wells, size = np.random.default_rng(0), self._wells(), len(self._factor)
        # The lines of the coordinates and of the principal axes.
        lines = np.linalg.solve(self._factor, np.hstack([np.eye(size), np.linalg.svd(self._factor)[0]])).T
        lines /= np.linalg.norm(lines, axis=1, keepdims=True)
        envelope = Envelope(wells)
        if self._choose_nodes(scouts(wells, lines[: size : 1 + size // 8], random).sample(random, 512)):
            if not self.is_local:
                self._check_confined(lines, random)
            envelope = fit_envelope(self._log_admitted, wells, lines)
        mixture = [part.tolist() for part in envelope.mixture]
        return envelope._asdict() | {"mixture": mixture, "nodes": self._nodes, "kind": "boltzmann"}

    def _check_confined(self, lines: Array, random: np.random.Generator) -> None:
        """Refuse a density that has not died out a hundred thousand deviations away."""
        far = np.vstack(
            [np.tile(lines, (16, 1)), -np.tile(lines, (16, 1)), random.normal(size=(256, len(lines.T)))]
        )
        if (self._log_admitted(far.T * 10 ** random.uniform(5, 6, len(far))) > -30).any():
            raise unconfined("boltzmann")

    def _choose_nodes(self, points: Array) -> bool:
        """Settle the quadrature of a drift that has no energy, and tell whether it is exact."""
        if self._temperature:
            return True
        for nodes in _NODES:
            self._nodes = 2 * nodes
            finer = self._log_density(points)
            self._nodes = nodes
            if not (np.abs(self._log_density(points) - finer)[finer > -30] > 1e-4).any():
                return True
        return False

    def _wells(self) -> Mixture:
        """Return each well's own Gaussian."""
        start = self.experiment.start
        states = [start] if self.is_local else wells_of(self.experiment)[:64]
        factors = np.linalg.solve(self._factor, [self.gaussian_factor(state) for state in states])
        means = np.asarray(np.linalg.solve(self._factor, (states - start).T).T, dtype=np.float64)
        return Mixture(
            np.full(len(states), 1 / len(states)), means, np.linalg.cholesky(factors @ factors.swapaxes(1, 2))
        )


def has_density(experiment: Experiment, spread: Array) -> bool:
    """Tell whether the stationary law is Boltzmann's: the model has an energy, or f/D is a gradient."""
    model, noise = experiment.model, experiment.noise
    if temperature_of(experiment):
        return True
    if noise.kind != "additive" or not noise.diffusion.all():
        return False
    offsets = np.random.default_rng(0).standard_normal((24, model.size)) * np.geomspace(0.1, 10, 24)[:, None]
    probes = experiment.start + spread * offsets
    probes = np.where(model.nonnegative, np.abs(probes), probes)
    hessians = model.state_jacobian(probes, experiment.protocol.control[0]) / noise.diffusion[:, None]
    roots = np.sqrt(np.abs(hessians.diagonal(axis1=1, axis2=2)))
    sizes = np.abs(hessians) + roots[:, None] * roots[..., None]
    return not (np.abs(hessians - hessians.swapaxes(1, 2)) > 1e-7 * sizes).any()

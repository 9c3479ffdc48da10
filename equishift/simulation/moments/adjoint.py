"""The mean cost and the risk under a linear drift by the moment equations, with their discrete adjoint."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.protocols.protocol import Protocol
from equishift.simulation.density.fields import difference_steps
from equishift.simulation.density.lattice import noise_energy
from equishift.simulation.experiment import Experiment
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.means import SURE, Grid, MeanEstimator, MeanSweep, Weights
from equishift.simulation.moments.charge import GaussianCharge
from equishift.simulation.moments.gaussian import cubature, reliability
from equishift.simulation.moments.linear import LinearSystem
from equishift.simulation.moments.stepping import Propagator
from equishift.simulation.stages import TimeStages, step_times, turning

MAX_FINAL_BOUNDS = 6
"""The most coordinates whose `final` bounds the Gaussian law is integrated over."""

_TABLE_SIZE = 2**20
_MAX_SWING_STEPS = 2000


class MomentMeans(MeanEstimator):
    """The means of a system whose drift is affine in the state, in any dimension. It sees no boundary."""

    def __init__(self, system: LinearSystem, cost: MeanCost | None) -> None:
        self.system, self.cost, experiment = system, cost, system.experiment
        self.bounded = np.flatnonzero(
            np.isfinite([experiment.final_lower, experiment.final_upper]).any(axis=0)
        )
        """The coordinates that have final bounds."""
        self.degree = cost.degree if cost else 0

    @property
    def is_exact(self) -> bool:
        """Whether two moments settle the cost and the final bounds."""
        needs_law = len(self.bounded) > 0 or self.degree > 2
        if len(self.bounded) > MAX_FINAL_BOUNDS or (self.cost and not self.cost.has_fixed_correction):
            return False
        return self.system.is_gaussian if needs_law else self.system.is_closed

    def grid(
        self, protocol: Protocol, box: tuple[Array, Array], like: Grid | None = None, depth: float = 0
    ) -> "MomentGrid":
        controls = protocol.control[
            np.unique([0, *protocol.control.argmin(axis=0), *protocol.control.argmax(axis=0)])
        ]
        return MomentGrid(
            linear_stages(protocol, self.system.experiment, self.system.matrices(controls)), box, self
        )

    @cached_property
    def free_energy_change(self) -> float | None:
        return harmonic_free_energy_change(self.system.experiment, self.cost) if self.cost else None


def harmonic_free_energy_change(experiment: Experiment, cost: MeanCost) -> float | None:
    """Return the change of F = E + (kT/2)·ln det ∇²E at the bottom of the well, for work from rest."""
    model, noise, controls = experiment.model, experiment.noise, experiment.protocol.control[[0, -1]]
    thermal = noise_energy(model, noise) if model.size == 1 or noise is model.noise else None
    if not (cost.is_work and thermal) or experiment.initial == "point":
        return None
    states = np.stack([experiment.start, experiment.target])
    if model.hamiltonian is None:
        return float(-states.mean() * np.diff(controls[:, 0])[0])
    stiffness = model.hamiltonian.hessian(np.hstack([states, controls]), np.ones(1))
    volumes = np.linalg.slogdet(stiffness[:, : model.size, : model.size])[1]
    return float(np.diff(cost.energy(states, controls) + thermal / 2 * volumes)[0])


def linear_stages(protocol: Protocol, experiment: Experiment, matrices: Array) -> TimeStages:
    """Return steps that follow the fastest relaxation, and every swing, of a system with such matrices."""
    window = protocol.duration + experiment.window - experiment.protocol.duration
    rates = np.linalg.eigvals(np.nan_to_num(matrices)).ravel()
    time_scale = float(min(1 / np.abs(rates).max(), window))
    # A mode that dies within a swing needs steps only after a restart, where they crowd anyway.
    frequency = np.abs(rates.imag[np.abs(rates.imag) > -rates.real]).max(initial=0) + max(rates.real.max(), 0)
    knots, turns = np.append(protocol.time, window), turning(protocol)
    need = np.append(turns, turns[-1]) * min(12.0, 100 / (turns[-1] or 1.0))
    need += knots * min(5 * frequency, _MAX_SWING_STEPS / window)
    return TimeStages.of(
        protocol.time, step_times(protocol, window, time_scale, (knots, need), protocol.time, 2)
    )


@dataclass(frozen=True, eq=False)
class MomentGrid(Grid):
    estimator: MomentMeans

    def seconds(self, parts: int, differentiate: bool = False) -> float:
        size, degree = len(self.estimator.system.scales), self.estimator.degree
        points = len(cubature(size, degree, parts)[1])
        per_stage = 1e-6 + size**3 * 3e-9 + (degree > 1) * size**2 * 3e-7 + points * size * 1e-7
        return 2 * len(self.stages.piece) * parts * per_stage * (2.5 if differentiate else 1)

    def sweep(self, control: Array, parts: int, differentiate: bool = False) -> MeanSweep:
        estimator, stages = self.estimator, self.stages.split(parts)
        system, size = estimator.system, len(estimator.system.scales)
        needs_spread = not differentiate or estimator.degree > 1 or len(estimator.bounded) > 0
        offset, covariance, cost = np.zeros(size), system.first_covariance, 0.0
        offsets, variances = [offset[None]], [covariance.diagonal()[None]]
        width = size * max(size, 4 * len(cubature(size, estimator.degree, parts)[1]))
        whole = [(stages, slice(None))]
        for chunk, rows in whole if differentiate else stages.chunks(max(4, _TABLE_SIZE // (2 * width))):
            check_budget()
            run = _Run(self, chunk, control[rows], parts, (offset, covariance if needs_spread else None))
            offset, covariance, cost = run.offsets[-1], run.covariances[-1], cost + run.cost
            offsets.append(run.offsets[1::2])
            variances.append(np.diagonal(run.covariances[1::2], axis1=1, axis2=2))
        mean, index = np.vstack(offsets) + system.experiment.start, run.final_risk[0]
        failure = float(special.ndtr(-index)) if len(estimator.bounded) else 0.0
        arrival, change = mean[stages.charged], estimator.free_energy_change
        return MeanSweep(cost, failure, index, mean, np.vstack(variances), arrival, change, run.pull_back)


class _Run:
    """The moments at each of a run of stages, from the first ones. A covariance of `None` is not followed."""

    def __init__(
        self,
        grid: MomentGrid,
        stages: TimeStages,
        control: Array,
        parts: int,
        first: tuple[Array, Array | None],
    ) -> None:
        self._grid, self._stages, self._parts = grid, stages, parts
        self._system = system = grid.estimator.system
        self._controls = controls = stages.controls(control)
        self._propagator = Propagator(stages, system.matrices(controls))
        self.offsets = self._propagator.means(first[0], system.forcing(controls))
        size = len(first[0])
        self.covariances = np.broadcast_to(0.0 if first[1] is None else first[1], (len(controls), size, size))
        is_steady = system.has_fixed_matrix and system.experiment.noise.kind == "additive"
        self._is_spread_steered = first[1] is not None and not is_steady
        if first[1] is not None and not (is_steady and system.experiment.initial != "point"):
            self._variance = variance = system.variance(controls)
            self.covariances = self._propagator.covariances(
                first[1], variance.at(self.offsets), variance.gains
            )
        self._charge, self._control = None, control
        if cost := grid.estimator.cost:
            moments = system.experiment.start + self.offsets, self.covariances
            self._charge = GaussianCharge(cost, stages, control, moments, 1e-7 * system.scales, parts)
        self.cost = self._charge.total if self._charge else 0.0

    @cached_property
    def final_risk(self) -> tuple[float, Array, Array]:
        """β for the last stage, and its gradients in the moments of the bounded coordinates."""
        experiment, bounded = self._system.experiment, self._grid.estimator.bounded
        mean = (experiment.start + self.offsets[-1])[bounded]
        covariance = self.covariances[-1][np.ix_(bounded, bounded)]
        if not len(bounded) or not np.isfinite(covariance.sum() + mean.sum()):
            return np.nan if len(bounded) else SURE, 0 * mean, 0 * covariance
        covariance = covariance + np.diag((1e-9 * self._system.scales[bounded]) ** 2)
        box = experiment.final_lower[bounded], experiment.final_upper[bounded]
        return reliability(mean, covariance, *box, points=256 * min(self._parts, 4))

    def pull_back(self, weights: Weights) -> Array:
        stages, bounded = self._stages, self._grid.estimator.bounded
        by_mean, by_covariance = np.zeros_like(self.offsets), np.zeros(self.covariances.shape)
        by_control, by_row = np.zeros_like(self._controls), np.zeros_like(self._control)
        if weights.cost and self._charge:
            for total, part in zip((by_mean, by_covariance, by_row), self._charge.gradients(), strict=True):
                total += weights.cost * part
        if weights.reliability and len(bounded):
            by_mean[-1, bounded] += weights.reliability * self.final_risk[1]
            by_covariance[-1][np.ix_(bounded, bounded)] += weights.reliability * self.final_risk[2]
        if len(weights.arrival):
            by_mean[2 * stages.charged - 1] += weights.arrival
        if self._is_spread_steered:
            self._add_spread(by_covariance, by_mean, by_control)
        system = self._system
        multipliers = self._propagator.mean_multipliers(by_mean)
        pushes = system.experiment.model.control_jacobian(
            system.experiment.start + self.offsets, self._controls
        )
        return by_row + stages.pull_back(by_control + np.einsum("si,sia->sa", multipliers, pushes))

    def _add_spread(self, by_covariance: Array, by_mean: Array, by_control: Array) -> None:
        """Add what the gradient in the covariances means for the means and the controls."""
        system, variance = self._system, self._variance
        multipliers = self._propagator.covariance_multipliers(by_covariance, variance.gains)
        by_source, by_matrix = np.diagonal(multipliers, axis1=1, axis2=2), 2 * multipliers @ self.covariances
        by_mean += (by_source[:, None] @ variance.slopes)[:, 0]
        by_mean += 2 * by_source * variance.gains * self.offsets
        spreads = np.diagonal(self.covariances, axis1=1, axis2=2)
        for j, shift in enumerate(np.diag(difference_steps(*self._grid.box))):
            for sign in (1, -1):
                controls, share = self._controls + sign * shift, sign / (2 * shift[j])
                if not system.has_fixed_matrix:
                    by_control[:, j] += share * np.einsum("sij,sij->s", by_matrix, system.matrices(controls))
                if system.experiment.noise.kind == "expression":
                    shifted = system.variance(controls)
                    sources = shifted.at(self.offsets) + shifted.gains * spreads
                    by_control[:, j] += share * np.einsum("si,si->s", by_source, sources)

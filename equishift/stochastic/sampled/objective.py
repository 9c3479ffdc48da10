"""The mean cost and the risk of a protocol as functions of its variables, estimated from fresh trials."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from equishift.arrays import Array
from equishift.simulation.adjoint.gradients import DAMPING_RATES, CostSample, RiskSample, clearest
from equishift.simulation.adjoint.sampler import PathSampler
from equishift.simulation.adjoint.tilts import RARE, Tilts
from equishift.simulation.kernel.lanes import WIDTH
from equishift.stochastic.basis import Basis

_FEWEST_TRIALS = 256
_BATCH_NUMBERS = 2**21
_NUDGE = 0.05
_SNAPPED = 0.025


class SampledCost(NamedTuple):
    """A mean cost, its standard error and its gradient."""

    value: float
    error: float
    gradient: Array


class SampledRisk(NamedTuple):
    """The probit Φ⁻¹(P) of a failure probability P, which is nearly linear in the control."""

    is_distant: bool
    """Whether nearly all trials fail, so that the gradient only gives a direction."""
    probit: float
    gradient: Array
    """Of the probit."""
    scatter: Array
    """The covariance of that estimate."""


@dataclass
class Tuning:
    """What one sample teaches about how to draw the next."""

    tilts: Tilts | None = None
    efficiency: float = 0.1
    """The effective failures for each trial."""
    risk_rate: float | None = None
    """The best of `DAMPING_RATES`, or `None` to find it again."""
    cost_rate: float | None = None


class SampledObjective:
    """Variables are those of `basis`, in units of each control's `scale`."""

    def __init__(self, basis: Basis, sampler: PathSampler, scale: Array) -> None:
        self.basis, self.sampler, self._scale = basis, sampler, scale
        self.unit: Array = scale[basis.control_of]
        self.mass: Array = basis.widths / basis.move.duration
        """Σ mass·x² is the mean square of a change of the control."""

    def rows(self, variables: Array) -> Array:
        """Return the control at the protocol's rows."""
        return self.basis.protocol(variables * self.unit).control

    def project(self, variables: Array) -> Array:
        """Return nearby variables within the limits."""
        return np.asarray(self.basis.project(variables * self.unit) / self.unit)

    def pinned(self, variables: Array) -> "SampledObjective":
        """Return the objective in which the variables that are all but on a limit must stay on it.

        Sampling noise leaves them a little off it, which no lab wants to dispense.
        """
        basis, values = self.basis, variables * self.unit
        used = np.abs(variables - basis.fit(basis.move.ramp) / self.unit).max(initial=0)
        reach = _SNAPPED * min(used, 1.0) * self.unit * np.isinf(basis.move.bounds.slew)[basis.control_of]
        is_low = values - basis.lower < reach
        is_high = (basis.upper - values < reach) & ~is_low
        lower, upper = np.where(is_high, basis.upper, basis.lower), np.where(is_low, basis.lower, basis.upper)
        return SampledObjective(replace(basis, lower=lower, upper=upper), self.sampler, self._scale)

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """As `matrix`·x ≥ `floor`."""
        matrix, floor = self.basis.inequalities
        return matrix * self.unit, floor

    @cached_property
    def roughness(self) -> Array:
        """x·roughness·x is the mean square of the slope of a change x, in units of the duration."""
        basis = self.basis
        pairs = np.flatnonzero((np.diff(basis.control_of) == 0) & (np.diff(basis.place_of) == 1))
        slopes = np.diff(np.eye(basis.size), axis=0)[pairs] / np.sqrt(
            np.diff(basis.times)[pairs, None] / basis.move.duration
        )
        return np.asarray(slopes.T @ slopes)

    @cached_property
    def pull_back(self) -> sparse.csr_array:
        """From gradients in the flattened rows to gradients in the variables."""
        origin = self.rows(np.zeros(self.basis.size))
        moved = (
            sparse.csr_array((self.rows(each) - origin).reshape(1, -1)) for each in np.eye(self.basis.size)
        )
        return sparse.vstack(list(moved), format="csr")

    def cost(
        self, variables: Array, trials: int, tuning: Tuning, generator: np.random.Generator
    ) -> SampledCost:
        """Return the mean cost. One that depends on the control alone takes no sampling."""
        if (dose := self.basis.dose) is not None:
            move, rows = self.basis.move, self.basis.protocol(variables * self.unit)
            given = np.trapezoid(np.abs(rows.control - move.start.control), rows.time, axis=0)
            return SampledCost(
                float(np.sum(given * np.asarray(move.lagrangian.dose_weights))), 0.0, dose * self.unit
            )
        sample = CostSample(self.sampler, self.rows(variables), self.sampler.draw_for_cost(trials, generator))
        if tuning.cost_rate is None:
            rates = DAMPING_RATES[: 3 if self.sampler.program.charges_state else 1]
            spreads = [self._whitened(sample.gradients(rate)[1]).var(axis=1).sum() for rate in rates]
            tuning.cost_rate = rates[int(np.argmin(spreads))]
        costs, terms = sample.gradients(tuning.cost_rate)
        costs = costs[np.isfinite(costs)]
        if not len(costs):
            return SampledCost(math.inf, 0.0, np.zeros(self.basis.size))
        return SampledCost(
            float(costs.mean()),
            float(costs.std()) / math.sqrt(len(costs)),
            self.pull_back @ terms.sum(axis=1),
        )

    def cost_curvature(self, variables: Array, generator: np.random.Generator) -> Array:
        """Return the cost's Hessian made positive, from differences of gradients with the same few trials."""
        size = self.basis.size
        if self.basis.dose is not None:
            return np.zeros((size, size))
        trials = self.sampler.draw_for_cost(2 * WIDTH, generator)

        def gradient(at: Array) -> Array:
            terms = CostSample(self.sampler, self.rows(at), trials).gradients(0.0)[1]
            return np.asarray(self.pull_back @ terms.sum(axis=1))

        nudges = np.where((variables + _NUDGE) * self.unit > self.basis.upper, -_NUDGE, _NUDGE)
        moved = np.array([gradient(variables + nudge) for nudge in np.diag(nudges)])
        root = np.sqrt(self.mass)
        hessian = (moved - gradient(variables)) / nudges[:, None] / np.outer(root, root)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return np.asarray((vectors * np.abs(values)) @ vectors.T * np.outer(root, root))

    def trials_for(self, failures: float, seconds: float, tuning: Tuning) -> int:
        """Return the trials that give so many effective failures, as far as time and memory allow."""
        sampler, program = self.sampler, self.sampler.program
        numbers = 4 * len(program.velocity) + 2 * sampler.periods * len(program.noisy) + 16
        most = min(seconds / sampler.seconds(sampler.risk_steps), _BATCH_NUMBERS / numbers)
        return int(max(min(failures / tuning.efficiency, most), _FEWEST_TRIALS))

    def risk(
        self, variables: Array, trials: int, tuning: Tuning, generator: np.random.Generator
    ) -> SampledRisk:
        """Return the risk, and bring `tuning` up to date."""
        drawn = self.sampler.draw(trials, generator, tuning.tilts)
        sample = RiskSample(self.sampler, self.rows(variables), drawn, tuning.tilts)
        # Carried far, the error of a jump's smoothed derivative grows until it misleads.
        rates = DAMPING_RATES[2 if self.sampler.program.widths.any() else 0 :]
        if tuning.risk_rate is None and not sample.is_distant:
            tuning.risk_rate = rates[clearest([self._whitened(sample.gradients(rate)) for rate in rates])]
        rate = rates[0] if sample.is_distant or tuning.risk_rate is None else tuning.risk_rate
        terms = self.pull_back @ sample.gradients(rate)

        if sample.level > (3 * RARE if tuning.tilts else RARE) or not len(self.sampler.program.noisy):
            tuning.tilts = None
        else:
            tuning.tilts = (
                sample.refitted(tuning.tilts, generator) if tuning.tilts else self.sampler.no_tilts()
            )
        tuning.efficiency = math.sqrt(tuning.efficiency * max(sample.effective, 1.0) / sample.count)
        gradient = terms.sum(axis=1)
        scatter = terms @ terms.T - np.outer(gradient, gradient) / terms.shape[1]
        return SampledRisk(sample.is_distant, sample.probit, gradient, scatter)

    def probit(self, variables: Array, trials: int, tuning: Tuning, generator: np.random.Generator) -> float:
        """Return the probit alone."""
        drawn = self.sampler.draw(trials, generator, tuning.tilts)
        return RiskSample(self.sampler, self.rows(variables), drawn, tuning.tilts).probit

    def _whitened(self, terms: Array) -> Array:
        return np.asarray(self.pull_back @ terms / np.sqrt(self.mass)[:, None])

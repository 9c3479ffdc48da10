"""The design on one grid as a nonlinear programme: an objective, constraints, and their gradients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.simulation.means import Grid, MeanSweep, Weights
from equishift.stochastic.basis import Basis


@dataclass(frozen=True, eq=False)
class Goal:
    """What to minimise, and bounds on the measures: the reliability β, and then the mean final state."""

    is_safety: bool
    """Whether to minimise −β, and not the cost."""
    lower: Array
    upper: Array
    sizes: Array
    """The unit in which each measure's constraint is counted."""

    @cached_property
    def rows(self) -> tuple[NDArray[np.intp], Array, Array]:
        """For each constraint, its measure, its factor and its offset: factor·measure − offset ≥ 0."""
        bounds = np.append(self.lower, -self.upper) / np.tile(self.sizes, 2)
        rows = np.flatnonzero(np.isfinite(bounds))
        return rows % len(self.sizes), np.append(1 / self.sizes, -1 / self.sizes)[rows], bounds[rows]

    def slack(self, measures: Array) -> Array:
        """Return each constraint's value, which must not be negative."""
        which, factors, offsets = self.rows
        return np.asarray(factors * measures[which] - offsets)


@dataclass(frozen=True, eq=False)
class Programme:
    """Its variables are the basis's in `units`, so that a step of 1 moves the controls by their scales."""

    basis: Basis
    grid: Grid
    parts: int
    goal: Goal
    scales: Array
    defects: Array
    """How far each measure's true value lies above the grid's."""

    @cached_property
    def units(self) -> Array:
        basis = self.basis
        return np.asarray(self.scales[basis.control_of] * np.sqrt(basis.move.duration / basis.widths))

    @cached_property
    def inequalities(self) -> tuple[Array, Array]:
        """The limits, as `matrix`·variables ≥ `floor`, with rows of length 1."""
        matrix, floor = self.basis.inequalities
        lengths = np.maximum(np.linalg.norm(matrix * self.units, axis=1), 1e-300)
        return matrix * self.units / lengths[:, None], floor / lengths

    def at(self, variables: Array, is_free: bool = False) -> "Evaluation":
        """Evaluate at the nearest variables within the limits or, if `is_free`, just where they are."""
        check_budget()
        values = variables * self.units if is_free else self.basis.project(variables * self.units)
        sweep = self.grid.sweep(self.basis.protocol(values).control, self.parts, differentiate=True)
        return Evaluation(self, values, sweep)

    def evaluate(self, values: Array) -> "Evaluation":
        """Evaluate at the basis's own variables."""
        return self.at(values / self.units)

    @cached_property
    def resting_dose(self) -> float:
        basis = self.basis
        resting = np.where(
            basis.fixed[basis.place_of, basis.control_of] == 0, basis.move.start.control[basis.control_of], 0
        )
        return 0.0 if basis.dose is None else float(basis.dose @ resting)


@dataclass(frozen=True, eq=False)
class Evaluation:
    programme: Programme
    values: Array
    """The basis's variables."""
    sweep: MeanSweep

    @property
    def variables(self) -> Array:
        return self.values / self.programme.units

    @cached_property
    def objective(self) -> float:
        programme, dose = self.programme, self.programme.basis.dose
        if programme.goal.is_safety:
            return float(-self.measures[0])
        return self.sweep.cost if dose is None else float(dose @ self.values - programme.resting_dose)

    @cached_property
    def measures(self) -> Array:
        return np.asarray(np.append(self.sweep.reliability, self.sweep.arrival) + self.programme.defects)

    @cached_property
    def slack(self) -> Array:
        return self.programme.goal.slack(self.measures)

    @property
    def violation(self) -> float:
        return float(np.maximum(-self.slack, 0).sum())

    @cached_property
    def gradient(self) -> Array:
        return self.lagrangian_gradient(np.zeros(len(self.slack)))

    @cached_property
    def jacobian(self) -> Array:
        which, factors, _ = self.programme.goal.rows
        rows = {each: self._pull_back(0.0, np.eye(len(self.measures))[each]) for each in set(which)}
        return np.reshape([rows[each] for each in which], (len(which), len(self.values))) * factors[:, None]

    def lagrangian(self, multipliers: Array) -> float:
        return self.objective - float(multipliers @ self.slack)

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        """Return the gradient of objective − multipliers·slack, by one adjoint sweep."""
        goal = self.programme.goal
        weights = np.bincount(goal.rows[0], -goal.rows[1] * multipliers, len(self.measures)).astype(float)
        weights[0] -= goal.is_safety
        return self._pull_back(float(not goal.is_safety), weights)

    def _pull_back(self, cost: float, measures: Array) -> Array:
        basis = self.programme.basis
        weights = Weights(cost if basis.dose is None else 0.0, float(measures[0]), measures[1:])
        gradient = basis.pull_back(self.sweep.pull_back(weights))
        return np.asarray(
            (gradient if basis.dose is None else gradient + cost * basis.dose) * self.programme.units
        )

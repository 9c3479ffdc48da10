"""Sequential quadratic programming on noisy gradients, with fresh trials at every step.

Each step minimises a quadratic model of the cost within the limits, while the linearised probit of the risk
moves to its aim. A proximal term keeps the step within a radius, which grows while successive steps agree
and shrinks when they disagree, as they do once sampling noise is all that is left.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.simulation.adjoint.gradients import DAMPING_RATES, member_failures
from equishift.simulation.adjoint.tilts import Tilts
from equishift.stochastic.qp import minimise_quadratic
from equishift.stochastic.sampled.arrival import Arrival
from equishift.stochastic.sampled.objective import SampledCost, SampledObjective, SampledRisk, Tuning

FIRST_RADIUS = 0.2
_SMALLEST_RADIUS, _LARGEST_RADIUS = 1e-4, 3.0
_RETUNING = 4
"""The step at which the damping is chosen, once the size of the samples has been found."""
_MEMORY = 0.7
_NEAR = 0.4
"""A probit this close to its aim is being held there."""
_CORRECTING_RADIUS = 0.05
_MOST_COST_TRIALS = 8192
_CLEARANCE = 0.05
"""A member without noise is kept this far from failing, in the probit, for the sake of a finer time step."""


class RiskGoal(NamedTuple):
    """The least cost with a failure probability of at most `aim`, if there is one; or else the least risk."""

    aim: float | None
    is_safest: bool = False

    @property
    def has_risk(self) -> bool:
        return self.is_safest or self.aim is not None

    @property
    def probit(self) -> float:
        return -math.inf if self.is_safest else float(special.ndtri(self.aim or 1.0))


class SampleSizes(NamedTuple):
    """How many steps to take, and how large a sample to draw for each."""

    steps: int
    failures: float
    """The effective failures wanted. The cost gets thirty times as many trials."""
    seconds: float
    """The most for the trials of one step, by a count of operations."""
    smoothing: float = 0.05
    """Steps avoid changes of the control that are briefer than this share of the duration."""


@dataclass(frozen=True, eq=False)
class ChainState:
    """A protocol's variables, with the averages that were seen on the last steps to it."""

    variables: Array
    radius: float = FIRST_RADIUS
    cost: float | None = None
    probit: float | None = None
    price: float = 0.0
    """What a unit less of the probit costs: the cap's Lagrange multiplier."""
    tilts: Tilts | None = None
    efficiency: float = 0.1
    """With `tilts`, what the chain has learnt about how to sample."""


class ProximalStep(NamedTuple):
    """A change of the variables, the price of the risk there, and the change's cosine with the last one."""

    change: Array
    price: float
    agreement: float


class Chain:
    """One chain of steps."""

    def __init__(
        self,
        objective: SampledObjective,
        arrival: Arrival | None,
        goal: RiskGoal,
        start: ChainState,
        generator: np.random.Generator,
    ) -> None:
        self.objective, self.arrival, self.goal, self.generator = objective, arrival, goal, generator
        self.start, self.tuning = start, Tuning(start.tilts, start.efficiency, DAMPING_RATES[2], 0.0)
        size = objective.basis.size
        self._normal: Array | None = None
        self._price, self._smoothing = start.price, 0.0
        self._no_cost = SampledCost(0.0, 0.0, np.zeros(size))
        self._scatter, self._curvature = np.zeros((size, size)), np.zeros((size, size))

    def run(self, effort: SampleSizes, averaged: float) -> ChainState:
        """Return the mean of the last iterates, which are the share `averaged` of all."""
        objective, goal, start = self.objective, self.goal, self.start
        self._smoothing = effort.smoothing
        variables, radius, last_step = start.variables, start.radius, np.zeros(len(start.variables))
        seen: list[tuple[Array, SampledCost, SampledRisk | None, float]] = []
        for index in range(effort.steps):
            check_budget()
            if index == _RETUNING:
                self.tuning.risk_rate = self.tuning.cost_rate = None
            if index == 0 and not goal.is_safest:
                self._curvature = objective.cost_curvature(variables, self.generator)
            cost, risk = self.measure(variables, effort)
            if seen and self._is_setback(cost, risk, *seen[-1][1:3], last_step):
                variables = seen.pop()[0]
                cost, risk = self.measure(variables, effort)
                radius, last_step = min(radius, self._length(last_step)) / 3, 0 * last_step
            radius = max(radius, _SMALLEST_RADIUS)
            step, price, agreement = self.step(variables, cost, risk, radius, last_step)
            seen.append((variables, cost, risk, price))
            radius = min(radius * math.exp(agreement / 2), _LARGEST_RADIUS)
            moved = self.keeping_arrival(objective.project(variables + step))
            if moved is None:
                radius, moved = min(radius, self._length(step)) / 2, variables
            variables, last_step = moved, moved - variables
        last = seen[-max(round(averaged * len(seen)), 1) :]
        mean = self.keeping_arrival(np.mean([variables, *(each[0] for each in last[1:])], axis=0))
        return ChainState(
            variables if mean is None else mean,
            radius,
            None if goal.is_safest else float(np.mean([cost.value for _, cost, _, _ in last])),
            float(np.mean([risk.probit for _, _, risk, _ in last if risk])) if goal.has_risk else None,
            float(np.median([price for *_, price in last])),
            self.tuning.tilts if self.tuning.tilts and len(self.tuning.tilts.counts) else None,
            self.tuning.efficiency,
        )

    def settle(self, effort: SampleSizes) -> ChainState:
        """Return the start, moved along one line until the risk is at its aim (Robbins and Monro)."""
        objective, aim, start = self.objective, self.goal.probit, self.start
        variables = start.variables
        probit, gradient = self._slope(effort)
        for index in range(effort.steps):
            check_budget()
            if index:
                trials = objective.trials_for(effort.failures, effort.seconds, self.tuning)
                probit = objective.probit(variables, trials, self.tuning, self.generator)
            if probit < aim and not start.price > 0:
                continue
            change = float(np.clip(aim - probit, -0.3, 0.3)) / max(index - 1, 1)
            moved = self.keeping_arrival(
                objective.project(variables + self._along(variables, gradient, change))
            )
            variables = variables if moved is None else moved
        return replace(start, variables=variables, probit=aim if abs(probit - aim) < 0.1 else probit)

    def settle_count(self, effort: SampleSizes, allowed: int) -> ChainState:
        """Return the start, moved along one line until just `allowed` members fail without noise."""
        objective, start, gradient = self.objective, self.start, self._slope(effort)[1]

        def moved(change: float) -> Array:
            variables = objective.project(start.variables + self._along(start.variables, gradient, change))
            arriving = self.keeping_arrival(variables)
            return start.variables if arriving is None else arriving

        def failing(change: float) -> float:
            return float(
                member_failures(objective.sampler, objective.rows(moved(change)), False, self.generator).sum()
            )

        changes = [0.3] * (start.price > 0) + [-0.01 * 2**power for power in range(10)]
        if (index := next((i for i, each in enumerate(changes) if failing(each) <= allowed), None)) is None:
            return replace(start, probit=max(start.probit or 0.0, self.goal.probit + _NEAR))
        safe, unsafe = changes[index], changes[max(index - 1, 0)]
        for _ in range(5 * bool(index)):
            middle = (safe + unsafe) / 2
            safe, unsafe = (middle, unsafe) if failing(middle) <= allowed else (safe, middle)
        return replace(
            start, variables=moved(safe - _CLEARANCE / math.sqrt(allowed + 1)), probit=self.goal.probit
        )

    def _slope(self, effort: SampleSizes) -> tuple[float, Array]:
        """Return the start's probit and its gradient. The first samples only tune those that follow."""
        objective, risks = self.objective, []
        for index in range(6):
            self.tuning.risk_rate = None if index == 2 else self.tuning.risk_rate
            trials = objective.trials_for(effort.failures / 4, effort.seconds / 2, self.tuning)
            risks.append(objective.risk(self.start.variables, trials, self.tuning, self.generator))
        return float(np.mean([each.probit for each in risks[2:]])), np.mean(
            [each.gradient for each in risks[2:]], axis=0
        )

    def _along(self, variables: Array, gradient: Array, change: float) -> Array:
        """Return a short step within the limits that changes the probit by `change`, as far as one can."""
        mass, (matrix, floor) = self.objective.mass, self.inequalities(variables)
        if not (change and (steepness := float(gradient**2 @ (1 / mass))) > 0):
            return np.zeros_like(variables)
        found = minimise_quadratic(np.diag(mass), -change * gradient / steepness, matrix, floor)
        if found is None or not (achieved := float(gradient @ found[0]) / change) > 0:
            return np.zeros_like(variables)
        step = found[0] / max(achieved, 0.05)
        return step * min(FIRST_RADIUS / self._length(step), 1.0)

    def measure(self, variables: Array, effort: SampleSizes) -> tuple[SampledCost, SampledRisk | None]:
        """Return what the goal needs of the cost and the risk, from fresh trials."""
        objective, risk = self.objective, None
        cost = self._no_cost if self.goal.is_safest else self.cost(variables, effort)
        if self.goal.has_risk:
            trials = objective.trials_for(effort.failures, effort.seconds, self.tuning)
            risk = objective.risk(variables, trials, self.tuning, self.generator)
        return cost, risk

    def cost(self, variables: Array, effort: SampleSizes) -> SampledCost:
        """Return the mean cost, from as many fresh trials as the effort allows."""
        sampler = self.objective.sampler
        affordable = effort.seconds / (3 * sampler.seconds(sampler.cost_steps))
        trials = int(max(min(30 * effort.failures, affordable, _MOST_COST_TRIALS), 64))
        return self.objective.cost(variables, trials, self.tuning, self.generator)

    def step(
        self, variables: Array, cost: SampledCost, risk: SampledRisk | None, radius: float, last: Array
    ) -> ProximalStep:
        """Return a step within the limits and about the radius, and how it agrees with the `last`."""
        metric, (matrix, floor) = self._metric(risk), self.inequalities(variables)
        factor = linalg.cho_factor(metric)

        def steepness(gradient: Array) -> float:
            return math.sqrt(max(gradient @ linalg.cho_solve(factor, gradient), 1e-300))

        def safest(gradient: Array, length: float) -> Array:
            found = minimise_quadratic(metric / length, gradient / steepness(gradient), matrix, floor)
            return found[0] if found else np.zeros_like(variables)

        if risk and (self.goal.is_safest or risk.is_distant):
            step, self._normal = safest(risk.gradient, radius), None
            return ProximalStep(step, 0.0, _cosine(step, last, metric))
        gradient, normal, reach, is_held = cost.gradient, 0 * cost.gradient, radius, False
        if risk:
            gap, normal = self.goal.probit - risk.probit, risk.gradient
            if abs(gap) < _NEAR and self._normal is not None:
                # The noise of a gradient would bias a step that is projected along that same gradient.
                normal, gap, reach, is_held = self._normal, gap / 2, max(radius, _CORRECTING_RADIUS), True
                gradient = gradient + self._price * (risk.gradient - normal)
            self._normal = _MEMORY * normal + (1 - _MEMORY) * risk.gradient
            # Far from the aim, a step need only gain most of what the safest one would.
            change = min(gap, 1.0) if gap > 0 else max(gap, 0.7 * float(normal @ safest(normal, reach)))
            matrix, floor = np.vstack([matrix, -normal]), np.append(floor, -change)
        stiffness = steepness(cost.gradient) / radius + 1e-4 * np.trace(self._curvature) / np.trace(metric)
        hessian = metric + self._curvature / stiffness
        if not (found := minimise_quadratic(hessian, gradient / stiffness, matrix, floor)):
            return ProximalStep(np.zeros_like(variables), 0.0, -1.0)
        step, price = found[0], float(found[1][-1] * stiffness) if risk else 0.0
        pair = np.array([step, last])
        if is_held and normal.any():
            # Corrections of the risk answer its sampling error, and say nothing about the radius.
            correction = np.linalg.solve(hessian, normal)
            pair -= np.outer(pair @ normal, correction) / (normal @ correction)
        self._price = _MEMORY * self._price + (1 - _MEMORY) * price if is_held else price
        return ProximalStep(
            step * min(2 * reach / max(self._length(step), 1e-300), 1.0),
            price,
            _cosine(pair[0], pair[1], hessian),
        )

    def inequalities(self, variables: Array) -> tuple[Array, Array]:
        """Return the limits and the linearised arrival, as `matrix`·step ≥ `floor`."""
        matrix, floor = self.objective.limits
        floor = np.minimum(floor - matrix @ variables, 0.0)
        if self.arrival is None:
            return matrix, floor
        rows, bounds = self.arrival.inequalities(variables)
        return np.vstack([matrix, rows]), np.append(floor, bounds)

    def keeping_arrival(self, variables: Array) -> Array | None:
        """Return the variables, moved a little if that is needed for the arrival; or `None`."""
        return self.arrival.restored(variables, attempts=6) if self.arrival else variables

    def _metric(self, risk: SampledRisk | None) -> Array:
        """Return the mean square of the control, stiffened in the directions in which failures differ."""
        mass = self.objective.mass
        metric = np.diag(mass) + self._smoothing**2 * self.objective.roughness + self._scatter
        if risk and (size := float(risk.scatter.diagonal() @ (1 / mass))) > 0:
            self._scatter = _MEMORY * self._scatter + (1 - _MEMORY) * len(mass) / size * risk.scatter
        return np.asarray(metric)

    def _length(self, step: Array) -> float:
        return math.sqrt(self.objective.mass @ step**2)

    def _is_setback(
        self,
        cost: SampledCost,
        risk: SampledRisk | None,
        old_cost: SampledCost,
        old_risk: SampledRisk | None,
        step: Array,
    ) -> bool:
        """Tell whether a step did so much worse than was foreseen that it is better taken back."""
        if risk and old_risk and not risk.probit < max(old_risk.probit, self.goal.probit) + 0.8:
            return True
        foreseen = abs(old_cost.gradient @ step) + step @ self._curvature @ step
        return not cost.value <= old_cost.value + 3 * foreseen + 5 * old_cost.error + 1e-2 * abs(
            old_cost.value
        )


def _cosine(first: Array, second: Array, metric: Array) -> float:
    squares = float(first @ metric @ first) * float(second @ metric @ second)
    return float(first @ metric @ second) / math.sqrt(max(squares, 1e-300))

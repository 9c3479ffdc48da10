"""The mean cost of the masses that a sweep leaves at its stages, and its gradient."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.simulation.density.fields import Places, SeparatedField, difference_steps, scatter
from equishift.simulation.density.lattice import Lattice, noise_energy
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.stages import TimeStages

_NEGLIGIBLE = 1e-12
_NEAR, _FAR = 0.12, 0.6
"""Distances ∫|p − p_eq| dq from equilibrium: within one to subtract its sum, and past the other to stop."""


class Linearised(NamedTuple):
    cost: float
    by_mass: Array | None
    """The gradient in each stage's masses, unless the cost does not depend on them."""
    by_row: Array
    """The gradient in the protocol's rows, with the masses fixed."""


class LatticeCharge(ABC):
    """A cost, tabulated on one lattice."""

    field: SeparatedField
    offset = 0.0
    """What the whole protocol costs beyond the sum over its stages."""
    free_energy_change: float | None = None

    @abstractmethod
    def total(self, stages: TimeStages, control: Array, masses: Array) -> float:
        """Return the cost of these stages."""

    @abstractmethod
    def linearise(self, stages: TimeStages, control: Array, masses: Array) -> Linearised:
        """Return the same with its gradients."""


class RateCharge(LatticeCharge):
    """∫⟨L⟩ dt, by the quadrature of the time steps themselves."""

    def __init__(self, cost: MeanCost, lattice: Lattice, box: tuple[Array, Array], duration: float) -> None:
        self._cost, self._nodes, self._size = cost, lattice.nodes, len(box[0])
        self._is_alive = np.zeros(len(lattice.nodes), dtype=bool)
        self._is_alive[lattice.alive] = True
        steps, fastest = difference_steps(*box), 8 * (box[1] - box[0]) / duration
        self._steps = np.append(steps, steps / duration)
        samples = scatter(np.append(box[0], -fastest), np.append(box[1], fastest))
        samples = np.column_stack([samples, np.arange(len(samples)) % 3 == 2])
        self.field = SeparatedField.of(self._rates, len(lattice.nodes), samples)
        if not cost.depends_on_rate:
            self._steps = steps

    def total(self, stages: TimeStages, control: Array, masses: Array) -> float:
        amounts = self.field.amounts(self._arguments(stages, control))
        return _inner(amounts, self._moments(stages, masses))

    def linearise(self, stages: TimeStages, control: Array, masses: Array) -> Linearised:
        amounts, slopes = self.field.expand(self._arguments(stages, control), self._steps)
        moments = self._moments(stages, masses)
        direct = np.einsum("asp,sp->sa", slopes, moments)
        rates = direct[:, self._size :] if len(self._steps) > self._size else None
        by_mass = None
        if not self.field.is_uniform:
            by_mass = _table(self.field, amounts * stages.weights[:, None])
        return Linearised(_inner(amounts, moments), by_mass, stages.pull_back(direct[:, : self._size], rates))

    def _moments(self, stages: TimeStages, masses: Array) -> Array:
        return np.asarray(self.field.pull_back(masses) * stages.weights[:, None])

    @staticmethod
    def _arguments(stages: TimeStages, control: Array) -> Array:
        return np.column_stack([stages.controls(control), stages.rates(control), stages.jumps])

    def _rates(self, nodes: Places, arguments: Array) -> Array:
        stages = arguments[:, : self._size], arguments[:, self._size : -1], arguments[:, -1]
        if not self._cost.depends_on_state:
            return np.repeat(self._cost.control_part(*stages)[:, None], len(nodes), axis=1)
        table = self._cost.rate(
            np.broadcast_to(self._nodes[nodes, None], (len(arguments), len(nodes), 1)), *stages
        )
        if not (is_alive := self._is_alive[nodes]).all():
            table[:, ~is_alive] = self._cost.control_part(*stages)[:, None]
        return table


class WorkCharge(LatticeCharge):
    """The work, as the mean change of the energy over the stretch of control that each stage stands for.

    That is exact for a jump, and continuous where the force is not. A slow protocol dissipates far less than
    the error of this sum. So near equilibrium, the same sum over the Boltzmann laws is subtracted from it,
    and its exact value, ΔF, is added.
    """

    def __init__(
        self, cost: MeanCost, lattice: Lattice, box: tuple[Array, Array], first_masses: Array | None
    ) -> None:
        """`first_masses` are those of a start in equilibrium, if it is one."""
        self._cost, self._nodes, self._steps = cost, lattice.nodes, difference_steps(*box)
        self._is_alive = np.zeros(len(lattice.nodes), dtype=bool)
        self._is_alive[lattice.alive] = True
        self.field = SeparatedField.of(self._energies, len(lattice.nodes), scatter(*box))
        self._subtracts = False
        move, line = cost.move, lattice.line
        self._thermal = noise_energy(move.model, line.noise) or 0.0
        if not self._thermal:
            return
        first, last = (
            self._energies(np.arange(len(lattice.nodes)), move.ramp.control[[0, -1]]) / self._thermal
        )
        weights = lattice.log_weights(move.start.control, float(move.start.state[0]))
        self._cells = np.where(self._is_alive, weights + first, -np.inf)
        before, after = (np.logaddexp.reduce(self._cells - each) for each in (first, last))
        self._change = float(self._thermal * (before - after))
        is_open = np.array([line.low_absorbs, True])
        is_confined = not (np.exp((self._cells - last)[[1, -2]] - after)[is_open] > _NEGLIGIBLE).any()
        if first_masses is not None and is_confined and np.isfinite(self._change):
            peak = int(first_masses.argmax())
            own = weights[peak] - np.log(first_masses[peak])
            self.free_energy_change = float(self._thermal * (own - after))

    def is_near_equilibrium(self, stages: TimeStages, control: Array, masses: Array) -> bool:
        if not self._thermal:
            return False
        laws = self._boltzmann(self.field.amounts(stages.controls(control)))
        return bool(np.abs(masses - laws).sum(axis=1).max() < _NEAR)

    def subtract_equilibrium(self) -> None:
        self._subtracts, self.offset = True, self._change

    def total(self, stages: TimeStages, control: Array, masses: Array) -> float:
        if self._subtracts:
            masses = masses - self._boltzmann(self.field.amounts(stages.controls(control)))
        changes = np.diff(self.field.amounts(stages.edges(control)), axis=0)
        return _inner(changes, self.field.pull_back(masses))

    def linearise(self, stages: TimeStages, control: Array, masses: Array) -> Linearised:
        field, count = self.field, len(masses) + 1
        arguments = stages.edges(control)
        if self._subtracts:
            arguments = np.vstack([arguments, stages.controls(control)])
        amounts, slopes = field.expand(arguments, self._steps)
        changes = amounts[1:count] - amounts[: count - 1]
        by_mass, by_control = _table(field, changes), np.zeros((count - 1, len(self._steps)))
        if self._subtracts:
            laws = self._boltzmann(amounts[count:])
            masses = masses - laws
            if not np.abs(masses).sum(axis=1).max() < _FAR:
                changes[:] = np.nan
            laws *= by_mass - np.einsum("sn,sn->s", laws, by_mass)[:, None]
            by_control = np.einsum("asp,sp->sa", slopes[:, count:], field.pull_back(laws)) / self._thermal
        moments = field.pull_back(masses)
        outflows = np.zeros_like(amounts[:count])
        outflows[1:] = moments
        outflows[:-1] -= moments
        by_edge = np.einsum("asp,sp->sa", slopes[:, :count], outflows)
        return Linearised(_inner(changes, moments), by_mass, stages.pull_back(by_control, edges=by_edge))

    def _boltzmann(self, amounts: Array) -> Array:
        laws: Array = self._cells - self.field.table(amounts / self._thermal)
        laws -= laws.max(axis=1, keepdims=True)
        np.exp(np.maximum(laws, -200, out=laws), out=laws)
        laws /= laws.sum(axis=1, keepdims=True)
        return laws

    def _energies(self, nodes: Places, controls: Array) -> Array:
        states = np.broadcast_to(self._nodes[nodes, None], (len(controls), len(nodes), 1))
        return np.where(self._is_alive[nodes], self._cost.energy(states, controls[:, None]), 0.0)


def _table(field: SeparatedField, amounts: Array) -> Array:
    return np.nan_to_num(amounts) if field.is_dense else field.table(amounts)


def _inner(amounts: Array, moments: Array) -> float:
    """Return the sum of the products, in which a node without mass counts for nothing even if undefined."""
    total = float(np.vdot(amounts, moments))
    return total if np.isfinite(total) else float((amounts * moments)[moments != 0].sum())

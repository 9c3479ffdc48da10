"""The mean cost under the Gaussian laws at a run of stages, by cubature, and its gradient."""

from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.costs.base import DQ, DU, Q, U
from equishift.formulas.evaluate import Formulas, joined
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.moments.gaussian import cubature, roots
from equishift.simulation.stages import TimeStages


class Gradients(NamedTuple):
    by_mean: Array
    by_covariance: Array
    by_row: Array
    """In the protocol's rows, with the moments fixed."""


class GaussianCharge:
    """`total` is the cost. Work is the mean change of the energy over the control that each stage stands for.

    `least` is the deviation below which a coordinate counts as having none.
    """

    def __init__(
        self,
        cost: MeanCost,
        stages: TimeStages,
        control: Array,
        moments: tuple[Array, Array],
        least: Array,
        parts: int,
    ) -> None:
        means, covariances = moments
        self._cost, self._stages, self._states = cost, stages, means[:, None]
        self._points, self._weights = cubature(means.shape[1], cost.degree, parts)
        self._inverse_roots = None
        if cost.degree > 1:
            root, self._inverse_roots = roots(covariances, least)
            self._states = self._states + self._points @ root.swapaxes(1, 2)
        self._hamiltonian = cost.move.model.hamiltonian if cost.is_work else None
        if self._hamiltonian:
            edges = stages.edges(control)
            self._ends = joined(self._states, np.stack([edges[:-1], edges[1:]])[:, :, None])
            self.total = float(
                np.diff(self._hamiltonian(self._ends)[..., 0], axis=0).sum(axis=(0, 1)) @ self._weights
            )
        else:
            self._arguments = self._states, stages.controls(control), stages.rates(control), stages.jumps
            self.total = float(stages.weights @ cost.rate(*self._arguments) @ self._weights)

    def gradients(self) -> Gradients:
        by_state, by_row = self._of_work(self._hamiltonian) if self._hamiltonian else self._of_rate()
        curvature = np.zeros((1, 1, 1))
        if self._inverse_roots is not None:
            # Price's and Stein's identities: ∂⟨L⟩/∂C = ½⟨∇²L⟩ = ½·C⁻¹⟨(q − m)·∇Lᵀ⟩.
            curvature = self._inverse_roots @ (self._points.T @ by_state)
        return Gradients(by_state.sum(axis=1), (curvature + curvature.swapaxes(1, 2)) / 4, by_row)

    def _of_work(self, hamiltonian: Formulas) -> tuple[Array, Array]:
        size = self._states.shape[-1]
        before, after = hamiltonian.jacobian(self._ends)[..., 0, :] * self._weights[:, None]
        by_edge = np.zeros((len(after) + 1, after.shape[-1] - size))
        by_edge[1:] += after[..., size:].sum(axis=1)
        by_edge[:-1] -= before[..., size:].sum(axis=1)
        return (after - before)[..., :size], self._stages.pull_back(0 * by_edge[1:], edges=by_edge)

    def _of_rate(self) -> tuple[Array, Array]:
        model, (states, controls, _, _) = self._cost.move.model, self._arguments
        slopes = (
            self._cost.slopes(*self._arguments)
            * (self._stages.weights[:, None] * self._weights)[..., None, None]
        )
        by_state, by_velocity = slopes[..., : model.size, Q], slopes[..., : model.size, DQ]
        by_control, by_rate = (slopes[..., : model.control_size, each].sum(axis=1) for each in (U, DU))
        if by_velocity.any():
            by_state = by_state + by_velocity @ model.state_jacobian(states[:, 0], controls)
            controls = np.broadcast_to(controls[:, None], (*states.shape[:2], model.control_size))
            by_control += np.einsum("spi,spia->sa", by_velocity, model.control_jacobian(states, controls))
        return by_state, self._stages.pull_back(by_control, by_rate)

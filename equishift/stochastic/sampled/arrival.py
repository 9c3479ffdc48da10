"""Exact and near arrival in a sampled design: they bind the noise-free path of the problem's own model."""

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.paths.integrate import Persistence, integrate
from equishift.simulation.adjoint.gradients import final_state_jacobian
from equishift.simulation.adjoint.sampler import PathSampler
from equishift.stochastic.qp import minimise_quadratic
from equishift.stochastic.sampled.objective import SampledObjective

_PERSISTENCE = Persistence(tolerance=1e-9, explicit_steps=300_000, implicit_steps=20_000)
_EXACT = 1e-5
"""What is left of a miss, in spreads, under exact arrival."""
_INSIDE = 0.99
"""Steps aim this far into the tolerance, so that their curvature seldom carries them out of it."""


class Arrival:
    """Each coordinate's miss at the end, in units of its tolerance, must lie between −1 and 1."""

    def __init__(self, objective: SampledObjective, nominal: PathSampler) -> None:
        self._objective, self.nominal, self._move = objective, nominal, objective.basis.move
        self._tolerance = np.maximum(self._move.tolerance, _EXACT * nominal.layout.spread)

    def misses(self, variables: Array) -> Array:
        """Return each coordinate's miss; infinite if the path diverges."""
        move, protocol = self._move, self._objective.basis.protocol(variables * self._objective.unit)
        path = integrate(move.model, None, move.start.state, protocol.time, protocol.control, _PERSISTENCE)
        end = path.end_state if path.outcome == "complete" else np.inf
        return np.asarray((end - move.target.state) / self._tolerance)

    def inequalities(self, variables: Array) -> tuple[Array, Array]:
        """Return `matrix`·step ≥ `floor`, which keeps the arrival to first order and holds for no step."""
        jacobian, misses = self._jacobian(variables), self.misses(variables)
        floor = np.minimum(np.append(-_INSIDE - misses, misses - _INSIDE), 0.0)
        return np.vstack([jacobian, -jacobian]), floor

    def restored(self, variables: Array, attempts: int) -> Array | None:
        """Return nearby variables that arrive, by the method of Levenberg and Marquardt; else `None`."""
        misses, caution = self.misses(variables), 1e-8
        for _ in range(attempts):
            if not np.abs(misses).max() > 1 or not np.isfinite(misses).all():
                break
            check_budget()
            trial = self._objective.project(variables + self._correction(variables, misses, caution))
            if _excess(later := self.misses(trial)) < _excess(misses):
                variables, misses, caution = trial, later, caution / 5
            else:
                caution = max(30 * caution, 1e-5)
        return variables if np.abs(misses).max() <= 1 else None

    def _correction(self, variables: Array, misses: Array, caution: float) -> Array:
        """The unknowns are the step, and then what is left of each miss, in spreads."""
        jacobian, (limits, floor) = self._jacobian(variables), self._objective.limits
        left = np.diag(self.nominal.layout.spread / self._tolerance)
        matrix = np.block(
            [[limits, np.zeros((len(limits), len(left)))], [jacobian, left], [-jacobian, -left]]
        )
        floor = np.concatenate([floor - limits @ variables, -_INSIDE - misses, misses - _INSIDE])
        weights = np.append(caution * self._objective.mass, np.ones(len(left)))
        found = minimise_quadratic(np.diag(weights), np.zeros(len(weights)), matrix, floor)
        return found[0][: len(variables)] if found else np.zeros_like(variables)

    def _jacobian(self, variables: Array) -> Array:
        in_rows = final_state_jacobian(self.nominal, self._objective.rows(variables))
        return np.asarray((self._objective.pull_back @ in_rows.T).T / self._tolerance[:, None])


def _excess(misses: Array) -> float:
    return float(np.linalg.norm(np.maximum(np.abs(misses) - _INSIDE, 0)))

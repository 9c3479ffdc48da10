"""The Newton system at one point, shifted just enough to have a minimum."""

from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.protocols.optimal.discrete.radau import CONTROL, STAGES, UNKNOWNS
from equishift.protocols.optimal.discrete.transcription import Transcription
from equishift.protocols.optimal.interior.riccati import Factors, Quadratic, factorise, sweep
from equishift.protocols.optimal.interior.stages import invert_stages

NEGLIGIBLE_SHIFT = 1e-9
"""Curvature below this, in the problem's own scales, cannot be told from rounding."""

_LARGEST_SHIFT = 1e14


class Step(NamedTuple):
    change: Array
    multipliers: Array
    decrement: float
    """Twice the fall in cost that the Newton model expects."""


class NewtonSystem:
    """min gᵀd + ½dᵀ(H + shift·metric)d on the linearised dynamics, with a metric in each node's (x, v)."""

    def __init__(self, problem: Transcription) -> None:
        self._problem = problem
        nodes, n = problem.free.shape
        # Fresh arrays of this size would cost as much in page faults as in arithmetic, so they are kept.
        self._inverse, self._response = np.empty((2, nodes - 1, 3 * n, 3 * n))
        self._factors = Factors(*(np.empty((nodes, a * n, b * n)) for a, b in ((2, 2), (1, 1), (1, 2))))

    def update(self, unknowns: Array, separate: Array, multipliers: Array, metric: Array) -> None:
        """Linearise, given the Hessian of all but the dynamics, and the defects' multipliers."""
        problem = self._problem
        model, states = problem.move.model, problem.states(unknowns)
        invert_stages(
            problem.widths, np.ascontiguousarray(model.jacobian(states)), self._inverse, self._response
        )
        curvature = np.ascontiguousarray(model.curvature(states, -multipliers))
        self._quadratic = Quadratic(self._inverse, self._response, separate, curvature, problem.free)
        self._metric = metric

    def is_definite(self, shift: float) -> bool:
        """Factorise with this shift, and tell whether that succeeded."""
        check_budget()
        return factorise(self._quadratic, shift * self._metric, self._factors)

    def convexify(self, least: float, previous: float) -> float | None:
        """Factorise with about the smallest shift from `least` up that serves, and return it, if one does."""
        if self.is_definite(least):
            return least
        shift = max(previous / 4, 4 * least, NEGLIGIBLE_SHIFT) if previous else max(1e-3, 4 * least)
        while shift < _LARGEST_SHIFT:
            if self.is_definite(shift):
                return shift
            shift *= 6
        return None

    def solve(self, gradient: Array, defects: Array) -> Step:
        """Return the step for a gradient and defects, with the last factorisation."""
        rows = len(gradient)
        change, multipliers, decrement = sweep(
            self._quadratic, self._factors, gradient.reshape(rows, -1), defects.reshape(rows, -1)
        )
        return Step(change.reshape(gradient.shape), multipliers.reshape(defects.shape), decrement)

    def softest_direction(self, shift: float, seed: int) -> Array:
        """Return a step of about the least curvature, by inverse iteration. `shift` must make H definite."""
        self.is_definite(shift)
        intervals, n = len(self._metric) - 1, self._metric.shape[1] // 2
        metric, force = self._metric[:-1, n:], np.zeros((intervals, UNKNOWNS, n))
        pushes = np.random.default_rng(seed).standard_normal(metric.shape) / np.sqrt(metric)
        for _ in range(8):
            force[:, CONTROL] = metric * pushes / np.sqrt((metric * pushes**2).sum())
            change = self.solve(force, np.zeros((intervals, STAGES, n))).change
            pushes = change[:, CONTROL]
        return change

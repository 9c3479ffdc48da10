"""The Newton system at one point, shifted just enough to have a minimum."""

from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.protocols.optimal.discrete.objective import Hessian
from equishift.protocols.optimal.discrete.radau import CONTROL, STAGES, UNKNOWNS
from equishift.protocols.optimal.discrete.transcription import Iterate, Transcription
from equishift.protocols.optimal.interior.quadratic import Quadratic
from equishift.protocols.optimal.interior.riccati import Factors, factorise, sweep
from equishift.protocols.optimal.interior.stages import invert_stages

NEGLIGIBLE_SHIFT = 1e-9
"""Curvature below this, in the problem's own scales, cannot be told from rounding."""

_LARGEST_SHIFT = 1e14


class Direction(NamedTuple):
    change: Array
    multipliers: Array
    decrement: float
    """Twice the fall in cost that the Newton model expects."""


class NewtonSystem:
    """min gᵀd + ½dᵀ(H + shift·metric)d on the linearised dynamics, with a metric in each node's (x, v)."""

    def __init__(self, problem: Transcription) -> None:
        self._problem = problem
        (n, m), intervals, count = problem.system.shape, len(problem.modes), len(problem.moving)
        self._ranks = np.full(intervals, -1)
        self._ranks[problem.moving] = np.arange(count)
        # Fresh arrays of this size would cost as much in page faults as in arithmetic, so they are kept.
        self._inverse, self._response = np.empty((count, 3 * n, 3 * n)), np.empty((count, 3 * n, n + 2 * m))
        self._factors = Factors(
            *(np.empty((intervals, a, b)) for a, b in ((n + m, n + m), (m, m), (m, n + m)))
        )

    def update(self, point: Iterate, hessian: Hessian, multipliers: Array, metric: Array) -> None:
        """Linearise, given the Hessian of all but the dynamics, and the defects' multipliers."""
        problem, system = self._problem, self._problem.system
        drift = system.derivatives_at(point.states, point.controls, -multipliers)
        invert_stages(
            problem.widths, drift.in_state, drift.in_push, system.gain, self._inverse, self._response
        )
        self._quadratic = Quadratic(
            self._ranks, problem.modes, *hessian, self._inverse, self._response, *drift[2:]
        )
        self._metric = metric

    def is_definite(self, shift: float) -> bool:
        """Factorise with this shift, and tell whether that succeeded."""
        check_budget()
        return factorise(self._quadratic, self._metric, shift, self._factors)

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

    def solve(self, gradient: Array, defects: Array) -> Direction:
        """Return the step for a gradient and defects, with the last factorisation."""
        change, multipliers, decrement = sweep(
            self._quadratic, self._factors, gradient, defects.reshape(len(defects), -1)
        )
        return Direction(change, multipliers.reshape(defects.shape), decrement)

    def softest_direction(self, shift: float, seed: int) -> Array:
        """Return a step of about the least curvature, by inverse iteration. `shift` must make H definite."""
        self.is_definite(shift)
        n, m = self._problem.system.shape
        metric, force = self._metric[:-1, n:], np.zeros((len(self._metric), UNKNOWNS, max(n, m)))
        pushes = np.random.default_rng(seed).standard_normal(metric.shape) / np.sqrt(metric + 1e-300)
        for _ in range(8):
            force[1:, CONTROL, :m] = metric * pushes / np.sqrt((metric * pushes**2).sum())
            change = self.solve(force, np.zeros((len(self._inverse), STAGES, n))).change
            pushes = change[1:, CONTROL, :m]
        return change

"""Sequential quadratic programming, with a Hessian from differences of gradients that BFGS keeps current."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from equishift.arrays import Array
from equishift.stochastic.programme import Evaluation
from equishift.stochastic.qp import minimise_quadratic

Status = Literal["converged", "moving", "stalled", "good_enough"]

FEASIBLE = 2e-5
"""The violation of the constraints that counts as none."""
PROBE = 1e-4
"""The change of a control, in units of its scale, from which curvature is measured."""

_ITERATIONS = 40
_RESTORATIONS = 8
_PATIENCE = 10
"""So many steps without progress end a descent. It is then at a kink, where the model promises too much."""
_FARTHEST = 0.6
"""How far a protocol may move before its grid must be chosen again."""
_NEARBY = 0.03


class Proposal(NamedTuple):
    step: Array
    multipliers: Array
    gain: float
    """How far the model of the objective falls."""
    violation: float
    """What the linearised constraints still lack after the step."""
    active: Array
    """The normals of the limits and constraints that hold the step back."""


@dataclass
class SqpDescent:
    """A descent from `point`, which its methods advance. It can go on in a programme with the same basis."""

    point: Evaluation
    multipliers: Array
    radius: float = 0.3
    model: Array | None = None
    """A positive definite stand-in for the Lagrangian's Hessian."""
    iterations: int = 0
    sweeps: float = 0
    """The work done, in gradients on the programme's own grid."""
    decrement: float = np.inf
    """How far the objective can still be lowered on this grid."""
    is_minimum: bool = False
    """Whether the last Hessian measured was positive along all directions that are free."""
    _hessian: Array = field(default_factory=lambda: np.zeros((0, 0)))
    _measured_at: Array | None = None
    _age: int = 0
    _penalty: float = 0.0

    def run(
        self,
        tolerance: float,
        enough: float = -np.inf,
        certify: bool = True,
        must_stop: Callable[[Evaluation], bool] = lambda _: False,
    ) -> Status:
        """Descend until less than `tolerance` is left to gain, or the objective is down to `enough`.

        A descent that `must_stop` before then has stalled, and claims no minimum.
        """
        origin = self.point.variables
        if not len(origin):
            self.decrement, self.is_minimum = 0.0, True
            return "converged" if self.point.violation <= FEASIBLE else "stalled"
        history: list[tuple[float, Array]] = []
        for _ in range(_ITERATIONS):
            point = self.point
            if point.objective <= enough and point.violation <= FEASIBLE:
                return "good_enough"
            if np.linalg.norm(point.variables - origin) > _FARTHEST:
                return "moving"
            if self.model is None or self._age > 8 + len(origin) // 2:
                self._measure()
            proposal = self.propose(point)
            self.multipliers = proposal.multipliers
            self.decrement = abs(proposal.gain + self.multipliers @ -point.slack.clip(max=0))
            moved = (
                np.inf if self._measured_at is None else np.linalg.norm(point.variables - self._measured_at)
            )
            is_current = bool(moved < _NEARBY)
            history.append((point.objective, point.slack))
            if len(history) > _PATIENCE and point.violation <= 10 * FEASIBLE:
                objective, slack = history[-_PATIENCE]
                progress = float(objective - self.multipliers @ slack) - point.lagrangian(self.multipliers)
                if abs(progress) <= 3 * tolerance < self.decrement:
                    self.decrement = 3 * abs(progress)
                    return "stalled"
            if self.decrement <= tolerance and point.violation <= FEASIBLE:
                if certify and not is_current:
                    self.model = None
                elif not (certify and self._leave_saddle(proposal, tolerance)):
                    return "converged"
            elif must_stop(point):
                self.is_minimum = False
                return "stalled"
            elif not self._search(proposal, point.objective - enough):
                if self._age == 0 and is_current:
                    return "stalled"
                self.model = None
        return "moving"

    def propose(
        self, point: Evaluation, slack: Array | None = None, gradient: Array | None = None
    ) -> Proposal:
        """Return the step of the quadratic model. It asks only for what the constraints can give nearby."""
        matrix, floor = point.programme.inequalities
        jacobian, slack = point.jacobian, point.slack if slack is None else slack
        gradient = point.gradient if gradient is None else gradient
        normals, limits = np.vstack([jacobian, matrix]), np.minimum(floor - matrix @ point.variables, 0)
        lacking, count = np.maximum(-slack, 0), len(slack)
        reach = self.radius * np.linalg.norm(jacobian, axis=1)
        share = float(np.min(reach[lacking > 0] / lacking[lacking > 0], initial=1.0))
        if self.model is not None and np.isfinite(normals.sum() + gradient.sum() + share):
            for asked in (share, share / 3, share / 10, share / 100, 0.0):
                needed = np.append(-slack - (1 - asked) * lacking, limits)
                if solved := minimise_quadratic(self.model, gradient, normals, needed):
                    step, multipliers = solved
                    gain = float(-gradient @ step - step @ self.model @ step / 2)
                    left = float((1 - asked) * lacking.sum())
                    return Proposal(step, multipliers[:count], gain, left, normals[multipliers > 0])
        return Proposal(np.zeros(len(point.values)), self.multipliers, np.inf, point.violation, normals[:0])

    def restore(self) -> None:
        """Meet the constraints closely by Newton steps along the line on which the optimum follows them."""
        if not len(self.point.values):
            return
        point, programme = self.point, self.point.programme
        if self.model is None:
            self._measure()
        is_tight = self.multipliers > 0
        resting = self.propose(point, np.where(is_tight, 0.0, np.maximum(point.slack, 0)))
        assert self.model is not None
        # With this gradient the point is the model's optimum, but for what the constraints lack.
        gradient = point.gradient + self.model @ resting.step

        def miss(each: Evaluation) -> float:
            return each.violation + float(np.maximum(each.slack, 0) @ is_tight)

        for _ in range(_RESTORATIONS):
            if miss(self.point) <= FEASIBLE / 4:
                break
            step = self.propose(self.point, gradient=gradient).step
            trials = (programme.at(self.point.variables + share * step) for share in (1, 0.5, 0.1))
            better = (
                each for each in trials if miss(each) < miss(self.point) and np.isfinite(each.objective)
            )
            if (trial := next(better, None)) is None:
                break
            self.point = trial

    def guess_model(self, length: float) -> None:
        """Begin without a Hessian, by a step of this length down the gradient."""
        slope = np.linalg.norm(self.point.gradient)
        if 0 < slope < np.inf:
            self.model = np.eye(len(self.point.values)) * slope / min(length, self.radius)

    def _measure(self) -> None:
        point, programme = self.point, self.point.programme
        jacobian = point.jacobian
        if not self.multipliers.any() and (is_tight := point.slack < 0.3).any():
            self.multipliers = np.zeros(len(is_tight))
            fitted = np.linalg.lstsq(np.nan_to_num(jacobian[is_tight]).T, np.nan_to_num(point.gradient))[0]
            self.multipliers[is_tight] = np.maximum(fitted, 0)
        slope, basis = point.gradient - self.multipliers @ jacobian, programme.basis
        lengths = PROBE * programme.scales[basis.control_of] / programme.units
        lengths *= np.where(basis.upper - point.values < point.values - basis.lower, -1, 1)
        # Curvature needs less accuracy than the gradient does.
        coarse = replace(programme, parts=max(programme.parts // 2, 1))
        base = (
            slope
            if programme.parts == 1
            else coarse.at(point.variables).lagrangian_gradient(self.multipliers)
        )
        columns = [
            coarse.at(point.variables + shift, is_free=True).lagrangian_gradient(self.multipliers)
            for shift in np.diag(lengths)
        ]
        self.sweeps += len(columns) * (coarse.parts / programme.parts) ** 2
        hessian = np.nan_to_num((np.array(columns) - base) / lengths[:, None], posinf=0, neginf=0)
        self._hessian, self._measured_at, self._age = (hessian + hessian.T) / 2, point.variables, 0
        matrix, floor = programme.inequalities
        is_held = (matrix @ point.variables - floor < 1e-9) & (matrix @ slope > 0)
        self.model = self._convexified(np.vstack([jacobian[self.multipliers > 0], matrix[is_held]]), slope)

    def _convexified(self, active: Array, slope: Array) -> Array:
        """Return the Hessian with its eigenvalues made positive, along the active rows and across them."""
        hessian = self._hessian
        least = (
            1e-9 * np.abs(hessian).max() + 1e-7 * np.linalg.norm(np.nan_to_num(self.point.gradient)) + 1e-200
        )
        if linalg.eigvalsh(hessian, subset_by_index=(0, 0))[0] > 100 * least:
            return hessian
        model = np.zeros_like(hessian)
        for space in _split(active):
            values, vectors = np.linalg.eigh(space.T @ hessian @ space)
            vectors = space @ vectors
            values = np.maximum(np.abs(values), np.abs(np.nan_to_num(slope) @ vectors) / (4 * self.radius))
            model += vectors * np.maximum(values, least) @ vectors.T
        return model

    def _search(self, proposal: Proposal, wanted_gain: float) -> bool:
        """Backtrack along the step until the ℓ₁ merit falls, and update the model."""
        point, step, programme = self.point, proposal.step, self.point.programme
        if (length := float(np.linalg.norm(step))) == 0:
            return False
        wanted, cured = 2 * self.multipliers.max(initial=0), point.violation - proposal.violation
        self._penalty = max(
            wanted, (wanted + self._penalty) / 2, -2 * proposal.gain / cured if cured > 0 else 0
        )
        slope = float(point.gradient @ step) - self._penalty * cured
        basis = programme.basis
        spike = np.abs(step * programme.units / programme.scales[basis.control_of]).max()
        first = share = min(1.0, 1.5 * self.radius / length, 4 * self.radius / spike)
        if point.violation <= FEASIBLE and slope < 0:
            first = share = min(share, (1.2 * wanted_gain + 0.1) / -slope)
        for _ in range(8):
            trial, self.sweeps = programme.at(point.variables + share * step), self.sweeps + 1.5
            if (
                share == 1
                and not self._merit(trial) < self._merit(point)
                and np.isfinite(trial.slack).all()
                and len(trial.slack)
            ):
                # Along a curved constraint, a good step needs a second-order correction to look good.
                other = self.propose(point, trial.slack - point.jacobian @ step).step
                trial = min(trial, programme.at(point.variables + other), key=self._merit)
            change = self._merit(trial) - self._merit(point)
            if change < 1e-3 * share * min(slope, 0):
                self.radius = (
                    max(self.radius, 2 * share * length)
                    if share == first
                    else max(share * length, self.radius / 4)
                )
                self._update(trial)
                return True
            share *= float(np.clip(np.nan_to_num(-slope * share / (2 * (change - slope * share))), 0.1, 0.5))
        return False

    def _merit(self, point: Evaluation) -> float:
        merit = point.objective + self._penalty * point.violation
        # Trials that run away stop paying, which must not pass for a gain.
        lost = self.point.sweep.runaway
        is_losing = lost < 1e-6 and point.sweep.runaway > max(1e-12, 10 * lost)
        return merit if np.isfinite(merit) and not is_losing else np.inf

    def _update(self, trial: Evaluation) -> None:
        """Move to the trial point, with Powell's damped BFGS update."""
        point, model, multipliers = self.point, self.model, self.multipliers
        self.point, self.iterations, self._age = trial, self.iterations + 1, self._age + 1
        step = trial.variables - point.variables
        change = trial.gradient - point.gradient - multipliers @ (trial.jacobian - point.jacobian)
        if model is None or not np.isfinite(change).all() or not (expected := step @ model @ step) > 0:
            return
        image = model @ step
        if (seen := step @ change) < 0.2 * expected:
            change = image + 0.8 * expected / (expected - seen) * (change - image)
        model = model + np.outer(change, change) / (step @ change) - np.outer(image, image) / expected
        self.model = model + 1e-12 * np.diag(model.diagonal())

    def _leave_saddle(self, proposal: Proposal, tolerance: float) -> bool:
        """Step along a free direction of negative curvature, if there is one that gains anything."""
        point, free = self.point, _split(proposal.active)[1]
        values, vectors = np.linalg.eigh(free.T @ self._hessian @ free)
        self.is_minimum = True
        if not len(values) or values[0] * _NEARBY**2 > -tolerance:
            return False
        self._penalty = max(self._penalty, 2 * self.multipliers.max(initial=0))
        for length in (0.2, -0.2, _NEARBY, -_NEARBY):
            trial = point.programme.at(point.variables + length * free @ vectors[:, 0])
            if point.lagrangian(self.multipliers) - trial.lagrangian(self.multipliers) > 10 * tolerance:
                self.point, self.model, self.is_minimum = trial, None, False
                return True
        return False


def _split(rows: Array) -> tuple[Array, Array]:
    """Return orthonormal columns that span the rows, and others that span the rest."""
    if not len(rows):
        return np.zeros((rows.shape[1], 0)), np.eye(rows.shape[1])
    rows = np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    space, triangle, _ = linalg.qr(rows.T, pivoting=True, check_finite=False)
    rank = int((np.abs(triangle.diagonal()) > 1e-8).sum())
    return space[:, :rank], space[:, rank:]

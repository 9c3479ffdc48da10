"""The search for one local optimum, on knots and grids that are refined until they no longer matter."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.protocols.protocol import Protocol
from equishift.simulation.means import Grid
from equishift.stochastic.basis import Basis
from equishift.stochastic.descent import SqpDescent, Status
from equishift.stochastic.knots import refined_knots, splitting_gains
from equishift.stochastic.programme import Evaluation, Programme
from equishift.stochastic.report import unbounded
from equishift.stochastic.task import MAX_VARIABLES, NoisyTask

_ROUNDS = 40
_MAX_PARTS = 8
_HESSIAN_SECONDS = 1.0
_WORK_SECONDS = 3.0
"""The estimated work after which a search refines no further."""
_RUNAWAY = 300.0
_DEEPEST = 9.0
_NEARLY = 0.02
"""A smaller change of the constraints moves the optimum in a straight line."""


@dataclass
class KnotSearch:
    """A protocol that its methods make cheaper or, if `is_safety`, safer."""

    task: NoisyTask
    is_safety: bool
    protocol: Protocol
    knots: Array
    grid: Grid | None = None
    parts: int = 1
    iterations: int = 0
    error: float = np.inf
    """How far the objective may lie above the local minimum."""

    def __post_init__(self) -> None:
        self.goal, self._scales, self._seconds = self.task.goal(self.is_safety), self.task.scales, 0.0
        self.grid = self.grid or (self.task.ramp.grid if self.task.ramp else None)
        self._defects, self._multipliers = np.zeros(len(self.goal.sizes)), np.zeros(len(self.goal.rows[0]))
        self._kink = self.task.estimator.kink(float(self._scales[0])) if self.task.minds_risk else None
        self.descent = self._begin()
        self._first_objective = self.point.objective

    @property
    def point(self) -> Evaluation:
        return self.descent.point

    @property
    def is_spent(self) -> bool:
        return self._seconds > _WORK_SECONDS or self.task.is_late

    def converge(self, enough: float = -np.inf) -> Status:
        """Add knots and refine the grid until neither matters, or until the objective is down to `enough`."""
        status, is_rough, last_gain = self._explore(enough), True, np.inf
        gains, by_grid = None, None
        for _ in range(_ROUNDS):
            if status == "good_enough":
                break
            tolerance, knots, parts = self.task.tolerance(self.point), self.knots, self.parts
            gains = splitting_gains(self.point, self._multipliers, self._kink) if gains is None else gains
            # At a kink the gradient promises more than knots can give. The last ones showed what they can.
            by_knots = min(4 / 3 * float(gains.sum()), last_gain)
            if by_grid is None or by_grid > tolerance / 4 or status != "converged":
                by_grid = self._grid_error()
            self.error = by_knots + by_grid + self.descent.decrement
            if self.is_spent:
                break
            if by_grid > max(tolerance / 2, by_knots / 3) and self._can_refine_grid():
                # The gain is the square of an error of second order, so it should fall 16 times.
                self.parts, self._defects, by_grid = 2 * parts, self._defects / 4, by_grid / 8
            elif by_knots > tolerance:
                gains *= by_knots / gains.sum()
                self.knots, by_grid = refined_knots(knots, gains, tolerance / 4, self._most_pieces()), None
            is_new_basis = len(self.knots) > len(knots)
            if is_new_basis or self.parts > parts or status == "moving":
                self.descent = self._begin(None if is_new_basis else self.descent)
            elif not is_rough:
                break
            before, status, is_rough = self.point, self._descend(0.1, enough), False
            gain = abs(before.lagrangian(self._multipliers) - self.point.lagrangian(self._multipliers))
            if status != "moving" and len(self.knots) > 1.5 * len(knots):
                last_gain = gain
            if is_new_basis or gain > tolerance or by_knots > tolerance:
                gains = None
        return status

    def correct(self, measures: Array) -> None:
        """Take these for the protocol's true measures, and meet the constraints again on the same grid."""
        point = self.point
        self._defects = point.programme.defects + np.nan_to_num(measures - point.measures)
        self.descent.point = Evaluation(
            replace(point.programme, defects=self._defects), point.values, point.sweep
        )
        if np.abs(self.point.slack - point.slack).max(initial=0) > _NEARLY or self.point.violation > _NEARLY:
            self._descend(0.1, certify=False)
        self.descent.restore()
        self.protocol = self.point.programme.basis.protocol(self.point.values)

    def _explore(self, enough: float) -> Status:
        """Descend on the first knots, roughly, choosing the grid again whenever the protocol has moved."""
        if self.is_safety:
            lacking = self.point.objective - enough
            self.descent.guess_model(
                1.2 * lacking / float(np.linalg.norm(self.point.gradient) + 1e-300) + 0.01
            )
        for _ in range(_ROUNDS):
            status = self._descend(3.0, enough, certify=self.is_safety)
            if status != "moving" or self.is_spent:
                break
            self.descent = self._begin(self.descent)
        return status

    def _begin(self, before: SqpDescent | None = None) -> SqpDescent:
        """Return a descent on a grid chosen for the present protocol, with the model of the one `before`."""
        task, bounds = self.task, self.task.move.bounds
        reached = self.point.sweep.reliability if before and self.is_safety else 0.0
        basis = Basis.on(task.searched_move, self.knots)
        values = basis.fit(self.protocol)
        self.protocol = basis.protocol(values)
        low, high = self.protocol.control.min(axis=0), self.protocol.control.max(axis=0)
        if before is None or (high - low > 3 * self._scales).any():
            self._scales, before = np.maximum(high - low, np.minimum(self._scales, task.scales / 2)), None
            self._scales = self._scales if self.iterations else np.maximum(self._scales, task.scales)
        box = np.maximum(low - self._scales, bounds.lower), np.minimum(high + self._scales, bounds.upper)
        if (
            self.grid
            and (self.grid.box[0] <= (box[0] + low) / 2).all()
            and (self.grid.box[1] >= (box[1] + high) / 2).all()
        ):
            box = self.grid.box
        depth = max(task.least_reliability, min(reached, _DEEPEST), 0.0)
        self.grid = task.estimator.grid(self.protocol, box, self.grid, depth)
        programme = Programme(basis, self.grid, self.parts, self.goal, self._scales, self._defects)
        point = self._beside_kink(programme, values).evaluate(values)
        return replace(before, point=point) if before else SqpDescent(point, self._multipliers)

    def _beside_kink(self, programme: Programme, values: Array) -> Programme:
        """Return the programme with each variable bound to its own side of the kink, where all is smooth.

        An optimum often rests on the kink for a while. A variable that is there goes where it would gain.
        """
        if self._kink is None:
            return programme
        edges = programme.basis.at_level(self._kink)
        is_above, is_on = values > edges, self._on_kink(programme.basis, values)
        if is_on.any():
            above = replace(programme, basis=programme.basis.beside(self._kink, is_above | is_on))
            is_above[is_on] = above.evaluate(values).lagrangian_gradient(self._multipliers)[is_on] < 0
        return replace(programme, basis=programme.basis.beside(self._kink, is_above))

    def _on_kink(self, basis: Basis, values: Array) -> NDArray[np.bool_]:
        edges = basis.at_level(np.inf if self._kink is None else self._kink)
        return np.asarray(np.abs(values - edges) < 1e-7 * self._scales[0])

    def _descend(self, share: float, enough: float = -np.inf, certify: bool = True) -> Status:
        """Descend until no more than this `share` of the tolerance is left to gain."""
        descent, tolerance = self.descent, self.task.tolerance
        iterations, sweeps, basis = descent.iterations, descent.sweeps, descent.point.programme.basis
        was_on_kink = self._on_kink(basis, descent.point.values)
        status = descent.run(share * tolerance(descent.point), enough, certify, self._must_stop)
        if status == "converged" and descent.decrement > 3 * share * tolerance(descent.point):
            status = descent.run(share * tolerance(descent.point), enough, certify, self._must_stop)
        if status != "good_enough" and (self._on_kink(basis, descent.point.values) & ~was_on_kink).any():
            status = "moving"
        self.protocol = basis.protocol(descent.point.values)
        self._multipliers = descent.multipliers
        self.iterations += descent.iterations - iterations
        self._seconds += (descent.sweeps - sweeps + 10) * self._gradient_seconds(self.parts)
        growth = (np.ptp(self.protocol.control, axis=0) / self.task.scales).max()
        is_plunging = descent.point.objective < -_RUNAWAY * (self.task.unit_cost + abs(self._first_objective))
        if not self.is_safety and (growth > _RUNAWAY or (is_plunging and growth > 10)):
            raise unbounded(self.task)
        return status

    def _must_stop(self, point: Evaluation) -> bool:
        """Tell whether time is nearly up, at a point that small corrections can turn into an answer."""
        return not self.is_safety and point.violation <= _NEARLY and self.task.is_overdue

    def _grid_error(self) -> float:
        """Return what the objective would gain on a grid without error, and update the defects."""
        point, descent = self.point, self.descent
        finer = replace(point.programme, parts=2 * self.parts).evaluate(point.values)
        self._defects = 4 / 3 * np.nan_to_num(finer.measures - point.measures)
        if descent.model is None:
            return 0.0
        # The finer grid has a quarter of the error, so it shows three quarters of the step.
        slack = np.maximum(point.slack, 0)
        return max(descent.propose(finer, slack).gain - descent.propose(point, slack).gain, 0.0) * 16 / 9

    def _can_refine_grid(self) -> bool:
        size = self.point.programme.basis.size
        seconds = size * self._gradient_seconds(self.parts) + 20 * self._gradient_seconds(2 * self.parts)
        return self.parts < _MAX_PARTS and seconds < 2 * _HESSIAN_SECONDS

    def _most_pieces(self) -> int:
        pieces, samples = len(self.knots) - 1, self.task.move.samples
        variables = min(MAX_VARIABLES, _HESSIAN_SECONDS / self._gradient_seconds(max(self.parts // 2, 1)))
        most = min(int(variables * pieces / max(self.point.programme.basis.size, 1)), 2 * pieces + 30)
        return most if samples is None else min(most, samples - 3)

    def _gradient_seconds(self, parts: int) -> float:
        return 4e-4 + self.point.programme.grid.seconds(parts, differentiate=True)

"""The search for one local optimum, on knots and grids that are refined until they no longer matter."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from equishift.arrays import Array
from equishift.errors import UnboundedCostError
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol
from equishift.simulation.means import Grid, MeanEstimator
from equishift.stochastic.basis import Basis
from equishift.stochastic.descent import FEASIBLE, Descent, Status
from equishift.stochastic.knots import refined_knots, splitting_gains
from equishift.stochastic.programme import Goal, Iterate, Programme

_ROUNDS = 40
_MAX_VARIABLES = 320
_MAX_PARTS = 8
_HESSIAN_SECONDS = 1.5
_WORK_SECONDS = 5.0
"""The estimated work after which a search refines no further."""
_RUNAWAY = 1e3
_DEEPEST = 9.0


@dataclass
class Search:
    """A protocol that its methods improve. `tolerance` gives the error to aim for, from an objective."""

    move: Move
    estimator: MeanEstimator
    goal: Goal
    tolerance: Callable[[Iterate], float]
    protocol: Protocol
    knots: Array
    scales: Array
    grid: Grid | None = None
    parts: int = 1
    depth: float = 0.0
    """The reliability that is aimed at."""
    iterations: int = 0
    error: float = np.inf
    """How far the objective may lie above the local minimum."""
    seconds: float = 0.0

    def __post_init__(self) -> None:
        self._first_scales = self.scales
        self._defects, self._multipliers = np.zeros(len(self.goal.sizes)), np.zeros(len(self.goal.rows[0]))
        self.descent = self._begin()

    @property
    def point(self) -> Iterate:
        return self.descent.point

    def explore(self, enough: float = -np.inf) -> Status:
        """Descend on the present knots, roughly, choosing the grid again whenever the protocol has moved."""
        status: Status = "moving"
        for _ in range(_ROUNDS):
            if np.isfinite(enough) and self.descent.iterations == 0:
                slope = np.linalg.norm(self.point.gradient)
                self.descent.guess_model(1.2 * (self.point.objective - enough) / slope + 0.01)
            status = self._descend(3.0, enough, certify=np.isfinite(enough))
            if status != "moving" or self.seconds > _WORK_SECONDS:
                break
            self.descent = self._begin(self.descent)
        return status

    def converge(self, enough: float = -np.inf) -> Status:
        """Add knots, and refine the grid, until neither could gain more than the tolerance."""
        status, is_rough = self.explore(enough), True
        for _ in range(_ROUNDS):
            if status == "good_enough":
                break
            point, tolerance = self.point, self.tolerance(self.point)
            gains = splitting_gains(point, self.descent.multipliers)
            by_knots, by_grid = 4 / 3 * float(gains.sum()), self._grid_error()
            self.error = by_knots + by_grid + self.descent.decrement
            if self.seconds > _WORK_SECONDS:
                break
            knots = self.knots
            if by_grid > max(tolerance / 3, by_knots / 3) and self._can_refine_grid():
                self.parts *= 2
                self._defects /= 4
            elif by_knots > tolerance:
                knots = refined_knots(knots, 4 / 3 * gains, tolerance / 4, self._most_pieces())
            if len(knots) > len(self.knots) or self.parts > point.programme.parts or status == "moving":
                is_same_basis, self.knots = len(knots) == len(self.knots), knots
                self.descent = self._begin(self.descent if is_same_basis else None)
            elif not is_rough:
                break
            status, is_rough = self._descend(0.1, enough), False
        return status

    def correct(self, measures: Array) -> Status:
        """Take these for the protocol's true measures, and descend again on the same grid."""
        point = self.point
        self._defects = self._defects + np.nan_to_num(measures - point.measures)
        programme = replace(point.programme, defects=self._defects)
        self.descent.point = Iterate(programme, point.values, point.sweep)
        return self._descend(0.1, certify=False)

    def _begin(self, before: Descent | None = None) -> Descent:
        """Return a descent on a grid chosen for the present protocol, with the model of the one `before`."""
        basis, bounds = Basis.on(self.move, self.knots), self.move.bounds
        values = basis.fit(self.protocol)
        self.protocol = basis.protocol(values)
        low, high = self.protocol.control.min(axis=0), self.protocol.control.max(axis=0)
        if before is None or (high - low > 3 * self.scales).any():
            self.scales, before = np.clip(high - low, self.scales / 3, None), None
        box = np.maximum(low - self.scales, bounds.lower), np.minimum(high + self.scales, bounds.upper)
        if (
            self.grid
            and (self.grid.box[0] <= (box[0] + low) / 2).all()
            and (self.grid.box[1] >= (box[1] + high) / 2).all()
        ):
            box = self.grid.box
        reached = self.point.sweep.reliability if before and self.goal.is_safety else 0.0
        depth = max(self.depth, min(reached, _DEEPEST))
        self.grid = self.estimator.grid(self.protocol, box, self.grid, depth)
        point = Programme(
            basis, self.grid, self.parts, self.goal, self.scales, self._defects.copy()
        ).evaluate(values)
        return replace(before, point=point) if before else Descent(point, self._multipliers)

    def _descend(self, share: float, enough: float = -np.inf, certify: bool = True) -> Status:
        descent, before = self.descent, self.descent.iterations
        status = descent.run(share * self.tolerance(descent.point), enough, certify)
        if status == "converged" and descent.decrement > 3 * share * self.tolerance(descent.point):
            status = descent.run(share * self.tolerance(descent.point), enough, certify)
        programme = descent.point.programme
        self.protocol, self._multipliers = programme.basis.protocol(descent.point.values), descent.multipliers
        self.iterations += descent.iterations - before
        sweeps = 2 * (descent.iterations - before) + certify * programme.basis.size + 10
        self.seconds += sweeps * self._gradient_seconds(self.parts)
        if (
            not self.goal.is_safety
            and (np.ptp(self.protocol.control, axis=0) > _RUNAWAY * self._first_scales).any()
        ):
            raise UnboundedCostError(
                "The mean cost keeps falling as the control grows, so it has no least value. Bound the "
                "control with `limits`, or add a term such as its square to the cost.",
                "/cost",
            )
        return status

    def _grid_error(self) -> float:
        """Return what the objective would gain on a grid without error, and update the defects."""
        point, descent = self.point, self.descent
        finer = replace(point.programme, parts=2 * self.parts).evaluate(point.values)
        change = np.nan_to_num(finer.measures - point.measures)
        self._defects = 4 / 3 * change
        if descent.model is None or point.violation > FEASIBLE:
            return 0.0
        # The finer grid has a quarter of the error, so it shows three quarters of the step.
        return abs(descent.propose(finer, point.slack).gain) * 16 / 9

    def _can_refine_grid(self) -> bool:
        affordable = (
            self.point.programme.basis.size * self._gradient_seconds(2 * self.parts) < 2 * _HESSIAN_SECONDS
        )
        return self.parts < _MAX_PARTS and affordable

    def _most_pieces(self) -> int:
        pieces = len(self.knots) - 1
        variables = min(_MAX_VARIABLES, _HESSIAN_SECONDS / self._gradient_seconds(self.parts))
        most = int(variables * pieces / max(self.point.programme.basis.size, 1))
        return most if self.move.samples is None else min(most, max(self.move.samples - 3, 1))

    def _gradient_seconds(self, parts: int) -> float:
        return 4e-4 + 2 * self.point.programme.grid.seconds(parts)

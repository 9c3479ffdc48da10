"""A primal-dual interior-point method on one mesh. Without inequalities it is Newton's method."""

import math
from collections.abc import Sequence

import numpy as np

from equishift.protocols.optimal.discrete.radau import CONTROL
from equishift.protocols.optimal.discrete.scaling import Scaling
from equishift.protocols.optimal.discrete.trajectory import Trajectory
from equishift.protocols.optimal.discrete.transcription import Iterate, Transcription
from equishift.protocols.optimal.interior.arrival import AugmentedLagrangian, Tension, with_gap
from equishift.protocols.optimal.interior.barrier import CENTRE_GAP, FINAL_GAP, WIDEST_GAP, Barrier
from equishift.protocols.optimal.interior.descent import Descent, Stride
from equishift.protocols.optimal.interior.merit import Merit
from equishift.protocols.optimal.interior.newton import NEGLIGIBLE_SHIFT
from equishift.protocols.optimal.interior.outcome import Outcome, Status
from equishift.protocols.optimal.interior.runaway import Runaway

MAX_ITERATIONS = 400
FIRST_FIRMNESS = 1e3
_MAX_SADDLES = 12
_BESIDE = 0.03
"""How near the cost and every unknown must be to a minimum's, in its scales, to count as bound for it."""

_PATIENCE = 24
"""How many steps in a row may be cut very short while the dynamics are far from met."""


class InteriorPoint:
    """Minimise from `path`, whose slacks are positive.

    `typical` is the size of the move's costs, if known, and `earlier` the solution of a problem nearby.
    """

    def __init__(
        self,
        problem: Transcription,
        path: Trajectory,
        typical: float,
        earlier: Outcome | None = None,
        firmness: float = FIRST_FIRMNESS,
    ) -> None:
        point = problem.at(with_gap(problem.system, path.unknowns, is_warm=earlier is not None))
        if earlier is None:
            scales = Scaling.of(problem.system, path)
            scale = typical = max(typical, point.charge.gross) or _cost_of_a_step(problem, point, scales)
            multipliers, pull = np.zeros(point.defects.shape), np.zeros(len(scales.state))
            # A target that pulled a distant guess with full force would jam it against the limits.
            distance = float(np.square((path.final - problem.freedom.aim) / scales.state).sum())
            firmness = min(firmness, 30 / max(distance, 1e-9))
            gap = 1e-2 if _is_cramped(problem, path, scales) else FINAL_GAP
        else:
            scales, scale, pull = earlier.scales, earlier.scale, earlier.arrival_multiplier
            multipliers = earlier.multipliers_on(path.time)
            gap, firmness = (CENTRE_GAP, 1e6) if earlier.is_at_limits else (FINAL_GAP, 1e8)
        self.problem, self.typical = problem, typical
        self.barrier = Barrier(problem.inequalities, point, gap, scale)
        self.arrival = AugmentedLagrangian(problem.system, scales.state, pull)
        self.arrival.set_firmness(firmness, scale)
        self.merit = Merit(problem, self.barrier, self.arrival, scales, scale)
        self.descent = Descent(self.merit, point, multipliers)
        self.iterations, self._convex = 0, True
        self._runaway = Runaway(problem, point, scales, typical)
        self._centre: Iterate | None = None
        self._saddles = self._jams = self._creeps = 0
        self._closing_cost = math.nan
        self._to_beat: float | None = None

    @property
    def point(self) -> Iterate:
        return self.descent.point

    def run(
        self, steady: bool = False, to_beat: float | None = None, known: Sequence[Outcome] = ()
    ) -> Outcome:
        """Iterate to the end. If `steady`, do not slide along flat valleys, and leave no defect at all.

        With a cost `to_beat`, stop once close to a minimum, or clearly far above that cost. A later call
        carries on from there. Stop also on closing in on one of the minima `known` on this mesh.
        """
        self._to_beat = to_beat
        if steady:
            self.descent.damping = 0.5
        status: Status | None = None if math.isfinite(self.merit.value(self.point)) else "failed"
        last = self.iterations + (MAX_ITERATIONS if to_beat is None else MAX_ITERATIONS // 2)
        while status is None:
            stride = self.descent.step() if self.iterations < last else None
            self.iterations, self._convex = self.iterations + 1, self._convex and not self.descent.is_concave
            if stride:
                status = "known" if self._is_nearing(known, stride) else self._review(stride)
            else:
                status = "diverged" if self._runaway.is_likely(self.point) else "failed"
        if steady and status in ("minimum", "flat"):
            self.descent.close_defects()
        point, centre, problem = self.point, self._centre, self.problem
        # The slack of an inequality that binds shrinks with the barrier.
        binding = centre is not None and (point.slacks < 0.1 * centre.slacks).any()
        return Outcome(
            status=status,
            path=problem.trajectory(point.unknowns),
            modes=problem.modes,
            cost=self._closing_cost if status == "close" else self._feasible_cost(),
            costs=problem.folded(point.charge.by_interval),
            scale=self._cost_scale(),
            scales=self.merit.scales,
            multipliers=self.descent.multipliers,
            duals=self.barrier.duals,
            arrival_multiplier=self.arrival.multiplier,
            centre=problem.trajectory(centre.unknowns) if centre and binding else None,
            convex=self._convex,
            iterations=self.iterations,
        )

    def _feasible_cost(self) -> float:
        """Return the cost that the iterate would have without its defects, to first order."""
        return self.point.cost + float(np.vdot(self.descent.multipliers, self.point.defects))

    def _is_nearing(self, known: Sequence[Outcome], stride: Stride) -> bool:
        """Tell whether a long step, with no negative curvature, has ended beside one of these minima."""
        if not known or self.descent.is_concave or stride.share < 0.5:
            return False
        unknowns, cost = self.point.unknowns, self._feasible_cost()
        return any(
            abs(cost - each.cost) < _BESIDE * each.scale
            and each.scales.size_of(unknowns - each.path.unknowns) < _BESIDE
            for each in known
        )

    def _review(self, stride: Stride) -> Status | None:
        """Adapt the merit after a step, and return the status if that step was the last."""
        self._jams = (
            self._jams + (stride.room < 0.2 and self.barrier.gap >= WIDEST_GAP)
            if stride.share < 0.05 and stride.violation > 1e-3
            else 0
        )
        is_creeping = (
            self.descent.is_concave
            and stride.share == 1
            and stride.decrement < 1e-3 * min(self.descent.shift, 10)
        )
        self._creeps = (
            self._creeps + 1 if is_creeping and self.descent.shift > 1e-2 else min(self._creeps + 1, 0)
        )
        if self._jams >= (_PATIENCE if self._to_beat is None else _PATIENCE // 4):
            return "diverged" if self._runaway.is_likely(self.point) else "failed"
        if self._creeps >= 2:
            self._creeps = 0 if self.descent.follow_curvature(seed=self.iterations) else -10
        elif self.merit.scales.size_of(self.point.unknowns) > 4:
            if self.descent.is_concave and self._runaway.is_certain(self.point):
                return "diverged"
            self._widen_scales()
        elif stride.room < 0.2 and stride.decrement > 100 * self.barrier.gap:
            # The iterate is jammed against inequalities, far from the minimum. A wider barrier frees it.
            if self.barrier.gap >= WIDEST_GAP:
                self.merit.scale = max(self.merit.scale, self.arrival.at(self.point).size)
            self.barrier.set_gap(10 * self.barrier.gap, self.merit.scale)
            self.barrier.recentre(self.point)
        elif stride.share >= 0.5 and self._is_settled(stride):
            return self._move_on()
        return None

    def _is_settled(self, stride: Stride) -> bool:
        """Tell whether the last step came close enough to a minimum of the merit."""
        # A large shift makes any step short, even at a kink far from the minimum, so it earns no credit.
        decrement, gap = stride.decrement * max(1, self.descent.shift), self.barrier.gap
        if not self.barrier.is_final:
            return decrement < 30 * gap and stride.violation < 100 * gap
        if not (tension := self.arrival.at(self.point)).has_arrived(self.merit.scale):
            enough = min(1e-2 * tension.size / self.merit.scale, 1e-3)
            if decrement < enough and stride.violation < 1e-3:
                return True
        allowed = self.merit.scales.noise + (1e-10 if self.arrival.present else 1e-5)
        if not stride.is_whole or stride.violation > allowed:
            return False
        # The next step would gain about 5·surprise²/decrement, so a well-foretold step needs no successor.
        foretold = stride.surprise < 1e-2 * decrement and stride.surprise**2 < 1e-11 * decrement
        if self.descent.shift == 0 and foretold and decrement < 1e-3:
            return True
        return decrement < (FINAL_GAP if self._centre and self.descent.shift == 0 else 1e-9)

    def _move_on(self) -> Status | None:
        """At a minimum of the merit, narrow the barrier and tighten the arrival, or end."""
        point, merit, scale, gap = self.point, self.merit, self._cost_scale(), self.barrier.gap
        if gap >= CENTRE_GAP / 2:
            self._centre = point
        tension, is_in_scale = self.arrival.at(point), scale > merit.scale / 10
        if self.barrier.is_final and tension.has_arrived(scale) and is_in_scale:
            return self._classify()
        status = self._early_verdict(tension, is_in_scale)
        is_exploring = self._to_beat is not None
        if not self.arrival.is_stuck(point, max(scale, self.typical) * (1e-3 if is_exploring else 1)):
            self.arrival.tighten(point, scale)
        elif gap < (2e-3 if is_exploring else CENTRE_GAP / 2):
            return "missed"
        merit.scale = max(scale, self.arrival.at(point).size)
        self.barrier.set_gap(gap / (10 if gap > 2 * CENTRE_GAP else 30), merit.scale)
        return status

    def _early_verdict(self, tension: Tension, is_in_scale: bool) -> Status | None:
        """Judge a minimum of the merit, which lies below the least cost nearby but for the barrier's gap."""
        if self._to_beat is None:
            return None
        self._closing_cost, gap = self._feasible_cost() + tension.value, self.barrier.gap
        if self._closing_cost - 30 * gap * self.merit.scale > self._to_beat + abs(self._to_beat):
            return "dearer"
        is_tight = gap < CENTRE_GAP / 2 and tension.miss < 1e-4 and tension.size < 1e-3 * self.merit.scale
        return "close" if is_tight and is_in_scale and self.descent.shift < 1e-3 else None

    def _classify(self) -> Status | None:
        """Apply the second-order test at a stationary point, and leave it if it is a saddle."""
        if self.descent.shift == 0 or self.descent.system.is_definite(0.0):
            return "minimum"
        if self.descent.system.is_definite(NEGLIGIBLE_SHIFT):
            return "flat"
        self._saddles += 1
        self.descent.leave_saddle(seed=self._saddles)
        return "failed" if self._saddles > _MAX_SADDLES else None

    def _widen_scales(self) -> None:
        merit, problem = self.merit, self.problem
        path = problem.trajectory(self.point.unknowns)
        merit.set_scales(merit.scales.covering(Scaling.of(problem.system, path)))
        merit.scale = max(merit.scale, self._cost_scale())
        self.barrier.set_gap(self.barrier.gap, merit.scale)

    def _cost_scale(self) -> float:
        """Return the cost's size, with a floor for a cost whose terms cancel or vanish."""
        terms = min(self.point.charge.gross, 10 * self.typical)
        return max(abs(self.point.cost), 1e-2 * terms, 1e-6 * self.typical)


def _cost_of_a_step(problem: Transcription, point: Iterate, scales: Scaling) -> float:
    """Return about what it would cost to leave a path that costs nothing, or 1 if that is free as well."""
    sizes = scales.sizes
    curvature = np.abs(problem.objective.hessian(point.charge).separate * sizes * sizes[:, None])
    return float(np.abs(point.charge.gradient * sizes).mean() + curvature.mean()) or 1.0


def _is_cramped(problem: Transcription, path: Trajectory, scales: Scaling) -> bool:
    """Tell whether there are limits, or a coordinate near a wall that it could be driven through."""
    freedom = problem.freedom
    if freedom.limited.any() or problem.move.arrival == "near":
        return True
    if not freedom.has_walls:
        return False
    states = path.unknowns[:-1, :CONTROL, : len(scales.state)]
    return bool((np.minimum(states - freedom.floor, freedom.ceiling - states) < 0.02 * scales.state).any())

"""A primal-dual interior-point method on one mesh. Without inequalities it is Newton's method."""

import math

import numpy as np

from equishift.protocols.optimal.discrete.path import Path
from equishift.protocols.optimal.discrete.radau import CONTROL
from equishift.protocols.optimal.discrete.scales import Scales
from equishift.protocols.optimal.discrete.transcription import Point, Transcription
from equishift.protocols.optimal.interior.barrier import CENTRE_GAP, FINAL_GAP, Barrier
from equishift.protocols.optimal.interior.descent import Descent, Stride
from equishift.protocols.optimal.interior.merit import Merit
from equishift.protocols.optimal.interior.newton import NEGLIGIBLE_SHIFT
from equishift.protocols.optimal.interior.outcome import Outcome, Status
from equishift.protocols.optimal.interior.runaway import Runaway
from equishift.protocols.optimal.interior.spring import ARRIVED, Spring

MAX_ITERATIONS = 400
_MAX_SADDLES = 12


class InteriorPoint:
    """Minimise from `path`, whose slacks are positive.

    `typical` is the size of the move's costs, if known, and `earlier` the solution of a problem nearby.
    """

    def __init__(
        self, problem: Transcription, path: Path, typical: float, earlier: Outcome | None = None
    ) -> None:
        point = problem.at(path.unknowns)
        if earlier is None:
            scales = Scales.of(problem.move, problem.freedom, path)
            scale = typical = max(typical, point.charge.gross) or _cost_of_a_step(problem, point, scales)
            multipliers, pull = np.zeros(path.stages.shape), np.zeros(len(scales.state))
            gap, firmness = 1e-2 if _is_cramped(problem, path, scales) else FINAL_GAP, 1e3
        else:
            scales, scale, pull = earlier.scales, earlier.scale, earlier.pull
            multipliers = earlier.multipliers_on(path.time)
            gap, firmness = (CENTRE_GAP, 1e6) if earlier.is_at_limits else (FINAL_GAP, 1e8)
        self.problem, self.typical = problem, typical
        self.barrier = Barrier(problem.inequalities, point, gap, scale)
        self.spring = Spring(problem, scales.state, pull)
        self.spring.set_firmness(firmness, scale)
        self.merit = Merit(problem, self.barrier, self.spring, scales, scale)
        self.descent = Descent(self.merit, point, multipliers)
        self._runaway = Runaway(problem, point, scales, typical)
        self._centre: Point | None = None
        self._saddles = 0

    @property
    def point(self) -> Point:
        return self.descent.point

    def run(self, steady: bool = False) -> Outcome:
        """Iterate to the end. If `steady`, do not slide along flat valleys, and leave no defect at all."""
        self.descent.damping = 0.5 if steady else 0.0
        status: Status | None = None if math.isfinite(self.merit.value(self.point)) else "failed"
        iterations, convex = 0, True
        while status is None:
            stride = self.descent.step() if iterations < MAX_ITERATIONS else None
            iterations, convex = iterations + 1, convex and not self.descent.is_concave
            if stride:
                status = self._review(stride)
            else:
                status = "diverged" if self._runaway.is_likely(self.point) else "failed"
        if steady and status in ("minimum", "flat"):
            self.descent.close_defects()
        point, centre, time = self.point, self._centre, self.problem.time
        # The slack of an inequality that binds shrinks with the barrier.
        binding = centre is not None and (point.slacks < 0.1 * centre.slacks).any()
        return Outcome(
            status=status,
            path=Path(time, point.unknowns),
            cost=point.cost + float(np.vdot(self.descent.multipliers, point.defects)),
            costs=point.charge.by_interval,
            scale=self._cost_scale(),
            scales=self.merit.scales,
            multipliers=self.descent.multipliers,
            duals=self.barrier.duals,
            pull=self.spring.pull,
            centre=Path(time, centre.unknowns) if centre and binding else None,
            convex=convex,
            iterations=iterations,
        )

    def _review(self, stride: Stride) -> Status | None:
        """Adapt the merit after a step, and return the status if that step was the last."""
        if self.merit.scales.size_of(self.point.unknowns) > 4:
            if self.descent.is_concave and self._runaway.is_certain(self.point):
                return "diverged"
            self._widen_scales()
        elif stride.room < 0.2 and stride.decrement > 100 * self.barrier.gap:
            # The iterate is jammed against inequalities, far from the minimum. A wider barrier frees it.
            self.barrier.set_gap(10 * self.barrier.gap, self.merit.scale)
        elif stride.share >= 0.5 and self._is_settled(stride):
            return self._move_on()
        return None

    def _is_settled(self, stride: Stride) -> bool:
        """Tell whether the last step came close enough to a minimum of the merit."""
        # A large shift makes any step short, even at a kink far from the minimum, so it earns no credit.
        decrement, gap = stride.decrement * max(1, self.descent.shift), self.barrier.gap
        if not self.barrier.is_final:
            return decrement < 30 * gap and stride.violation < 100 * gap
        if self.spring.miss(self.point) > ARRIVED:
            enough = min(1e-2 * self.spring.energy(self.point) / self.merit.scale, 1e-3)
            if decrement < enough and stride.violation < 1e-3:
                return True
        allowed = self.merit.scales.noise + (1e-10 if self.spring.present else 1e-5)
        if not stride.is_whole or stride.violation > allowed:
            return False
        # The next step would gain about 5·surprise²/decrement, so a well-foretold step needs no successor.
        foretold = stride.surprise < 1e-2 * decrement and stride.surprise**2 < 1e-11 * decrement
        if self.descent.shift == 0 and foretold and decrement < 1e-3:
            return True
        return decrement < (FINAL_GAP if self._centre and self.descent.shift == 0 else 1e-9)

    def _move_on(self) -> Status | None:
        """At a minimum of the merit, narrow the barrier and tighten the spring, or end."""
        point, merit, scale, gap = self.point, self.merit, self._cost_scale(), self.barrier.gap
        if gap >= CENTRE_GAP / 2:
            self._centre = point
        if self.barrier.is_final and self.spring.miss(point) <= ARRIVED and scale > merit.scale / 10:
            return self._classify()
        if not self.spring.is_stuck(point, max(scale, self.typical)):
            self.spring.tighten(point, scale)
        elif gap < CENTRE_GAP / 2:
            return "missed"
        merit.scale = max(scale, self.spring.energy(point))
        self.barrier.set_gap(gap / (10 if gap > 2 * CENTRE_GAP else 30), merit.scale)
        return None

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
        path = Path(problem.time, self.point.unknowns)
        merit.set_scales(merit.scales.covering(Scales.of(problem.move, problem.freedom, path)))
        merit.scale = max(merit.scale, self._cost_scale())
        self.barrier.set_gap(self.barrier.gap, merit.scale)

    def _cost_scale(self) -> float:
        """Return the cost's size, with a floor for a cost whose terms cancel or vanish."""
        terms = min(self.point.charge.gross, 10 * self.typical)
        return max(abs(self.point.cost), 1e-2 * terms, 1e-6 * self.typical)


def _cost_of_a_step(problem: Transcription, point: Point, scales: Scales) -> float:
    """Return about what it would cost to leave a path that costs nothing, or 1 if that is free as well."""
    sizes = np.array([scales.state] * CONTROL + [scales.push] * 2)
    curvature = np.abs(problem.objective.hessian(point.charge) * sizes * sizes[:, None])
    return float(np.abs(point.charge.gradient * sizes).mean() + curvature.mean()) or 1.0


def _is_cramped(problem: Transcription, path: Path, scales: Scales) -> bool:
    """Tell whether there are limits, or a population that is near zero and could be driven below it."""
    lowest = problem.move.start.state + path.unknowns[:, :CONTROL].min(axis=(0, 1))
    return bool((problem.freedom.limited | (problem.freedom.guarded & (lowest < 0.02 * scales.state))).any())

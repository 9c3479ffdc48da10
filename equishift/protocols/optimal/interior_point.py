"""A primal-dual interior-point method on one mesh. Without inequalities it is Newton's method."""

import math

import numpy as np

from equishift.protocols.optimal.barrier import CENTRE_GAP, FINAL_GAP, Barrier
from equishift.protocols.optimal.line_search import Advance, advance
from equishift.protocols.optimal.merit import Merit
from equishift.protocols.optimal.newton import NEGLIGIBLE_SHIFT, NewtonSystem
from equishift.protocols.optimal.outcome import Outcome, Status
from equishift.protocols.optimal.path import Path
from equishift.protocols.optimal.radau import CONTROL
from equishift.protocols.optimal.scales import Scales
from equishift.protocols.optimal.spring import ARRIVED, Spring
from equishift.protocols.optimal.transcription import Point, Transcription

MAX_ITERATIONS = 400
_MAX_KICKS = 12
TRACE = False


class InteriorPoint:
    """Minimise from `path`, whose slacks are positive.

    `typical` is the size of the move's costs, and `earlier` the solution of a problem nearby, if there is one.
    """

    def __init__(
        self, problem: Transcription, path: Path, typical: float, earlier: Outcome | None = None
    ) -> None:
        self.problem, self.point = problem, problem.at(path.unknowns)
        if earlier is None:
            scales = Scales.of(problem.move, problem.freedom, path)
            scale = typical = max(typical, self.point.charge.gross) or _cost_of_a_step(self.point, scales)
            self.multipliers, pull = np.zeros(path.stages.shape), np.zeros(len(scales.state))
            gap, firmness = 1e-2 if _is_cramped(problem, path, scales) else FINAL_GAP, 1e3
        else:
            scales, scale, pull = earlier.scales, earlier.scale, earlier.pull
            self.multipliers = earlier.multipliers_on(path.time)
            gap, firmness = (CENTRE_GAP, 1e6) if earlier.is_at_limits else (FINAL_GAP, 1e8)
        self.barrier = Barrier(problem.inequalities, self.point, gap, scale)
        self.spring = Spring(problem, scales.state, pull)
        self.spring.set_firmness(firmness, scale)
        self.merit = Merit(problem, self.barrier, self.spring, scales, scale)
        self.typical, self.first_cost, self.first_scales = typical, self.point.cost, scales
        self.iterations, self.kicks, self.convex = 0, 0, True
        self.shift = self.damping = 0.0
        self.centre: Point | None = None

    def run(self) -> Outcome:
        status: Status | None = None if math.isfinite(self.merit.value(self.point)) else "failed"
        while status is None:
            self.iterations += 1
            status = self._iterate() if self.iterations < MAX_ITERATIONS else self._give_up()
        point, centre, time = self.point, self.centre, self.problem.time
        # The slack of an inequality that binds shrinks with the barrier.
        binding = centre is not None and (point.slacks < 0.1 * centre.slacks).any()
        return Outcome(
            status=status,
            path=Path(time, point.unknowns),
            cost=point.cost + float(np.vdot(self.multipliers, point.defects)),
            costs=point.charge.by_interval,
            scale=self._cost_scale(),
            scales=self.merit.scales,
            multipliers=self.multipliers,
            duals=self.barrier.duals,
            pull=self.spring.pull,
            centre=Path(time, centre.unknowns) if centre and binding else None,
            convex=self.convex,
            iterations=self.iterations,
        )

    def _iterate(self) -> Status | None:
        """Take one step, and return the status if it was the last."""
        point, merit = self.point, self.merit
        gradient, hessian = merit.derivatives(point)
        quadratic = self.problem.linearise(point.unknowns, hessian, self.multipliers)
        system = NewtonSystem(quadratic, merit.scale * merit.metric)
        shift = system.convexify(self.damping, self.shift)
        if shift is None:
            return self._give_up()
        concave = shift > self.damping
        self.shift, self.convex = shift or self.shift, self.convex and not concave
        step = system.solve(gradient, point.defects)
        decrement, room = step.decrement / merit.scale, self.barrier.room(point, step.change)
        longest = min(room, 10 / max(merit.scales.size_of(step.change), 10)) if shift else room
        taken = advance(
            merit, system, point, self.multipliers, step, float(np.vdot(gradient, step.change)), longest
        )
        self._adapt_damping(taken.share / longest if taken else 0.0, shift)
        if taken is None:
            return None
        self.point, self.multipliers = taken.point, taken.multipliers
        whole = min(taken.share, self.barrier.follow(point, step.change, taken.point)) == 1
        if TRACE:
            print(
                f"{self.iterations:3d} f={self.point.cost:.9g} dec={decrement:.1e} viol={taken.violation:.1e} a={taken.share:.2g} room={room:.2g} w={whole} shift={shift:.1e} gap={self.barrier.gap:.0e} miss={self.spring.miss(self.point):.1e} firm={self.spring._firmness:.0e} W={merit.scale:.2g}"
            )
        if merit.scales.size_of(self.point.unknowns) > 4:
            return "diverged" if concave and self._is_running_away(1e3) else self._widen_scales()
        if room < 0.2 and decrement > 100 * self.barrier.gap:
            # The iterate is jammed against inequalities, far from the minimum. A wider barrier frees it.
            self.barrier.set_gap(10 * self.barrier.gap, merit.scale)
        return self._move_on(system, shift) if self._is_settled(taken, decrement, whole, shift) else None

    def _adapt_damping(self, share: float, shift: float) -> None:
        """Shorten the next steps if only a small share of this one was of use, and lengthen them otherwise."""
        if share < 0.2:
            self.damping = max(4 * shift, 1e-6) if share else max(30 * shift, 1e-2)
        elif share < 1:
            self.damping = 2 * self.damping
        else:
            self.damping = self.damping / 10 if self.damping > 1e-6 else 0.0

    def _is_settled(self, taken: Advance, decrement: float, whole: bool, shift: float) -> bool:
        """Tell whether the last step came close enough to a minimum of the merit."""
        if taken.share < 0.5:
            return False
        if not self.barrier.is_final:
            return decrement < 10 * self.barrier.gap and taken.violation < 100 * self.barrier.gap
        if self.spring.miss(self.point) > ARRIVED:
            enough = min(1e-2 * self.spring.energy(self.point) / self.merit.scale, 1e-3)
            if decrement < enough and taken.violation < 1e-3:
                return True
        if not whole or taken.violation > (1e-10 if self.spring.present else 1e-5):
            return False
        # The next step would gain about 5·surprise²/decrement, so a well-foretold step needs no successor.
        surprise = taken.surprise / self.merit.scale
        foretold = shift == 0 and surprise < 1e-2 * decrement and surprise**2 < 1e-11 * decrement
        return decrement < 1e-9 or (foretold and decrement < 1e-3)

    def _move_on(self, system: NewtonSystem, shift: float) -> Status | None:
        """At a minimum of the merit, narrow the barrier and tighten the spring, or end."""
        scale, gap = self._cost_scale(), self.barrier.gap
        if gap >= CENTRE_GAP / 2:
            self.centre = self.point
        if (
            self.barrier.is_final
            and self.spring.miss(self.point) <= ARRIVED
            and scale > self.merit.scale / 10
        ):
            return self._classify(system, shift)
        if self.spring.is_stuck(self.point, max(scale, self.typical)):
            return "missed"
        self.spring.tighten(self.point, scale)
        self.merit.scale = max(scale, self.spring.energy(self.point))
        self.barrier.set_gap(min(gap / 10, gap**1.3), self.merit.scale)
        return None

    def _classify(self, system: NewtonSystem, shift: float) -> Status | None:
        """Apply the second-order test at a stationary point, and leave it if it is a saddle."""
        if shift == 0 or system.is_definite(0.0):
            return "minimum"
        if system.is_definite(NEGLIGIBLE_SHIFT):
            return "flat"
        self.kicks += 1
        if self.kicks > _MAX_KICKS:
            return "failed"
        change = system.softest_direction(shift, seed=self.kicks)
        change *= 0.05 / self.merit.scales.size_of(change)
        self.point = self.problem.at(self.point.unknowns + self.barrier.room(self.point, change) / 2 * change)
        return None

    def _widen_scales(self) -> None:
        merit, problem = self.merit, self.problem
        path = Path(problem.time, self.point.unknowns)
        merit.set_scales(merit.scales.covering(Scales.of(problem.move, problem.freedom, path)))
        merit.scale = max(merit.scale, self._cost_scale())
        self.barrier.set_gap(self.barrier.gap, merit.scale)

    def _give_up(self) -> Status:
        return "diverged" if self._is_running_away(30) else "failed"

    def _is_running_away(self, factor: float) -> bool:
        return (
            not self.problem.freedom.confined.all()
            and self.point.cost < self.first_cost - factor * self.typical
            and self.first_scales.size_of(self.point.unknowns) > factor
        )

    def _cost_scale(self) -> float:
        """Return the cost's size, with a floor for a cost whose terms cancel or vanish."""
        return max(
            abs(self.point.cost), 1e-2 * min(self.point.charge.gross, 10 * self.typical), 1e-7 * self.typical
        )


def _cost_of_a_step(point: Point, scales: Scales) -> float:
    """Return about what it would cost to leave a path that costs nothing, or 1 if that is free as well."""
    sizes = np.array([scales.state] * CONTROL + [scales.push] * 2)
    curvature = np.abs(point.charge.hessian * sizes * sizes[:, None])
    return float(np.abs(point.charge.gradient * sizes).mean() + curvature.mean()) or 1.0


def _is_cramped(problem: Transcription, path: Path, scales: Scales) -> bool:
    """Tell whether there are limits, or a population that is near zero and could be driven below it."""
    lowest = problem.move.start.state + path.unknowns[:, :CONTROL].min(axis=(0, 1))
    return bool((problem.freedom.limited | (problem.freedom.guarded & (lowest < 0.02 * scales.state))).any())

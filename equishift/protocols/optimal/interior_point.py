"""A primal-dual interior-point method with a filter line search, on one mesh.

It follows Wächter & Biegler's outline, with the Riccati sweeps as its linear algebra. Without inequalities it
is Newton's method.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.merit import FINAL_GAP, Barrier, Spring
from equishift.protocols.optimal.newton import NEGLIGIBLE_SHIFT, NewtonSystem, Step
from equishift.protocols.optimal.path import Path, locate, stage_times
from equishift.protocols.optimal.radau import CONTROL, NODES, STAGES, WEIGHTS
from equishift.protocols.optimal.scales import Scales
from equishift.protocols.optimal.transcription import Point, Transcription

Status = Literal["minimum", "flat", "missed", "diverged", "failed"]

MAX_ITERATIONS = 400
CENTRE_GAP = 1e-4
_ARRIVED = 1e-9
_MAX_KICKS = 12
_COSTATE_FIT = np.linalg.inv(np.vander(NODES))
TRACE = False


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where the solver stopped, and why.

    `minimum`: the Hessian is definite there. `flat`: it is singular. `missed`: the path is the closest
    approach to a target out of reach. `diverged`: the cost was falling without end.
    """

    status: Status
    path: Path
    cost: float
    scale: float
    """The size against which the cost's error counts."""
    scales: Scales
    costs: Array
    """Each interval's part of the cost."""
    multipliers: Array
    pull: Array
    miss: float
    iterations: int
    centre: Path | None
    """If inequalities bind, an earlier iterate well inside them. A nearby problem is best started there."""
    convex: bool
    """Whether the Hessian was definite at every iterate."""

    @property
    def is_solution(self) -> bool:
        return self.status in ("minimum", "flat")

    def multipliers_on(self, time: Array) -> Array:
        """Return the defects' multipliers on another mesh. Each is the costate times a quadrature weight."""
        owner, share = locate(self.path.time, stage_times(time))
        costate = self.multipliers / (np.diff(self.path.time)[:, None] * WEIGHTS)[..., None]
        weights = share[..., None, None] ** np.arange(STAGES)[::-1] @ _COSTATE_FIT
        moved: Array = (weights @ costate[owner])[..., 0, :] * (np.diff(time)[:, None] * WEIGHTS)[..., None]
        return moved


class InteriorPoint:
    """Minimise from `path`, whose slacks are positive. `earlier` is a solution nearby, if there is one."""

    def __init__(self, transcription: Transcription, path: Path, earlier: Outcome | None = None) -> None:
        self.problem, self.point = transcription, transcription.at(path.unknowns)
        self.iterations, self.kicks, self.convex = 0, 0, True
        self.shift = self.damping = 0.0
        self.filter: list[tuple[float, float]] = []
        self._set_scales(
            earlier.scales if earlier else Scales.of(transcription.move, transcription.freedom, path)
        )
        self.scale = earlier.scale if earlier else self._first_scale()
        self.first_cost, self.first_scale, self.first_scales = self.point.cost, self.scale, self.scales
        self.multipliers = earlier.multipliers_on(path.time) if earlier else np.zeros(path.stages.shape)
        self.spring = Spring(transcription, self.scales, earlier.pull if earlier else 0 * self.scales.state)
        self.centre: Point | None = None
        if earlier is None or earlier.status == "missed":
            gap, firmness = (
                1.0 if transcription.freedom.limited.any() or not self._is_roomy() else FINAL_GAP,
                1e3,
            )
        else:
            gap, firmness = (FINAL_GAP, 1e8) if earlier.centre is None else (CENTRE_GAP, 1e6)
        self.spring.stiffen(firmness, self.scale)
        self.barrier = Barrier(transcription, self.point, gap, self.scale)

    def run(self) -> Outcome:
        status: Status | None = None if math.isfinite(self._merit(self.point)) else "failed"
        while status is None:
            self.iterations += 1
            status = self._iterate() if self.iterations <= MAX_ITERATIONS else self._give_up()
        point, centre = self.point, self.centre
        return Outcome(
            status=status,
            path=Path(self.problem.time, point.unknowns),
            cost=point.cost + float(np.vdot(self.multipliers, point.defects)),
            scale=self._cost_scale(),
            scales=self.scales,
            costs=point.charge.by_interval,
            multipliers=self.multipliers,
            pull=self.spring.pull * (status != "missed"),
            miss=self.spring.miss(point),
            iterations=self.iterations,
            centre=Path(self.problem.time, centre.unknowns)
            if centre and (point.slacks < 0.3 * centre.slacks).any()
            else None,
            convex=self.convex,
        )

    def _iterate(self) -> Status | None:
        point = self.point
        gradient = point.charge.gradient + self.barrier.gradient(point)
        hessian = point.charge.hessian + self.barrier.hessian(point)
        self.spring.add_derivatives(point, gradient, hessian)
        system = NewtonSystem(
            self.problem.linearise(point.unknowns, hessian, self.multipliers), self.scale * self.metric
        )
        shift = system.convexify(self.damping, self.shift)
        if shift is None:
            return self._give_up()
        curved = shift > self.damping
        self.shift, self.convex = shift or self.shift, self.convex and not curved
        step = system.solve(gradient, point.defects)
        found = self._search(system, step, gradient)
        if found is None:
            self.damping = max(1e-2, 30 * shift)
            self.filter.clear()
            return None
        share, self.point = found
        whole = min(share, self.barrier.follow(point, step.change, self.point))
        self.multipliers = self.multipliers + share * (step.multipliers - self.multipliers)
        decrement = step.decrement / self.scale
        if TRACE:
            print(
                f"{self.iterations:3d} f={self.point.cost:.9g} dec={decrement:.1e} viol={self._violation(self.point):.1e} a={share:.2g} w={whole:.2g} shift={shift:.1e} gap={self.barrier.gap:.0e} miss={self.spring.miss(self.point):.1e} firm={self.spring.firmness:.0e} W={self.scale:.2g}"
            )
        if self.scales.size_of(self.point.unknowns) > 4:
            return self._outgrow(curved)
        if whole < 0.1 and self.barrier.room(point, step.change) < 0.1 and decrement > 1e4 * self.barrier.gap:
            self._set_gap(10 * self.barrier.gap)
        if share < 0.5 or not self._is_settled(point, step, gradient, whole, shift):
            return None
        return self._move_on(system, shift)

    def _search(self, system: NewtonSystem, step: Step, gradient: Array) -> tuple[float, Point] | None:
        """Return the share of the step that the filter accepts, and the point there."""
        point = self.point
        violation, merit = self._violation(point), self._merit(point)
        slope = float(np.vdot(gradient, step.change))
        rounding = 1e-13 * (point.charge.gross + self.scale)
        descending = violation < 1e-4 and -slope > self.scale * violation
        size = self.scales.size_of(step.change)
        longest = min(self.barrier.room(point, step.change), 1.0 if self.shift == 0 else 10 / max(size, 10))
        share, bend = longest, None
        for attempt in range(12):
            unknowns = point.unknowns + share * step.change
            if bend is not None:
                bent = (share / longest) ** 2 * bend
                if not self.barrier.present or self.barrier.room(point, share * step.change + bent) == 1:
                    unknowns += bent
            trial = self.problem.at(unknowns)
            new_violation, new_merit = self._violation(trial), self._merit(trial)
            if descending:
                better = new_merit <= merit + 1e-4 * share * slope + rounding
            else:
                better = (
                    new_violation <= max(violation * (1 - 1e-3 * share), 1e-13)
                    or new_merit <= merit - 1e-5 * self.scale * violation
                )
            if (
                better
                and math.isfinite(new_merit)
                and new_violation <= max(violation, 0.3)
                and all(new_violation < old or new_merit < value + rounding for old, value in self.filter)
            ):
                if not descending and violation > 1e-10:
                    self.filter.append((violation, merit))
                if share < 0.2 * longest:
                    self.damping = max(1e-7, 4 * self.damping, self.shift)
                elif share == longest:
                    self.damping = self.damping / 10 if self.damping > 1e-6 else 0.0
                return share, trial
            if attempt == 0 and math.isfinite(new_violation):
                # The dynamics curve away from the step. A second solve bends the step back on to them.
                bend = system.solve(0 * gradient, trial.defects - (1 - share) * point.defects).change
                if self.scales.size_of(bend) < share * size:
                    continue
                bend = None
            share /= 2
        return None

    def _is_settled(self, before: Point, step: Step, gradient: Array, whole: float, shift: float) -> bool:
        """Tell whether the last step came close enough to a minimum of the merit."""
        decrement, violation = step.decrement / self.scale, self._violation(self.point)
        miss = self.spring.miss(self.point)
        if not self.barrier.is_final:
            return decrement < 10 * self.barrier.gap and violation < 1e2 * self.barrier.gap
        if miss > _ARRIVED and decrement < min(1e-2 * self.spring.energy(self.point) / self.scale, 1e-3):
            return violation < 1e-3
        if whole < 1 or violation > (1e-10 if self.spring.present else 1e-6):
            return False
        if decrement < 1e-9:
            return True
        # Where the model foretold the step's effect almost exactly, another step would have nothing to add.
        expected = (np.vdot(gradient, step.change) + np.vdot(step.multipliers, before.defects)) / 2
        actual = self._merit(self.point) - self._merit(before) + np.vdot(step.multipliers, self.point.defects)
        surprise = abs(float(actual - expected)) / self.scale
        return (
            shift == 0
            and decrement < 1e-3
            and surprise**2 < 1e-11 * decrement
            and surprise < 1e-2 * decrement
        )

    def _move_on(self, system: NewtonSystem, shift: float) -> Status | None:
        """At a minimum of the merit, sharpen the barrier and the spring, or end."""
        scale = self._cost_scale()
        if self.barrier.gap >= CENTRE_GAP / 2:
            self.centre = self.point
        arrived = self.spring.miss(self.point) <= _ARRIVED
        if self.barrier.is_final and arrived and scale > self.scale / 10:
            return self._classify(system, shift)
        if self.spring.present and self.spring.tighten(self.point, scale, _ARRIVED):
            return "missed"
        self.scale = max(scale, self.spring.energy(self.point))
        self._set_gap(min(self.barrier.gap / 10, self.barrier.gap**1.3))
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
        system.is_definite(shift)
        # Inverse iteration from a random force finds the direction of the most negative curvature.
        change = (
            np.random.default_rng(self.kicks).standard_normal(self.point.unknowns.shape) * self.scales.push
        )
        for _ in range(8):
            force = np.zeros(change.shape)
            force[:, CONTROL] = self.metric[:-1, len(self.scales.push) :] * change[:, CONTROL]
            change = system.solve(-force, 0 * self.point.defects).change
            change *= 0.05 / self.scales.size_of(change)
        self.point = self.problem.at(
            self.point.unknowns + 0.5 * self.barrier.room(self.point, change) * change
        )
        self.filter.clear()
        return None

    def _outgrow(self, curved: bool) -> Status | None:
        """Widen the scales to a path that has outgrown them, unless it is running away."""
        if curved and self._is_running_away(1e3):
            return "diverged"
        path = Path(self.problem.time, self.point.unknowns)
        self._set_scales(self.scales.covering(Scales.of(self.problem.move, self.problem.freedom, path)))
        self.scale = max(self.scale, self._cost_scale())
        self._set_gap(self.barrier.gap)
        return None

    def _give_up(self) -> Status:
        return "diverged" if self._is_running_away(30) else "failed"

    def _is_running_away(self, factor: float) -> bool:
        return (
            not self.problem.freedom.confined.all()
            and self.point.cost < self.first_cost - factor * self.first_scale
            and self.first_scales.size_of(self.point.unknowns) > factor
        )

    def _set_gap(self, gap: float) -> None:
        self.barrier.set_gap(gap, self.scale)
        self.filter.clear()

    def _set_scales(self, scales: Scales) -> None:
        shares = self.problem.widths / self.problem.move.duration
        self.scales = scales
        self.metric = (
            np.convolve(shares, [0.5, 0.5])[:, None] / np.concatenate([scales.state, scales.push]) ** 2
        )
        self._defect_weights = (shares[:, None] * WEIGHTS)[..., None] / (scales.push * len(scales.push))

    def _first_scale(self) -> float:
        charge = self.point.charge
        sizes = np.array([self.scales.state] * CONTROL + [self.scales.push] * 2)
        return (
            charge.gross
            or float(
                np.abs(charge.gradient * sizes).sum() + np.abs(charge.hessian * sizes * sizes[:, None]).mean()
            )
            or 1.0
        )

    def _cost_scale(self) -> float:
        """Return the cost's size, with a floor for a cost whose terms cancel or vanish."""
        return max(abs(self.point.cost), 1e-2 * self.point.charge.gross, 1e-7 * self.first_scale)

    def _is_roomy(self) -> bool:
        """Tell whether every population that could be driven to zero is far from it."""
        lowest = self.problem.move.start.state + self.point.unknowns[:, :CONTROL].min(axis=(0, 1))
        return bool((lowest > 0.02 * self.scales.state)[self.problem.freedom.guarded].all())

    def _merit(self, point: Point) -> float:
        return point.cost + self.barrier.value(point) + self.spring.value(point)

    def _violation(self, point: Point) -> float:
        """Return the mean size of the defects, as a share of the push."""
        return float(np.vdot(np.abs(point.defects), self._defect_weights))

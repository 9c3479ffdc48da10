"""The choice of a lattice and of steps for a protocol's means, from coarse trial runs of its density."""

from dataclasses import replace

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.protocols.protocol import Protocol
from equishift.simulation.density.charges import WorkCharge
from equishift.simulation.density.grid import DensityGrid, Layout, Motion, Space
from equishift.simulation.density.nodes import LINK
from equishift.simulation.density.region import Region
from equishift.simulation.experiment import Experiment
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.means import Grid, MeanEstimator
from equishift.simulation.stages import TimeStages, step_times, turning

_PILOTS = 6
_TAIL = 1e-3
_SLOW = 300
"""A protocol is near equilibrium only if it lasts this many times as long as a well takes to relax."""
_NO_MASS = 1e-25
_MAX_MOTION_STEPS = 500


class DensityMeans(MeanEstimator):
    """The means of any model of one coordinate, from its density."""

    def __init__(self, experiment: Experiment, cost: MeanCost | None) -> None:
        self.region, self._cost = Region.of(experiment), cost
        self._ends = float(experiment.start[0]), float(experiment.target[0])
        self._wait = experiment.window - experiment.protocol.duration

    def grid(
        self, protocol: Protocol, box: tuple[Array, Array], like: Grid | None = None, depth: float = 0
    ) -> DensityGrid:
        if isinstance(like, DensityGrid):
            space, motion = like.space, like.motion._replace(depth=max(depth, like.motion.depth))
            if (box[0] < space.box[0]).any() or (box[1] > space.box[1]).any():
                space = replace(space, box=box)
        else:
            space, motion = Space(self.region, self._cost, self._first_layout(), box), Motion(depth=depth)
        for _ in range(_PILOTS):
            check_budget()
            level, stages = space.level(1), self._stages(protocol, motion)
            masses = level.masses(stages, protocol.control)
            if not np.isfinite(masses[-1]).all():
                break
            before, motion = motion, self._motion(space, stages, masses, motion.depth)
            layout = self._layout(space, stages, protocol.control, masses)
            is_settled = motion.steps[-1] < 1.5 * before.steps[-1] + 40
            if not self._will_do(space.layout, layout, slack=1):
                is_settled &= self._will_do(space.layout, layout, slack=2)
                space = replace(space, layout=layout)
            if is_settled:
                break
        return DensityGrid(self._stages(protocol, motion), space.box, space, motion)

    def kink(self, scale: float) -> float | None:
        """Under demographic noise, an inflow of D or more keeps every trial from 0: Feller's condition."""
        line, origin = self.region.line, np.zeros((2, 1))
        if not (line.degenerate and line.power == 1 and line.model.control_size == 1):
            return None
        near = origin + 1e-12 * line.spread**2
        control = float(self.region.experiment.protocol.control[0, 0]) + scale
        for _ in range(20):
            controls = control + np.array([[0.0], [1e-6 * scale]])
            excess = (line.model.velocity(origin, controls) - line.noise.diffusion_at(near, controls) / near)[
                :, 0
            ]
            control -= (step := float(1e-6 * scale * excess[0] / (excess[1] - excess[0])))
            if abs(step) <= 1e-13 * (abs(control) + scale):
                return control
        return None

    def _first_layout(self) -> Layout:
        line, ends = self.region.line, [*self._ends, *self.region.occupied]
        wander = line.wander(max(*ends, line.low))
        margin, fringe = 30 * (np.ptp(ends) + wander), 2 * wander * (line.power == 0)
        hull = min(ends) - fringe, max(ends) + fringe
        return Layout(hull, (min(ends) - margin, max(ends) + margin), line.spread)

    def _stages(self, protocol: Protocol, motion: Motion) -> TimeStages:
        window = protocol.duration + self._wait
        knots, turns = np.unique([*motion.time, *protocol.time, window]), turning(protocol)
        turns *= min(6.0, 60 / (turns[-1] or 1.0))
        by_density, by_control = (
            np.interp(knots, motion.time, motion.steps),
            np.interp(knots, protocol.time, turns),
        )
        need = np.append(0.0, np.cumsum(np.maximum(np.diff(by_density), np.diff(by_control))))
        # A search moves the time at which a tail drains, so any stretch may have to take its e-folds.
        need += motion.depth**2 * knots / window
        times = step_times(
            protocol, window, self.region.time_scale, (knots, need), protocol.time, crowding=1.5
        )
        return TimeStages.of(protocol.time, times)

    @staticmethod
    def _motion(space: Space, stages: TimeStages, masses: Array, depth: float) -> Motion:
        """Return the steps that the change of the density calls for, in its bulk and where it would fail."""
        level = space.level(1)
        masses = np.abs(np.vstack([level.first_masses, masses[1::2]]))
        alive = masses[:, level.lattice.alive]
        roots = np.sqrt(alive / np.maximum(alive.sum(axis=1, keepdims=True), _TAIL))
        # Twice the distance between the roots of two Gaussians is their shift in units of their width.
        moved = 5 * np.linalg.norm(np.diff(roots, axis=0), axis=1)
        failing = masses @ (1 - level.success_shares)
        if depth or failing[-1] > 1e-12:
            least = max(min(failing[-1], special.ndtr(-depth)), special.ndtr(-depth - 1) * (depth > 0)) / 10
            moved = np.maximum(moved, 2.5 * np.abs(np.diff(np.log(failing + least))))
        steps = np.append(0.0, np.cumsum(moved)) * min(1.0, _MAX_MOTION_STEPS / (moved.sum() or 1.0))
        live_share = min(1.0, float((np.count_nonzero(masses) / len(masses) + 20) / masses.shape[1]))
        return Motion(stages.times, steps, depth, live_share)

    def _layout(self, space: Space, stages: TimeStages, control: Array, masses: Array) -> Layout:
        """Return the layout that the masses of a trial run call for."""
        line, nodes, level = self.region.line, space.nodes, space.level(1)
        is_slow = stages.duration > _SLOW * space.layout.spread**2 / line.diffusion
        work = level.charge
        is_near = (
            is_slow and isinstance(work, WorkCharge) and work.is_near_equilibrium(stages, control, masses)
        )
        masses = np.abs(np.vstack([level.first_masses, masses[1::2]]))
        held = np.flatnonzero(masses.max(axis=0) > _NO_MASS)
        masses[:, [0, -1]] *= [not line.low_absorbs, 0]
        masses /= np.maximum(masses.sum(axis=1, keepdims=True), _TAIL)
        below = np.cumsum(masses, axis=1)
        low = nodes[np.argmax(below.max(axis=0) > _TAIL)]
        high = nodes[np.argmax((below[:, -1:] - below).max(axis=0) < _TAIL)]
        if line.degenerate:
            low = max(low, 1e-4 * min([each for each in (*self._ends, high) if each > 0], default=0.0))
        first, last = min(nodes[held[0]], *self._ends), max(nodes[held[-1]], *self._ends)
        margin = (last - first) / 3 + line.wander(max(last, line.low))
        reach = (
            line.low if held[0] == 0 else first - margin,
            line.high if held[-1] == len(nodes) - 1 else last + margin,
        )
        rises = level.rises.table(level.rises.amounts(stages.controls(control)[1::2]))
        hull = min(low, *self._ends), max(high, *self._ends)
        return Layout(hull, reach, self._spread(nodes, space.layout.spread, masses[1:], rises), is_near)

    def _spread(self, nodes: Array, spread: float, masses: Array, rises: Array) -> float:
        """Return a spread whose links resolve the wells that hold the mass, at a low Péclet number."""
        line = self.region.line
        lengths = np.diff(line.lamperti(nodes))
        slopes, is_usual = rises / lengths, lengths > LINK * spread / 2
        weights = masses[:, 1:-1] * (is_usual[1:] & is_usual[:-1]) / len(masses)
        curvature = np.nansum(weights * np.abs(np.diff(slopes)) / lengths[1:])
        steepness = np.nansum(weights * slopes[:, 1:] ** 2)
        link = np.fmin(0.5 / np.sqrt(curvature), 0.8 / np.sqrt(steepness))
        return float(np.clip(link / LINK, spread / 8, 1.25 * line.spread))

    def _will_do(self, old: Layout, new: Layout, slack: float) -> bool:
        """Tell whether one layout serves where another is called for, within a `slack` of 1 or more."""
        line = self.region.line
        before, after = (line.lamperti(np.array(each.hull)) for each in (old, new))
        margin = slack * (2 * old.spread + (after[1] - after[0]) / 20)
        is_within = after[0] > before[0] - margin and after[1] < before[1] + margin
        ends = np.clip([old.reach, new.reach], line.low, line.high)
        width, needed = np.diff(ends).ravel()
        is_reached = (
            np.abs(ends[1] - ends[0])[[ends[1, 0] < ends[0, 0], ends[1, 1] > ends[0, 1]]] < slack * needed / 8
        )
        is_alike = is_within and is_reached.all() and new.spread > 0.8 / slack * old.spread
        is_lean = (
            width < 1.8 * needed
            and new.spread < 1.3 * old.spread
            and np.ptp(before) < 1.5 * np.ptp(after) + margin
        )
        return bool(
            is_alike and (slack > 1 or (is_lean and old.is_near_equilibrium == new.is_near_equilibrium))
        )

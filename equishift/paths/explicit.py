"""Adaptive Dormand–Prince steps along the rows of a control, compiled, with the cost as one more unknown."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from equishift.arrays import Array
from equishift.costs.packed import PackedLagrangian, lagrangian_at
from equishift.jit import compiled
from equishift.models.packed import PackedDrift, velocity_at

DONE, PAUSED, SLOW, DIVERGED = range(4)

# The entries of `Progress.scalars`.
ROW, ELAPSED, STEP, COST, COST_SIZE, COST_ERROR = range(6)

# The last stage stands at the step's end, so its weights are the solution's.
_NODES = np.append(RK45.C, 1.0)
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_ERROR_WEIGHTS = np.array(RK45.E)
_STAGES = len(_NODES)

# A jump is a ramp this much shorter than the whole, along which the state stays.
_JUMP_WIDTH = 1e-6
# The cost's error cannot force more steps than this, for it may be all rounding, or singular.
_MOST_COST_STEPS = 20_000
_DIVERGENCE = 1e20


class Course(NamedTuple):
    """The control to follow, and how closely."""

    time: Array
    control: Array
    scale: Array
    """How far each coordinate is expected to move."""
    tolerance: float


class Progress(NamedTuple):
    """Everything that an integration updates, so that it can pause and resume."""

    rows: Array
    """The state at each row reached."""
    state: Array
    lowest: Array
    scalars: Array


class _Line(NamedTuple):
    row: int
    width: float
    is_jump: bool


class _Scratch(NamedTuple):
    slopes: Array
    costs: Array
    trial: Array
    control: Array
    point: Array
    registers: Array


@compiled()
def advance(
    drift: PackedDrift, cost: PackedLagrangian, course: Course, progress: Progress, patience: int
) -> int:
    """Integrate until the end, or until one row (`SLOW`) or several (`PAUSED`) took `patience` steps."""
    size, scalars = len(progress.state), progress.scalars
    scratch = _Scratch(
        np.empty((_STAGES, size)),
        np.empty(_STAGES),
        np.empty(size),
        np.empty(course.control.shape[1]),
        np.zeros((max(size, course.control.shape[1]), 4)),
        np.empty(max(drift.tape.registers, cost.tape.registers)),
    )
    steps = 0
    for row in range(int(scalars[ROW]), len(course.time) - 1):
        if steps > patience:
            return PAUSED
        width = course.time[row + 1] - course.time[row]
        line = _Line(row, width if width > 0 else _JUMP_WIDTH * course.time[-1], width == 0)
        status, taken = _follow_line(drift, cost, course, progress, scratch, line, patience)
        if status != DONE:
            return status
        steps += taken
        for i in range(size):
            progress.rows[row + 1, i] = progress.state[i]
        scalars[ROW], scalars[ELAPSED] = row + 1, 0.0
    return DONE


@compiled(_nrt=False)
def _follow_line(
    drift: PackedDrift,
    cost: PackedLagrangian,
    course: Course,
    progress: Progress,
    scratch: _Scratch,
    line: _Line,
    patience: int,
) -> tuple[int, int]:
    scalars = progress.scalars
    proposal = line.width if line.is_jump else scalars[STEP]
    finest_for_cost = (line.width if line.is_jump else course.time[-1]) / _MOST_COST_STEPS
    for taken in range(1, (2 * _MOST_COST_STEPS if line.is_jump else patience) + 1):
        elapsed = scalars[ELAPSED]
        is_last = proposal >= line.width - elapsed
        step = line.width - elapsed if is_last else proposal
        _take_stages(drift, cost, course, progress.state, scratch, line, elapsed, step)
        error = _state_error(course, progress, scratch, step)
        gained, gained_size, cost_error = _cost_of_step(scratch.costs, step)
        excess = cost_error / (course.tolerance * (scalars[COST_SIZE] + gained_size))
        cost_factor = max(_step_factor(excess), finest_for_cost / step) if excess > 0 else 5.0
        factor = min(_step_factor(error), cost_factor)
        if not error <= 1 or (excess > 1 and step > 1.001 * finest_for_cost):
            proposal = step * factor
            if not elapsed + proposal > elapsed:
                return DIVERGED, taken
            continue
        for i in range(len(progress.state)):
            progress.state[i] = scratch.trial[i]
            progress.lowest[i] = min(progress.lowest[i], scratch.trial[i])
            if abs(scratch.trial[i]) > _DIVERGENCE * (course.scale[i] + abs(progress.rows[0, i])):
                return DIVERGED, taken
        scalars[ELAPSED] += step
        scalars[COST] += gained
        scalars[COST_SIZE] += gained_size
        if excess > 1 and step > finest_for_cost / 2:
            scalars[COST_ERROR] += cost_error
        proposal = max(proposal, step * factor) if is_last else step * factor
        if not line.is_jump:
            scalars[STEP] = proposal
        if is_last:
            return DONE, taken
    return SLOW, patience


@compiled(_nrt=False)
def _take_stages(
    drift: PackedDrift,
    cost: PackedLagrangian,
    course: Course,
    state: Array,
    scratch: _Scratch,
    line: _Line,
    elapsed: float,
    step: float,
) -> None:
    """Fill in each stage's q′ and L, and leave the state at the step's end in `scratch.trial`."""
    slopes, costs, trial, control, point, registers = scratch
    for stage in range(_STAGES):
        for i in range(len(state)):
            change = 0.0
            for earlier in range(stage):
                change += _WEIGHTS[stage, earlier] * slopes[earlier, i]
            trial[i] = state[i] + step * change
        share = (elapsed + _NODES[stage] * step) / line.width
        for j in range(len(control)):
            first = course.control[line.row, j]
            change = course.control[line.row + 1, j] - first
            control[j] = first + share * change
            point[j, 2], point[j, 3] = control[j], change / line.width
        velocity_at(drift, trial, control, registers, slopes[stage])
        for i in range(len(state)):
            point[i, 0], point[i, 1] = trial[i], slopes[stage, i]
            if line.is_jump:
                slopes[stage, i] = 0.0
        costs[stage] = lagrangian_at(cost, point, registers)
        if line.is_jump:
            # Of a cost that is affine in u′, only the part in u′ outlives a ramp of no width.
            for j in range(len(control)):
                point[j, 3] = 0.0
            costs[stage] -= lagrangian_at(cost, point, registers)


@compiled(_nrt=False)
def _state_error(course: Course, progress: Progress, scratch: _Scratch, step: float) -> float:
    """Return the largest error as a multiple of what is allowed, or NaN.

    Errors count against the distance moved, or near zero against the coordinate itself: a population
    that dips and recovers magnifies whatever error it had in the dip.
    """
    worst = 0.0
    for i in range(len(progress.state)):
        error = 0.0
        for stage in range(_STAGES):
            error += _ERROR_WEIGHTS[stage] * scratch.slopes[stage, i]
        magnitude = max(abs(progress.state[i]), abs(scratch.trial[i]))
        moved = max(course.scale[i], abs(scratch.trial[i] - progress.rows[0, i]))
        allowed = course.tolerance * min(moved, magnitude + 1e-5 * course.scale[i]) + 1e-15 * magnitude
        ratio = abs(step * error) / allowed
        if np.isnan(ratio):
            return np.nan
        worst = max(worst, ratio)
    return worst


@compiled(_nrt=False)
def _cost_of_step(costs: Array, step: float) -> tuple[float, float, float]:
    """Return ∫L, about ∫|L|, and the error of the first."""
    total = size = error = 0.0
    for stage in range(_STAGES - 1):
        total += _WEIGHTS[-1, stage] * costs[stage]
    for stage in range(_STAGES):
        size += abs(costs[stage]) / _STAGES
        error += _ERROR_WEIGHTS[stage] * costs[stage]
    return step * total, step * size, step * abs(error)


@compiled(_nrt=False)
def _step_factor(error: float) -> float:
    if error < 1e-4:
        return 5.0
    return max(0.2, 0.9 * float(error**-0.2)) if np.isfinite(error) else 0.2

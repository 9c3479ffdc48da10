"""Noise-free relaxation of many states at once, each lane with a step size of its own."""

import numpy as np

from equishift.arrays import Array
from equishift.simulation.kernel.drift import evaluate
from equishift.simulation.kernel.elementary import exp, log
from equishift.simulation.kernel.lanes import (
    WIDTH,
    Lanes,
    as_bits,
    full,
    inlined,
    kernel,
    lane_rows,
    load,
    load_from,
    routine,
    store,
    store_at,
    where,
)
from equishift.simulation.kernel.system import NEGLIGIBLE, System

_TOLERANCE = 1e-5
_POPULATION_TOLERANCE = 5e-3
"""Relative to a population itself: a tiny one may invade later, so it must not be lost."""
_MAX_ATTEMPTS = 200_000

# Bogacki and Shampine's pair of orders 3 and 2: the three stages, and then the error.
_TABLEAU = np.array(
    [[1 / 2, 0, 0, 0], [0, 3 / 4, 0, 0], [2 / 9, 1 / 3, 4 / 9, 0], [-5 / 72, 1 / 12, 1 / 9, -1 / 8]]
)


def relax_for(
    system: System, control: Array, states: Array, duration: float, centre: Array, scale: Array
) -> int:
    """Follow q′ = F(q) + g·u for `duration`, in place, and return the steps that all lanes took.

    Errors count against |q − centre| + scale. A state that runs away becomes NaN.
    """
    registers, slopes = lane_rows(system.registers), lane_rows(5 * len(states))
    return _relax(system, system.gain * control, states, duration, centre, scale, registers, slopes)


@kernel
def _relax(
    system: System,
    force: Array,
    states: Array,
    duration: float,
    centre: Array,
    scale: Array,
    registers: Array,
    slopes: Array,
) -> int:
    """`slopes` holds the four stages' velocities for each coordinate, and then its state."""
    size, attempts = len(states), 0
    for column in range(0, states.shape[1], WIDTH):
        for i in range(size):
            store(slopes, 5 * i + 4, load_from(states, i, column))
            store(registers, i, load_from(states, i, column))
        _velocities(system, force, registers, slopes, 0)
        left, step = full(duration), full(duration / 16)
        for _ in range(_MAX_ATTEMPTS):
            moving = (left > 0.0) & (step > 1e-14 * duration)
            if not as_bits(moving):
                break
            attempts += WIDTH
            taken = np.minimum(step, left)
            for stage in range(3):
                for i in range(size):
                    point = load(slopes, 5 * i + 4) + taken * _combine(slopes, i, stage)
                    store(registers, i, where(point < NEGLIGIBLE, 0.0, point) if system.floored[i] else point)
                _velocities(system, force, registers, slopes, stage + 1)
            error = _error(system, taken, centre, scale, registers, slopes)
            accepted = moving & (error <= 1.0)
            for i in range(size):
                store(slopes, 5 * i + 4, where(accepted, load(registers, i), load(slopes, 5 * i + 4)))
                store(slopes, 5 * i, where(accepted, load(slopes, 5 * i + 3), load(slopes, 5 * i)))
            left = where(accepted, left - taken, left)
            growth = np.minimum(np.maximum(0.85 * exp(log(error) * (-1 / 3)), 0.1), 4.0)
            step = where(moving, step * growth, step)
        for i in range(size):
            store_at(states, i, column, where(step > 1e-14 * duration, load(slopes, 5 * i + 4), np.nan))
    return attempts


@routine
def _velocities(system: System, force: Array, registers: Array, slopes: Array, stage: int) -> None:
    evaluate(system.drift, registers)
    for i in range(len(force)):
        store(slopes, 5 * i + stage, load(registers, system.outputs[i]) + force[i])


@inlined
def _combine(slopes: Array, i: int, row: int) -> Lanes:
    total = full(0.0)
    for stage in range(row + 1):
        total += _TABLEAU[row, stage] * load(slopes, 5 * i + stage)
    return total


@inlined
def _error(
    system: System, step: Lanes, centre: Array, scale: Array, registers: Array, slopes: Array
) -> Lanes:
    """Return the largest ratio of a coordinate's error to its tolerance; ∞ where the drift is undefined."""
    worst = full(0.0)
    for i in range(len(centre)):
        before = load(slopes, 5 * i + 4)
        allowed = _TOLERANCE * (abs(before - centre[i]) + scale[i])
        if system.floored[i]:
            size = np.maximum(before, load(registers, i))
            allowed = where(
                size > 0.0, np.minimum(allowed, _POPULATION_TOLERANCE * size + NEGLIGIBLE), allowed
            )
        ratio = abs(step * _combine(slopes, i, 3)) / allowed
        worst = where(ratio == ratio, np.maximum(worst, ratio), np.inf)
    return worst

"""Noise-free relaxation of many states at once, each lane with a step size of its own."""

import numpy as np

from equishift.arrays import Array
from equishift.simulation.kernel.drift import evaluate_apart
from equishift.simulation.kernel.elementary import exp, log
from equishift.simulation.kernel.field import Field, enter_block, velocity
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
    store,
    store_at,
    where,
)
from equishift.simulation.kernel.system import NEGLIGIBLE, Indices

_TOLERANCE = 1e-5
_POPULATION_TOLERANCE = 5e-3
"""Relative to a population itself: a tiny one may invade later, so it must not be lost."""
_MAX_ATTEMPTS = 200_000

# Bogacki and Shampine's pair of orders 3 and 2: the three stages, and then the error.
_TABLEAU = np.array(
    [[1 / 2, 0, 0, 0], [0, 3 / 4, 0, 0], [2 / 9, 1 / 3, 4 / 9, 0], [-5 / 72, 1 / 12, 1 / 9, -1 / 8]]
)


def relax_for(
    field: Field, member_of_block: Indices, states: Array, durations: Array, centres: Array, scales: Array
) -> int:
    """Follow q′ = f(q, u) in place, and return the steps that all lanes took.

    Each member has a duration, and a row of `centres` and `scales`. Errors count against
    |q − centre| + scale. A state that runs away becomes NaN.
    """
    return _relax(field, member_of_block, states, durations, centres, scales, lane_rows(5 * len(states)))


@kernel
def _relax(
    field: Field,
    member_of_block: Indices,
    states: Array,
    durations: Array,
    centres: Array,
    scales: Array,
    slopes: Array,
) -> int:
    """`slopes` holds the four stages' velocities for each coordinate, and then its state."""
    size, attempts, registers = len(states), 0, field.registers
    for column in range(0, states.shape[1], WIDTH):
        enter_block(field, member_of_block, column)
        member = member_of_block[column // WIDTH] if len(member_of_block) else 0
        duration, centre, scale = durations[member], centres[member], scales[member]
        for i in range(size):
            store(slopes, 5 * i + 4, load_from(states, i, column))
            store(registers, i, load_from(states, i, column))
        _velocities(field, slopes, 0)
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
                    store(registers, i, where(point < NEGLIGIBLE, 0.0, point) if field.floored[i] else point)
                _velocities(field, slopes, stage + 1)
            error = _error(field, taken, centre, scale, slopes)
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


@inlined
def _velocities(field: Field, slopes: Array, stage: int) -> None:
    evaluate_apart(field.drift, field.rates, field.registers)
    for i in range(len(field.outputs)):
        store(slopes, 5 * i + stage, velocity(field, i))


@inlined
def _combine(slopes: Array, i: int, row: int) -> Lanes:
    total = full(0.0)
    for stage in range(row + 1):
        total += _TABLEAU[row, stage] * load(slopes, 5 * i + stage)
    return total


@inlined
def _error(field: Field, step: Lanes, centre: Array, scale: Array, slopes: Array) -> Lanes:
    """Return the largest ratio of a coordinate's error to its tolerance; ∞ where the drift is undefined."""
    worst = full(0.0)
    for i in range(len(centre)):
        before = load(slopes, 5 * i + 4)
        allowed = _TOLERANCE * (abs(before - centre[i]) + scale[i])
        if field.floored[i]:
            size = np.maximum(before, load(field.registers, i))
            allowed = where(
                size > 0.0, np.minimum(allowed, _POPULATION_TOLERANCE * size + NEGLIGIBLE), allowed
            )
        ratio = abs(step * _combine(slopes, i, 3)) / allowed
        worst = where(ratio == ratio, np.maximum(worst, ratio), np.inf)
    return worst

"""The noise-free drift under a constant control, for blocks of states that may belong to many members."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.models.packed import PackedDrift
from equishift.simulation.kernel.drift import evaluate_apart, reads_control, spread_control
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
    whole_blocks,
)
from equishift.simulation.kernel.system import ONE_MODEL, Indices, System, select_member


class Field(NamedTuple):
    """q ↦ f(q, u) for one u, with its working memory."""

    drift: PackedDrift
    outputs: NDArray[np.int32]
    floored: NDArray[np.bool_]
    members: Array
    coefficients: Array
    control: Array
    registers: Array
    push: Array
    rates: Array


def field_of(system: System, control: Array) -> Field:
    """Return the system's drift under `control`."""
    shared = system.drift, system.outputs, system.floored, system.members, system.coefficients
    memory = lane_rows(system.registers), np.zeros(system.size), np.zeros(system.size)
    return Field(*shared, np.array(control, dtype=np.float64), *memory)


def secants(field: Field, centres: Array, lengths: Array) -> Array:
    """Return each member's ∂f/∂q at its row of `centres`, by differences over `lengths` either way.

    They are one-sided where a population would turn negative.
    """
    count, size = centres.shape
    columns = whole_blocks(2 * size)
    ahead = centres + lengths + 1e-9 * np.abs(centres)
    behind = np.maximum(2 * centres - ahead, np.where(field.floored, 0.0, -np.inf))
    states, moved = np.repeat(centres.T[..., None], columns, axis=2).copy(order="C"), np.arange(size)
    states[moved, :, moved], states[moved, :, size + moved] = ahead.T, behind.T
    out, owners = np.empty(states.shape), np.repeat(np.arange(count), columns // WIDTH)
    _fill_velocities(
        field, owners if len(field.members) else ONE_MODEL, states.reshape(size, -1), out.reshape(size, -1)
    )
    return (out[..., :size] - out[..., size : 2 * size]).swapaxes(0, 1) / (ahead - behind)[:, None]


@routine
def enter_block(field: Field, member_of_block: Indices, column: int) -> None:
    """Make the field that of the member that owns the block at `column`."""
    select_member(field.members, field.coefficients, member_of_block, column)
    spread_control(field.drift, field.control, field.push, field.rates)
    for i in range(len(field.drift.rates)):
        field.rates[i] += field.drift.rates[i]
    if reads_control(field.drift):
        for j in range(len(field.control)):
            store(field.registers, len(field.outputs) + j, field.control[j])


@inlined
def velocity(field: Field, i: int) -> Lanes:
    """Return fᵢ, once the drift has been evaluated."""
    return load(field.registers, field.outputs[i]) + field.push[i]


@kernel
def _fill_velocities(field: Field, member_of_block: Indices, states: Array, out: Array) -> None:
    for column in range(0, states.shape[1], WIDTH):
        enter_block(field, member_of_block, column)
        for i in range(len(states)):
            store(field.registers, i, load_from(states, i, column))
        evaluate_apart(field.drift, field.rates, field.registers)
        for i in range(len(states)):
            store_at(out, i, column, velocity(field, i))


@kernel
def count_falling(
    field: Field,
    member_of_block: Indices,
    centres: Array,
    rays: Array,
    rates: Array,
    radii: Array,
    out: Indices,
) -> None:
    """Count each member's first radii at which a quadratic form falls on all rays at over half its rate.

    `radii` has one row, with a block for each member. `rays[member, ray]` holds the offset from the centre at
    unit radius and the form's gradient there, and `rates[member, ray]` its rate under the linearised drift.
    A negative population, at which the drift may be undefined, proves nothing.
    """
    size = centres.shape[1]
    for member in range(len(centres)):
        enter_block(field, member_of_block, member * WIDTH)
        # Whatever rounding leaves of f at the centre is taken off.
        for i in range(size):
            store(field.registers, i, centres[member, i])
        evaluate_apart(field.drift, field.rates, field.registers)
        for i in range(size):
            field.push[i] = -field.registers[field.outputs[i], 0]
        radius = load_from(radii, 0, member * WIDTH)
        rises = radius < 0.0
        for ray in range(2 * rays.shape[1]):
            sign, line = 1.0 - 2.0 * (ray % 2), rays[member, ray // 2]
            lowest, rate = full(0.0), full(0.0)
            for i in range(size):
                store(field.registers, i, centres[member, i] + sign * line[0, i] * radius)
                if field.floored[i]:
                    lowest = np.minimum(lowest, load(field.registers, i))
            evaluate_apart(field.drift, field.rates, field.registers)
            for i in range(size):
                rate += sign * line[1, i] * velocity(field, i)
            rate = where((lowest < 0.0) & ~(rate == rate), -np.inf, rate)
            rises |= ~(rate <= 0.5 * rates[member, ray // 2] * radius)
        bits, out[member] = as_bits(rises), 0
        while out[member] < WIDTH and not bits >> out[member] & 1:
            out[member] += 1

"""The backward sweep of one block of trials, through the history that the forward sweep left."""

import numpy as np

from equishift.arrays import Array
from equishift.simulation.adjoint.program import COST, DRIFT, FIXED, NOISE, Program
from equishift.simulation.adjoint.reverse import add, pull_back, run
from equishift.simulation.adjoint.steps import Steps
from equishift.simulation.adjoint.trials import (
    BEFORE,
    DEPTH,
    LOST,
    OVERSHOOT,
    PAID,
    PAYOFF,
    WALL,
    AdjointBlock,
    Drive,
    TrialEnds,
    floored,
    paying,
    paying_slope,
    set_control,
)
from equishift.simulation.kernel.lanes import Lanes, full, load, load_from, spliced, store, store_at, where


@spliced
def backwards(
    program: Program,
    steps: Steps,
    drive: Drive,
    seeds: TrialEnds,
    gradient: Array,
    block: AdjointBlock,
    column: int,
) -> None:
    """Add the gradient of the payoff of each trial from `column` on."""
    values, adjoints, size = block.registers.values, block.registers.adjoints, len(program.velocity)
    controls = drive.rows.shape[1]
    for i in range(size):
        store(block.state, i, load_from(seeds.relaxed, i, column))
    on_overshoot = load_from(seeds.ledger, OVERSHOOT, column)
    for step in range(len(steps.length) - 1, -1, -1):
        at = step * (4 * size + 3)
        going = load(block.history, at + 4 * size + BEFORE) < LOST
        set_control(program, steps, drive, values, step)
        for j in range(program.inputs):
            store(adjoints, j, 0.0)
        for i in range(size if step == steps.window - 1 else 0):
            add(block.state, i, load_from(seeds.state, i, column))
        _through_kick(program, block, steps.noise[step], going, at)
        if len(program.walls):
            _through_bridge(program, block, steps.noise[step], where(going, on_overshoot, 0.0), at)
            on_overshoot = where(load(block.history, at + 4 * size + WALL) < 0.0, on_overshoot, 0.0)
        if steps.noise[step] > 0:
            _through_noise(program, steps, drive, seeds, block, column, step, going)
        on_overshoot += _through_drift(
            program, steps, drive, block, step, load_from(seeds.ledger, PAID, column)
        )
        for j in range(controls):
            on_control, row = load(adjoints, size + j), steps.row[step] * controls + j
            later = steps.share[step] * on_control + steps.rate[step] * load(adjoints, size + controls + j)
            store_at(gradient, row, column, load_from(gradient, row, column) + on_control - later)
            store_at(gradient, row + controls, column, load_from(gradient, row + controls, column) + later)


@spliced
def _through_kick(program: Program, block: AdjointBlock, root: float, going: Lanes, at: int) -> None:
    """Pass the adjoint of the next state on to z, to the kick σ·√h·ξ and to the amplitude σ."""
    registers, values, size = block.registers, block.registers.values, len(program.velocity)
    for i in range(size):
        moved = load(block.history, at + 2 * size + i)
        store(values, i, floored(program, values, i, moved, moved))
    if root > 0:
        run(program, registers, program.ends[COST], program.ends[NOISE])
    for i in range(size):
        after, adjoint, normal = load(values, i), load(block.state, i), load(block.history, at + 3 * size + i)
        if root > 0:
            after += root * load(values, program.amplitude[i]) * normal
        adjoint = where(going, where(after < 0.0, load(values, program.rebound[i]) * adjoint, adjoint), 0.0)
        store(block.state, i, adjoint)
        store(block.state, size + i, adjoint)
        if root > 0:
            add(registers.adjoints, program.amplitude[i], root * normal * adjoint)


@spliced
def _through_bridge(program: Program, block: AdjointBlock, root: float, on_overshoot: Lanes, at: int) -> None:
    """Do the same with the adjoint of the overshoot, where this step set it."""
    registers, history, size = block.registers, block.history, len(program.velocity)
    for wall in range(len(program.walls)):
        i, side = program.walls[wall, 0], program.walls[wall, 1]
        is_own = load(history, at + 4 * size + WALL) == float(wall)
        adjoint = where(is_own, on_overshoot * (1 / program.wall_scales[wall]), 0.0)
        add(block.state, i, side * adjoint)
        if root > 0:
            normal = load(history, at + 3 * size + i)
            radius = np.sqrt(normal * normal + load(history, at + 4 * size + DEPTH) + 1e-300)
            sign = where(load(registers.values, program.amplitude[i]) < 0.0, -1.0, 1.0)
            add(block.state, size + i, 0.5 * adjoint * (side + sign * normal / radius))
            add(
                registers.adjoints,
                program.amplitude[i],
                0.5 * root * adjoint * (side * normal + sign * radius),
            )


@spliced
def _through_noise(
    program: Program,
    steps: Steps,
    drive: Drive,
    seeds: TrialEnds,
    block: AdjointBlock,
    column: int,
    step: int,
    going: Lanes,
) -> None:
    """Charge the damped share of z's adjoint to the noise, and pass the amplitudes' adjoints on."""
    size, noisy, root = len(program.velocity), len(program.noisy), steps.noise[step]
    for place in range(noisy):
        i, row = program.noisy[place], steps.period[step] * noisy + place
        spread, faint = root * load(block.registers.values, program.amplitude[i]), root * program.faint[i]
        on_normal = spread * load(block.state, size + i)
        if len(seeds.noise):
            store_at(
                seeds.noise,
                row,
                column,
                load_from(seeds.noise, row, column) + steps.loading[step] * on_normal,
            )
        if drive.damping[step] > 0:
            normal = load(block.history, step * (4 * size + 3) + 3 * size + i)
            charge = load_from(seeds.ledger, PAYOFF, column) * normal - on_normal
            share = drive.damping[step] * spread / (spread * spread + faint * faint + 1e-300)
            add(block.state, i, where(going, share * charge, 0.0))
    pull_back(program, block.registers, program.ends[COST], program.ends[NOISE])


@spliced
def _through_drift(
    program: Program, steps: Steps, drive: Drive, block: AdjointBlock, step: int, on_paid: Lanes
) -> Lanes:
    """Turn the adjoint of z into that of q, and return what the step's cost adds to that of the overshoot."""
    registers, state, history, size = block.registers, block.state, block.history, len(program.velocity)
    values, adjoints, at, on_overshoot = (
        registers.values,
        registers.adjoints,
        step * (4 * size + 3),
        full(0.0),
    )
    for stage in range(1, -1, -1):
        length, is_charged = steps.length[step] * (1.0 if stage else 0.5), stage and steps.weight[step] > 0
        for i in range(size):
            adjoint = load(adjoints, i) + load(state, i) if stage else load(adjoints, i)
            adjoint = floored(program, values, i, load(history, at + (stage + 1) * size + i), adjoint)
            store(state, i, adjoint if stage else load(state, i) + adjoint)
            store(adjoints, i, 0.0)
            add(adjoints, program.velocity[i], length * adjoint)
            point = load(history, at + stage * size + i)
            store(values, i, floored(program, values, i, point, point))
        end = program.ends[COST if is_charged else DRIFT]
        run(program, registers, program.ends[FIXED], end)
        if is_charged:
            before = load(history, at + 4 * size + BEFORE)
            weight, slope = (
                where(before < LOST, steps.weight[step] * on_paid, 0.0),
                paying_slope(before, drive.softness),
            )
            add(adjoints, program.control_cost, steps.weight[step] * on_paid)
            add(adjoints, program.state_cost, weight * paying(before, drive.softness))
            on_overshoot = where(slope < 0.0, weight * slope * load(values, program.state_cost), 0.0)
        pull_back(program, registers, program.ends[FIXED], end)
    for i in range(size):
        add(state, i, load(adjoints, i))
    return on_overshoot

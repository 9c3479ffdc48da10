"""The time steps of a block of trials.

With u the control's mean over the step h, and N the flow of the noise alone,

    m = N(q + f(q, u)·h/2),    q̃ = m + f(q, u)·h/2,    q ← m + f(q̃, u)·h/2.

This is of weak order two for every kind of noise, and for additive noise it is the stochastic Heun
scheme. Inertia is the case of positions that have no noise. Where the noise meets an edge, the inflow
at that edge moves from f into N.
"""

from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.simulation.kernel.block import WORK, Block
from equishift.simulation.kernel.crossing import absorb, may_cross
from equishift.simulation.kernel.drift import (
    evaluate,
    evaluate_apart,
    evaluate_single,
    reads_control,
    run_tape_apart,
)
from equishift.simulation.kernel.elementary import exp
from equishift.simulation.kernel.formula_noise import (
    correct_with_formulas,
    nearest_root,
    predict_with_formulas,
)
from equishift.simulation.kernel.generator import Streams
from equishift.simulation.kernel.lanes import Lanes, full, inlined, load, spliced, store, where
from equishift.simulation.kernel.lines import AMPLITUDE, FIRST_LOAD, LOAD, PUSH, PUSH_RISE, RATE, RATE_RISE
from equishift.simulation.kernel.near_zero import demographic_step, nudged, reflected_step
from equishift.simulation.kernel.system import (
    ADDITIVE,
    DEMOGRAPHIC,
    ENVIRONMENTAL,
    FORMULA,
    NEGLIGIBLE,
    System,
    Work,
)
from equishift.simulation.kernel.time_grid import TimeGrid, control_in


class Run(NamedTuple):
    """Consecutive steps of one piece, whose normals stand in the block."""

    piece: int
    first: int
    steps: int
    normal: int
    """The row of the first step's first normal."""
    draws: int
    """The normals that a step uses."""


@spliced
def take_steps(
    system: System,
    grid: TimeGrid,
    run: Run,
    block: Block,
    living: int,
    inflow: bool,
    streams: Streams,
    column: int,
) -> int:
    """Take the steps of a run, and return the bits of the lanes that are still alive."""
    size, step, lines = len(system.outputs), grid.step[run.piece], block.lines[run.piece]
    for taken in range(run.steps):
        block.clock[0] += 1
        index, normal = run.first + taken, run.normal + run.draws * taken
        work, row = load(block.ledger, WORK), LOAD if index else FIRST_LOAD
        for i in range(size):
            block.push[i] = lines[i, PUSH] + index * lines[i, PUSH_RISE]
            block.rates[i] = lines[i, RATE] + index * lines[i, RATE_RISE]
            state = load(block.state, i)
            work += (lines[i, row] + lines[i, row + 1] * state) * state
        if len(system.work.tape.code):
            work += _taped_work(system.work, grid, run.piece, index, block.registers, size)
        elif reads_control(system.drift):
            _set_controls(grid, run.piece, index, block.registers, size)
        store(block.ledger, WORK, work)
        if inflow:
            _find_inflow(system, block)
        evaluate(system.drift, block.rates, block.registers)
        if system.noise[0] == FORMULA:
            _set_controls(grid, run.piece, index, block.noise_registers, size)
            predict_with_formulas(system, block, step, normal, streams, column)
        else:
            _predict(system, block, lines, step, normal, streams, column)
        evaluate(system.drift, block.rates, block.registers)
        if system.noise[0] == FORMULA:
            living = correct_with_formulas(system, block, step, living)
        else:
            living = _correct(system, block, step, living)
    return living


@inlined
def take_simple_steps(
    system: System, grid: TimeGrid, run: Run, block: Block, living: int, is_tape: bool
) -> int:
    """Do as `take_steps` for one coordinate under additive noise, which can stay in the CPU's registers."""
    step, lower, upper, line = (
        grid.step[run.piece],
        system.lower[0],
        system.upper[0],
        block.lines[run.piece, 0],
    )
    amplitude, spread, registers = line[AMPLITUDE], system.diffusion[0] * step, block.registers
    state, work = load(block.state, 0), load(block.ledger, WORK)
    for taken in range(run.steps):
        block.clock[0] += 1
        index = run.first + taken
        row = LOAD if index else FIRST_LOAD
        work += (line[row] + line[row + 1] * state) * state if is_tape else line[row] * state
        if is_tape and len(system.work.tape.code):
            store(registers, 0, state)
            work += _taped_work(system.work, grid, run.piece, index, registers, 1)
        elif is_tape and reads_control(system.drift):
            _set_controls(grid, run.piece, index, registers, 1)
        push = line[PUSH] + index * line[PUSH_RISE]
        rate = line[RATE] + index * line[RATE_RISE]
        pushed = amplitude * load(block.normals, run.normal + taken) + push + state
        drift = evaluate_single(system.drift, is_tape, rate, registers, state)
        predicted, middle = pushed + step * drift, pushed + 0.5 * step * drift
        after = middle + 0.5 * step * evaluate_single(system.drift, is_tape, rate, registers, predicted)
        if lower > -np.inf and may_cross(ADDITIVE, state, after, lower, spread) & living:
            living = absorb(block, system.fates[0, 0], ADDITIVE, state, predicted, after, lower, spread)
        if upper < np.inf and may_cross(ADDITIVE, state, after, upper, spread) & living:
            living = absorb(block, system.fates[0, 1], ADDITIVE, state, predicted, after, upper, spread)
        state = after
    store(block.state, 0, state)
    store(block.ledger, WORK, work)
    return living


@inlined
def _set_controls(grid: TimeGrid, piece: int, index: int, registers: Array, size: int) -> None:
    for j in range(grid.control.shape[1]):
        store(registers, size + j, control_in(grid, piece, index, j)[0])


@inlined
def _taped_work(work: Work, grid: TimeGrid, piece: int, index: int, registers: Array, size: int) -> Lanes:
    """Put the controls in the registers, and return the work of changing to them."""
    controls, has_changed = grid.control.shape[1], False
    for j in range(controls):
        control, change = control_in(grid, piece, index, j)
        store(registers, size + j, control)
        store(registers, size + controls + j, change)
        has_changed |= change != 0.0
    if not has_changed:
        return full(0.0)
    run_tape_apart(work.tape, registers)
    return load(registers, work.tape.outputs[0])


@spliced
def _find_inflow(system: System, block: Block) -> None:
    """Compute Fᵢ at the edge of its noise, mostly at qᵢ = 0, for the coordinates that need it."""
    for i in range(len(system.outputs)):
        if system.has_inflow[i]:
            store(block.registers, i, 0.0)
            if system.noise[i] == FORMULA:
                store(block.registers, i, nearest_root(system.amplitudes.roots, i, load(block.state, i)))
            evaluate_apart(system.drift, block.rates, block.registers)
            inflow = load(block.registers, system.outputs[i])
            store(block.inflow, i, where(abs(inflow) < np.inf, inflow, 0.0))
            store(block.registers, i, load(block.state, i))


@spliced
def _predict(
    system: System, block: Block, lines: Array, step: float, normal: int, streams: Streams, column: int
) -> None:
    """Put q̃ in the registers, and in `middle` all of the step but F(q̃)·h/2.

    The normals are those in the rows from `normal` on.
    """
    for i in range(len(system.outputs)):
        kick = lines[i, AMPLITUDE] * load(block.normals, normal + i)
        if system.noise[i] == ADDITIVE:
            drift = load(block.registers, system.outputs[i])
            pushed = kick + load(block.state, i) + block.push[i]
            store(block.middle, i, pushed + 0.5 * step * drift)
            store(block.registers, i, pushed + step * drift)
        else:
            _predict_with_flow(system, block, i, step, kick, streams, column)
        if system.clamped[i]:
            store(block.registers, i, np.maximum(load(block.registers, i), 0.0))


@spliced
def _predict_with_flow(
    system: System, block: Block, i: int, step: float, kick: Lanes, streams: Streams, column: int
) -> None:
    state, half = load(block.state, i), 0.5 * step * load(block.registers, system.outputs[i])
    push, spread = block.push[i], system.diffusion[i] * step
    if system.noise[i] == ENVIRONMENTAL:
        start = state + half + 0.5 * push
        middle = where(abs(start) < NEGLIGIBLE, 0.0, start) * exp(kick - spread) + 0.5 * push
        predicted = middle + half
    elif system.noise[i] == DEMOGRAPHIC:
        inflow = step * load(block.inflow, i)
        half -= 0.5 * inflow
        ratio, absorbs = (inflow + push) * (1.0 / spread), system.lower[i] >= 0.0
        middle = demographic_step(nudged(state, half), ratio, full(spread), absorbs, streams, column)
        predicted = where(middle == -np.inf, 0.0, nudged(middle, half))
    else:
        predicted = reflected_step(state, kick + push + 2.0 * half, full(spread), streams, column)
        middle = predicted - half
    store(block.middle, i, middle)
    store(block.registers, i, predicted)


@spliced
def _correct(system: System, block: Block, step: float, living: int) -> int:
    """Finish the step, and return the bits of the lanes that are still alive."""
    for i in range(len(system.outputs)):
        noise, spread = system.noise[i], system.diffusion[i] * step
        middle, drift = load(block.middle, i), load(block.registers, system.outputs[i])
        after = middle + 0.5 * step * drift
        if noise == DEMOGRAPHIC:
            after = nudged(middle, 0.5 * step * (drift - load(block.inflow, i)))
        if system.floored[i]:
            after = where(after < NEGLIGIBLE, 0.0, after)
        before, predicted = load(block.state, i), load(block.registers, i)
        lower, upper = system.lower[i], system.upper[i]
        if lower > -np.inf and may_cross(noise, before, after, lower, spread) & living:
            living = absorb(block, system.fates[i, 0], noise, before, predicted, after, lower, spread)
        if upper < np.inf and may_cross(noise, before, after, upper, spread) & living:
            living = absorb(block, system.fates[i, 1], noise, before, predicted, after, upper, spread)
        store(block.state, i, after)
        store(block.registers, i, after)
    return living

"""The time steps of a block of trials.

With f = F + g·u and N the exact flow of the noise over the step h,

    m = N(q + f(q)·h/2),    q̃ = m + f(q)·h/2,    q ← m + f(q̃)·h/2.

This is of weak order two for every kind of noise, and for additive noise it is the stochastic Heun
scheme. Where the noise meets the edge at 0, the inflow f(qᵢ = 0) moves from f into N.
"""

import numpy as np

from equishift.simulation.kernel.block import WORK, Block
from equishift.simulation.kernel.crossing import absorb, may_cross
from equishift.simulation.kernel.drift import evaluate, evaluate_single
from equishift.simulation.kernel.elementary import exp
from equishift.simulation.kernel.generator import Streams
from equishift.simulation.kernel.lanes import Lanes, inlined, load, spliced, store, where
from equishift.simulation.kernel.near_zero import demographic_step, reflected_step
from equishift.simulation.kernel.system import ADDITIVE, DEMOGRAPHIC, ENVIRONMENTAL, NEGLIGIBLE, System
from equishift.simulation.kernel.time_grid import TimeGrid, control_in


@spliced
def take_steps(
    system: System,
    grid: TimeGrid,
    piece: int,
    first: int,
    steps: int,
    block: Block,
    living: int,
    inflow: bool,
    streams: Streams,
    column: int,
) -> None:
    """Take `steps` of a piece, from its step `first` on, with the normals that stand in the block."""
    size, step = len(system.gain), grid.step[piece]
    for taken in range(steps):
        block.clock[0] += 1
        work = load(block.ledger, WORK)
        for i in range(size):
            control, change = control_in(grid, piece, first + taken, i)
            block.push[i] = system.gain[i] * step * control
            work -= system.work_weights[i] * change * load(block.state, i)
        store(block.ledger, WORK, work)
        if inflow:
            _find_inflow(system, block)
        _predict(system, block, step, size * taken, streams, column)
        living = _correct(system, block, step, living)


@inlined
def take_simple_steps(
    system: System,
    grid: TimeGrid,
    piece: int,
    first: int,
    steps: int,
    block: Block,
    living: int,
    is_tape: bool,
) -> None:
    """Do as `take_steps` for one coordinate under additive noise, which can stay in the CPU's registers."""
    step, lower, upper = grid.step[piece], system.lower[0], system.upper[0]
    amplitude, spread = block.amplitude[0], system.diffusion[0] * step
    push, weight = system.gain[0] * step, system.work_weights[0]
    state, work = load(block.state, 0), load(block.ledger, WORK)
    for taken in range(steps):
        block.clock[0] += 1
        control, change = control_in(grid, piece, first + taken, 0)
        work -= weight * change * state
        pushed = amplitude * load(block.normals, taken) + push * control + state
        drift = evaluate_single(system.drift, is_tape, block.registers, state)
        predicted, middle = pushed + step * drift, pushed + 0.5 * step * drift
        after = middle + 0.5 * step * evaluate_single(system.drift, is_tape, block.registers, predicted)
        if lower > -np.inf and may_cross(ADDITIVE, state, after, lower, spread) & living:
            living = absorb(block, system.fates[0, 0], ADDITIVE, state, predicted, after, lower, spread)
        if upper < np.inf and may_cross(ADDITIVE, state, after, upper, spread) & living:
            living = absorb(block, system.fates[0, 1], ADDITIVE, state, predicted, after, upper, spread)
        state = after
    store(block.state, 0, state)
    store(block.ledger, WORK, work)


@spliced
def _find_inflow(system: System, block: Block) -> None:
    """Compute Fᵢ at qᵢ = 0 for the coordinates that need it."""
    for i in range(len(system.gain)):
        if system.has_inflow[i]:
            store(block.registers, i, 0.0)
            evaluate(system.drift, block.registers)
            store(block.inflow, i, load(block.registers, system.outputs[i]))
            store(block.registers, i, load(block.state, i))


@spliced
def _predict(system: System, block: Block, step: float, normal: int, streams: Streams, column: int) -> None:
    """Put q̃ in the registers, and in `middle` all of the step but F(q̃)·h/2.

    The normals are those in the rows from `normal` on.
    """
    evaluate(system.drift, block.registers)
    for i in range(len(system.gain)):
        if system.noise[i] == ADDITIVE:
            drift = load(block.registers, system.outputs[i])
            pushed = (
                block.amplitude[i] * load(block.normals, normal + i) + load(block.state, i) + block.push[i]
            )
            store(block.middle, i, pushed + 0.5 * step * drift)
            store(block.registers, i, pushed + step * drift)
        else:
            _predict_with_flow(system, block, i, step, normal, streams, column)
        if system.floored[i]:
            store(block.registers, i, np.maximum(load(block.registers, i), 0.0))


@spliced
def _predict_with_flow(
    system: System, block: Block, i: int, step: float, normal: int, streams: Streams, column: int
) -> None:
    state, half = load(block.state, i), 0.5 * step * load(block.registers, system.outputs[i])
    kick = block.amplitude[i] * load(block.normals, normal + i)
    push, spread = block.push[i], system.diffusion[i] * step
    if system.noise[i] == ENVIRONMENTAL:
        start = state + half + 0.5 * push
        middle = where(abs(start) < NEGLIGIBLE, 0.0, start) * exp(kick - spread) + 0.5 * push
        predicted = middle + half
    elif system.noise[i] == DEMOGRAPHIC:
        inflow = step * load(block.inflow, i)
        half -= 0.5 * inflow
        ratio, absorbs = (inflow + push) * (1.0 / spread), system.lower[i] >= 0.0
        middle = demographic_step(_nudged(state, half), ratio, spread, absorbs, streams, column)
        predicted = where(middle == -np.inf, 0.0, _nudged(middle, half))
    else:
        middle = reflected_step(state + half, kick + push, spread, streams, column)
        predicted = middle + half
    store(block.middle, i, middle)
    store(block.registers, i, predicted)


@inlined
def _nudged(state: Lanes, change: Lanes) -> Lanes:
    """Add a change that vanishes with the state, so that it can neither reach 0 nor leave it."""
    moved = state + change
    return where(state > 0.0, np.maximum(moved, 0.25 * state), where(state == 0.0, 0.0, moved))


@spliced
def _correct(system: System, block: Block, step: float, living: int) -> int:
    """Finish the step, and return the bits of the lanes that are still alive."""
    evaluate(system.drift, block.registers)
    for i in range(len(system.gain)):
        noise, spread = system.noise[i], system.diffusion[i] * step
        middle, drift = load(block.middle, i), load(block.registers, system.outputs[i])
        after = middle + 0.5 * step * drift
        if noise == DEMOGRAPHIC:
            after = _nudged(middle, 0.5 * step * (drift - load(block.inflow, i)))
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

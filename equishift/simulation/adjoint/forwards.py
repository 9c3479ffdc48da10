"""The forward sweep of one block of trials."""

import numpy as np

from equishift.simulation.adjoint.program import COST, DRIFT, FIXED, NOISE, Program
from equishift.simulation.adjoint.reverse import run
from equishift.simulation.adjoint.steps import Steps
from equishift.simulation.adjoint.trials import (
    BEFORE,
    BLOWN_UP,
    DEPTH,
    LOST,
    OVERSHOOT,
    PAID,
    UNTOUCHED,
    WALL,
    AdjointBlock,
    Drive,
    TrialEnds,
    Trials,
    floored,
    paying,
    set_control,
)
from equishift.simulation.kernel.generator import draw_exponential, draw_normals
from equishift.simulation.kernel.lanes import Lanes, full, load, load_from, spliced, store, store_at, where
from equishift.simulation.kernel.system import NEGLIGIBLE


@spliced
def forwards(
    program: Program,
    steps: Steps,
    drive: Drive,
    trials: Trials,
    ends: TrialEnds,
    block: AdjointBlock,
    column: int,
    remembers: bool,
) -> None:
    """Carry the trials from `column` on to their ends. It keeps all their history only if it `remembers`."""
    values, state, history, size = block.registers.values, block.state, block.history, len(program.velocity)
    for i in range(size):
        store(state, i, load_from(trials.state, i, column))
    overshoot, paid = full(UNTOUCHED), full(0.0)
    for step in range(len(steps.length)):
        at, root, before = step * (4 * size + 3) * remembers, steps.noise[step], overshoot
        set_control(program, steps, drive, values, step)
        _drift(program, block, steps.length[step], steps.weight[step] > 0, at)
        if steps.weight[step] > 0:
            rate = where(
                before < LOST, paying(before, drive.softness) * load(values, program.state_cost), 0.0
            )
            paid += steps.weight[step] * (rate + load(values, program.control_cost))
        if root > 0:
            _draw(program, steps, trials, ends, block, column, step, at)
        store(history, at + 4 * size + WALL, -1.0)
        if step < steps.window:
            overshoot = _overshoot(program, block, root, before, at)
        sound = _kick(program, block, root, before < LOST, at)
        overshoot = where((before < LOST) & ~sound, BLOWN_UP, overshoot)
        store(history, at + 4 * size + BEFORE, where(sound, before, BLOWN_UP))
        if step == steps.window - 1:
            for i in range(size):
                store_at(ends.state, i, column, load(state, i))
    for i in range(size):
        store_at(ends.relaxed, i, column, load(state, i))
    store_at(ends.ledger, OVERSHOOT, column, overshoot)
    store_at(ends.ledger, PAID, column, paid)


@spliced
def _drift(program: Program, block: AdjointBlock, length: float, is_charged: bool, at: int) -> None:
    """Leave z among the program's inputs, and the cost at y among its values."""
    values, size = block.registers.values, len(program.velocity)
    for i in range(size):
        store(values, i, load(block.state, i))
        store(block.history, at + i, load(block.state, i))
    for stage in range(2):
        run(
            program,
            block.registers,
            program.ends[FIXED],
            program.ends[COST if stage and is_charged else DRIFT],
        )
        for i in range(size):
            moved = load(block.state, i) + (length if stage else 0.5 * length) * load(
                values, program.velocity[i]
            )
            store(block.history, at + (stage + 1) * size + i, moved)
            store(values, i, floored(program, values, i, moved, moved))


@spliced
def _draw(
    program: Program,
    steps: Steps,
    trials: Trials,
    ends: TrialEnds,
    block: AdjointBlock,
    column: int,
    step: int,
    at: int,
) -> None:
    """Compute the amplitudes at z, and put the step's random numbers in its history."""
    size, noisy = len(program.velocity), len(program.noisy)
    run(program, block.registers, program.ends[COST], program.ends[NOISE])
    draw_normals(trials.streams, column, block.normals, noisy)
    if len(program.walls):
        store(block.history, at + 4 * size + DEPTH, 2.0 * draw_exponential(trials.streams, column))
    for place in range(noisy):
        normal = load(block.normals, place)
        if len(trials.tilt):
            row, loading = steps.period[step] * noisy + place, steps.loading[step]
            normal += loading * load_from(trials.tilt, row, column)
            store_at(ends.noise, row, column, load_from(ends.noise, row, column) + loading * normal)
        store(block.history, at + 3 * size + program.noisy[place], normal)


@spliced
def _overshoot(program: Program, block: AdjointBlock, root: float, before: Lanes, at: int) -> Lanes:
    """Return the overshoot after the step. A bridge with the kick s·ξ reaches (s·ξ ± |s|·√(ξ² + 2E))/2."""
    values, history, size, overshoot = block.registers.values, block.history, len(program.velocity), before
    for wall in range(len(program.walls)):
        i, side = program.walls[wall, 0], program.walls[wall, 1]
        reach = side * (load(history, at + 2 * size + i) - load(values, program.walls[wall, 2]))
        if root > 0:
            spread, normal = root * load(values, program.amplitude[i]), load(history, at + 3 * size + i)
            radius = np.sqrt(normal * normal + load(history, at + 4 * size + DEPTH))
            reach += 0.5 * (side * spread * normal + abs(spread) * radius)
        reach *= 1 / program.wall_scales[wall]
        further = (before < LOST) & (reach > overshoot)
        overshoot = where(further, reach, overshoot)
        store(history, at + 4 * size + WALL, where(further, float(wall), load(history, at + 4 * size + WALL)))
    return overshoot


@spliced
def _kick(program: Program, block: AdjointBlock, root: float, going: Lanes, at: int) -> Lanes:
    """Add the noise, and return which trials go on. The others keep their last state."""
    values, state, size, sound = block.registers.values, block.state, len(program.velocity), going
    for i in range(size):
        after = load(values, i)
        if root > 0:
            after += root * load(values, program.amplitude[i]) * load(block.history, at + 3 * size + i)
        after = where(after < 0.0, load(values, program.rebound[i]) * after, after)
        sound &= abs(after) < program.ceiling[i]
        store(state, size + i, where(abs(after) < NEGLIGIBLE, 0.0, after))
    for i in range(size):
        store(state, i, where(sound, load(state, size + i), load(state, i)))
    return sound

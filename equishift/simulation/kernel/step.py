"""One time step of a block of trials.

With f = F + g·u and N the exact flow of the noise over the step h,

    m = N(q + f(q)·h/2),    q̃ = m + f(q)·h/2,    q ← m + f(q̃)·h/2.

This is of weak order two for every kind of noise, and for additive noise it is the stochastic Heun
scheme. Where the noise meets the edge at 0, the inflow f(qᵢ = 0) moves from f into N.
"""

import math
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.simulation.kernel.crossing import crossing_chance, may_cross
from equishift.simulation.kernel.drift import evaluate
from equishift.simulation.kernel.elementary import exp
from equishift.simulation.kernel.generator import Streams
from equishift.simulation.kernel.lanes import Lanes, any_lane, inlined, lane_rows, load, store, where
from equishift.simulation.kernel.near_zero import demographic_step, reflected_step
from equishift.simulation.kernel.system import ADDITIVE, ENVIRONMENTAL, NEGLIGIBLE, REFLECTED, System

# A trial's fate is one of these, or else the index of the coordinate that was absorbed.
ALIVE, BLOWN_UP, PADDING = -1.0, -2.0, -3.0

_NORMAL_ROWS = 12


class Block(NamedTuple):
    """Working memory, with a column for each lane. It is small enough to stay in the fastest cache."""

    registers: Array
    state: Array
    middle: Array
    inflow: Array
    """Fᵢ at qᵢ = 0."""
    normals: Array
    """Those of several steps, when there are few coordinates."""
    reserve: Array
    """The chance of having survived so far, over a uniform number. The trial is absorbed below 1."""
    control: Array
    """The mean control over this step, shared by all lanes."""
    amplitude: Array
    """√(2Dh), shared by all lanes."""


def new_block(system: System) -> Block:
    """Return working memory for this system."""
    size = len(system.gain)
    normals = size * max(1, _NORMAL_ROWS // size) + 1
    rows = (system.registers, size, size, size, normals, 1)
    registers, state, middle, inflow, normals_, reserve = np.split(lane_rows(sum(rows)), np.cumsum(rows[:-1]))
    return Block(registers, state, middle, inflow, normals_, reserve, np.zeros(size), np.zeros(size))


@inlined
def set_step(system: System, block: Block, step: float) -> None:
    """Prepare for steps of this length."""
    for i in range(len(system.gain)):
        block.amplitude[i] = math.sqrt(2.0 * system.diffusion[i] * step)


@inlined
def find_inflow(system: System, block: Block) -> None:
    """Compute Fᵢ at qᵢ = 0 for the coordinates that need it."""
    for i in range(len(system.gain)):
        if system.has_inflow[i]:
            store(block.registers, i, 0.0)
            evaluate(system.drift, block.registers)
            store(block.inflow, i, load(block.registers, system.outputs[i]))
            store(block.registers, i, load(block.state, i))


@inlined
def predict(system: System, block: Block, step: float, normal: int, streams: Streams, column: int) -> None:
    """Compute m and q̃, from the normals in the rows from `normal` on."""
    evaluate(system.drift, block.registers)
    for i in range(len(system.gain)):
        noise, force = system.noise[i], system.gain[i] * block.control[i]
        state, drift = load(block.state, i), load(block.registers, system.outputs[i])
        kick = block.amplitude[i] * load(block.normals, normal + i)
        spread = system.diffusion[i] * step
        if noise == ADDITIVE:
            half = 0.5 * step * (drift + force)
            middle = state + half + kick
            predicted = middle + half
        elif noise == ENVIRONMENTAL:
            half = 0.5 * step * (drift + force)
            middle = where(abs(state + half) < NEGLIGIBLE, 0.0, state + half) * exp(kick - spread)
            predicted = middle + half
        elif noise == REFLECTED:
            half = 0.5 * step * drift
            middle = reflected_step(state + half, kick + force * step, spread, streams, column)
            predicted = middle + half
        else:
            inflow = load(block.inflow, i)
            half = 0.5 * step * (drift - inflow)
            ratio, absorbs = (inflow + force) * (1.0 / system.diffusion[i]), system.lower[i] >= 0.0
            middle = demographic_step(_nudged(state, half), ratio, spread, absorbs, streams, column)
            predicted = where(middle == -np.inf, 0.0, _nudged(middle, half))
        store(block.middle, i, middle)
        store(block.registers, i, np.maximum(predicted, 0.0) if system.floored[i] else predicted)


@inlined
def _nudged(state: Lanes, change: Lanes) -> Lanes:
    """Add a change that vanishes with the state, so that it can neither reach 0 nor leave it."""
    moved = state + change
    return where(state > 0.0, np.maximum(moved, 0.25 * state), where(state == 0.0, 0.0, moved))


@inlined
def correct(system: System, block: Block, step: float, fate: Lanes) -> Lanes:
    """Finish the step, and return the trials' fates after it."""
    evaluate(system.drift, block.registers)
    for i in range(len(system.gain)):
        noise, middle = system.noise[i], load(block.middle, i)
        drift = load(block.registers, system.outputs[i])
        if noise in (ADDITIVE, ENVIRONMENTAL):
            after = middle + 0.5 * step * (drift + system.gain[i] * block.control[i])
        elif noise == REFLECTED:
            after = middle + 0.5 * step * drift
        else:
            after = _nudged(middle, 0.5 * step * (drift - load(block.inflow, i)))
        if system.floored[i]:
            after = where(after < NEGLIGIBLE, 0.0, after)
        if system.lower[i] > -np.inf:
            fate = _absorb(system, block, i, after, system.lower[i], -1.0, step, fate)
        if system.upper[i] < np.inf:
            fate = _absorb(system, block, i, after, system.upper[i], 1.0, step, fate)
        store(block.state, i, after)
        store(block.registers, i, after)
    return fate


@inlined
def _absorb(
    system: System, block: Block, i: int, after: Lanes, boundary: float, side: float, step: float, fate: Lanes
) -> Lanes:
    """Return the fates once coordinate i has been tested against one boundary; `side` is +1 for the upper."""
    noise, before, spread = system.noise[i], load(block.state, i), system.diffusion[i] * step
    near = may_cross(noise, before, after, boundary, spread) & (fate == ALIVE)
    if not any_lane(near):
        return fate
    # A drift such as √q may be undefined past the boundary, which must not count as a blow-up.
    defined = after == after
    crossed = side * (where(defined, after, load(block.registers, i)) - boundary) >= 0.0
    chance = where(near & defined, crossing_chance(noise, before, after, boundary, spread), 0.0)
    reserve = load(block.reserve, 0) * (1.0 - chance)
    store(block.reserve, 0, reserve)
    return where(near & (crossed | (reserve < 1.0)), float(i), fate)

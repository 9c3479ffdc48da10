"""The working memory of one block of trials, small enough to stay in the fastest cache."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.simulation.kernel.lanes import Lanes, as_bits, inlined, lane_rows, load, store, where
from equishift.simulation.kernel.lines import new_lines
from equishift.simulation.kernel.system import System

# A trial's fate is one of these, or else the index of the coordinate that was absorbed.
ALIVE, BLOWN_UP, PADDING = -1.0, -2.0, -3.0

# The rows of a ledger. The reserve is the chance of having missed every boundary between the steps so
# far, over a uniform number: the trial is absorbed when it falls below 1.
FATE, WORK, STEPS, RESERVE = range(4)

_BURST_ROWS = 24
"""Normals are drawn for as many steps at once as fit in these rows."""


class Block(NamedTuple):
    """Arrays with a column for each lane, and then those that all lanes share."""

    registers: Array
    state: Array
    middle: Array
    inflow: Array
    """Fᵢ at qᵢ = 0."""
    normals: Array
    ledger: Array
    noise_registers: Array
    sigma: Array
    """Where amplitudes are formulas, σᵢ·√h at the middle of this step."""
    sigma_slope: Array
    """σᵢ·∂σᵢ/∂qᵢ·h there."""
    origin: Array
    """The state that those belong to."""
    lines: Array
    rates: Array
    """A community's growth rates in this step."""
    push: Array
    """The push's integral over this step."""
    clock: NDArray[np.int64]
    """The number of steps begun."""


def new_block(system: System, pieces: int) -> Block:
    """Return working memory for this system, and so many pieces of time."""
    size, noise_registers = system.size, system.amplitudes.tape.registers
    draws = 2 * size if system.amplitudes.is_crossed else size
    rows = [system.registers, size, size, size, draws * max(1, _BURST_ROWS // draws) + 1, RESERVE + 1]
    rows += [noise_registers, *[size if noise_registers else 0] * 3]
    memory = lane_rows(sum(rows))
    parts = [memory[first:end] for first, end in pairwise(accumulate(rows, initial=0))]
    shared = new_lines(pieces, size), *np.zeros((2, size)), np.zeros(1, dtype=np.int64)
    return Block._make([*parts, *shared])


@inlined
def retire(block: Block, failed: Lanes, cause: float) -> int:
    """End the living trials that have `failed`, and return the bits of those that go on."""
    fate = load(block.ledger, FATE)
    alive = fate == ALIVE
    if as_bits(alive & failed):
        store(block.ledger, FATE, where(alive & failed, cause, fate))
        store(block.ledger, STEPS, where(alive & failed, block.clock[0], load(block.ledger, STEPS)))
    return int(as_bits(alive & ~failed))

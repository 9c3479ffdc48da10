"""The kernel: carry trials through time steps, one block of lanes at a time."""

from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.models.packed import TAPE
from equishift.simulation.kernel.block import (
    ALIVE,
    BLOWN_UP,
    FATE,
    PADDING,
    RESERVE,
    STEPS,
    WORK,
    Block,
    new_block,
    retire,
)
from equishift.simulation.kernel.generator import Streams, draw_normals, draw_uniform
from equishift.simulation.kernel.lanes import (
    WIDTH,
    as_bits,
    inlined,
    kernel,
    lane_rows,
    load,
    load_from,
    spliced,
    store,
    store_at,
    where,
)
from equishift.simulation.kernel.lines import fill_lines
from equishift.simulation.kernel.step import Run, take_simple_steps, take_steps
from equishift.simulation.kernel.system import ADDITIVE, ONE_MODEL, Indices, System, select_member
from equishift.simulation.kernel.time_grid import TimeGrid


class Batch(NamedTuple):
    """Trials in columns, padded to whole blocks."""

    state: Array
    streams: Streams
    ledger: Array

    @property
    def fate(self) -> Array:
        """ALIVE, BLOWN_UP, PADDING, or the coordinate that was absorbed."""
        return np.asarray(self.ledger[FATE])

    @property
    def work(self) -> Array:
        """The sum of `System.work` so far."""
        return np.asarray(self.ledger[WORK])

    @property
    def steps(self) -> Array:
        """For a trial that failed, in which step of a grid of few pieces, counted from 1."""
        return np.asarray(self.ledger[STEPS])


class Moments(NamedTuple):
    """Sums over the trials that are alive at each row, lane by lane."""

    centre: Array
    """The state that displacements are measured from, in shape (rows, n)."""
    sums: Array
    """For each row the count, then each coordinate's displacement and its square."""

    def add_first_row(self, states: Array) -> None:
        """Add the first states, which stand in columns. The kernel adds the later rows."""
        displacement, size = states - self.centre[0, :, None], len(states)
        self.sums[0, 0] += states.shape[1]
        self.sums[1 : 2 * size : 2, 0] += displacement.sum(axis=1)
        self.sums[2 : 2 * size + 1 : 2, 0] += np.einsum("ij,ij->i", displacement, displacement)

    def totals(self) -> tuple[Array, Array, Array]:
        """Return the counts, and the sums of the displacements and of their squares."""
        totals = self.sums.sum(axis=1).reshape(len(self.centre), -1)
        return totals[:, 0], totals[:, 1::2], totals[:, 2::2]


class _Task(NamedTuple):
    steps: int
    has_inflow: bool
    has_linear_work: bool
    member_of_block: Indices


def new_batch(state: Array, streams: Streams, trials: int) -> Batch:
    """Return `trials` trials that start from one state, or each from its column of `state`."""
    columns = streams.shape[1]
    batch = Batch(np.empty((len(state), columns)), streams, np.zeros((3, columns)))
    batch.state[:, :trials] = state.reshape(len(state), -1)[:, :trials]
    batch.state[:, trials:] = batch.state[:, :1]
    batch.fate[:trials] = ALIVE
    batch.fate[trials:] = PADDING
    return batch


def new_moments(centre: Array) -> Moments:
    """Return empty sums about the rows of `centre`."""
    rows, size = centre.shape
    return Moments(np.array(centre, dtype=np.float64, order="C"), lane_rows(rows * (1 + 2 * size)))


_MOST_LINES = 2**13
_NO_MOMENTS = new_moments(np.zeros((0, 0)))


def advance(
    system: System,
    grid: TimeGrid,
    batch: Batch,
    moments: Moments = _NO_MOMENTS,
    member_of_block: Indices = ONE_MODEL,
) -> None:
    """Carry the living trials through the steps, in place. In an ensemble each block has one member."""
    most = _MOST_LINES // system.size
    has_linear_work = not (len(system.work.tape.code) or system.work.weights[1].any())
    for first in range(0, len(grid.steps), most):
        part = TimeGrid._make(field[first : first + most] for field in grid)
        task = _Task(int(part.steps.sum()), bool(system.has_inflow.any()), has_linear_work, member_of_block)
        _advance(system, part, batch, moments, new_block(system, len(part.steps)), task)


@kernel
def _advance(
    system: System, grid: TimeGrid, batch: Batch, moments: Moments, block: Block, task: _Task
) -> None:
    for column in range(0, batch.streams.shape[1], WIDTH):
        if select_member(system.members, system.coefficients, task.member_of_block, column):
            fill_lines(system.drift, system.diffusion, system.work.weights, grid, block.lines)
        for i in range(len(batch.state)):
            store(block.state, i, load_from(batch.state, i, column))
            store(block.registers, i, load(block.state, i))
        for row in range(len(batch.ledger)):
            store(block.ledger, row, load_from(batch.ledger, row, column))
        # One uniform number decides all of a trial's bridges. A survivor may as well draw a new one.
        store(block.ledger, RESERVE, 1.0 / draw_uniform(batch.streams, column))
        _advance_block(system, grid, moments, block, task, batch.streams, column)
        for i in range(len(batch.state)):
            store_at(batch.state, i, column, load(block.state, i))
        for row in range(len(batch.ledger)):
            store_at(batch.ledger, row, column, load(block.ledger, row))


@spliced
def _advance_block(
    system: System, grid: TimeGrid, moments: Moments, block: Block, task: _Task, streams: Streams, column: int
) -> None:
    """Normals are drawn in bursts that pay no heed to the pieces, which may be single steps."""
    size, is_tape = len(system.outputs), system.drift.form == TAPE
    is_simple = size == 1 and system.noise[0] == ADDITIVE and not system.floored[0]
    is_simple = is_simple and (is_tape or task.has_linear_work)
    draws = 2 * size if system.amplitudes.is_crossed else size
    burst, drawn, used = (len(block.normals) - 1) // draws, 0, 0
    living = as_bits(load(block.ledger, FATE) == ALIVE)
    block.clock[0] = 0
    for piece in range(len(grid.steps)):
        first, row = 0, grid.row[piece]
        while first < grid.steps[piece]:
            if used == drawn:
                if not (living or system.follows_failed):
                    return
                drawn, used = min(burst, task.steps - block.clock[0]), 0
                draw_normals(streams, column, block.normals, draws * drawn)
            run = Run(piece, first, min(drawn - used, grid.steps[piece] - first), draws * used, draws)
            # With `is_tape` a constant, matrices get a loop that is free of the tape's calls.
            if is_simple and not is_tape:
                living = take_simple_steps(system, grid, run, block, living, False)
            elif is_simple:
                living = take_simple_steps(system, grid, run, block, living, True)
            else:
                living = take_steps(system, grid, run, block, living, task.has_inflow, streams, column)
            first, used = first + run.steps, used + run.steps
            # Infinity and NaN persist, so they need not be looked for at every step.
            if used == drawn or row >= 0:
                living = _retire_blow_ups(system, block)
        if len(moments.centre) and row >= 0:
            _add_moments(moments, row, block)


@inlined
def _retire_blow_ups(system: System, block: Block) -> int:
    finite = abs(load(block.state, 0)) < system.ceiling
    for i in range(1, len(system.outputs)):
        finite &= abs(load(block.state, i)) < system.ceiling
    return retire(block, ~finite, BLOWN_UP)


@inlined
def _add_moments(moments: Moments, row: int, block: Block) -> None:
    sums, size, alive = moments.sums, moments.centre.shape[1], load(block.ledger, FATE) == ALIVE
    first = row * (1 + 2 * size)
    store(sums, first, load(sums, first) + where(alive, 1.0, 0.0))
    for i in range(size):
        displacement = where(alive, load(block.state, i) - moments.centre[row, i], 0.0)
        store(sums, first + 2 * i + 1, load(sums, first + 2 * i + 1) + displacement)
        store(sums, first + 2 * i + 2, load(sums, first + 2 * i + 2) + displacement * displacement)

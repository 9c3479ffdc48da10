"""The kernel: carry trials through a schedule of time steps, one block of lanes at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.simulation.kernel.generator import Streams, draw_normals, draw_uniform
from equishift.simulation.kernel.lanes import (
    WIDTH,
    Lanes,
    any_lane,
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
from equishift.simulation.kernel.step import (
    ALIVE,
    BLOWN_UP,
    PADDING,
    Block,
    correct,
    find_inflow,
    new_block,
    predict,
    set_step,
)
from equishift.simulation.kernel.system import System

_FATE, _WORK, _STEPS = range(3)


class Schedule(NamedTuple):
    """Time steps, in pieces. Within a piece the steps are equal, and the control is a straight line."""

    steps: NDArray[np.int64]
    step: Array
    control: Array
    """The mean control over each piece's first step, in shape (pieces, n)."""
    increment: Array
    """The change of the control from one step to the next."""
    entry: Array
    """The change of the control on entering the piece."""
    row: NDArray[np.int64]
    """The row of the moments that the piece's end belongs to, or −1."""


class Ensemble(NamedTuple):
    """Trials in columns, padded to whole blocks."""

    state: Array
    streams: Streams
    ledger: Array

    @property
    def fate(self) -> Array:
        """ALIVE, BLOWN_UP, PADDING, or the coordinate that was absorbed."""
        return np.asarray(self.ledger[_FATE])

    @property
    def work(self) -> Array:
        """−Σ wᵢ ∫qᵢ duᵢ so far."""
        return np.asarray(self.ledger[_WORK])

    @property
    def steps(self) -> Array:
        """How many steps each trial has begun alive."""
        return np.asarray(self.ledger[_STEPS])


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


def hold(control: Array, step: float, steps: int) -> Schedule:
    """Return equal steps under a constant control."""
    still = np.zeros((1, len(control)))
    return Schedule(np.array([steps]), np.array([float(step)]), still + control, still, still, np.array([-1]))


def new_ensemble(state: Array, streams: Streams, trials: int) -> Ensemble:
    """Return `trials` trials that start from one state, or each from its column of `state`."""
    columns = streams.shape[1]
    ensemble = Ensemble(np.empty((len(state), columns)), streams, np.zeros((3, columns)))
    ensemble.state[:, :trials] = state.reshape(len(state), -1)[:, :trials]
    ensemble.state[:, trials:] = ensemble.state[:, :1]
    ensemble.fate[:trials] = ALIVE
    ensemble.fate[trials:] = PADDING
    return ensemble


def new_moments(centre: Array) -> Moments:
    """Return empty sums about the rows of `centre`."""
    rows, size = centre.shape
    return Moments(np.array(centre, dtype=np.float64, order="C"), lane_rows(rows * (1 + 2 * size)))


_NO_MOMENTS = new_moments(np.zeros((0, 0)))


def advance(system: System, schedule: Schedule, ensemble: Ensemble, moments: Moments = _NO_MOMENTS) -> None:
    """Carry the living trials through the schedule, in place."""
    _advance(system, schedule, ensemble, moments, new_block(system), bool(system.has_inflow.any()))


@kernel
def _advance(
    system: System, schedule: Schedule, ensemble: Ensemble, moments: Moments, block: Block, inflow: bool
) -> None:
    size, streams = len(system.gain), ensemble.streams
    all_steps = 0
    for piece in range(len(schedule.steps)):
        all_steps += schedule.steps[piece]
    steps_per_draw = (len(block.normals) - 1) // size

    for column in range(0, streams.shape[1], WIDTH):
        _enter(ensemble, column, block)
        fate = load_from(ensemble.ledger, _FATE, column)
        work = load_from(ensemble.ledger, _WORK, column)
        lived = load_from(ensemble.ledger, _STEPS, column)
        steps_left, normal, normals = all_steps, 0, 0
        for piece in range(len(schedule.steps)):
            step = schedule.step[piece]
            set_step(system, block, step)
            for index in range(schedule.steps[piece]):
                if not any_lane(fate == ALIVE):
                    break
                if normal == normals:
                    normal, normals = 0, size * min(steps_per_draw, steps_left)
                    draw_normals(streams, column, block.normals, normals)
                lived = where(fate == ALIVE, lived + 1.0, lived)
                work += _move_control(system, schedule, piece, index, block)
                if inflow:
                    find_inflow(system, block)
                predict(system, block, step, normal, streams, column)
                fate = correct(system, block, step, fate)
                if index % 4 == 3:
                    fate = _find_blow_ups(system, block, fate)
                steps_left, normal = steps_left - 1, normal + size
            fate = _find_blow_ups(system, block, fate)
            if len(moments.centre) and schedule.row[piece] >= 0:
                _add_moments(moments, schedule.row[piece], block, fate == ALIVE)
        for i in range(size):
            store_at(ensemble.state, i, column, load(block.state, i))
        store_at(ensemble.ledger, _FATE, column, fate)
        store_at(ensemble.ledger, _WORK, column, work)
        store_at(ensemble.ledger, _STEPS, column, lived)


@inlined
def _enter(ensemble: Ensemble, column: int, block: Block) -> None:
    for i in range(len(ensemble.state)):
        store(block.state, i, load_from(ensemble.state, i, column))
        store(block.registers, i, load(block.state, i))
    # One uniform number decides all of a trial's bridges. A survivor may as well draw a new one.
    store(block.reserve, 0, 1.0 / draw_uniform(ensemble.streams, column))


@inlined
def _move_control(system: System, schedule: Schedule, piece: int, index: int, block: Block) -> Lanes:
    """Set the control for this step, and return the work of that change."""
    work = full(0.0)
    for i in range(len(system.gain)):
        change = schedule.increment[piece, i] if index else schedule.entry[piece, i]
        block.control[i] = schedule.control[piece, i] + index * schedule.increment[piece, i]
        work -= system.work_weights[i] * change * load(block.state, i)
    return work


@inlined
def _find_blow_ups(system: System, block: Block, fate: Lanes) -> Lanes:
    for i in range(len(system.gain)):
        fate = where((fate == ALIVE) & ~(abs(load(block.state, i)) < system.ceiling), BLOWN_UP, fate)
    return fate


@inlined
def _add_moments(moments: Moments, row: int, block: Block, alive: Lanes) -> None:
    sums, size = moments.sums, moments.centre.shape[1]
    first = row * (1 + 2 * size)
    store(sums, first, load(sums, first) + where(alive, 1.0, 0.0))
    for i in range(size):
        displacement = where(alive, load(block.state, i) - moments.centre[row, i], 0.0)
        store(sums, first + 2 * i + 1, load(sums, first + 2 * i + 1) + displacement)
        store(sums, first + 2 * i + 2, load(sums, first + 2 * i + 2) + displacement * displacement)

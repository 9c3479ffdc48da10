"""All that a piece's steps need which is the same for every trial, worked out once for all blocks."""

import math

import numpy as np

from equishift.arrays import Array
from equishift.models.packed import PackedDrift
from equishift.simulation.kernel.drift import spread_control
from equishift.simulation.kernel.lanes import routine
from equishift.simulation.kernel.time_grid import TimeGrid

# For each piece and coordinate: the push's integral over the first step, and its rise from step to step;
# the same for a community's growth rate; and √(2Dh).
PUSH, PUSH_RISE, RATE, RATE_RISE, AMPLITUDE = range(5)
# The work for each unit of qᵢ, and after that for each unit of qᵢ², in the first step and in later ones.
FIRST_LOAD, LOAD = 5, 7
COLUMNS = 9


def new_lines(pieces: int, size: int) -> Array:
    """Return the memory that `fill_lines` writes."""
    return np.empty((pieces, size, COLUMNS))


@routine
def fill_lines(
    drift: PackedDrift, diffusion: Array, work_weights: Array, grid: TimeGrid, lines: Array
) -> None:
    """Write the lines of every piece."""
    for piece in range(len(grid.steps)):
        line, step = lines[piece], grid.step[piece]
        spread_control(drift, grid.control[piece], line[:, PUSH], line[:, RATE])
        spread_control(drift, grid.increment[piece], line[:, PUSH_RISE], line[:, RATE_RISE])
        for i in range(len(diffusion)):
            line[i, PUSH] *= step
            line[i, PUSH_RISE] *= step
            if len(drift.rates):
                line[i, RATE] += drift.rates[i]
            for power in range(2):
                first_load = later_load = 0.0
                for row in range(work_weights.shape[1]):
                    j = i if len(drift.gain) else row
                    first_load += work_weights[power, row, i] * grid.entry[piece, j]
                    later_load += work_weights[power, row, i] * grid.increment[piece, j]
                line[i, FIRST_LOAD + power], line[i, LOAD + power] = first_load, later_load
            line[i, AMPLITUDE] = math.sqrt(2.0 * diffusion[i] * step)

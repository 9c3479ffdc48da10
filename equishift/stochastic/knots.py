"""What more knots would gain, and where to put them."""

from dataclasses import replace

import numpy as np

from equishift.arrays import Array
from equishift.simulation.stages import TimeStages
from equishift.stochastic.basis import Basis
from equishift.stochastic.descent import PROBE
from equishift.stochastic.programme import Evaluation

_SHORTEST = 1e-9
"""No piece is split below this share of the duration."""


def splitting_gains(point: Evaluation, multipliers: Array, kink: float | None) -> Array:
    """Return for each piece how far the objective would fall if it had a knot in its middle.

    That is Newton's decrement for the new knot within its limits, with the curvature of a zigzag through all.
    """
    programme, basis = point.programme, point.programme.basis
    if basis.move.bounds.hold is not None:
        return np.zeros(len(basis.knots) - 1)
    finer = Basis.on(basis.move, split_pieces(basis.knots, np.full(len(basis.knots) - 1, 2)))
    values = finer.fit(basis.protocol(point.values))
    if kink is not None:
        finer = finer.beside(kink, values > finer.at_level(kink) + 1e-9 * abs(kink))
        values = finer.project(values)
    stages = programme.grid.stages
    stages = TimeStages.of(finer.protocol(values).time, stages.split(2).times)
    probe = replace(programme, basis=finer, grid=programme.grid.on(stages))
    is_new, scales = finer.place_of % 2 == 1, programme.scales[finer.control_of]
    zigzag = np.clip(values + PROBE * scales * np.where(is_new, 1, -1), finer.lower, finer.upper)
    here, there = (probe.at(each / probe.units, is_free=True) for each in (values, zigzag))
    slope = here.lagrangian_gradient(multipliers) / probe.units
    curvature = np.abs(there.lagrangian_gradient(multipliers) / probe.units - slope) / (2 * PROBE * scales)
    # The finer steps tilt the gradient smoothly, which is no matter for knots: only its zigzag counts.
    density = np.pad(slope / finer.widths, 1, constant_values=np.nan)
    ripple = finer.widths * (density[1:-1] - (density[:-2] + density[2:]) / 2) / 2
    is_between = np.pad(finer.place_of[2:] - finer.place_of[:-2] == 2, 1)[: finer.size]
    slope = np.where(is_between & (np.abs(ripple) < np.abs(slope)), np.copysign(ripple, slope), slope)
    matrix, floor = finer.inequalities
    approach = matrix * np.sign(slope)
    room = np.where(approach > 0, np.maximum(matrix @ values - floor, 0)[:, None] / approach, np.inf)
    steps = np.fmin(np.abs(slope) / curvature, np.minimum(room.min(axis=0, initial=np.inf), scales))
    gains = np.nan_to_num(np.abs(slope) * steps - curvature * steps**2 / 2)
    return np.bincount(finer.place_of[is_new] // 2, gains[is_new], len(basis.knots) - 1).astype(float)


def refined_knots(knots: Array, gains: Array, allowed: float, most: int) -> Array:
    """Return at most `most` pieces' knots, which should leave no more than `allowed` to be gained."""
    # A piece cut into k leaves about 1/k³ of its gain, and the fewest cuts leave each part the same.
    weights = gains**0.25 * (np.diff(knots) > _SHORTEST * knots[-1])
    wanted = weights * (weights.sum() / allowed) ** (1 / 3)
    counts = np.clip(np.floor(wanted + 0.7), 1, 8).astype(int)
    counts[weights.argmax()] = max(counts[weights.argmax()], 2)
    while counts.sum() > max(most, len(counts)):
        counts[np.argmin(np.where(counts > 1, wanted / counts, np.inf))] -= 1
    return split_pieces(knots, counts)


def split_pieces(knots: Array, counts: Array) -> Array:
    """Return the knots with each piece cut into so many equal parts."""
    places = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(places[-1] + 1), places, knots)

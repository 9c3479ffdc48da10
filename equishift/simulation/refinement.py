"""A protocol's means on ever finer grids, extrapolated, with their errors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.budget import seconds_left
from equishift.protocols.protocol import Protocol
from equishift.protocols.statistics import Density
from equishift.simulation.density.extrapolation import FLOOR, extrapolate, extrapolate_probability
from equishift.simulation.means import SURE, Grid, MeanSweep, gaussian_density
from equishift.simulation.stages import TimeStages

COST_ACCURACY = 1e-4
FAILURE_ACCURACY = 1e-2
"""The promised relative errors."""

_CAPPED = 2e-4
"""The error of a risk that is held to a cap is paid for in cost, so it must be small."""
_NEGLIGIBLE = 1e-12
_WORST = 0.01
_MAX_PARTS = 64
_TWIN_PARTS = 8


class Accuracy(NamedTuple):
    """The relative errors to refine to, within work that is estimated to take so many `seconds`."""

    cost: float
    failure: float
    seconds: float
    cap: float = 1.0
    """A probability that may exceed half of this is refined to `_CAPPED`."""
    least_cost: float = 0.0
    """A smaller cost has its error measured against this."""


USUAL = Accuracy(COST_ACCURACY / 2, FAILURE_ACCURACY / 2, 0.5)


@dataclass(frozen=True, eq=False)
class Score:
    """A protocol's mean cost and risk, with bounds on their errors. Series have a row for each of `time`."""

    cost: float | None
    cost_error: float
    failure: float | None
    failure_error: float
    time: Array
    mean: Array
    """Of the trials not yet absorbed."""
    std: Array
    free_energy_change: float | None = None
    reliability: float = SURE
    grid: Grid | None = None
    control: Array | None = None
    """What the grid was swept with."""
    shift: float = 0.0
    """What the noise adds to the cost, if the score is an expansion in weak noise."""

    def at(self, times: Array) -> tuple[Array, Array]:
        """Return the mean and the deviation at these times."""
        mean, std = (
            np.column_stack([np.interp(times, self.time, each) for each in series.T])
            for series in (self.mean, self.std)
        )
        return mean, std

    def density(self, duration: float) -> Density | None:
        """Return the density over the protocol's time, if there is one coordinate."""
        if self.mean.shape[1] > 1:
            return None
        plot = self.grid.plot(self.control) if self.grid and self.control is not None else None
        plot = plot or gaussian_density(self.time, self.mean[:, 0], self.std[:, 0], duration)
        return plot if np.isfinite(plot.values).all() else None

    def resolved(self) -> "Score":
        """Return the score without a cost or a probability that is too uncertain to report."""
        cost, failure = self.cost, self.failure
        if cost is not None and not self.cost_error <= _WORST * abs(cost):
            cost = None
        if failure is not None and not self.failure_error <= max(
            FAILURE_ACCURACY * failure, 2e-10 * (failure < 1e-10)
        ):
            failure = None
        return replace(self, cost=cost, failure=failure)


def refine(grid: Grid, control: Array, accuracy: Accuracy) -> Score:
    """Return the score of the controls at the grid's rows, as accurate as asked if the work allows."""
    levels, parts = [grid.sweep(control, 1)], 1
    while True:
        parts *= 2
        levels.append(grid.sweep(control, parts))
        is_last = parts >= _MAX_PARTS or grid.seconds(2 * parts) > min(accuracy.seconds, seconds_left() / 10)
        if len(levels) < 3 and not is_last:
            continue
        score = _extrapolated(levels, grid.stages.split(parts).times)
        if is_last or (_is_accurate(score, accuracy) and _resolves_dissipation(levels, accuracy)):
            return replace(score, grid=grid, control=control)


def corrected(
    score: Score, grid: Grid, smooth: Protocol, rough: Protocol, accuracy: Accuracy
) -> Score | None:
    """Return the score of a curve of many rows, from that of its smooth twin and their difference.

    The difference is small, so it needs only a coarse lattice, on which both curves take fine steps.
    """
    steps = grid.stages.split(_TWIN_PARTS)
    twins = grid.on(steps), grid.on(TimeStages.of(rough.time, steps.times))
    if twins[1].seconds(1) > 4 * accuracy.seconds or score.cost is None or score.failure is None:
        return None
    changes: list[Array] = []
    for parts in (1, 2, 4):
        if changes and twins[1].seconds(parts) > accuracy.seconds:
            break
        before, after = twins[0].sweep(smooth.control, parts), twins[1].sweep(rough.control, parts)
        changes.append(np.array([after.cost - before.cost, after.reliability - before.reliability]))
        change, error = changes[-1], np.abs(changes[-1]) / 20
        if len(changes) > 1:
            change, error = change + (change - changes[-2]) / 3, np.abs(change - changes[-2]) / 2
        if (
            error[0] <= accuracy.cost * abs(score.cost)
            and error[1] * abs(score.reliability) <= accuracy.failure
        ):
            break
    index = score.reliability + change[1]
    failure = float(special.ndtr(-index)) if score.failure else 0.0
    spread = float(special.ndtr(error[1] - index) - special.ndtr(-index))
    return replace(
        score,
        cost=score.cost + float(change[0]),
        cost_error=score.cost_error + float(error[0]),
        failure=failure,
        failure_error=score.failure_error * (failure / score.failure if score.failure else 1.0) + spread,
        reliability=float(index),
    )


def _extrapolated(levels: list[MeanSweep], times: Array) -> Score:
    coarse, fine = levels[-2:]
    costs, failures = [each.cost for each in levels[-4:]], [each.failure for each in levels[-4:]]
    if len(levels) == 2:
        cost, cost_error = fine.cost + (fine.cost - coarse.cost) / 3, abs(fine.cost - coarse.cost)
        failure, failure_error = max(fine.failure, 0.0), abs(fine.failure - coarse.failure) + FLOOR
    else:
        cost, cost_error = _extrapolate(costs)
        failure, failure_error = extrapolate_probability(failures)
    index = fine.reliability + (fine.reliability - coarse.reliability) / 3
    index = float(-special.ndtri(failure)) if 0 < failure < 0.999 else index

    def series(before: Array, after: Array) -> Array:
        change = (after[::2] - before) / 3
        after = after.copy()
        after[::2] += change
        after[1::2] += (change[:-1] + change[1:]) / 2
        return after

    std = np.sqrt(np.maximum(series(coarse.variance, fine.variance), 0))
    change, earlier = fine.free_energy_change, coarse.free_energy_change
    change = None if change is None or earlier is None else change + (change - earlier) / 3
    cost_error += 1e-12 * abs(cost)
    return Score(
        cost, cost_error, failure, failure_error, times, series(coarse.mean, fine.mean), std, change, index
    )


def _extrapolate(values: list[float]) -> tuple[float, float]:
    """Return the limit and a bound on its error. Three values do, if they show the second order."""
    limit, error = extrapolate(values)
    before, last = np.diff(values)[-2:]
    if len(values) == 3 and abs(before - 4 * last) < 0.2 * abs(last):
        error = float(max(abs(before - 4 * last) / 6, abs(last) / 200))
    return limit, error


def _is_accurate(score: Score, accuracy: Accuracy) -> bool:
    cost, failure = score.cost or 0.0, score.failure or 0.0
    most = failure + score.failure_error
    allowed = failure * (_CAPPED if accuracy.cap < min(2 * most, 1) else accuracy.failure)
    is_cost_known = not score.cost_error > accuracy.cost * max(abs(cost), accuracy.least_cost)
    return is_cost_known and (most <= _NEGLIGIBLE or not score.failure_error > allowed)


def _resolves_dissipation(levels: list[MeanSweep], accuracy: Accuracy) -> bool:
    """Tell whether the dissipated work, which can be a tiny part of the work, is known to a few digits."""
    losses = [
        each.cost - each.free_energy_change for each in levels[-4:] if each.free_energy_change is not None
    ]
    if len(losses) < 3:
        return True
    loss, error = _extrapolate(losses)
    return not error > accuracy.cost * max(100 * abs(loss), abs(levels[-1].cost) / 1000, accuracy.least_cost)

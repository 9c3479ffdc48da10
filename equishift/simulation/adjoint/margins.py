"""How far each trial is from failing: a continuous function of its path, above 0 where it fails."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.simulation.adjoint.sweep import new_seeds
from equishift.simulation.adjoint.trials import BLOWN_UP, OVERSHOOT, UNTOUCHED, TrialEnds
from equishift.simulation.experiment import Experiment

Members = NDArray[np.int64]
Relax = Callable[[Array, Members], Array]
"""From states in columns, and whose they are, to where they are after one more spell of relaxation."""

_SPELLS = 5
_STILL = 0.01
"""A state that a whole spell moves by less than this many spreads has settled."""


class Criteria:
    """The ways to fail: a boundary, the final bounds and the basin.

    The margin for the basin is the logarithm of the distance to the target after a spell of relaxation. Its 0
    is put where it splits the trials in the same proportion as a much longer relaxation does.
    """

    def __init__(self, members: Sequence[Experiment], spread: Array, radius: float, relax: Relax) -> None:
        self._targets = np.array([member.target for member in members]).T
        self._first, self._spread, self._radius, self._relax = members[0], spread[:, None], radius, relax

    def margins(self, ends: TrialEnds, member: Members, weights: Array) -> Array:
        """Return the margins by each criterion, in rows: the boundaries, the basin, then the final bounds."""
        margins = self._without_basin(ends)
        if self._first.require_basin:
            margins[1] = self._basin_margin(ends.relaxed, member, weights, margins.max(axis=0) <= 0)
        # What a trial does once it is absorbed is no guide.
        margins[1:, margins[0] > 0] = UNTOUCHED
        return np.nan_to_num(margins, nan=BLOWN_UP, copy=False)

    def failed(self, ends: TrialEnds, member: Members) -> NDArray[np.bool_]:
        """Tell which trials fail."""
        failed: NDArray[np.bool_] = ~(self._without_basin(ends).max(axis=0) <= 0)
        if self._first.require_basin:
            failed[self._outside(ends.relaxed, member, np.flatnonzero(~failed))] = True
        return failed

    def distant(self, margins: Array, ends: TrialEnds, member: Members) -> Array:
        """Return the margins with the basin's taken before relaxation, for trials that nearly all miss it.

        Having settled elsewhere, they would no longer show which of them came closest.
        """
        margins = margins.copy()
        if self._first.require_basin:
            levels = np.log(self._squares(ends.state, member) / self._radius**2) / 2
            margins[1] = np.where(margins[1] > UNTOUCHED, levels, UNTOUCHED)
        return margins

    def seeds(
        self, criterion: NDArray[np.intp], state: Array, member: Members, slope: Array, is_distant: bool
    ) -> TrialEnds:
        """Return the derivatives of a payoff with this `slope` in each trial's margin by its `criterion`.

        `state` is the one by which the basin was judged.
        """
        seeds, first = new_seeds(*state.shape), self._first
        seeds.ledger[OVERSHOOT] = slope * (criterion == 0)
        if first.require_basin:
            offsets = (state - self._targets[:, member]) / self._spread**2 / self._squares(state, member)
            (seeds.state if is_distant else seeds.relaxed)[:] = slope * (criterion == 1) * offsets
        row = 2
        for side, bounds in (-1, first.final_lower), (1, first.final_upper):
            for i in np.flatnonzero(np.isfinite(bounds)):
                seeds.state[i] += side * slope * (criterion == row) / self._spread[i]
                row += 1
        return seeds

    def _squares(self, states: Array, member: Members) -> Array:
        offsets = (states - self._targets[:, member]) / self._spread
        return np.asarray(np.einsum("ij,ij->j", offsets, offsets) + 1e-24)

    def _without_basin(self, ends: TrialEnds) -> Array:
        rows = [ends.ledger[OVERSHOOT], np.full(ends.state.shape[1], UNTOUCHED)]
        for side, bounds in (-1, self._first.final_lower), (1, self._first.final_upper):
            rows += [
                side * (ends.state[i] - bounds[i]) / self._spread[i]
                for i in np.flatnonzero(np.isfinite(bounds))
            ]
        return np.array(rows)

    def _outside(self, relaxed: Array, member: Members, trials: NDArray[np.intp]) -> NDArray[np.intp]:
        """Return those of the trials that a long relaxation does not bring near their target."""
        trials = trials[~(self._squares(relaxed[:, trials], member[trials]) < self._radius**2)]
        states, settled = relaxed[:, trials], []
        for _ in range(_SPELLS):
            if not len(trials):
                break
            later = self._relax(states, member[trials])
            away = ~(self._squares(later, member[trials]) < self._radius**2)
            invading = self._first.model.nonnegative[:, None] & (later > 1.2 * states)
            moving = ((np.abs(later - states) > _STILL * self._spread) | invading).any(axis=0)
            settled.append(trials[away & ~moving])
            trials, states = trials[away & moving], later[:, away & moving]
        return np.concatenate([trials, *settled])

    def _basin_margin(
        self, relaxed: Array, member: Members, weights: Array, judged: NDArray[np.bool_]
    ) -> Array:
        levels, inner = np.log(self._squares(relaxed, member)) / 2, math.log(self._radius)
        doubtful = np.flatnonzero(judged & (levels > inner))
        order, outside = doubtful[np.argsort(-levels[doubtful])], self._outside(relaxed, member, doubtful)
        failing = int(np.searchsorted(np.cumsum(weights[order]) - weights[order] / 2, weights[outside].sum()))
        ranked = [levels[order].max(initial=inner) + 1, *levels[order], inner]
        return np.asarray(levels - (ranked[failing] + ranked[failing + 1]) / 2)

"""The logarithmic barrier that keeps an iterate strictly within the inequalities."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.optimal.discrete.inequalities import Inequalities, weighted_sum
from equishift.protocols.optimal.discrete.radau import UNKNOWNS
from equishift.protocols.optimal.discrete.transcription import Iterate

WIDEST_GAP, CENTRE_GAP, FINAL_GAP = 1e-1, 1e-4, 1e-7

_NONE = np.zeros(0)


class Approach(NamedTuple):
    """What a step does to the inequalities: relative changes, and the shares of it that keep all positive."""

    slack_growth: Array
    dual_growth: Array
    room: float
    dual_room: float

    @property
    def shortest(self) -> float:
        return min(self.room, self.dual_room)


_UNHINDERED = Approach(_NONE, _NONE, 1.0, 1.0)


class Barrier:
    """−μ·Σ share·log(slack), with a multiplier in `duals` for each inequality.

    At its minimum, slack·dual = μ·share, and it adds at most μ to the cost. `gap` is μ over the cost's scale.
    """

    def __init__(self, inequalities: Inequalities, point: Iterate, gap: float, scale: float) -> None:
        self._rows, self._places, self._shares = inequalities.rows, inequalities.places, inequalities.shares
        self.present = len(point.slacks) > 0
        self.gap = FINAL_GAP
        self.set_gap(gap, scale)
        self.duals = self._targets / point.slacks

    @property
    def is_final(self) -> bool:
        return self.gap <= FINAL_GAP

    def set_gap(self, gap: float, scale: float) -> None:
        if self.present:
            self.gap = min(gap, WIDEST_GAP) if gap > 3 * FINAL_GAP else FINAL_GAP
        self._targets = self.gap * scale * self._shares
        self._latest: tuple[Iterate | None, float] = None, 0.0

    def recentre(self, point: Iterate) -> None:
        """Raise the multipliers that a wider gap has left behind."""
        self.duals = np.maximum(self.duals, self._targets / point.slacks)

    def value(self, point: Iterate) -> float:
        if self.present and self._latest[0] is not point:
            self._latest = point, -float(self._targets @ np.log(point.slacks))
        return self._latest[1]

    def add_derivatives(self, point: Iterate, gradient: Array, hessian: Array) -> None:
        if self.present:
            _add_derivatives(
                self._rows, self._places, self._targets, self.duals, point.slacks, gradient, hessian
            )

    def approach(self, point: Iterate, change: Array, correction: Array = _NONE) -> Approach:
        """Return what a step does, if it was solved with this correction from `correct`."""
        if not self.present:
            return _UNHINDERED
        return Approach(
            *_approach(self._rows, self._places, change, point.slacks, self.duals, self._targets, correction)
        )

    def correct(self, approach: Approach, gradient: Array) -> tuple[Array, Array]:
        """Return Mehrotra's correction, the Δslack·Δdual that a step left out, and the gradient with it."""
        correction, corrected = (
            approach.slack_growth * approach.dual_growth * approach.shortest,
            gradient.copy(),
        )
        _add_forces(self._rows, self._places, correction * self.duals, corrected)
        return correction, corrected

    def follow(self, approach: Approach, reached: Iterate) -> None:
        """Move the multipliers along with a step."""
        if self.present:
            self.duals = _followed(
                self.duals, approach.dual_room, approach.dual_growth, self._targets, reached.slacks
            )


@compiled(_nrt=False)
def _add_forces(rows: Array, places: NDArray[np.intp], forces: Array, gradient: Array) -> None:
    for p in range(len(forces)):
        for a in range(UNKNOWNS):
            gradient[places[0, p], a, places[2, p]] += forces[p] * rows[places[1, p], a]


@compiled(_nrt=False)
def _add_derivatives(
    rows: Array,
    places: NDArray[np.intp],
    targets: Array,
    duals: Array,
    slacks: Array,
    gradient: Array,
    hessian: Array,
) -> None:
    for p in range(len(slacks)):
        k, row, i = places[0, p], rows[places[1, p]], places[2, p]
        force, stiffness = -targets[p] / slacks[p], duals[p] / slacks[p]
        for a in range(UNKNOWNS):
            gradient[k, a, i] += force * row[a]
            for b in range(UNKNOWNS if row[a] != 0 else 0):
                hessian[k, a, b, i] += stiffness * row[a] * row[b]


@compiled()
def _approach(
    rows: Array,
    places: NDArray[np.intp],
    change: Array,
    slacks: Array,
    duals: Array,
    targets: Array,
    correction: Array,
) -> tuple[Array, Array, float, float]:
    """Return the fields of `Approach`. A step may leave any quantity as little as 0.5% of itself."""
    slack_growth, dual_growth, slack_fall, dual_fall = (
        np.empty(len(slacks)),
        np.empty(len(slacks)),
        0.995,
        0.995,
    )
    for p in range(len(slacks)):
        slack_growth[p] = weighted_sum(rows, places, p, change) / slacks[p]
        dual_growth[p] = targets[p] / (duals[p] * slacks[p]) - slack_growth[p] - 1
        if len(correction):
            dual_growth[p] -= correction[p]
        slack_fall, dual_fall = max(slack_fall, -slack_growth[p]), max(dual_fall, -dual_growth[p])
    return slack_growth, dual_growth, 0.995 / slack_fall, 0.995 / dual_fall


@compiled()
def _followed(duals: Array, share: float, growth: Array, targets: Array, slacks: Array) -> Array:
    moved = np.empty(len(duals))
    for p in range(len(duals)):
        central = targets[p] / slacks[p]
        moved[p] = min(max(duals[p] * (1 + share * growth[p]), 1e-8 * central), 1e8 * central)
    return moved

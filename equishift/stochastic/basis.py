"""The variables that stand for a protocol, and the limits on them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol
from equishift.simulation.stages import project


@dataclass(frozen=True, eq=False)
class Basis:
    """Straight pieces between knots, with a jump at each end where the cost and the slew allow one.

    Each variable is one control's value at one knot or, under `hold`, on one stretch. Where a dose may be of
    either sign, its two parts u = u₀ + x⁺ − x⁻ are variables, so that the cost is linear in them.
    """

    move: Move
    knots: Array
    """From 0 to the duration. Under `hold` they are the stretches' edges."""
    fixed: Array
    """The values at the knots, or on the stretches, when all variables are 0."""
    place_of: NDArray[np.intp]
    """For each variable: its knot or stretch, its control, and the sign with which it is added."""
    control_of: NDArray[np.intp]
    signs: Array
    lower: Array
    upper: Array

    @classmethod
    def on(cls, move: Move, knots: Array) -> "Basis":
        """Return the basis on these knots, or on the move's own if it holds its control."""
        bounds, first, last = move.bounds, move.start.control, move.target.control
        is_held = bounds.hold is not None
        knots = move.hold_edges if is_held else knots
        places = np.arange(len(knots) - is_held)
        fixed = first + (knots[places] / move.duration)[:, None] * (last - first)
        fixed[-1] = fixed[-1] if is_held else last
        is_pinned = (bounds.lower == bounds.upper) | (
            np.abs(last - first) >= bounds.slew * move.duration * (1 - 1e-9)
        )
        dose = move.lagrangian.dose_weights
        columns = [np.zeros((0, 5))]
        for j in np.flatnonzero(~is_pinned):
            free = places if _may_jump(move)[j] else places[1:-1]
            low, high = bounds.lower[j], bounds.upper[j]
            is_split = dose is not None and dose[j] > 0 and low < first[j] < high
            fixed[free, j] = first[j] if is_split else 0.0
            parts = [(1, 0, high - first[j]), (-1, 0, first[j] - low)] if is_split else [(1, low, high)]
            columns += [np.column_stack(np.broadcast_arrays(free, j, *part)) for part in parts]
        place, control, signs, lower, upper = np.vstack(columns).T
        return cls(move, knots, fixed, place.astype(np.intp), control.astype(np.intp), signs, lower, upper)

    @property
    def size(self) -> int:
        return len(self.signs)

    @property
    def times(self) -> Array:
        """The time at which each variable acts."""
        middles = (self.knots[:-1] + self.knots[1:]) / 2
        return (middles if self._is_held else self.knots)[self.place_of]

    @cached_property
    def widths(self) -> Array:
        """The length of time for which each variable stands."""
        widths = np.diff(self.knots)
        return (widths if self._is_held else np.convolve(widths, [0.5, 0.5]))[self.place_of]

    @cached_property
    def dose(self) -> Array | None:
        """The gradient of the cost, if that is a dose. It is then linear in the variables."""
        if (weights := self.move.lagrangian.dose_weights) is None:
            return None
        signs = np.where(self.move.bounds.upper > self.move.start.control, 1.0, -1.0)
        return np.asarray((signs * weights)[self.control_of] * self.widths)

    @cached_property
    def inequalities(self) -> tuple[Array, Array]:
        """All limits, as `matrix`·x ≥ `floor`."""
        identity, slew = np.eye(self.size), self.move.bounds.slew
        matrices, floors = [identity, -identity], [self.lower, -self.upper]
        for j in np.unique(self.control_of[np.isfinite(slew[self.control_of])]):
            values = (np.arange(len(self.knots))[:, None] == self.place_of) * (self.control_of == j)
            changes, offsets = np.diff(values * self.signs, axis=0), np.diff(self.fixed[:, j])
            reach = slew[j] * np.diff(self.knots)
            matrices += [changes, -changes]
            floors += [-reach - offsets, -reach + offsets]
        floor = np.concatenate(floors)
        return np.vstack(matrices)[np.isfinite(floor)], floor[np.isfinite(floor)]

    def protocol(self, variables: Array) -> Protocol:
        """Return the rows that the variables stand for. Their times do not depend on the variables."""
        values = self._values(variables)
        if self._is_held:
            time, values = np.repeat(self.knots, 2), np.repeat(values, 2, axis=0)
        elif self._has_jumps:
            time = np.concatenate([self.knots[:1], self.knots, self.knots[-1:]])
        else:
            return Protocol(self.knots, values)
        return Protocol(time, np.vstack([self.move.start.control, values, self.move.target.control]))

    def pull_back(self, gradient: Array) -> Array:
        """Return the gradient in the variables, from that in the protocol's rows."""
        if self._is_held:
            gradient = gradient[1:-1:2] + gradient[2:-1:2]
        elif self._has_jumps:
            gradient = gradient[1:-1]
        return np.asarray(gradient[self.place_of, self.control_of] * self.signs)

    def fit(self, protocol: Protocol) -> Array:
        """Return variables within the limits that follow a protocol's values, or its stretches' means."""
        if self._is_held:
            rows = project(protocol, self.knots).control
            return self._within_limits((rows[::2] + rows[1::2]) / 2)
        values = np.vstack([protocol.at(self.knots[:-1]), protocol.at(self.knots[-1:], "before")])
        return self._within_limits(values)

    def at_level(self, level: float) -> Array:
        """Return the value of each variable at which it alone puts its control at this level."""
        return np.asarray((level - self.fixed[self.place_of, self.control_of]) * self.signs)

    def beside(self, level: float, is_above: NDArray[np.bool_]) -> "Basis":
        """Return the basis with each variable kept just to one side of a level of its control."""
        edges, gap = self.at_level(level), 1e-11 * abs(level)
        is_inside = (self.lower < edges - gap) & (edges + gap < self.upper)
        lower = np.where(is_inside & is_above, edges + gap, self.lower)
        return replace(self, lower=lower, upper=np.where(is_inside & ~is_above, edges - gap, self.upper))

    def project(self, variables: Array) -> Array:
        """Return nearby variables that keep all limits."""
        variables = np.clip(variables, self.lower, self.upper)
        if np.isinf(self.move.bounds.slew).all():
            return variables
        return self._within_limits(self._values(variables))

    @property
    def _is_held(self) -> bool:
        return self.move.bounds.hold is not None

    @cached_property
    def _has_jumps(self) -> bool:
        return bool(_may_jump(self.move).any())

    def _values(self, variables: Array) -> Array:
        cells = self.place_of * self.fixed.shape[1] + self.control_of
        return self.fixed + np.bincount(cells, self.signs * variables, self.fixed.size).reshape(
            self.fixed.shape
        )

    def _within_limits(self, values: Array) -> Array:
        bounds, knots = self.move.bounds, self.knots
        values = np.clip(values, bounds.lower, bounds.upper)
        for j in np.flatnonzero(np.isfinite(bounds.slew)):
            last, reach = self.move.target.control[j], bounds.slew[j] * (knots[-1] - knots)
            column = np.clip(values[:, j], last - reach, last + reach).tolist()
            column[0] = self.move.start.control[j]
            for k, step in enumerate((bounds.slew[j] * np.diff(knots)).tolist()):
                column[k + 1] = min(max(column[k + 1], column[k] - step), column[k] + step)
            values[:, j] = column
        changes = (values - self.fixed)[self.place_of, self.control_of]
        return np.asarray(np.clip(changes * self.signs, self.lower, self.upper))


def _may_jump(move: Move) -> NDArray[np.bool_]:
    return np.asarray(move.lagrangian.allows_jumps[: len(move.bounds.slew)] & np.isinf(move.bounds.slew))

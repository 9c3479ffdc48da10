"""What the controls and the state are free to do."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.costs.base import U, stack_points
from equishift.costs.symbolic import CoupledLagrangian, SymbolicLagrangian
from equishift.formulas.tape import KIND, SELECT
from equishift.models.packed import COMMUNITY
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.domain import Box, Mask, domain_of, velocity_range
from equishift.protocols.optimal.discrete.radau import CLOSING, FREE, TIED


@dataclass(frozen=True, eq=False)
class Freedom:
    """A move's limits in terms of the push v = u − u₀ and the displacement x = q − q₀.

    A dose w·|v| is made linear by splitting a push that may take either sign into a rise and a fall, both at
    least 0. So there may be more pushes than controls.
    """

    final: Array
    """The push that holds the target."""
    lower: Array
    upper: Array
    slew: Array
    steered: Mask
    """False where the limits leave only a straight line from the start's control to the target's."""
    jumping: Mask
    """Whether the push may jump."""
    is_held: bool
    """Whether the pushes change by jumps alone."""
    aim: Array
    """The target's displacement."""
    floor: Array
    """The least displacement of each coordinate that the controls could drive below it, and else −∞."""
    ceiling: Array
    absent: Mask
    """The coordinates that start at zero, and that nothing can raise."""
    domain: Box | None
    """Where the drift is defined."""
    mixing: Array | None = None
    """If pushes are split, u = u₀ + v·mixing."""
    prices: Array | None = None
    """If the cost is a dose that is linear in the pushes, L = prices·v."""

    @classmethod
    def of(cls, move: Move) -> "Freedom":
        model, bounds, first, n = move.model, move.bounds, move.start.control, move.model.size
        change, domain, limits = move.target.control - first, domain_of(move), Box(bounds.lower, bounds.upper)
        if domain:
            limits = Box(
                np.maximum(bounds.lower, domain.lower[n:]), np.minimum(bounds.upper, domain.upper[n:])
            )
        steered = (limits.lower < limits.upper) & (np.abs(change) < bounds.slew * move.duration * (1 - 1e-9))
        if model.has_added_control and model.packed.form == COMMUNITY:
            # An absent species stays absent if it cannot be added, or cannot be taken out again in time.
            must_vanish = (bounds.lower >= 0) & (move.target.state == 0) & (move.arrival == "exact")
            steered &= ~((move.start.state == 0) & (change == 0) & ((bounds.upper <= 0) | must_vanish))
        reachable = Box(
            np.where(steered, limits.lower, np.minimum(first, move.target.control)),
            np.where(steered, limits.upper, np.maximum(first, move.target.control)),
        )
        floor, ceiling, absent = _walls(move, reachable, domain)
        distance = move.target.state - move.start.state
        # A coordinate with no actuator may have no way to cross the rounding of a typed target.
        negligible = np.abs(distance) <= 1e-7 * np.abs(move.start.state)
        freedom = cls(
            final=change,
            lower=limits.lower - first,
            upper=limits.upper - first,
            slew=bounds.slew,
            steered=steered,
            jumping=steered & move.lagrangian.allows_jumps[: len(first)] & np.isinf(bounds.slew),
            is_held=bounds.hold is not None,
            aim=np.where(negligible & ~steered, 0.0, distance) if model.has_added_control else distance,
            floor=floor - move.start.state,
            ceiling=ceiling - move.start.state,
            absent=absent,
            domain=domain,
        )
        weights = dose_weights(move)
        return freedom if weights is None else freedom._for_dose(weights)

    def _for_dose(self, weights: Array) -> "Freedom":
        """Return the freedom in pushes of one sign each. A slew limit would tie a rise to its fall."""
        both = (self.lower < 0) & (self.upper > 0) & self.steered & (weights > 0)
        if np.isfinite(self.slew[both]).any():
            return self
        source = np.append(np.arange(len(both)), np.flatnonzero(both))
        is_fall = np.arange(len(source)) >= len(both)
        signs, is_split = np.where(is_fall, -1.0, 1.0), both[source]
        is_negative = np.where(self.steered, self.upper <= 0, self.final < 0) & ~both
        final = signs * self.final[source]
        return replace(
            self,
            final=np.where(is_split, np.maximum(final, 0), final),
            lower=np.where(is_split, 0.0, self.lower[source]),
            upper=np.where(is_fall, -self.lower[source], self.upper[source]),
            slew=self.slew[source],
            steered=self.steered[source],
            jumping=self.jumping[source],
            mixing=signs[:, None] * np.eye(len(both))[source] if both.any() else None,
            prices=np.where(is_negative, -weights, weights)[source],
        )

    @cached_property
    def limited(self) -> Mask:
        """Whether a steered push has any limit."""
        return self.steered & (np.isfinite(self.lower) | np.isfinite(self.upper) | np.isfinite(self.slew))

    @cached_property
    def guarded(self) -> Mask:
        """Whether a coordinate has a floor."""
        return np.isfinite(self.floor)

    @cached_property
    def has_walls(self) -> bool:
        return bool(self.guarded.any() or np.isfinite(self.ceiling).any())

    @property
    def confined(self) -> Mask:
        """Whether the limits keep the push from wiggling ever faster and wider."""
        return ~self.steered | np.isfinite(self.slew) | np.isfinite(self.upper - self.lower) | self.is_held

    def modes(self, time: Array) -> NDArray[np.int8]:
        """Return what each push's change is free to do on each interval of a mesh."""
        between = np.zeros_like(self.steered) if self.is_held else self.steered
        free = np.where((time[1:] == time[:-1])[:, None], self.jumping, between)
        modes = np.where(free, np.int8(FREE), np.int8(TIED))
        modes[-1, self.jumping] = modes[-2, between & ~self.jumping] = CLOSING
        return modes

    def changes_of(self, pushes: Array) -> Array:
        """Return u − u₀."""
        return pushes if self.mixing is None else pushes @ self.mixing

    def pushes_of(self, changes: Array) -> Array:
        """Return the cheapest pushes that make up u − u₀."""
        if self.mixing is None:
            return changes
        pushes: Array = changes @ self.mixing.T
        is_split = np.abs(self.mixing) @ np.abs(self.mixing).sum(axis=0) > 1
        return np.where(is_split, np.maximum(pushes, 0), pushes)


def dose_weights(move: Move) -> Array | None:
    """Return the weights w if the cost is Σ w·|u − u₀|, as `dose` is, or a formula that spells it out."""
    cost, (n, m) = move.lagrangian, (move.model.size, move.model.control_size)
    if cost.dose_weights is not None or not isinstance(cost, SymbolicLagrangian | CoupledLagrangian):
        return cost.dose_weights
    if SELECT not in cost.packed.tape.code[:, KIND].tolist():
        return None
    # Scattered over sixteen decades, no second kink or other term stays hidden.
    shape = (48, 2 * (n + m))
    spread = np.random.default_rng(0).standard_normal(shape) * np.logspace(-8, 8, shape[0])[:, None]
    states, velocities, pushes, rates = np.split(spread, [n, 2 * n, 2 * n + m], axis=1)
    controls = move.start.control + pushes
    value, gradient, _ = cost.expand(stack_points(states, velocities, controls, rates))
    weights = np.abs(gradient[-1, :m, U])
    doses = np.abs(controls - move.start.control) @ weights
    rounding = 1e-12 * (doses + np.abs(move.start.control) @ weights)
    return weights if weights.any() and (np.abs(value.sum(axis=1) - doses) <= rounding).all() else None


def _walls(move: Move, limits: Box, domain: Box | None) -> tuple[Array, Array, Mask]:
    """Return the floors and ceilings that the state could be driven through, and the absent coordinates."""
    model, n = move.model, move.model.size
    floor, ceiling = np.where(model.nonnegative, 0.0, -np.inf), np.full(n, np.inf)
    absent = model.nonnegative & (move.start.state == 0)
    if model.has_added_control and model.packed.form == COMMUNITY:
        return np.where(limits.lower < 0, floor, -np.inf), ceiling, absent & (limits.upper <= 0)
    if domain:
        floor, ceiling = np.maximum(floor, domain.lower[:n]), domain.upper[:n].copy()
    if (low := np.flatnonzero(np.isfinite(floor))).size:
        least, greatest = velocity_range(move, limits, low, floor[low])
        absent[low] &= greatest <= 0
        floor[low[~(least < 0) | absent[low]]] = -np.inf
    if (high := np.flatnonzero(np.isfinite(ceiling))).size:
        ceiling[high[~(velocity_range(move, limits, high, ceiling[high]).upper > 0)]] = np.inf
    return floor, ceiling, absent

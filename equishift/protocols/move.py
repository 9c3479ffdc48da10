"""A problem with its ends found and its fields checked: what a method works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equishift.arrays import Array, as_positive
from equishift.costs import Lagrangian
from equishift.equilibria import Equilibrium, find_start, find_target
from equishift.errors import (
    InfeasibleError,
    InvalidRequestError,
    NotConvergedError,
    Notice,
    TargetNotReachedError,
    TooLargeError,
)
from equishift.models import Model
from equishift.protocols.playback import Playback, play
from equishift.protocols.problem import Arrival, Limits, Problem
from equishift.protocols.protocol import MAX_ROWS, Protocol

MAX_SAMPLE_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Bounds:
    """`Limits` as one number for each coordinate, infinite where there is no limit."""

    lower: Array
    upper: Array
    slew: Array

    @property
    def any(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper, self.slew]).any())

    def breach(self, protocol: Protocol) -> tuple[str, int, int] | None:
        """Return a limit that the protocol breaks by more than rounding, with the row and the coordinate."""
        control = protocol.control
        slack = 1e-9 * np.abs(control).max(axis=0)
        # No slew limit over no time is NaN, which is never exceeded.
        reach = self.slew * np.diff(protocol.time)[:, None]
        breaches = {
            "lower": control < self.lower - slack,
            "upper": control > self.upper + slack,
            "slew": np.abs(np.diff(control, axis=0)) > reach + slack,
        }
        for name, is_broken in breaches.items():
            for row, coordinate in np.argwhere(is_broken):
                return name, int(row), int(coordinate)
        return None


@dataclass(frozen=True, eq=False)
class Move:
    """A move between two stable equilibria, whose controls both lie within the bounds."""

    model: Model
    lagrangian: Lagrangian
    start: Equilibrium
    target: Equilibrium
    duration: float
    arrival: Arrival
    bounds: Bounds
    samples: int | None
    warnings: tuple[Notice, ...]

    @classmethod
    def from_problem(cls, problem: Problem) -> "Move":
        model = problem.model
        if problem.target is None:
            raise InvalidRequestError('`target` is missing. Give {"control": …} or {"state": …}.', "/target")
        if problem.duration is None:
            raise InvalidRequestError("`duration` is missing. Give the time for the move.", "/duration")
        if problem.arrival not in ("relax", "exact"):
            raise InvalidRequestError("Unknown `arrival`. Use 'relax' or 'exact'.", "/arrival")
        duration = as_positive(problem.duration, "/duration")
        _check_samples(problem.samples, model.size)
        bounds = _bounds(problem.limits, model)
        start, warnings = find_start(model, problem.start)
        lagrangian = problem.cost.lagrangian(model, start.state, start.control)
        target = find_target(model, start, problem.target)
        if bounds.any:
            target = _within_bounds(model, start, target, bounds, duration)
        return cls(
            model,
            lagrangian,
            start,
            target,
            duration,
            problem.arrival,
            bounds,
            problem.samples,
            model.warnings + warnings,
        )

    @property
    def ramp(self) -> Protocol:
        """The straight line from the start's control to the target's, in two rows."""
        return Protocol(np.array([0.0, self.duration]), np.stack([self.start.control, self.target.control]))

    @cached_property
    def played_ramp(self) -> Playback | None:
        """The ramp's path and cost, or `None` if it has no finite ones."""
        try:
            played = play(self.model, self.lagrangian, self.start.state, self.ramp)
        except (TargetNotReachedError, NotConvergedError):
            return None
        return played if np.isfinite(played.cost) else None

    @property
    def ramp_cost(self) -> float | None:
        return self.played_ramp.cost if self.played_ramp else None

    def refuse_limits(self, kind: str) -> None:
        """Refuse limits, on behalf of a method that cannot honour them."""
        if self.bounds.any:
            raise InvalidRequestError(
                f"The method `{kind}` cannot honour `limits`. Use the method `optimal`, or drop them.",
                "/limits",
            )

    def refuse_exact_arrival(self, kind: str) -> None:
        """Refuse exact arrival, on behalf of a method that cannot honour it."""
        if self.arrival == "exact":
            raise InvalidRequestError(
                f"The method `{kind}` cannot make the state arrive on time. Use the method `optimal`, or "
                "`arrival: relax`.",
                "/arrival",
            )


def most_rows(size: int) -> int:
    """Return the most rows that a designed protocol may have, for this many coordinates."""
    return min(MAX_ROWS, MAX_SAMPLE_VALUES // size)


def _check_samples(samples: int | None, size: int) -> None:
    if samples is None:
        return
    if samples < 2:
        raise InvalidRequestError("A protocol has at least 2 rows. Ask for more `samples`.", "/samples")
    if samples > (most := most_rows(size)):
        raise TooLargeError(
            f"`samples` is {samples}, and the limit for this model is {most}. Ask for fewer; for an "
            "instrument's sample rate, use /v1/waveforms.",
            "/samples",
        )


def _bounds(limits: Limits, model: Model) -> Bounds:
    lower = model.vector(limits.lower, "/limits/lower", fill=-np.inf)
    upper = model.vector(limits.upper, "/limits/upper", fill=np.inf)
    slew = model.vector(limits.slew, "/limits/slew", fill=np.inf)
    for i in np.flatnonzero(lower > upper):
        raise InvalidRequestError(
            f"The lower limit of {model.names[i]!r}, {lower[i]:g}, is above its upper limit, {upper[i]:g}. "
            "Swap them.",
            "/limits",
        )
    if slew.min() < 0:
        raise InvalidRequestError("`slew` bounds the size of u′. Give 0 or more.", "/limits/slew")
    return Bounds(lower, upper, slew)


def _within_bounds(
    model: Model, start: Equilibrium, target: Equilibrium, bounds: Bounds, duration: float
) -> Equilibrium:
    """Refuse ends that break the limits, and return the target with its control inside them.

    A target state typed to eight digits needs a control that misses a limit of exactly 0 by rounding.
    """
    rounding = 1e-7 * (np.abs(model.jacobian(target.state)) @ np.abs(target.state)) / model.gain
    reach = bounds.slew * duration
    control = np.clip(target.control, bounds.lower, bounds.upper)
    control = np.where(reach == 0, start.control, control)
    control = np.where(np.abs(control - target.control) <= rounding, control, target.control)
    for end, values in (("start", start.control), ("target", control)):
        for i in np.flatnonzero((values < bounds.lower) | (values > bounds.upper)):
            side = "lower" if values[i] < bounds.lower[i] else "upper"
            raise InfeasibleError(
                f"The {end} needs a control of {values[i]:.9g} on {model.names[i]!r}, beyond its {side} "
                f"limit of {getattr(bounds, side)[i]:g}. Widen the limit, or choose another {end}.",
                f"/limits/{side}",
            )
    change = np.abs(control - start.control)
    for i in np.flatnonzero(change > reach * (1 + 1e-12)):
        raise InfeasibleError(
            f"The control on {model.names[i]!r} must change by {change[i]:g}, and a slew of "
            f"{bounds.slew[i]:g} allows {reach[i]:g} in this time. Allow a slew of {change[i] / duration:g} "
            "or more, or a longer duration.",
            "/limits/slew",
        )
    return Equilibrium(target.state, control, target.leading_eigenvalue)

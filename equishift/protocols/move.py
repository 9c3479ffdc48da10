"""A problem with its ends found and its fields checked: what a method works on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import get_args

import numpy as np

from equishift.arrays import Array, as_positive
from equishift.costs import Cost, Lagrangian, Work
from equishift.equilibria import Equilibrium, find_start, find_target
from equishift.equilibria.target import review_target
from equishift.errors import (
    InvalidRequestError,
    NotConvergedError,
    Notice,
    TargetNotReachedError,
    TooLargeError,
)
from equishift.models import Model
from equishift.protocols.bounds import Bounds
from equishift.protocols.conditions import Conditions
from equishift.protocols.playback import Playback, play
from equishift.protocols.problem import Arrival, Near, Problem
from equishift.protocols.protocol import MAX_ROWS, Protocol

MAX_SAMPLE_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Move:
    """A problem with its ends found and its fields checked. The controls at both ends lie within the bounds.

    Attributes
    ----------
    model, duration, samples, conditions, cost
        As in the `Problem`.
    lagrangian
        The running cost.
    start, target
        The two ends, each with its `state` and `control`.
    arrival, tolerance
        The kind of arrival, and for `near` how far each coordinate may end from the target; else zeros.
    bounds
        The limits, as arrays `lower`, `upper` and `slew`, and the length `hold`.
    warnings
        What there is to say about the model and the ends.
    """

    model: Model
    lagrangian: Lagrangian
    start: Equilibrium
    target: Equilibrium
    duration: float
    arrival: Arrival
    bounds: Bounds
    samples: int | None
    warnings: tuple[Notice, ...]
    tolerance: Array = field(default_factory=lambda: np.zeros(1))
    conditions: Conditions = field(default_factory=Conditions)
    cost: Cost = field(default_factory=Work)

    @classmethod
    def from_problem(cls, problem: Problem, crosses_folds: bool = False) -> "Move":
        """Find the ends. With `crosses_folds`, the target's control may lie past the end of the branch."""
        model, arrival = problem.model, "near" if isinstance(problem.arrival, Near) else problem.arrival
        if problem.target is None:
            raise InvalidRequestError('`target` is missing. Give {"control": …} or {"state": …}.', "/target")
        if problem.duration is None:
            raise InvalidRequestError("`duration` is missing. Give the time for the move.", "/duration")
        if arrival not in get_args(Arrival):
            raise InvalidRequestError("Unknown `arrival`. Use 'relax', 'exact' or 'near'.", "/arrival")
        duration = as_positive(problem.duration, "/duration")
        _check_samples(problem.samples, max(model.size, model.control_size))
        bounds = Bounds.of(problem.limits, model, duration)
        start, warnings = find_start(model, problem.start, any_well=problem.conditions.initial == "boltzmann")
        lagrangian = problem.cost.lagrangian(model, start.state, start.control)
        if bounds.hold and not lagrangian.allows_jumps.all():
            raise InvalidRequestError(
                "A held control changes only by jumps, and a jump costs infinity when the cost is not affine "
                "in the control's rate. Leave out `hold`, or that term of the cost.",
                "/limits/hold",
                remedies=[{"limits": {"hold": None}}],
            )
        target = find_target(model, start, problem.target, (bounds.lower, bounds.upper), crosses_folds)
        bounds.check_ends(model.control_names, start.control, target.control, duration)
        return cls(
            model,
            lagrangian,
            start,
            target,
            duration,
            arrival,
            bounds,
            problem.samples,
            model.warnings + warnings + review_target(problem.target, target, model),
            _tolerance(problem, start, target) if arrival == "near" else np.zeros(model.size),
            problem.conditions,
            problem.cost,
        )

    @property
    def at_rest(self) -> bool:
        """Whether the start is a stable equilibrium."""
        return self.start.is_stable

    @property
    def hold_edges(self) -> Array:
        """The times at which a held control may change, from 0 to the duration."""
        return self.bounds.edges(self.duration)

    @property
    def ramp(self) -> Protocol:
        """The straight line from the start's control to the target's; if held, its mean over each stretch."""
        first, last = self.start.control, self.target.control
        line = Protocol(np.array([0.0, self.duration]), np.stack([first, last]))
        if self.bounds.hold is None:
            return line
        edges = self.hold_edges
        return Protocol.staircase(edges, line.at((edges[:-1] + edges[1:]) / 2), first, last)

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
            "instrument's sample rate, ask for a waveform.",
            "/samples",
        )


def default_tolerance(start: Equilibrium, target: Equilibrium) -> float:
    """Return how near an arrival `near` comes by default: 1% of the largest change of any coordinate."""
    return 0.01 * float(np.abs(target.state - start.state).max())


def _tolerance(problem: Problem, start: Equilibrium, target: Equilibrium) -> Array:
    given = problem.arrival.tolerance if isinstance(problem.arrival, Near) else None
    tolerance = problem.model.vector(given, "/arrival/tolerance", fill=default_tolerance(start, target))
    if tolerance.min() <= 0:
        cause = "The target is the start, so the default tolerance is 0." if given is None else ""
        raise InvalidRequestError(
            f"{cause} Give each coordinate a `tolerance` above 0, or use `arrival: exact`.".lstrip(),
            "/arrival/tolerance",
        )
    return tolerance

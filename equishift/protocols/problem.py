"""What the user asks for."""

from dataclasses import dataclass, field
from typing import Literal

from equishift.arrays import VectorLike
from equishift.costs import Cost, Work
from equishift.equilibria import Start, Target
from equishift.models import Model
from equishift.protocols.conditions import Conditions

Arrival = Literal["relax", "exact", "near"]


@dataclass(frozen=True)
class Near:
    """An arrival at which each coordinate ends within its tolerance of the target, and relaxes to it.

    Parameters
    ----------
    tolerance
        In the state's units, for all coordinates or for each. The default, for those left out too, is 1% of
        the largest change of any coordinate.
    """

    tolerance: VectorLike | None = None


@dataclass(frozen=True)
class Limits:
    """What the actuator can do. Entries that are left out are unbounded.

    Parameters
    ----------
    lower, upper
        Bounds on each control. Equal ones pin it.
    slew
        The largest |u′|. A control that has one cannot jump.
    hold
        The control is constant over each stretch of this length, from time 0, as daily doses are.
    """

    lower: VectorLike | None = None
    upper: VectorLike | None = None
    slew: VectorLike | None = None
    hold: float | None = None


@dataclass(frozen=True)
class Problem:
    """Move a system from one state to another, in a given time and at the least cost.

    Parameters
    ----------
    model
        The system.
    target, duration
        Where to, and in what time, in the model's units. Only the method `Given` does without them.
    cost
        What to minimise.
    start
        Where from.
    arrival
        With `"relax"` the control arrives on time and the state follows. With `"exact"` both arrive, and with
        `"near"` or a `Near` the state comes within a tolerance.
    limits
        What the actuator can do.
    samples
        About how many rows to return; by default, as many as accuracy needs.
    conditions
        The noise, and what counts as failure.
    """

    model: Model
    target: Target | None = None
    duration: float | None = None
    cost: Cost = field(default_factory=Work)
    start: Start = field(default_factory=Start)
    arrival: Arrival | Near = "relax"
    limits: Limits = field(default_factory=Limits)
    samples: int | None = None
    conditions: Conditions = field(default_factory=Conditions)

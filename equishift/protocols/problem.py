"""What the user asks for."""

from dataclasses import dataclass, field
from typing import Literal

from equishift.arrays import VectorLike
from equishift.costs import Cost, Work
from equishift.equilibria import Start, Target
from equishift.models import Model

Arrival = Literal["relax", "exact"]


@dataclass(frozen=True)
class Limits:
    """What the actuator can do: lower ≤ u ≤ upper and |u′| ≤ slew. Entries left out are unbounded."""

    lower: VectorLike | None = None
    upper: VectorLike | None = None
    slew: VectorLike | None = None


@dataclass(frozen=True)
class Problem:
    """Move `model` from `start` to `target` in `duration`, at the least `cost`.

    With `arrival="relax"` the control arrives on time and the state follows; with `"exact"` both arrive.
    `samples` is about how many rows to return. Only the method `Given` does without target and duration.
    """

    model: Model
    target: Target | None = None
    duration: float | None = None
    cost: Cost = field(default_factory=Work)
    start: Start = field(default_factory=Start)
    arrival: Arrival = "relax"
    limits: Limits = field(default_factory=Limits)
    samples: int | None = None

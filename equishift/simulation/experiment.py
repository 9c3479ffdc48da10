"""A protocol played on a noisy system, with the rule that says what counts as failure."""

from dataclasses import dataclass, field

import numpy as np

from equishift.arrays import Array
from equishift.models import Model
from equishift.models.noise import Noise
from equishift.protocols.conditions import Initial
from equishift.protocols.protocol import Protocol

__all__ = ["Experiment", "Noise"]


@dataclass(frozen=True, eq=False)
class Experiment:
    """dq = f(q, u(t)) dt + σ(q, u(t)) dW over [0, window], with every default resolved.

    A trial fails when a coordinate reaches `lower` or `upper`, when it blows up, when it ends outside the
    final bounds, or, with `require_basin`, when its final state would not relax to `target` under the
    protocol's last control. An amount that has no lower boundary is kept at 0 or above.
    """

    model: Model
    protocol: Protocol
    start: Array
    """Strictly between the boundaries. Unless `initial` is `point`, it rests under the first control."""
    target: Array
    noise: Noise
    lower: Array
    """The absorbing boundaries, infinite where open."""
    upper: Array
    require_basin: bool
    window: float
    """Failures count up to this time. The last control is held after the protocol's end."""
    initial: Initial
    """`thermal` draws the first state from within `start`'s basin, and `boltzmann` from all wells."""
    final_lower: Array = field(default_factory=lambda: np.array(-np.inf))
    """The bounds on the last state, one for each coordinate, and infinite where open."""
    final_upper: Array = field(default_factory=lambda: np.array(np.inf))

    def __post_init__(self) -> None:
        for name in ("final_lower", "final_upper"):
            object.__setattr__(self, name, getattr(self, name) + np.zeros(self.model.size))

    @property
    def has_final_bounds(self) -> bool:
        return bool(np.isfinite([self.final_lower, self.final_upper]).any())

    @property
    def floor(self) -> Array:
        """The least value of each coordinate: its lower boundary, or 0 for a population that has none."""
        return np.where(self.model.nonnegative & np.isneginf(self.lower), 0.0, self.lower)

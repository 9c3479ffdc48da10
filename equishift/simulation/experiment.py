"""A protocol played on a noisy system, with the rule that says what counts as failure."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from equishift.arrays import Array
from equishift.models import Model
from equishift.protocols.protocol import Protocol

NoiseKind = Literal["additive", "demographic", "environmental"]
Initial = Literal["point", "thermal"]


@dataclass(frozen=True, eq=False)
class Noise:
    """Independent Itô noise on each coordinate, of amplitude √(2D), √(2Dq) or q√(2D) by `kind`."""

    kind: NoiseKind
    diffusion: Array
    """D ≥ 0, one for each coordinate."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """dq = (F(q) + g·u(t)) dt + noise over [0, window], with every default resolved.

    A trial fails when a coordinate reaches `lower` or `upper`, when it blows up, or, with
    `require_basin`, when its final state would not relax to `target` under the protocol's last control.
    In a population model, a coordinate with no lower boundary is kept at 0 or above.
    """

    model: Model
    protocol: Protocol
    start: Array
    """The equilibrium at the protocol's first control, strictly between the boundaries."""
    target: Array
    noise: Noise
    lower: Array
    """The absorbing boundaries, infinite where open."""
    upper: Array
    require_basin: bool
    window: float
    """Failures count up to this time. The last control is held after the protocol's end."""
    initial: Initial
    """`thermal` draws the first state from the fluctuations about `start`."""

    @property
    def floor(self) -> Array:
        """The least value of each coordinate: its lower boundary, or 0 for a population that has none."""
        return np.where(self.model.is_population & np.isneginf(self.lower), 0.0, self.lower)

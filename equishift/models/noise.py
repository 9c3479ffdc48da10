"""The noise σ(q, u)·dW that drives a system."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from equishift.arrays import Array
from equishift.formulas.evaluate import Formulas, joined

NoiseKind = Literal["additive", "demographic", "environmental", "expression"]


@dataclass(frozen=True, eq=False)
class Noise:
    """Independent Itô noise on each coordinate, of amplitude √(2D), √(2Dq), q√(2D) or a formula by `kind`."""

    kind: NoiseKind
    diffusion: Array
    """D ≥ 0, one for each coordinate. For formulas it is a typical σ²/2, and 0 only where σ always is."""
    formulas: Formulas | None = None
    """For the kind `expression`, the amplitudes from q and then u."""

    def amplitude(self, state: Array, control: Array) -> Array:
        """Return σ(q, u)."""
        if self.formulas is not None:
            return self.formulas(joined(state, control))
        if self.kind == "demographic":
            return np.sqrt(2 * self.diffusion * np.maximum(state, 0))
        return np.sqrt(2 * self.diffusion) * (state if self.kind == "environmental" else np.ones_like(state))

    def diffusion_at(self, state: Array, control: Array) -> Array:
        """Return σ(q, u)²/2."""
        return self.amplitude(state, control) ** 2 / 2

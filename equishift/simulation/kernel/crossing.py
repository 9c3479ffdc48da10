"""The chance that a path touched a boundary between two steps, from the Brownian bridge."""

import numpy as np

from equishift.simulation.kernel.elementary import exp, log
from equishift.simulation.kernel.lanes import Lanes, inlined, routine, where
from equishift.simulation.kernel.system import DEMOGRAPHIC, ENVIRONMENTAL

_LARGEST_EXPONENT = 23.0
"""e⁻²³ is below the resolution of the uniform number that a crossing is decided by."""


@inlined
def may_cross(noise: int, before: Lanes, after: Lanes, boundary: float, spread: float) -> Lanes:
    """Tell cheaply where the chance of a crossing is not negligible. `spread` is Dh."""
    product = (before - boundary) * (after - boundary)
    if noise < DEMOGRAPHIC:
        return ~(product > _LARGEST_EXPONENT * spread)
    if boundary == 0.0:
        return ~(product > 0.0)
    size = np.maximum(np.maximum(abs(before), abs(after)), abs(boundary))
    return ~(product > _LARGEST_EXPONENT * spread * (size if noise == DEMOGRAPHIC else size * size))


@inlined
def crossing_chance(noise: int, before: Lanes, after: Lanes, boundary: float, spread: float) -> Lanes:
    """Return exp(−d₀d₁/Dh), for two points on one side of the boundary, at the distances d₀ and d₁."""
    if noise < DEMOGRAPHIC:
        return exp((boundary - before) * (after - boundary) * (1.0 / spread))
    return _scaled_chance(noise, before, after, boundary, spread)


@routine
def _scaled_chance(noise: int, before: Lanes, after: Lanes, boundary: float, spread: float) -> Lanes:
    """Measure the distances in log q or in 2√q, where the noise is additive."""
    if noise == ENVIRONMENTAL:
        chance = exp(log(before / boundary) * log(after / boundary) * (-1.0 / spread))
    else:
        root, root_before, root_after = np.sqrt(boundary), np.sqrt(before), np.sqrt(after)
        chance = exp((root_before - root) * (root_after - root) * (-4.0 / spread))
        # The step itself has already ruled out the paths that went on down to 0.
        to_zero = exp(root_before * root_after * (-4.0 / spread))
        chance = where(before > boundary, (chance - to_zero) / (1.0 - to_zero), chance)
    # NaN stands for a boundary across 0, which this noise cannot pass.
    return where(chance > 0.0, chance, 0.0)

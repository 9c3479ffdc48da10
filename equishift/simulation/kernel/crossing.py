"""The chance that a path touched a boundary between two steps, from the Brownian bridge."""

import numpy as np

from equishift.simulation.kernel.block import RESERVE, Block, retire
from equishift.simulation.kernel.elementary import exp, log, rough_exp
from equishift.simulation.kernel.lanes import Lanes, as_bits, inlined, load, routine, store, where
from equishift.simulation.kernel.system import DEMOGRAPHIC, ENVIRONMENTAL

_LARGEST_EXPONENT = 13.0
"""Bridges less likely than e⁻¹³ make up about 3e-5 of all crossings, and are not looked at."""


@inlined
def may_cross(noise: int, before: Lanes, after: Lanes, boundary: float, spread: Lanes) -> int:
    """Return, cheaply, the bits of the lanes that may have crossed. `spread` is Dh, for each or for all."""
    product = (before - boundary) * (after - boundary)
    if noise < DEMOGRAPHIC:
        return int(as_bits(~(product > _LARGEST_EXPONENT * spread)))
    if boundary == 0.0:
        return int(as_bits(~(product > 0.0)))
    size = np.maximum(np.maximum(abs(before), abs(after)), abs(boundary))
    variance = size if noise == DEMOGRAPHIC else size * size
    return int(as_bits(~(product > _LARGEST_EXPONENT * spread * variance)))


@inlined
def absorb(
    block: Block,
    fate: float,
    noise: int,
    before: Lanes,
    predicted: Lanes,
    after: Lanes,
    boundary: float,
    spread: Lanes,
) -> int:
    """Give `fate` to the trials that met the boundary in this step, and return the bits of the living.

    Between two points at the distances d₀ and d₁, the chance of that is exp(−d₀d₁/Dh).
    """
    # A drift such as √q may be undefined past the boundary, which must not count as a blow-up.
    end = where(after == after, after, predicted)
    crossed = where(before > boundary, end - boundary, boundary - end) <= 0.0
    if noise < DEMOGRAPHIC:
        chance = rough_exp((before - boundary) * (after - boundary) * (-1.0 / spread))
    else:
        chance = _scaled_chance(noise, before, after, boundary, spread)
    reserve = load(block.ledger, RESERVE) * (1.0 - chance)
    store(block.ledger, RESERVE, reserve)
    return retire(block, crossed | (reserve < 1.0), fate)


@routine
def _scaled_chance(noise: int, before: Lanes, after: Lanes, boundary: float, spread: Lanes) -> Lanes:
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

"""Where a drift is infinite, as at a polymer's full length or where two charges meet.

No path gets past such a pole, though a formula often has values on its far side.
"""

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.formulas.evaluate import joined
from equishift.models.base import Model
from equishift.models.roots import bisected

_NEAR, _NEARER = 1e-4, 1e-7
"""Shares of the way back from a divisor's zero. Between them a pole grows a thousandfold or more."""


def past_pole(model: Model, origin: Array, states: Array, control: Array) -> NDArray[np.bool_]:
    """Tell for each row of `states` whether a pole of the drift lies between it and `origin`."""
    is_past = np.zeros(len(states), dtype=bool)
    if (divisors := model.divisors) is None:
        return is_past
    flipped = divisors(joined(states, control)) * np.sign(divisors(joined(origin, control))) < 0
    for index in np.flatnonzero(flipped.any(axis=0)):
        ways = states[flipped[:, index]] - origin
        if _blows_up(model, int(index), origin, ways[np.abs(ways).sum(axis=1).argmin()], control):
            is_past |= flipped[:, index]
    return is_past


def _blows_up(model: Model, divisor: int, origin: Array, way: Array, control: Array) -> bool:
    """Tell whether the drift is infinite where a divisor vanishes on the way. That of sin(x)/x is not."""

    def along(shares: Array) -> Array:
        assert model.divisors
        return model.divisors(joined(origin + np.outer(shares, way), control))[:, divisor]

    to_zero = bisected(along, np.zeros(1), np.ones(1)) * way
    near, nearer = np.abs(model.velocity(origin + np.outer([1 - _NEAR, 1 - _NEARER], to_zero), control))
    return bool(nearer.max() > 30 * near.max())

"""Exact steps of dq = a dt + noise where the noise meets the edge at q = 0, with a constant inflow a.

Plain steps converge there only as a fractional power of the time step.
"""

import numpy as np

from equishift.simulation.kernel.generator import Streams, draw_exponential, draw_gamma, draw_normal_pair
from equishift.simulation.kernel.lanes import Lanes, inlined, routine, where
from equishift.simulation.kernel.system import NEGLIGIBLE


@inlined
def nudged(state: Lanes, change: Lanes) -> Lanes:
    """Add a change that vanishes with the state, so that it can neither reach 0 nor leave it."""
    moved = state + change
    return where(state > 0.0, np.maximum(moved, 0.25 * state), where(state == 0.0, 0.0, moved))


@routine
def reflected_step(start: Lanes, move: Lanes, spread: Lanes, streams: Streams, column: int) -> Lanes:
    """Return where additive noise ends if it reflects at 0, given its free `move` and `spread` = Dh.

    Reflection lifts the path by the depth of its lowest point, whose law is known (Lépingle).
    """
    exponential = draw_exponential(streams, column)
    return np.maximum(start + move, 0.5 * (move + np.sqrt(move * move + 4.0 * spread * exponential)))


@routine
def demographic_step(
    start: Lanes, ratio: Lanes, spread: Lanes, absorbs: bool, streams: Streams, column: int
) -> Lanes:
    """Return where dq = a dt + √(2Dq) dW ends, given `ratio` = a/D and `spread` = Dh.

    q is a squared Bessel process. With G a gamma variate of shape |1 − a/D|, it ends at the squared length
    of a two-dimensional normal vector, which starts from q − DhG if a < D, or else has DhG added.
    If a < D and q ≤ DhG it reaches 0, after the share q/DhG of the step. The result is then −∞ if that
    `absorbs`, and otherwise the path starts afresh. Below 0 there is no noise.
    """
    jump = spread * draw_gamma(streams, column, abs(1.0 - ratio))
    along, across = draw_normal_pair(streams, column)
    sinks = ratio < 1.0
    left = where(sinks, start - jump, start)
    length = np.sqrt(np.maximum(left, 0.0)) + np.sqrt(0.5 * spread) * along
    end = length * length + 0.5 * spread * across * across + where(sinks, 0.0, jump)
    reaches_zero = sinks & (left <= 0.0)
    if absorbs:
        return where(reaches_zero, -np.inf, end)
    regrowth = draw_gamma(streams, column, where(reaches_zero, ratio, 0.0)) + np.minimum(ratio, 0.0)
    afresh = spread * (1.0 - start / (jump + NEGLIGIBLE)) * regrowth
    return where(start < 0.0, start + spread * ratio, where(reaches_zero, afresh, end))

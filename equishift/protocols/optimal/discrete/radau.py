"""One interval of the mesh: a straight control, and a cubic state collocated at the three Radau points.

An interval has six rows of unknowns: the state at the three stages, the state at the left end, the control
at the left end, and the control's change. The rows have max(n, m) entries, of which the spare ones stay 0.
The last stage is the right end. The scheme has order 5 and damps stiff transients as the true flow does.

A jump is an interval of no width, whose stages equal its left end. Every mesh begins and ends with one.
"""

import math

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled

STAGES = 3
LAST_STAGE, STATE, CONTROL, CHANGE = 2, 3, 4, 5
UNKNOWNS = 6

GAP = 0
"""The idle row of the last jump that holds how far the final state lies from a point near the target."""

TIED, FREE, CLOSING = range(3)
"""A control's change over an interval is given, or an unknown, or what takes it to the target's control."""

_ROOT = math.sqrt(6)
NODES = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1.0])
WEIGHTS = np.array([(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9])

_POWERS = np.arange(4)
_MONOMIALS = np.pad(np.linalg.inv(np.append(NODES, 0)[:, None] ** _POWERS), ((0, 0), (0, 2)))


def state_weights(shares: Array) -> Array:
    """Return the weights of the six unknowns in the state, at these shares of the interval."""
    weights: Array = shares[..., None] ** _POWERS @ _MONOMIALS
    return weights


def slope_weights(shares: Array) -> Array:
    """Return their weights in h·q′, with h the interval's width."""
    weights: Array = (_POWERS[1:] * shares[..., None] ** _POWERS[:-1]) @ _MONOMIALS[1:]
    return weights


def control_weights(shares: Array) -> Array:
    """Return their weights in the control."""
    weights = np.zeros((*shares.shape, UNKNOWNS))
    weights[..., CONTROL], weights[..., CHANGE] = 1, shares
    return weights


UNIT = np.eye(UNKNOWNS)
STAGE_SLOPES = slope_weights(NODES)
STAGE_CONTROLS = control_weights(NODES)

HULL = np.array(
    [UNIT[STATE] + slope_weights(np.zeros(())) / 3, UNIT[LAST_STAGE] - STAGE_SLOPES[-1] / 3, UNIT[LAST_STAGE]]
)
"""The cubic's Bézier points after the first. Where they are all positive, so is the whole cubic."""


@compiled(_nrt=False)
def length(row: int, n: int, m: int) -> int:
    """Return how many entries of a row of unknowns are in use, with n coordinates and m controls."""
    return n if row < CONTROL else m


@compiled(_nrt=False)
def offset(row: int, n: int, m: int) -> int:
    """Return where a row begins among an interval's 4n + 2m unknowns."""
    return row * n if row < CHANGE else CONTROL * n + m

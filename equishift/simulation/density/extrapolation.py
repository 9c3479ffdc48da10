"""Richardson extrapolation, with an error estimate that does not take the order of convergence on trust."""

from collections.abc import Sequence

import numpy as np

FLOOR = 1e-18
"""Smaller probabilities are only bounded."""

_UNREFINED_ERROR = 1e-7
"""What no refinement shows: rounding, and the last link to a boundary where the noise vanishes."""


def extrapolate(values: Sequence[float]) -> tuple[float, float]:
    """Return the limit, and a bound on its error, of three or more values found with ever halved spacing.

    The limit assumes second order. The bound is twice its last change, which also covers a first-order
    part, or half of it once the changes are seen to fall fast. A change can vanish by chance, so the bound
    is never less than the changes before it make likely.
    """
    changes = np.diff(values)
    limits = np.array(values[1:]) + changes / 3
    steps = np.diff(limits)
    if len(steps) == 1:
        return float(limits[-1]), float(max(2 * abs(steps[0]), abs(changes[-1])))
    regular = 6 * abs(steps[-1]) <= abs(steps[-2]) and steps[-1] * steps[-2] > 0
    error = max(abs(steps[-1]) * (0.5 if regular else 2), abs(steps[-2]) / 32, abs(changes[-1]) / 200)
    return float(limits[-1]), float(error)


def extrapolate_probability(values: Sequence[float]) -> tuple[float, float]:
    """Return the failure probability and a bound on its error, from three or more ever finer meshes."""
    if max(abs(value) for value in values[-2:]) < FLOOR / 10:
        return 0.0, FLOOR
    if not min(values[-3:]) > 0:
        return max(values[-1], 0.0), float(np.abs(values[-2:]).sum())
    # A tail's error is in its exponent, so it is the logarithm that converges regularly.
    limit, error = extrapolate(np.log(values[-4:] if min(values[-4:]) > 0 else values[-3:]).tolist())
    failure = float(np.exp(limit))
    error = failure * float(np.expm1(error + _UNREFINED_ERROR))
    return (0.0, FLOOR) if failure + error <= FLOOR else (min(failure, 1.0), max(error, FLOOR))

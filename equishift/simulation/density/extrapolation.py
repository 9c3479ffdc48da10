"""Richardson extrapolation, with an error estimate that does not take the order of convergence on trust."""

from collections.abc import Sequence

import numpy as np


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

"""A periodic potential."""

import math

import numpy as np
import symengine as se

from equishift.arrays import Array, as_positive
from equishift.models.base import Candidates
from equishift.models.symbolic import SymbolicModel, state_symbols


class Periodic(SymbolicModel):
    """q′ = a·sin(2πq/p) + u. The system starts in the well at p/2.

    Parameters
    ----------
    amplitude
        a, the largest force that a well can hold.
    period
        p, in the units of q.

    Raises
    ------
    InvalidRequestError
        If either is not positive.
    """

    def __init__(self, amplitude: float = 1.0, period: float = 1.0) -> None:
        self.amplitude = as_positive(amplitude, "/model/amplitude")
        self.period = as_positive(period, "/model/period")
        (q,) = state_symbols(1)
        super().__init__(["q"], [self.amplitude * se.sin(2 * math.pi / self.period * q)])

    def candidates(self, control: Array) -> Candidates:
        """Return the well within the first period. The others are its copies, so the list is partial."""
        if abs(control[0]) >= self.amplitude:
            return Candidates([], exhaustive=True)
        well = self.period * (0.5 + np.arcsin(control / self.amplitude) / (2 * math.pi))
        return Candidates([well], exhaustive=False)

    def conventional_start(self) -> Array:
        return np.array([self.period / 2])

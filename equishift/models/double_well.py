"""A quartic double well."""

import numpy as np

from equishift.arrays import Array, as_positive
from equishift.models.symbolic import SymbolicModel, state_symbols


class DoubleWell(SymbolicModel):
    """q′ = aq − bq³ + u. The system starts in the left well.

    Parameters
    ----------
    a, b
        The wells lie at ±√(a/b), and relax at the rate 2a.

    Raises
    ------
    InvalidRequestError
        If either is not positive.
    """

    def __init__(self, a: float = 1.0, b: float = 1.0) -> None:
        self.a = as_positive(a, "/model/a")
        self.b = as_positive(b, "/model/b")
        (q,) = state_symbols(1)
        super().__init__(["q"], [self.a * q - self.b * q**3])

    def conventional_start(self) -> Array:
        return -np.sqrt([self.a / self.b])

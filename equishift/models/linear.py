"""Linear relaxation."""

from functools import cached_property

import numpy as np

from equishift.arrays import Array, MatrixLike, as_square_matrix
from equishift.models.base import Candidates, Model, numbered_names
from equishift.models.packed import LINEAR, PackedDrift


class Linear(Model):
    """q′ = −Mq + u: linear relaxation.

    Parameters
    ----------
    relaxation
        M, in one over the unit of time; a number for one coordinate.

    Raises
    ------
    InvalidRequestError
        If M is not square.
    """

    def __init__(self, relaxation: MatrixLike) -> None:
        self.relaxation = as_square_matrix(relaxation, "/model/relaxation")
        super().__init__(numbered_names(len(self.relaxation)))

    def drift(self, state: Array) -> Array:
        return -state @ self.relaxation.T

    def jacobian(self, state: Array) -> Array:
        return np.zeros((*state.shape, self.size)) - self.relaxation

    def curvature(self, state: Array, weights: Array) -> Array:
        return np.zeros((*state.shape, self.size))

    @cached_property
    def packed(self) -> PackedDrift:
        return PackedDrift(LINEAR, -self.relaxation)

    def candidates(self, control: Array) -> Candidates:
        return Candidates([np.zeros(self.size)], exhaustive=True)

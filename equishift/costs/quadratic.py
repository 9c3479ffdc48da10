"""Lagrangians that are sums of products of two of q, q′, u and u′."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from equishift.arrays import Array
from equishift.costs.base import DU, Expansion, Lagrangian, Q, U
from equishift.costs.packed import PackedLagrangian


class QuadraticLagrangian(Lagrangian):
    """L = Σ c·zₐ·z_b, summed over the rows, with z = (q − `state`, q′, u − `control`, u′).

    Parameters
    ----------
    products
        From each pair (a, b) of `Q`, `DQ`, `U` and `DU` to its coefficient c in every row.
    state, control
        Where q and u are measured from.
    """

    def __init__(
        self, products: Mapping[tuple[int, int], Array], state: Array | float = 0, control: Array | float = 0
    ) -> None:
        size = len(next(iter(products.values())))
        self.hessian = np.zeros((size, 4, 4))
        for (a, b), coefficients in products.items():
            self.hessian[:, a, b] += coefficients
            self.hessian[:, b, a] += coefficients
        self.origin = np.zeros((size, 4))
        self.origin[:, Q], self.origin[:, U] = state, control
        self.allows_jumps = self.hessian[:, DU, DU] == 0

    def expand(self, points: Array) -> Expansion:
        displacement = points - self.origin
        # With the coordinate as the first axis, each one's product is a single call of BLAS.
        by_coordinate = displacement.reshape(-1, *self.origin.shape).swapaxes(0, 1) @ self.hessian
        gradient = by_coordinate.swapaxes(0, 1).reshape(points.shape)
        value = np.einsum("...a,...a->...", gradient, displacement) / 2
        return Expansion(value, gradient, np.broadcast_to(self.hessian, (*points.shape, 4)))

    @cached_property
    def packed(self) -> PackedLagrangian:
        return PackedLagrangian(self.hessian, self.origin)

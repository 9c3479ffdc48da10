"""What every cost provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.costs.packed import PackedLagrangian
from equishift.models import Model

Q, DQ, U, DU = range(4)
"""The positions of q, q′, u and u′ along the last axis of a Lagrangian's argument."""


class Expansion(NamedTuple):
    """Each row's term ℓᵢ, and the derivatives of L in that row's (q, q′, u, u′)."""

    value: Array
    """Shape (…, k)."""
    gradient: Array
    """Shape (…, k, 4)."""
    hessian: Array
    """Shape (…, k, 4, 4), without what `Lagrangian.coupling` adds. It may be a read-only view."""


class Lagrangian(ABC):
    """The running cost L(q, q′, u, u′), evaluated at points of shape (…, k, 4).

    Row i of a point is (qᵢ, qᵢ′, uᵢ, uᵢ′). There are k = max(n, m) rows, with 0 where there is no such
    coordinate or control. Most costs are a sum of one term ℓᵢ for each row.
    """

    allows_jumps: NDArray[np.bool_]
    """For each row, whether L is affine in uᵢ′. Otherwise a jump of uᵢ costs infinity."""

    coupled: NDArray[np.intp] = np.zeros(0, dtype=np.intp)
    """The arguments, as 4·row + column, whose second derivatives `coupling` gives."""

    dose_weights: Array | None = None
    """The weights w, if L is just Σ w·|u − u₀|, with u₀ the control at the start."""

    @abstractmethod
    def expand(self, points: Array) -> Expansion:
        """Return the terms with their first and second derivatives."""

    def coupling(self, points: Array) -> Array:
        """Return the second derivatives among the `coupled` arguments, in two last axes."""
        return np.zeros((*points.shape[:-2], 0, 0))

    @property
    @abstractmethod
    def packed(self) -> PackedLagrangian:
        """L in the form that compiled kernels run."""


class Cost(ABC):
    """What a protocol is charged for, before it is tied to a model and a start."""

    @abstractmethod
    def lagrangian(self, model: Model, state: Array, control: Array) -> Lagrangian:
        """Return the running cost for a move of `model` that starts at this state and control.

        Raises
        ------
        InvalidRequestError
            If the cost has no meaning for this model.
        """


def row_count(model: Model) -> int:
    """Return k, the number of rows in a point of a Lagrangian."""
    return max(model.size, model.control_size)


def padded(vector: Array, rows: int) -> Array:
    """Return a vector with zeros after it, up to one entry for each row."""
    return vector if len(vector) == rows else np.pad(vector, (0, rows - len(vector)))


def stack_points(state: Array, velocity: Array, control: Array, rate: Array) -> Array:
    """Return a Lagrangian's argument from q, q′, u and u′, whose leading axes broadcast."""
    parts = (state, velocity, control, rate)
    leading = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    points = np.zeros((*leading, max(state.shape[-1], control.shape[-1]), 4))
    for column, part in enumerate(parts):
        points[..., : part.shape[-1], column] = part
    return points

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
    """Each coordinate's term ℓᵢ and its derivatives in (q, q′, u, u′)."""

    value: Array
    """Shape (…, n)."""
    gradient: Array
    """Shape (…, n, 4)."""
    hessian: Array
    """Shape (…, n, 4, 4). It may be a read-only view."""


class Lagrangian(ABC):
    """L = Σᵢ ℓᵢ(qᵢ, qᵢ′, uᵢ, uᵢ′), evaluated at points of shape (…, n, 4)."""

    allows_jumps: NDArray[np.bool_]
    """For each coordinate, whether ℓᵢ is affine in uᵢ′. Otherwise a jump of uᵢ costs infinity."""

    @abstractmethod
    def expand(self, points: Array) -> Expansion:
        """Return the terms with their first and second derivatives."""

    @property
    @abstractmethod
    def packed(self) -> PackedLagrangian:
        """L in the form that compiled kernels run."""


class Cost(ABC):
    """What a protocol is charged for, before it is tied to a model and a start."""

    @abstractmethod
    def lagrangian(self, model: Model, state: Array, control: Array) -> Lagrangian:
        """Return the Lagrangian for a move of `model` that starts at rest at this state and control."""

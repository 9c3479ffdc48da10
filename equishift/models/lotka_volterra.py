"""Generalised Lotka–Volterra communities."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from equishift.arrays import Array, MatrixLike, VectorLike, as_square_matrix, count
from equishift.errors import InvalidRequestError
from equishift.models.base import Candidates, Model, numbered_names
from equishift.models.communities import community_candidates
from equishift.models.packed import COMMUNITY, PackedDrift


class LotkaVolterra(Model):
    """Fᵢ(q) = qᵢ(μᵢ + Σⱼ Jᵢⱼqⱼ), with growth rates μ, and Jᵢⱼ the effect of species j on species i."""

    is_population = True

    def __init__(
        self, growth_rates: VectorLike, interactions: MatrixLike, names: Sequence[str] | None = None
    ) -> None:
        self.interactions = as_square_matrix(interactions, "/model/interactions")
        size = len(self.interactions)
        super().__init__(numbered_names(size) if names is None else _checked_names(names, size))
        self.growth_rates = self.vector(growth_rates, "/model/growth_rates")

    def drift(self, state: Array) -> Array:
        return state * self._per_capita(state)

    def jacobian(self, state: Array) -> Array:
        jacobian = state[..., None] * self.interactions
        np.einsum("...ii->...i", jacobian)[...] += self._per_capita(state)
        return jacobian

    def curvature(self, state: Array, weights: Array) -> Array:
        half = weights[..., None] * self.interactions
        return half + half.swapaxes(-1, -2)

    @cached_property
    def packed(self) -> PackedDrift:
        return PackedDrift(COMMUNITY, self.interactions, self.growth_rates)

    def candidates(self, control: Array) -> Candidates:
        return community_candidates(self.growth_rates, self.interactions, control)

    def _per_capita(self, state: Array) -> Array:
        return self.growth_rates + state @ self.interactions.T


def _checked_names(names: Sequence[str], size: int) -> Sequence[str]:
    if len(names) != size:
        raise InvalidRequestError(
            f"Got {count(len(names), 'name')} for {size} species. Give one for each row of `interactions`.",
            "/model/names",
        )
    for index, name in enumerate(names):
        if name in names[:index]:
            raise InvalidRequestError(
                f"Two species are named {name!r}. Give each its own name.", f"/model/names/{index}"
            )
    return names

"""Generalised Lotka–Volterra communities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equishift.arrays import Array, MatrixLike, VectorLike, as_square_matrix, check_size, count
from equishift.errors import InvalidRequestError
from equishift.models.base import Candidates, Model, SecondDerivatives, numbered_names
from equishift.models.communities import community_candidates
from equishift.models.packed import COMMUNITY, PackedDrift


@dataclass(frozen=True)
class Perturbation:
    """A community's control u, which adds u·(sᵢqᵢ + bᵢ) to each species: a drug, a dilution, a transplant.

    Parameters
    ----------
    name
        The control's name.
    susceptibilities
        s: the change of each species' growth rate for one unit of u.
    inflow
        b: the abundance of each species that one unit of u adds in a unit of time.
    """

    name: str
    susceptibilities: VectorLike | None = None
    inflow: VectorLike | None = None


class LotkaVolterra(Model):
    """qᵢ′ = qᵢ(μᵢ + Σⱼ Jᵢⱼqⱼ) + the controls' effect: a community of species with abundances q ≥ 0.

    Parameters
    ----------
    growth_rates
        μ, in one over the unit of time.
    interactions
        J, whose row i holds the effects on species i.
    names
        The species' names; q1, q2, … by default.
    controls
        What can be applied to the community. By default, each species can be added or removed.

    Raises
    ------
    InvalidRequestError
        If the sizes disagree, a name is given twice, or a control has no effect stated.
    """

    is_population = True

    def __init__(
        self,
        growth_rates: VectorLike,
        interactions: MatrixLike,
        names: Sequence[str] | None = None,
        controls: Sequence[Perturbation] | None = None,
    ) -> None:
        self.interactions = as_square_matrix(interactions, "/model/interactions")
        size, controls = len(self.interactions), controls or ()
        species = numbered_names(size) if names is None else _checked_names(names, size)
        super().__init__(species, _control_names(controls))
        self.growth_rates = self.vector(growth_rates, "/model/growth_rates")
        self.susceptibilities, self.inflow = (
            np.array(
                [
                    self.vector(getattr(each, field), f"/model/controls/{j}/{field}")
                    for j, each in enumerate(controls)
                ]
            ).reshape(-1, size)
            for field in ("susceptibilities", "inflow")
        )

    def drift(self, state: Array) -> Array:
        return state * self._per_capita(state)

    def jacobian(self, state: Array) -> Array:
        return self._jacobian(state, self._per_capita(state))

    def curvature(self, state: Array, weights: Array) -> Array:
        half = weights[..., None] * self.interactions
        return half + half.swapaxes(-1, -2)

    def velocity(self, state: Array, control: Array) -> Array:
        if self.has_added_control:
            return super().velocity(state, control)
        return self.drift(state) + state * (control @ self.susceptibilities) + control @ self.inflow

    def state_jacobian(self, state: Array, control: Array) -> Array:
        if self.has_added_control:
            return self.jacobian(state)
        per_capita = self._per_capita(state) + control @ self.susceptibilities
        return self._jacobian(np.broadcast_to(state, per_capita.shape), per_capita)

    def control_jacobian(self, state: Array, control: Array) -> Array:
        if self.has_added_control:
            return super().control_jacobian(state, control)
        return np.ascontiguousarray(state[..., None] * self.susceptibilities.T + self.inflow.T)

    def second_derivatives(self, state: Array, control: Array, weights: Array) -> SecondDerivatives:
        if self.has_added_control:
            return super().second_derivatives(state, control, weights)
        mixed = np.ascontiguousarray(weights[..., None] * self.susceptibilities.T)
        flat = np.zeros((*weights.shape[:-1], self.control_size, self.control_size))
        return SecondDerivatives(self.curvature(state, weights), mixed, flat)

    @cached_property
    def packed(self) -> PackedDrift:
        packed = PackedDrift(COMMUNITY, self.interactions, self.growth_rates)
        return packed._replace(susceptibilities=self.susceptibilities, inflow=self.inflow)

    def candidates(self, control: Array) -> Candidates:
        empty = np.zeros(self.size)
        rates = self.state_jacobian(empty, control).diagonal()
        return community_candidates(rates, self.interactions, self.velocity(empty, control))

    def _per_capita(self, state: Array) -> Array:
        return self.growth_rates + state @ self.interactions.T

    def _jacobian(self, state: Array, per_capita: Array) -> Array:
        jacobian = state[..., None] * self.interactions
        np.einsum("...ii->...i", jacobian)[...] += per_capita
        return jacobian


def _checked_names(names: Sequence[str], size: int) -> Sequence[str]:
    if len(names) != size:
        raise InvalidRequestError(
            f"Got {count(len(names), 'name')} for {size} species. Give one for each row of `interactions`.",
            "/model/names",
        )
    _refuse_repeats(names, "species", "/model/names/{}")
    return names


def _control_names(controls: Sequence[Perturbation]) -> list[str]:
    check_size(len(controls) or 1, "/model/controls", "controls")
    for index, each in enumerate(controls):
        if each.susceptibilities is None and each.inflow is None:
            raise InvalidRequestError(
                f"The control {each.name!r} does nothing. Give it `susceptibilities`, `inflow` or both.",
                f"/model/controls/{index}",
            )
    names = [each.name for each in controls]
    _refuse_repeats(names, "controls", "/model/controls/{}/name")
    return names


def _refuse_repeats(names: Sequence[str], plural: str, pointer: str) -> None:
    for index, name in enumerate(names):
        if name in names[:index]:
            raise InvalidRequestError(
                f"Two {plural} are named {name!r}. Give each its own name.", pointer.format(index)
            )

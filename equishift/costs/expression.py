"""A cost that the user writes as formulas."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import symengine as se

from equishift.arrays import Array, count
from equishift.budget import check_budget
from equishift.costs.base import DU, Cost, Expansion, Lagrangian
from equishift.costs.packed import PackedLagrangian
from equishift.errors import InvalidRequestError
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import Expr, check_names, parse_formula
from equishift.formulas.tape import record_tape
from equishift.models import Model

_ARGUMENTS = ("q", "dq", "u", "du")
_SYMBOLS = [se.Symbol(name) for name in _ARGUMENTS]


class ExpressionCost(Cost):
    """L = Σᵢ ℓᵢ(q, dq, u, du), with one formula for all coordinates or one for each.

    q and u are a coordinate's state and control themselves, not their displacements.
    """

    def __init__(
        self, lagrangian: str | Sequence[str], parameters: Mapping[str, float] | None = None
    ) -> None:
        check_names(parameters or {}, "/cost/parameters", taken=_ARGUMENTS)
        names = {**(parameters or {}), **dict(zip(_ARGUMENTS, _SYMBOLS, strict=True))}
        if isinstance(lagrangian, str):
            self.terms = [parse_formula(lagrangian, names, "/cost/lagrangian")]
        else:
            self.terms = []
            for index, text in enumerate(lagrangian):
                check_budget()
                self.terms.append(parse_formula(text, names, f"/cost/lagrangian/{index}"))

    def lagrangian(self, model: Model, state: Array, control: Array) -> Lagrangian:
        if len(self.terms) not in (1, model.size):
            raise InvalidRequestError(
                f"Got {count(len(self.terms), 'formula')} for {count(model.size, 'coordinate')}. "
                "Give one formula for each, or a single one for all.",
                "/cost/lagrangian",
            )
        return SymbolicLagrangian(self.terms * (model.size // len(self.terms)))


class SymbolicLagrangian(Lagrangian):
    """One expression in the symbols q, dq, u and du for each coordinate."""

    def __init__(self, terms: Sequence[Expr]) -> None:
        self.terms = list(terms)
        coordinates: dict[Expr, list[int]] = {}
        for index, term in enumerate(terms):
            coordinates.setdefault(term, []).append(index)
        self._groups = []
        self.allows_jumps = np.zeros(len(terms), dtype=bool)
        for term, indices in coordinates.items():
            check_budget()
            gradient = [term.diff(symbol) for symbol in _SYMBOLS]
            hessian = [first.diff(symbol) for first in gradient for symbol in _SYMBOLS]
            self._groups.append((indices, Formulas(_SYMBOLS, [term, *gradient, *hessian])))
            self.allows_jumps[indices] = _is_free_of_rate(gradient[DU])

    def expand(self, points: Array) -> Expansion:
        values = np.empty((*points.shape[:-1], 21))
        for indices, formulas in self._groups:
            values[..., indices, :] = formulas(points[..., indices, :])
        return Expansion(values[..., 0], values[..., 1:5], values[..., 5:].reshape(*points.shape, 4))

    @cached_property
    def packed(self) -> PackedLagrangian:
        inputs, outputs = [], []
        for index, term in enumerate(self.terms):
            own = [se.Symbol(f"{name}{index}") for name in _ARGUMENTS]
            inputs += own
            outputs.append(term.xreplace(dict(zip(_SYMBOLS, own, strict=True))))
        return PackedLagrangian(tape=record_tape(inputs, outputs))


def _is_free_of_rate(slope: Expr) -> bool:
    """Tell whether ∂ℓ/∂u′ is independent of u′. It may only seem to depend, as in (dq + du)² − du²."""
    if _SYMBOLS[DU] not in slope.free_symbols:
        return True
    curvature = slope.diff(_SYMBOLS[DU])
    return bool(curvature.is_Number and float(curvature) == 0 and not slope.atoms(se.Piecewise))

"""Lagrangians that are symbolic expressions, differentiated exactly."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import symengine as se

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.costs.base import DU, Expansion, Lagrangian
from equishift.costs.packed import PackedLagrangian
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import Expr

ARGUMENTS = ("q", "dq", "u", "du")
ROW_SYMBOLS = [se.Symbol(name) for name in ARGUMENTS]
"""The symbols of a term that stands for one row."""


def point_symbols(rows: int) -> list[Expr]:
    """Return the symbols of a whole point, row by row: q0, dq0, u0, du0, q1, …"""
    return [se.Symbol(f"{name}{row}") for row in range(rows) for name in ARGUMENTS]


class SymbolicLagrangian(Lagrangian):
    """L = Σᵢ ℓᵢ, with one SymEngine expression in the symbols q, dq, u and du for each row.

    Parameters
    ----------
    terms
        ℓᵢ, for each coordinate or control.
    """

    def __init__(self, terms: Sequence[Expr]) -> None:
        self.terms = list(terms)
        rows: dict[Expr, list[int]] = {}
        for index, term in enumerate(terms):
            rows.setdefault(term, []).append(index)
        self._groups = []
        self.allows_jumps = np.zeros(len(terms), dtype=bool)
        for term, indices in rows.items():
            check_budget()
            formulas = Formulas(ROW_SYMBOLS, [term])
            self._groups.append((indices, formulas))
            self.allows_jumps[indices] = _is_affine(formulas, [DU])

    def expand(self, points: Array) -> Expansion:
        expansion = Expansion(
            np.empty(points.shape[:-1]), np.empty(points.shape), np.empty((*points.shape, 4))
        )
        for indices, formulas in self._groups:
            own = points[..., indices, :]
            expansion.value[..., indices] = formulas(own)[..., 0]
            expansion.gradient[..., indices, :] = formulas.jacobian(own)[..., 0, :]
            expansion.hessian[..., indices, :, :] = formulas.hessian(own, np.ones(1))
        return expansion

    @cached_property
    def packed(self) -> PackedLagrangian:
        inputs = point_symbols(len(self.terms))
        outputs = [
            term.xreplace(dict(zip(ROW_SYMBOLS, inputs[4 * row : 4 * row + 4], strict=True)))
            for row, term in enumerate(self.terms)
        ]
        return PackedLagrangian(tape=Formulas(inputs, outputs).tape)


class CoupledLagrangian(Lagrangian):
    """L as one expression in the `point_symbols` of all `rows`. Its value counts as the first row's term."""

    def __init__(self, formula: Expr, rows: int) -> None:
        self.formula, self._symbols, used = formula, point_symbols(rows), formula.free_symbols
        self.coupled = np.flatnonzero([symbol in used for symbol in self._symbols] if used else [True])
        self._formulas = Formulas([self._symbols[index] for index in self.coupled], [formula])
        rates = np.flatnonzero(self.coupled % 4 == DU).tolist()
        self.allows_jumps = np.ones(rows, dtype=bool)
        if not _is_affine(self._formulas, rates):
            linear = [rate for rate in rates if _is_affine(self._formulas, [rate])]
            self.allows_jumps[self.coupled[rates] // 4] = False
            self.allows_jumps[self.coupled[linear] // 4] = _is_affine(self._formulas, linear)

    def expand(self, points: Array) -> Expansion:
        arguments, leading = self._arguments(points), points.shape[:-2]
        value, gradient = np.zeros(points.shape[:-1]), np.zeros((*leading, len(self._symbols)))
        value[..., 0] = self._formulas(arguments)[..., 0]
        gradient[..., self.coupled] = self._formulas.jacobian(arguments)[..., 0, :]
        return Expansion(value, gradient.reshape(points.shape), np.broadcast_to(0.0, (*points.shape, 4)))

    def coupling(self, points: Array) -> Array:
        return self._formulas.hessian(self._arguments(points), np.ones(1))

    @cached_property
    def packed(self) -> PackedLagrangian:
        return PackedLagrangian(tape=Formulas(self._symbols, [self.formula]).tape)

    def _arguments(self, points: Array) -> Array:
        return points.reshape(*points.shape[:-2], len(self._symbols))[..., self.coupled]


def _is_affine(formulas: Formulas, rates: list[int]) -> bool:
    """Tell whether a formula is affine in these inputs. It may only seem not to be, as (dq + du)² − du²."""
    if formulas.degrees(rates)[0] <= 1:
        return True
    if formulas.outputs[0].atoms(se.Piecewise):
        return False
    points = np.random.default_rng(0).uniform(0.1, 0.9, (4, len(formulas.inputs)))
    return not formulas.hessian(points, np.ones(1))[:, rates][:, :, rates].any()

"""Models whose drift is a list of symbolic expressions, differentiated exactly."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import symengine as se
from scipy import sparse

from equishift.arrays import Array
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import Expr
from equishift.formulas.tape import record_tape
from equishift.models.base import Candidates, Model
from equishift.models.packed import TAPE, PackedDrift
from equishift.models.roots import polynomial_roots, scanned_roots, scattered_states


def state_symbols(size: int) -> list[Expr]:
    """Return the symbols in which a `SymbolicModel`'s drift is written."""
    return [se.Symbol(f"q{index}") for index in range(size)]


class SymbolicModel(Model):
    """F(q) as one expression in `state_symbols` for each coordinate."""

    def __init__(self, names: Sequence[str], drift: Sequence[Expr]) -> None:
        super().__init__(names)
        self.formulas = Formulas(state_symbols(self.size), drift)

    def drift(self, state: Array) -> Array:
        return self.formulas(state)

    def jacobian(self, state: Array) -> Array:
        derivatives, rows, columns = self._first_derivatives
        jacobian = np.zeros((*state.shape, self.size))
        jacobian[..., rows, columns] = derivatives(state)
        return jacobian

    def curvature(self, state: Array, weights: Array) -> Array:
        derivatives, components, scatter = self._second_derivatives
        terms = (derivatives(state) * weights[..., components]).reshape(state.size // self.size, -1)
        return np.asarray(terms @ scatter).reshape(*state.shape, self.size)

    @cached_property
    def packed(self) -> PackedDrift:
        return PackedDrift(TAPE, tape=record_tape(self.formulas.inputs, self.formulas.outputs))

    def candidates(self, control: Array) -> Candidates:
        if self.size > 1:
            derivatives, _, _ = self._first_derivatives
            if not any(derivative.free_symbols for derivative in derivatives.outputs):
                return Candidates([np.zeros(self.size)], exhaustive=True)
            return Candidates(scattered_states(self.size), exhaustive=False)
        force = float(self.gain[0] * control[0])
        roots = polynomial_roots(self.formulas.outputs[0] + force, self.formulas.inputs[0])
        if roots is not None:
            return Candidates(roots, exhaustive=True)
        return Candidates(scanned_roots(lambda state: self.velocity(state, control)), exhaustive=False)

    @cached_property
    def _first_derivatives(self) -> tuple[Formulas, list[int], list[int]]:
        return self.formulas.differentiate()

    @cached_property
    def _second_derivatives(self) -> tuple[Formulas, list[int], sparse.csr_array]:
        """The derivatives ∂²Fᵢ/∂qⱼ∂qₖ, each one's i, and the matrix that adds each into its (j, k)."""
        first, rows, columns = self._first_derivatives
        second, parents, last_columns = first.differentiate()
        cells = [columns[parent] * self.size + k for parent, k in zip(parents, last_columns, strict=True)]
        scatter = sparse.csr_array(
            (np.ones(len(cells)), (np.arange(len(cells)), np.array(cells, dtype=int))),
            shape=(len(cells), self.size**2),
        )
        return second, [rows[parent] for parent in parents], scatter

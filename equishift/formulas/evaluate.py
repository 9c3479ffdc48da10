"""Evaluate expressions and their derivatives over NumPy arrays."""

from collections.abc import Sequence

import numpy as np
import symengine as se

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.formulas.parse import Expr


class Formulas:
    """A function from the last axis of an array, which holds `inputs`, to one that holds `outputs`."""

    def __init__(self, inputs: Sequence[Expr], outputs: Sequence[Expr]) -> None:
        self.inputs = list(inputs)
        self.outputs = list(outputs)
        self._function = se.Lambdify(self.inputs, self.outputs, backend="lambda") if outputs else None

    def __call__(self, values: Array) -> Array:
        shape = (*values.shape[:-1], len(self.outputs))
        if self._function is None or values.size == 0:
            return np.zeros(shape)
        rows = np.ascontiguousarray(values, dtype=np.float64).reshape(-1, len(self.inputs))
        return np.asarray(self._function(rows)).reshape(shape)

    def differentiate(self) -> tuple["Formulas", list[int], list[int]]:
        """Return the partial derivatives that can be non-zero, and each one's output and input index."""
        column_of = {symbol: column for column, symbol in enumerate(self.inputs)}
        derivatives, rows, columns = [], [], []
        for row, output in enumerate(self.outputs):
            check_budget()
            for column in sorted(column_of[symbol] for symbol in output.free_symbols):
                derivatives.append(output.diff(self.inputs[column]))
                rows.append(row)
                columns.append(column)
        return Formulas(self.inputs, derivatives), rows, columns

"""Join tapes into one that overwrites no value, with numbers of its own for each member of an ensemble."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from equishift.arrays import Array
from equishift.formulas import tape as op
from equishift.formulas.tape import Tape
from equishift.models.packed import COMMUNITY, TAPE, PackedDrift


class Assembly:
    """Operations on numbered values: first the inputs, and then each operation's result.

    A constant is one number or one for each member, and so is each of the weights, along their last axis.
    """

    def __init__(self, inputs: int, members: int) -> None:
        self.inputs, self.members = inputs, members
        self.code: list[tuple[int, int, int, int, int]] = []
        self.terms: list[int] = []
        self._constants: list[Array] = []
        self._weights: list[Array] = []

    def add(
        self,
        kind: int,
        constant: ArrayLike = 0.0,
        terms: Sequence[int] = (),
        weights: ArrayLike = 1.0,
        a: int = 0,
        b: int = 0,
    ) -> int:
        """Append an operation on constant + Σ weight·term, and return the value that it makes."""
        columns = np.broadcast_to(np.asarray(weights, dtype=np.float64), (self.members, len(terms)))
        used = np.asarray(columns.any(axis=0))
        self.terms += [term for term, is_used in zip(terms, used, strict=True) if is_used]
        self._weights.append(columns[:, used])
        self._constants.append(np.broadcast_to(np.asarray(constant, dtype=np.float64), self.members))
        self.code.append((kind, self.inputs + len(self.code), len(self.terms), a, b))
        return self.code[-1][op.TARGET]

    def splice(self, tapes: Sequence[Tape], inputs: Sequence[int]) -> list[int]:
        """Append one tape for all members, or one for each, and return the values of the outputs.

        Where members differ in more than numbers, every kind of tape is run, and each member picks its own.
        """
        kinds: dict[bytes, list[int]] = {}
        for index, tape in enumerate(tapes):
            kinds.setdefault(tape.code.tobytes() + tape.terms.tobytes() + tape.outputs.tobytes(), []).append(
                index
            )
        outputs: list[int] = []
        for indices in kinds.values():
            is_own = np.isin(np.arange(len(tapes)), indices)
            own = self._splice_alike(
                [tapes[i if is_own[i] else indices[0]] for i in range(len(tapes))], inputs
            )
            pairs = zip(own, outputs, strict=False)
            outputs = [self.add(op.SELECT, is_own - 0.5, a=a, b=b) for a, b in pairs] or own
        return outputs

    def depends(self, values: Sequence[int]) -> NDArray[np.bool_]:
        """Tell for every value whether it is one of `values`, or is computed from them."""
        found = np.isin(np.arange(self.inputs + len(self.code)), values)
        for row, (kind, target, _, a, b) in enumerate(self.code):
            operands = (a, b)[: 2 if kind == op.SELECT else kind in (op.MULTIPLY, op.DIVIDE, op.POWER)]
            found[target] |= found[[*self._terms_of(row), *operands]].any()
        return found

    def summands(self, value: int) -> list[tuple[int, Array]]:
        """Return the values that add up to `value`, with their weights. −1 stands for the number 1."""
        row = value - self.inputs
        if row < 0 or self.code[row][op.KIND] != op.SUM:
            return [(value, np.ones(self.members))]
        found = [(-1, self._constants[row])]
        for term, weight in zip(self._terms_of(row), self._weights[row].T, strict=True):
            found += [(inner, weight * factor) for inner, factor in self.summands(term)]
        return found

    @property
    def numbers(self) -> Array:
        """Each member's constants and then its weights, in one row; a single row if all are the same."""
        numbers = np.hstack([np.array(self._constants).T, *self._weights])
        return np.array(numbers[:1] if (numbers == numbers[0]).all() else numbers, order="C")

    def _terms_of(self, row: int) -> list[int]:
        return self.terms[self.code[row - 1][op.TERMS_END] if row else 0 : self.code[row][op.TERMS_END]]

    def _splice_alike(self, tapes: Sequence[Tape], inputs: Sequence[int]) -> list[int]:
        constants, weights = np.array([t.constants for t in tapes]), np.array([t.weights for t in tapes])
        value, first, terms = dict(enumerate(inputs)), 0, tapes[0].terms.tolist()
        for row, (kind, target, end, a, b) in enumerate(tapes[0].code.tolist()):
            read = [value[term] for term in terms[first:end]]
            operands = value.get(a, 0), value.get(b, 0)
            value[target] = self.add(kind, constants[:, row], read, weights[:, first:end], *operands)
            first = end
        return [value[output] for output in tapes[0].outputs.tolist()]


def drift_tape(drift: PackedDrift, controls: int) -> Tape:
    """Return a tape from q and then u to the drift, less any added control."""
    if drift.form == TAPE:
        return drift.tape
    size, named = len(drift.matrix), len(drift.inflow)
    skeleton = _matrix_tape(size, controls, named, drift.form == COMMUNITY)
    weights = np.hstack([drift.matrix, drift.susceptibilities.T.reshape(size, named)]).ravel()
    constants = drift.rates if drift.form == COMMUNITY else np.zeros(size)
    if named:
        weights = np.append(weights, np.column_stack([np.ones(size), drift.inflow.T]))
        constants = np.append(constants, np.zeros(size))
    return skeleton._replace(constants=constants, weights=weights)


@cache
def _matrix_tape(size: int, controls: int, named: int, is_community: bool) -> Tape:
    """Return the code of matrix·q, or of qᵢ·(rates + matrix·q + u·susceptibilities)ᵢ + (u·inflow)ᵢ."""
    code, terms, inputs = [], list[int](), size + controls
    for i in range(size):
        terms += range(size + named)
        code.append((op.MULTIPLY if is_community else op.SUM, inputs + i, len(terms), i, 0))
    for i in range(size if named else 0):
        terms += [inputs + i, *range(size, size + named)]
        code.append((op.SUM, inputs + size + i, len(terms), 0, 0))
    table = np.array(code, dtype=np.int32)
    outputs = table[-size:, op.TARGET].copy()
    return Tape(table, np.zeros(0), np.array(terms, dtype=np.int32), np.zeros(0), outputs, inputs + len(code))

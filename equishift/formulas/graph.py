"""The computational graph of some formulas: operations on numbered values, before they get registers."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from equishift.formulas.parse import Expr
from equishift.formulas.tape import DIVIDE, MULTIPLY, SUM, Tape

Coefficient: TypeAlias = float | Expr
"""A number, or an expression in the parameters θ."""


class Form(NamedTuple):
    """constant + Σ weight·value."""

    constant: Coefficient = 0.0
    terms: Sequence[tuple[int, Coefficient]] = ()

    @classmethod
    def of(cls, value: int, weight: Coefficient = 1.0, constant: Coefficient = 0.0) -> "Form":
        return cls(constant, [(value, weight)])

    def scaled(self, factor: Coefficient) -> "Form":
        return Form(factor * self.constant, [(value, factor * weight) for value, weight in self.terms])


class Operation(NamedTuple):
    """One of the tape's kinds, on the linear form x and the values `operands`."""

    kind: int
    x: Form
    operands: tuple[int, ...]

    @property
    def reads(self) -> set[int]:
        return {*self.operands, *(value for value, _ in self.x.terms)}


class Graph:
    """Values are numbered: first the inputs, and then each operation's result."""

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.operations: list[Operation] = []
        self.results: list[int] = []

    def add(self, kind: int, x: Form, *operands: int) -> int:
        """Append an operation, and return the value that it makes."""
        self.operations.append(Operation(kind, x, operands))
        return self.inputs + len(self.operations) - 1

    def value(self, form: Form) -> int:
        """Return a value that equals the form, with no new operation if there is one already."""
        if form.constant == 0 and len(form.terms) == 1 and form.terms[0][1] == 1:
            return form.terms[0][0]
        return self.add(SUM, form)

    def degrees(self, variables: Iterable[int]) -> list[int]:
        """Return for each value whether it is constant (0), affine (1) or neither (2) in these inputs."""
        degree = [0] * self.inputs
        for index in variables:
            degree[index] = 1
        for kind, x, operands in self.operations:
            own = max((degree[value] for value, _ in x.terms), default=0)
            other = max((degree[value] for value in operands), default=0)
            if kind in (SUM, MULTIPLY) or (kind == DIVIDE and not other):
                degree.append(min(own + other, 2))
            else:
                degree.append(2 if own or other else 0)
        return degree

    def lay_out(self) -> tuple[Tape, list[Coefficient]]:
        """Return the tape with its numbers still unset, and what its constants and then its weights are."""
        steps = self._needed()
        register = _allocate(self.inputs, steps, self.results)
        code: list[tuple[int, ...]] = []
        terms: list[tuple[int, Coefficient]] = []
        for value, operation in steps:
            terms += operation.x.terms
            a, b, *_ = *(register[operand] for operand in operation.operands), 0, 0
            code.append((operation.kind, register[value], len(terms), a, b))
        tape = Tape(
            np.array(code, dtype=np.int32).reshape(-1, 5),
            np.zeros(len(code)),
            np.array([register[value] for value, _ in terms], dtype=np.int32),
            np.zeros(len(terms)),
            np.array([register[value] for value in self.results], dtype=np.int32),
            max(register.values(), default=-1) + 1,
        )
        return tape, [*(operation.x.constant for _, operation in steps), *(weight for _, weight in terms)]

    def _needed(self) -> list[tuple[int, Operation]]:
        """Return the operations that lead to a result, each with its value."""
        wanted, steps = set(self.results), []
        for value, operation in reversed(list(enumerate(self.operations, self.inputs))):
            if value in wanted:
                wanted |= operation.reads
                steps.append((value, operation))
        return steps[::-1]


def _allocate(
    inputs: int, steps: Sequence[tuple[int, Operation]], results: Collection[int]
) -> dict[int, int]:
    """Return each value's register. Registers are reused, so that those of many trials stay in the cache."""
    last_reader = {read: value for value, operation in steps for read in operation.reads}
    kept = {*range(inputs), *results}
    register, used = {index: index for index in range(inputs)}, inputs
    free: list[int] = []
    for value, operation in steps:
        free += [register[read] for read in sorted(operation.reads - kept) if last_reader[read] == value]
        if not free:
            free, used = [used], used + 1
        register[value] = free.pop()
    return register

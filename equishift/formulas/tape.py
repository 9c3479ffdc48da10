"""A tape of operations, which precompiled kernels run in place of a user's formulas."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.jit import compiled

# Every operation first forms x = constant + Σ weight·register over its terms, so that a whole sum costs
# one dispatch and one store. It may also read the registers a and b, and it writes one register.
SUM = 0  # x
MULTIPLY = 1  # x·a
DIVIDE = 2  # x/a
POWER = 3  # x^a
SELECT = 4  # a where x ≥ 0, else b
SQRT, EXP, LOG, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH = range(5, 17)

KIND, TARGET, TERMS_END, A, B = range(5)
"""The columns of a tape's code."""


class Tape(NamedTuple):
    """Operations in order. The inputs stand in the first registers, and are never overwritten."""

    code: NDArray[np.int32]
    """A row for each operation: its kind, the register it writes, where its terms end, and a and b."""
    constants: Array
    terms: NDArray[np.int32]
    """The registers that the operations add up, one operation after another."""
    weights: Array
    outputs: NDArray[np.int32]
    """The register that ends up holding each output. It is never an input's."""
    registers: int


NO_TAPE = Tape(
    np.zeros((0, 5), np.int32), np.zeros(0), np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.int32), 0
)


@compiled()
def run_tape(tape: Tape, registers: Array) -> None:
    """Run the tape at one point, whose inputs stand in the first of `registers`."""
    first_term = 0
    for row in range(len(tape.code)):
        kind, x = tape.code[row, KIND], tape.constants[row]
        for term in range(first_term, tape.code[row, TERMS_END]):
            x += tape.weights[term] * registers[tape.terms[term]]
        first_term = tape.code[row, TERMS_END]
        a, b = registers[tape.code[row, A]], registers[tape.code[row, B]]
        registers[tape.code[row, TARGET]] = operate(kind, x, a, b)


@compiled(inline="always")
def operate(kind: int, x: float, a: float, b: float) -> float:
    """Return the result of one operation."""
    if kind == SUM:
        return x
    if kind == MULTIPLY:
        return x * a
    if kind == DIVIDE:
        return x / a
    if kind == POWER:
        return float(x**a)
    if kind == SELECT:
        return a if x >= 0 else b
    return apply_function(kind, x)


@compiled()
def apply_function(kind: int, x: float) -> float:
    """Return the function of one argument that `kind` names."""
    if kind == SQRT:
        return math.sqrt(x)
    if kind == EXP:
        return math.exp(x)
    if kind == LOG:
        return math.log(x)
    if kind == SIN:
        return math.sin(x)
    if kind == COS:
        return math.cos(x)
    if kind == TAN:
        return math.tan(x)
    if kind == ASIN:
        return math.asin(x)
    if kind == ACOS:
        return math.acos(x)
    if kind == ATAN:
        return math.atan(x)
    if kind == SINH:
        return math.sinh(x)
    return math.cosh(x) if kind == COSH else math.tanh(x)

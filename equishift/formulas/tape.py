"""Flatten expressions into a tape of operations that precompiled kernels can run."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import symengine as se
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.formulas.parse import Expr
from equishift.jit import compiled

# An operation reads the registers a, b and c and the constant k, and writes one register.
CONSTANT = 0  # k
SHIFT = 1  # a + k
SCALE = 2  # k·a
ADD_SCALED = 3  # k·a + b
MULTIPLY = 4  # a·b
DIVIDE = 5  # a/b
POWER = 6  # a^b
SELECT = 7  # b where a ≥ 0, else c
SQRT, EXP, LOG, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH = range(8, 20)

_FUNCTIONS = {
    se.log: LOG,
    se.sin: SIN,
    se.cos: COS,
    se.tan: TAN,
    se.asin: ASIN,
    se.acos: ACOS,
    se.atan: ATAN,
    se.sinh: SINH,
    se.cosh: COSH,
    se.tanh: TANH,
}


class Tape(NamedTuple):
    """Operations in order. The inputs stand in the first registers."""

    code: NDArray[np.int32]
    """A row for each operation: its kind, the register it writes, and the registers a, b and c."""
    constants: Array
    outputs: NDArray[np.int32]
    """The register that ends up holding each output."""
    registers: int


def record_tape(inputs: Sequence[Expr], outputs: Sequence[Expr]) -> Tape:
    """Return the tape that computes `outputs` from the symbols `inputs`, each shared term once."""
    recorder = _Recorder(inputs)
    results = [recorder.register_of(output) for output in outputs]
    return Tape(
        np.array(recorder.code, dtype=np.int32).reshape(-1, 5),
        np.array(recorder.constants, dtype=np.float64),
        np.array(results, dtype=np.int32),
        len(inputs) + len(recorder.code),
    )


class _Recorder:
    def __init__(self, inputs: Sequence[Expr]) -> None:
        self.known = {symbol: register for register, symbol in enumerate(inputs)}
        self.first_free = len(inputs)
        self.code: list[tuple[int, int, int, int, int]] = []
        self.constants: list[float] = []

    def register_of(self, expression: Expr) -> int:
        if expression not in self.known:
            self.known[expression] = self._record(expression)
        return self.known[expression]

    def _emit(self, kind: int, a: int = 0, b: int = 0, c: int = 0, k: float = 0.0) -> int:
        register = self.first_free + len(self.code)
        self.code.append((kind, register, a, b, c))
        self.constants.append(k)
        return register

    def _record(self, expression: Expr) -> int:
        if not expression.free_symbols:
            return self._emit(CONSTANT, k=float(expression))
        if expression.is_Add or expression.is_Mul:
            return self._sum(expression.args) if expression.is_Add else self._product(expression.args)
        if expression.is_Pow:
            return self._power(*expression.args)
        if isinstance(expression, se.Piecewise):
            chosen, condition, otherwise, _ = expression.args
            low, high = condition.args
            return self._emit(SELECT, *map(self.register_of, (high - low, chosen, otherwise)))
        return self._emit(_FUNCTIONS[type(expression)], self.register_of(expression.args[0]))

    def _sum(self, terms: Sequence[Expr]) -> int:
        total, offset = None, 0.0
        for term in terms:
            if term.is_Number:
                offset += float(term)
                continue
            scaled = term.is_Mul and term.args[0].is_Number
            weight, rest = (float(term.args[0]), se.Mul(*term.args[1:])) if scaled else (1.0, term)
            register = self.register_of(rest)
            if total is not None:
                total = self._emit(ADD_SCALED, register, total, k=weight)
            else:
                total = register if weight == 1 else self._emit(SCALE, register, k=weight)
        assert total is not None
        return self._emit(SHIFT, total, k=offset) if offset else total

    def _product(self, factors: Sequence[Expr]) -> int:
        weight = math.prod(float(factor) for factor in factors if factor.is_Number)
        total, *others = (self.register_of(factor) for factor in factors if not factor.is_Number)
        for register in others:
            total = self._emit(MULTIPLY, total, register)
        return total if weight == 1 else self._emit(SCALE, total, k=weight)

    def _power(self, base: Expr, exponent: Expr) -> int:
        if base == se.E:
            return self._emit(EXP, self.register_of(exponent))
        if exponent.is_Number and float(exponent) < 0:
            return self._emit(DIVIDE, self.register_of(se.Integer(1)), self.register_of(base**-exponent))
        if exponent.is_Number and float(exponent) == 0.5:
            return self._emit(SQRT, self.register_of(base))
        if exponent.is_Integer:
            half = int(exponent) // 2
            return self._emit(MULTIPLY, *(self.register_of(base**n) for n in (half, int(exponent) - half)))
        return self._emit(POWER, self.register_of(base), self.register_of(exponent))


NO_TAPE = record_tape([], [])


@compiled()
def run_tape(tape: Tape, registers: Array) -> None:
    """Run the tape at one point, whose inputs stand in the first of `registers`."""
    for row in range(len(tape.code)):
        kind, k = tape.code[row, 0], tape.constants[row]
        a, b = registers[tape.code[row, 2]], registers[tape.code[row, 3]]
        if kind == ADD_SCALED:
            value = k * a + b
        elif kind == MULTIPLY:
            value = a * b
        elif kind == SCALE:
            value = k * a
        elif kind == SHIFT:
            value = a + k
        elif kind == CONSTANT:
            value = k
        elif kind == DIVIDE:
            value = a / b
        elif kind == POWER:
            value = a**b
        elif kind == SELECT:
            value = b if a >= 0 else registers[tape.code[row, 4]]
        else:
            value = apply_function(kind, a)
        registers[tape.code[row, 1]] = value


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

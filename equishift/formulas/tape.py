"""Flatten expressions into a tape of operations that precompiled kernels can run."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import symengine as se
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.formulas.parse import Expr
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

_MOST_FACTORS = 4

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


class _Operation(NamedTuple):
    """An operation on values, which are numbered: the inputs, and then each operation's result."""

    kind: int
    constant: float
    terms: list[tuple[int, float]]
    operands: tuple[int, ...]

    @property
    def reads(self) -> set[int]:
        return {*self.operands, *(value for value, _ in self.terms)}


def record_tape(inputs: Sequence[Expr], outputs: Sequence[Expr]) -> Tape:
    """Return the tape that computes `outputs` from the symbols `inputs`, each shared term once."""
    recorder = _Recorder(inputs)
    results = [recorder.emit(SUM, each) if each.is_Symbol else recorder.value_of(each) for each in outputs]
    operations = recorder.operations
    register = _allocate(len(inputs), operations, results)
    code, terms = [], []
    for value, operation in enumerate(operations, len(inputs)):
        terms += operation.terms
        a, b, *_ = *(register[operand] for operand in operation.operands), 0, 0
        code.append((operation.kind, register[value], len(terms), a, b))
    return Tape(
        np.array(code, dtype=np.int32).reshape(-1, 5),
        np.array([operation.constant for operation in operations], dtype=np.float64),
        np.array([register[value] for value, _ in terms], dtype=np.int32),
        np.array([weight for _, weight in terms], dtype=np.float64),
        np.array([register[value] for value in results], dtype=np.int32),
        max(register, default=-1) + 1,
    )


def _allocate(inputs: int, operations: Sequence[_Operation], results: Sequence[int]) -> list[int]:
    """Return each value's register. Registers are reused, so that those of many trials stay in the cache."""
    last_reader = {value: index for index, operation in enumerate(operations) for value in operation.reads}
    kept = {*range(inputs), *results}
    register, used = list(range(inputs)), inputs
    free: list[int] = []
    for index, operation in enumerate(operations):
        free += [register[value] for value in sorted(operation.reads - kept) if last_reader[value] == index]
        if not free:
            free, used = [used], used + 1
        register.append(free.pop())
    return register


class _Recorder:
    def __init__(self, inputs: Sequence[Expr]) -> None:
        self.known = {symbol: value for value, symbol in enumerate(inputs)}
        self.inputs = len(inputs)
        self.operations: list[_Operation] = []

    def value_of(self, expression: Expr) -> int:
        if expression not in self.known:
            self.known[expression] = self._record(expression)
        return self.known[expression]

    def emit(self, kind: int, x: Expr, *operands: Expr, scale: float = 1.0) -> int:
        """Record the operation `kind` on scale·x, and return the value that it makes."""
        return self._emit_on(kind, *self._as_sum(x, scale), operands)

    def _emit_on(
        self, kind: int, constant: float, terms: list[tuple[int, float]], operands: Sequence[Expr]
    ) -> int:
        self.operations.append(_Operation(kind, constant, terms, tuple(map(self.value_of, operands))))
        return self.inputs + len(self.operations) - 1

    def _as_sum(self, expression: Expr, scale: float) -> tuple[float, list[tuple[int, float]]]:
        constant, terms = 0.0, []
        for term in expression.args if expression.is_Add and expression not in self.known else [expression]:
            weight, factors = _split(term)
            if factors:
                terms.append((self.value_of(se.Mul(*factors)), scale * weight))
            else:
                constant += scale * weight
        return constant, terms

    def _record(self, expression: Expr) -> int:
        expression = _factored(expression) if expression.is_Add else expression
        weight, factors = _split(expression)
        if len(factors) > 1:
            return self._product(weight, factors)
        if expression.is_Add or expression.is_Mul or not factors:
            return self.emit(SUM, expression)
        if expression.is_Pow:
            return self._power(*expression.args)
        if isinstance(expression, se.Piecewise):
            chosen, condition, otherwise, _ = expression.args
            low, high = condition.args
            return self.emit(SELECT, high - low, chosen, otherwise)
        return self.emit(_FUNCTIONS[type(expression)], expression.args[0])

    def _product(self, weight: float, factors: Sequence[Expr]) -> int:
        # A sum goes first, where the operation forms it for free.
        first, *others = sorted(factors, key=lambda factor: (_is_divisor(factor), not factor.is_Add))
        constant, terms = self._as_sum(first, weight)
        for factor in others:
            kind, operand = (DIVIDE, factor**-1) if _is_divisor(factor) else (MULTIPLY, factor)
            value = self._emit_on(kind, constant, terms, [operand])
            constant, terms = 0.0, [(value, 1.0)]
        return value

    def _power(self, base: Expr, exponent: Expr) -> int:
        if base == se.E:
            return self.emit(EXP, exponent)
        if exponent.is_Number and float(exponent) < 0:
            return self.emit(DIVIDE, se.Integer(1), base**-exponent)
        if exponent.is_Number and float(exponent) == 0.5:
            return self.emit(SQRT, base)
        if exponent.is_Integer:
            half = int(exponent) // 2
            terms = [(self.value_of(base**half), 1.0)]
            return self._emit_on(MULTIPLY, 0.0, terms, [base ** (int(exponent) - half)])
        return self.emit(POWER, base, exponent)


def _split(term: Expr) -> tuple[float, list[Expr]]:
    """Return a product's constant factor, and its other factors."""
    factors = term.args if term.is_Mul else [term]
    weight = math.prod(float(factor) for factor in factors if not factor.free_symbols)
    return weight, [factor for factor in factors if factor.free_symbols]


def _factored(total: Expr) -> Expr:
    """Return a sum with shared symbols pulled out, since x·(a − b·y − c·z) is a single operation."""
    symbols_of = {term: _low_powers(term) for term in total.args}
    uses = Counter(symbol for symbols in symbols_of.values() for symbol in symbols)
    groups = defaultdict(list)
    for term, symbols in symbols_of.items():
        groups[max(symbols, key=lambda symbol: (uses[symbol], symbol.name), default=None)].append(term)
    parts = groups.pop(None, [])
    for symbol, terms in groups.items():
        parts += [symbol * se.Add(*(term / symbol for term in terms))] if len(terms) > 1 else terms
    return se.Add(*parts)


def _low_powers(term: Expr) -> list[Expr]:
    """Return the symbols that divide a short product. Pulling out more would nest too deep."""
    powers = [factor.args if factor.is_Pow else (factor, se.Integer(1)) for factor in _split(term)[1]]
    if len(powers) > _MOST_FACTORS:
        return []
    return [base for base, n in powers if base.is_Symbol and n.is_Integer and 0 < int(n) <= _MOST_FACTORS]


def _is_divisor(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.args[1].is_Number and float(factor.args[1]) < 0)


NO_TAPE = record_tape([], [])


@compiled()
def run_tape(tape: Tape, registers: Array) -> None:
    """Run the tape at one point, whose inputs stand in the first of `registers`."""
    first_term = 0
    for row in range(len(tape.code)):
        kind, x = tape.code[row, KIND], tape.constants[row]
        for term in range(first_term, tape.code[row, TERMS_END]):
            x += tape.weights[term] * registers[tape.terms[term]]
        first_term = tape.code[row, TERMS_END]
        a = registers[tape.code[row, A]]
        if kind == MULTIPLY:
            x *= a
        elif kind == DIVIDE:
            x /= a
        elif kind == POWER:
            x **= a
        elif kind == SELECT:
            x = a if x >= 0 else registers[tape.code[row, B]]
        elif kind != SUM:
            x = apply_function(kind, x)
        registers[tape.code[row, TARGET]] = x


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

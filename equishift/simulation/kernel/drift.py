"""F(q) for a block of trials. The state stands in the first registers, and F in `System.outputs`."""

import math

import numpy as np

from equishift.arrays import Array
from equishift.formulas import tape as op
from equishift.formulas.tape import KIND, TARGET, TERMS_END, A, B, Tape, apply_function
from equishift.models.packed import COMMUNITY, TAPE, PackedDrift
from equishift.simulation.kernel.elementary import exp, log, power, sin_of_half_turns, tanh
from equishift.simulation.kernel.lanes import (
    HAS_WIDE_REGISTERS,
    WIDTH,
    Lanes,
    full,
    inlined,
    load,
    routine,
    store,
    where,
)


@inlined
def evaluate(drift: PackedDrift, registers: Array) -> None:
    """Compute F at the state in the first registers."""
    if drift.form == TAPE:
        run_tape(drift.tape, registers)
    else:
        _multiply(drift, registers)


@inlined
def evaluate_single(drift: PackedDrift, is_tape: bool, registers: Array, state: Lanes) -> Lanes:
    """Return F for a model of one coordinate."""
    if is_tape:
        store(registers, 0, state)
        run_tape(drift.tape, registers)
        return load(registers, drift.tape.outputs[0])
    rate = drift.matrix[0, 0] * state
    return (rate + drift.rates[0]) * state if drift.form == COMMUNITY else rate


@inlined
def _multiply(drift: PackedDrift, registers: Array) -> None:
    matrix, size = drift.matrix, len(drift.matrix)
    # Three rows share each load of the state, which pays only if their sums fit in the registers.
    grouped = size - size % 3 if HAS_WIDE_REGISTERS else 0
    for i in range(0, grouped, 3):
        first, second, third = _rate(drift, i), _rate(drift, i + 1), _rate(drift, i + 2)
        for j in range(size):
            state = load(registers, j)
            first += matrix[i, j] * state
            second += matrix[i + 1, j] * state
            third += matrix[i + 2, j] * state
        _finish_row(drift, registers, i, first)
        _finish_row(drift, registers, i + 1, second)
        _finish_row(drift, registers, i + 2, third)
    for i in range(grouped, size):
        total = _rate(drift, i)
        for j in range(size):
            total += matrix[i, j] * load(registers, j)
        _finish_row(drift, registers, i, total)


@inlined
def _rate(drift: PackedDrift, i: int) -> Lanes:
    return full(drift.rates[i] if drift.form == COMMUNITY else 0.0)


@inlined
def _finish_row(drift: PackedDrift, registers: Array, i: int, total: Lanes) -> None:
    if drift.form == COMMUNITY:
        total *= load(registers, i)
    store(registers, len(drift.matrix) + i, total)


@inlined
def run_tape(tape: Tape, registers: Array) -> None:
    """Run the tape on the inputs that stand in the first registers."""
    code, first_term = tape.code, 0
    for row in range(len(code)):
        x = full(tape.constants[row])
        for term in range(np.uintp(first_term), np.uintp(code[row, TERMS_END])):
            x += tape.weights[term] * load(registers, tape.terms[term])
        first_term, kind, target = code[row, TERMS_END], code[row, KIND], code[row, TARGET]
        if kind == op.SUM:
            store(registers, target, x)
        elif kind == op.MULTIPLY:
            store(registers, target, x * load(registers, code[row, A]))
        else:
            apply(kind, x, registers, target, code[row, A], code[row, B])


@routine
def apply(kind: int, x: Lanes, registers: Array, target: int, a: int, b: int) -> None:
    """Finish an operation other than a sum or a product, whose first operand is `x`."""
    if kind == op.SIN or kind == op.COS:
        store(registers, target, sin_of_half_turns(x * (1 / math.pi) + (0.5 if kind == op.COS else 0.0)))
    elif kind == op.DIVIDE:
        store(registers, target, x / load(registers, a))
    elif kind == op.EXP:
        store(registers, target, exp(x))
    elif kind == op.SELECT:
        store(registers, target, where(x >= 0.0, load(registers, a), load(registers, b)))
    elif kind == op.SQRT:
        store(registers, target, np.sqrt(x))
    elif kind == op.LOG:
        store(registers, target, log(x))
    elif kind == op.POWER:
        store(registers, target, power(x, load(registers, a)))
    elif kind == op.TANH:
        store(registers, target, tanh(x))
    else:
        store(registers, target, x)
        for lane in range(WIDTH):
            registers[target, lane] = apply_function(kind, registers[target, lane])

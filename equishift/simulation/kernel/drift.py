"""The drift for a block of trials, as f(q, u) = F(q, u) + push(u), where the push is linear in u.

The state stands in the first registers, then any named controls, and F ends up in `System.outputs`.
"""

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
def spread_control(drift: PackedDrift, control: Array, push: Array, growth: Array) -> None:
    """Write the push of a control, and what it adds to a community's growth rates."""
    for i in range(len(push)):
        push[i], growth[i] = drift.gain[i] * control[i] if len(drift.gain) else 0.0, 0.0
    for j in range(len(drift.inflow)):
        for i in range(len(push)):
            push[i] += control[j] * drift.inflow[j, i]
            growth[i] += control[j] * drift.susceptibilities[j, i]


@inlined
def reads_control(drift: PackedDrift) -> bool:
    """Tell whether the controls must stand in the registers after the state."""
    return drift.form == TAPE and len(drift.gain) == 0


@inlined
def evaluate(drift: PackedDrift, rates: Array, registers: Array) -> None:
    """Compute F at the state in the first registers. `rates` are a community's, under the control."""
    if drift.form == TAPE:
        run_tape(drift.tape, registers)
    else:
        _multiply(drift, rates, registers)


@routine
def evaluate_apart(drift: PackedDrift, rates: Array, registers: Array) -> None:
    """Do as `evaluate`, in one copy of the code for all callers that need not be the fastest."""
    evaluate(drift, rates, registers)


@inlined
def evaluate_single(drift: PackedDrift, is_tape: bool, rate: float, registers: Array, state: Lanes) -> Lanes:
    """Return F for a model of one coordinate."""
    if is_tape:
        store(registers, 0, state)
        run_tape(drift.tape, registers)
        return load(registers, drift.tape.outputs[0])
    product = drift.matrix[0, 0] * state
    return (product + rate) * state if drift.form == COMMUNITY else product


@inlined
def _multiply(drift: PackedDrift, rates: Array, registers: Array) -> None:
    matrix, size = drift.matrix, len(drift.matrix)
    # Three rows share each load of the state, which pays only if their sums fit in the registers.
    grouped = size - size % 3 if HAS_WIDE_REGISTERS else 0
    for i in range(0, grouped, 3):
        first, second, third = full(rates[i]), full(rates[i + 1]), full(rates[i + 2])
        for j in range(size):
            state = load(registers, j)
            first += matrix[i, j] * state
            second += matrix[i + 1, j] * state
            third += matrix[i + 2, j] * state
        _finish_row(drift, registers, i, first)
        _finish_row(drift, registers, i + 1, second)
        _finish_row(drift, registers, i + 2, third)
    for i in range(grouped, size):
        total = full(rates[i])
        for j in range(size):
            total += matrix[i, j] * load(registers, j)
        _finish_row(drift, registers, i, total)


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
def run_tape_apart(tape: Tape, registers: Array) -> None:
    """Do as `run_tape`, in one copy of the code for all callers that need not be the fastest."""
    run_tape(tape, registers)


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

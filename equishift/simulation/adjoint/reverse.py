"""Run a section of a program on lanes, forwards for its values and backwards for their derivatives."""

import math
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.formulas import tape as op
from equishift.formulas.tape import KIND, TARGET, TERMS_END, A, B
from equishift.simulation.adjoint.program import Program
from equishift.simulation.kernel.drift import apply
from equishift.simulation.kernel.elementary import exp, log, power, sin_of_half_turns
from equishift.simulation.kernel.lanes import Lanes, full, inlined, lane_rows, load, routine, store, where


class Registers(NamedTuple):
    """A program's working memory, with a column for each lane."""

    values: Array
    adjoints: Array
    """The derivative of the payoff in each value. `pull_back` leaves 0 in all but the inputs."""
    sums: Array
    """The sum x that each operation acted on."""
    numbers: Array
    """Each lane's own `Program.numbers`; no rows if there is one member."""


def new_registers(program: Program) -> Registers:
    """Return working memory for this program."""
    members, numbers = program.numbers.shape
    count = program.inputs + len(program.code)
    return Registers(
        lane_rows(count), lane_rows(count), lane_rows(len(program.code)), lane_rows(numbers * (members > 1))
    )


@inlined
def run(program: Program, registers: Registers, first: int, end: int) -> None:
    """Compute the values of the operations from `first` up to `end`."""
    code, values, rows = program.code, registers.values, len(program.code)
    first_term = code[first - 1, TERMS_END] if first else 0
    for row in range(np.uintp(first), np.uintp(end)):
        terms = range(np.uintp(first_term), np.uintp(code[row, TERMS_END]))
        if len(registers.numbers):
            x = load(registers.numbers, row)
            for term in terms:
                x += load(registers.numbers, rows + np.intp(term)) * load(values, program.terms[term])
        else:
            x = full(program.numbers[0, row])
            for term in terms:
                x += program.numbers[0, np.uintp(rows) + term] * load(values, program.terms[term])
        first_term, kind, target = code[row, TERMS_END], code[row, KIND], code[row, TARGET]
        if kind == op.SUM:
            store(values, target, x)
            continue
        store(registers.sums, row, x)
        if kind == op.MULTIPLY:
            store(values, target, x * load(values, code[row, A]))
        else:
            apply(kind, x, values, target, code[row, A], code[row, B])


@inlined
def pull_back(program: Program, registers: Registers, first: int, end: int) -> None:
    """Pass the adjoints of the operations that `run` has just computed on to what they read."""
    code, values, adjoints, rows = program.code, registers.values, registers.adjoints, len(program.code)
    for row in range(end - 1, first - 1, -1):
        kind, target = code[row, KIND], code[row, TARGET]
        slope = load(adjoints, target)
        store(adjoints, target, 0.0)
        if kind == op.MULTIPLY:
            add(adjoints, code[row, A], _times(slope, load(registers.sums, row)))
            slope = _times(slope, load(values, code[row, A]))
        elif kind != op.SUM:
            x, a, b = load(registers.sums, row), code[row, A], code[row, B]
            slope = _chain(kind, x, slope, values, adjoints, target, a, b, program.widths[row])
        terms = range(np.uintp(code[row - 1, TERMS_END] if row else 0), np.uintp(code[row, TERMS_END]))
        if len(registers.numbers):
            for term in terms:
                add(adjoints, program.terms[term], load(registers.numbers, rows + np.intp(term)) * slope)
        else:
            for term in terms:
                add(adjoints, program.terms[term], program.numbers[0, np.uintp(rows) + term] * slope)


@inlined
def add(array: Array, row: int, change: Lanes) -> None:
    """Add to a row of lanes."""
    store(array, row, load(array, row) + change)


@inlined
def _times(adjoint: Lanes, derivative: Lanes) -> Lanes:
    """A value that nothing depends on may be undefined, as in the branch that `max` does not take."""
    return where(adjoint == 0.0, 0.0, adjoint * derivative)


@routine
def _chain(
    kind: int,
    x: Lanes,
    adjoint: Lanes,
    values: Array,
    adjoints: Array,
    target: int,
    a: int,
    b: int,
    width: float,
) -> Lanes:
    """Add to the adjoints of an operation's operands, and return that of its sum x."""
    value, operand = load(values, target), load(values, a)
    if kind == op.SELECT:
        add(adjoints, a, where(x >= 0.0, adjoint, 0.0))
        add(adjoints, b, where(x >= 0.0, 0.0, adjoint))
        if width == 0.0:
            return full(0.0)
        # The jump's derivative, a δ function, is spread over a triangle.
        height = (width - abs(x)) * (1 / width**2)
        slope = where(height > 0.0, height * (operand - load(values, b)), 0.0)
    elif kind == op.DIVIDE:
        slope = 1.0 / operand
        add(adjoints, a, _times(adjoint, -value * slope))
    elif kind == op.POWER:
        add(adjoints, a, _times(adjoint, where(x > 0.0, value * log(x), 0.0)))
        slope = where((x == 0.0) & (operand < 1.0), 0.0, operand * power(x, operand - 1.0))
    elif kind == op.SQRT:
        slope = where(value > 0.0, 0.5 / value, 0.0)
    elif kind == op.EXP:
        slope = value
    elif kind == op.LOG:
        slope = 1.0 / x
    elif kind == op.SIN or kind == op.COS:
        slope = sin_of_half_turns(x * (1 / math.pi) + (0.5 if kind == op.SIN else 1.0))
    elif kind == op.TAN or kind == op.TANH:
        slope = 1.0 + (1.0 if kind == op.TAN else -1.0) * value * value
    elif kind == op.ASIN or kind == op.ACOS:
        slope = (1.0 if kind == op.ASIN else -1.0) / np.sqrt(1.0 - x * x)
    elif kind == op.ATAN:
        slope = 1.0 / (1.0 + x * x)
    else:
        growth = exp(x)
        slope = 0.5 * (growth + (1.0 if kind == op.SINH else -1.0) / growth)
    return _times(adjoint, slope)

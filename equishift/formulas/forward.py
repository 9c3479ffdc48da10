"""Run a tape at many points: for its values, its Jacobian by forward mode, or a bound on its rounding."""

import math

import numpy as np

from equishift.arrays import Array
from equishift.formulas import tape as op
from equishift.formulas.tape import KIND, TARGET, TERMS_END, A, B, Tape, operate, run_tape
from equishift.jit import compiled


@compiled()
def tape_values(tape: Tape, points: Array) -> Array:
    """Return the outputs at each row of `points`."""
    values, registers = np.empty((len(points), len(tape.outputs))), np.zeros(tape.registers + 1)
    for p in range(len(points)):
        for i in range(points.shape[1]):
            registers[i] = points[p, i]
        run_tape(tape, registers)
        for i in range(len(tape.outputs)):
            values[p, i] = registers[tape.outputs[i]]
    return values


@compiled()
def tape_jacobians(tape: Tape, points: Array, first: int, end: int) -> Array:
    """Return at each row of `points` the outputs' derivatives in the inputs from `first` up to `end`."""
    inputs, width = points.shape[1], end - first
    jacobians = np.empty((len(points), len(tape.outputs), width))
    registers, tangents = np.zeros(tape.registers + 1), np.zeros((tape.registers + 1, width))
    total = np.empty(width)
    for i in range(first, end):
        tangents[i, i - first] = 1.0
    for p in range(len(points)):
        for i in range(inputs):
            registers[i] = points[p, i]
        first_term = 0
        for row in range(len(tape.code)):
            x = tape.constants[row]
            for j in range(width):
                total[j] = 0.0
            for term in range(first_term, tape.code[row, TERMS_END]):
                read, weight = tape.terms[term], tape.weights[term]
                x += weight * registers[read]
                if read >= inputs:
                    for j in range(width):
                        total[j] += weight * tangents[read, j]
                elif first <= read < end:
                    total[read - first] += weight
            first_term, target = tape.code[row, TERMS_END], tape.code[row, TARGET]
            kind, a = tape.code[row, KIND], tape.code[row, A]
            y = operate(kind, x, registers[a], registers[tape.code[row, B]])
            in_x, in_a = _slopes(kind, x, registers[a], y)
            if kind == op.SELECT and not x >= 0:
                a = tape.code[row, B]
            _chain(total, in_x, tangents, a, in_a, target)
            registers[target] = y
        for i in range(len(tape.outputs)):
            for j in range(width):
                jacobians[p, i, j] = tangents[tape.outputs[i], j]
    return jacobians


@compiled(inline="always")
def _chain(total: Array, in_x: float, tangents: Array, a: int, in_a: float, target: int) -> None:
    """Apply the chain rule. An infinite slope, as of √x at 0, does not spread to where x stays put."""
    for j in range(len(total)):
        own, other = total[j], tangents[a, j]
        total[j] = in_x * own if own != 0 and in_x != 0 else 0.0
        total[j] += in_a * other if other != 0 and in_a != 0 else 0.0
    for j in range(len(total)):
        tangents[target, j] = total[j]


@compiled()
def tape_rounding(tape: Tape, point: Array) -> Array:
    """Return a running error bound for each output, in units of the machine's precision."""
    registers, errors = np.zeros(tape.registers + 1), np.zeros(tape.registers + 1)
    for i in range(len(point)):
        registers[i] = point[i]
    first_term = 0
    for row in range(len(tape.code)):
        x, error = tape.constants[row], abs(tape.constants[row])
        for term in range(first_term, tape.code[row, TERMS_END]):
            read = tape.terms[term]
            x += tape.weights[term] * registers[read]
            error += abs(tape.weights[term]) * (abs(registers[read]) + errors[read])
        first_term, kind, a = tape.code[row, TERMS_END], tape.code[row, KIND], tape.code[row, A]
        y = operate(kind, x, registers[a], registers[tape.code[row, B]])
        in_x, in_a = _slopes(kind, x, registers[a], y)
        if kind == op.SELECT and not x >= 0:
            a = tape.code[row, B]
        own, other = abs(in_x) * error, abs(in_a) * errors[a]
        registers[tape.code[row, TARGET]] = y
        errors[tape.code[row, TARGET]] = (own if own < np.inf else 0.0) + (other if other < np.inf else 0.0)
    bounds = np.empty(len(tape.outputs))
    for i in range(len(tape.outputs)):
        bounds[i] = errors[tape.outputs[i]]
    return bounds


@compiled(inline="always")
def _slopes(kind: int, x: float, a: float, y: float) -> tuple[float, float]:
    """Return ∂y/∂x, and ∂y/∂a or the slope in whichever operand was selected."""
    if kind == op.SUM:
        return 1.0, 0.0
    if kind == op.MULTIPLY:
        return a, x
    if kind == op.DIVIDE:
        return 1 / a, -y / a
    if kind == op.SELECT:
        return 0.0, 1.0
    if kind == op.POWER:
        return a * (y / x if y != 0 else float(x ** (a - 1))), y * math.log(x) if y != 0 else 0.0
    return _function_slope(kind, x, y), 0.0


@compiled()
def _function_slope(kind: int, x: float, y: float) -> float:
    if kind == op.SQRT:
        return 0.5 / y
    if kind == op.EXP:
        return y
    if kind == op.LOG:
        return 1 / x
    if kind == op.SIN:
        return math.cos(x)
    if kind == op.COS:
        return -math.sin(x)
    if kind == op.TAN:
        return 1 + y * y
    if kind == op.TANH:
        return 1 - y * y
    if kind == op.ATAN:
        return 1 / (1 + x * x)
    if kind == op.ASIN or kind == op.ACOS:
        return (1.0 if kind == op.ASIN else -1.0) / math.sqrt(1 - x * x)
    return math.cosh(x) if kind == op.SINH else math.sinh(x)

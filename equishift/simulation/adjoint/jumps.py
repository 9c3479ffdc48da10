"""Where a drift or a cost jumps, as the force of an energy with a kink does.

The derivative of a jump is a δ function, which no sampled path would ever meet. Paths follow the true jump,
and only its derivative is spread over a width.
"""

import numpy as np

from equishift.arrays import Array
from equishift.formulas import tape as op
from equishift.formulas.forward import tape_values
from equishift.formulas.tape import Tape
from equishift.simulation.adjoint.program import COST, FIXED, Program


def may_jump(program: Program) -> bool:
    """Tell whether the drift or the cost has a branch."""
    return bool((program.code[program.ends[FIXED] : program.ends[COST], op.KIND] == op.SELECT).any())


def jump_widths(program: Program, points: Array, blur: float) -> Array:
    """Return `Program.widths`, given the program's inputs on some paths in shape (steps, trials, inputs).

    A width is `blur` times the spread of the trials at the jump, and at least the distance of one step.
    """
    code, rows, count = program.code, len(program.code), program.inputs + len(program.code)
    constants, weights = program.numbers[0, :rows].copy(), program.numbers[0, rows:].copy()
    tape = Tape(code, constants, program.terms, weights, np.arange(count, dtype=np.int32), count)
    values = tape_values(tape, points.reshape(-1, program.inputs)).reshape(*points.shape[:2], count)
    widths = np.zeros(rows)
    for row in range(program.ends[FIXED], program.ends[COST]):
        if code[row, op.KIND] != op.SELECT:
            continue
        terms = slice(code[row - 1, op.TERMS_END], code[row, op.TERMS_END])
        x = constants[row] + values[..., program.terms[terms]] @ weights[terms]
        gap = values[..., code[row, op.A]] - values[..., code[row, op.B]]
        crosses = x[1:] * x[:-1] < 0
        # At a mere kink, the two branches swap their order where they meet.
        if crosses.any() and np.mean((gap[1:] * gap[:-1])[crosses] > 0) > 0.5:
            spread = np.nan_to_num(np.median(np.nanstd(x, axis=1)))
            widths[row] = max(blur * spread, float(np.median(np.abs(np.diff(x, axis=0))[crosses])))
    return widths

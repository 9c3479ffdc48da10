"""A Lagrangian as plain arrays, so that one compiled kernel serves every cost."""

from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.formulas.tape import NO_TAPE, Tape, run_tape
from equishift.jit import compiled


class PackedLagrangian(NamedTuple):
    """Σᵢ ½ zᵢᵀHᵢzᵢ, with zᵢ the displacement of (q, q′, u, u′) from `origin`, plus the tape's outputs."""

    hessian: Array = np.zeros((0, 4, 4))
    origin: Array = np.zeros((0, 4))
    tape: Tape = NO_TAPE


@compiled(_nrt=False, fastmath={"reassoc", "contract"})
def lagrangian_at(packed: PackedLagrangian, point: Array, registers: Array) -> float:
    """Return L at one point of shape (n, 4). `registers` is scratch space for the tape."""
    total = 0.0
    for i in range(len(packed.hessian)):
        for a in range(4):
            row = 0.0
            for b in range(4):
                row += packed.hessian[i, a, b] * (point[i, b] - packed.origin[i, b])
            total += 0.5 * row * (point[i, a] - packed.origin[i, a])
    if len(packed.tape.outputs):
        for i in range(len(point)):
            for a in range(4):
                registers[4 * i + a] = point[i, a]
        run_tape(packed.tape, registers)
        for output in packed.tape.outputs:
            total += registers[output]
    return total

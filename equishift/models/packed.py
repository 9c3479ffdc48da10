"""A model's drift as plain arrays, so that one compiled kernel serves every model."""

from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.formulas.tape import NO_TAPE, Tape, run_tape
from equishift.jit import compiled

LINEAR = 0  # F = matrix·q
COMMUNITY = 1  # Fᵢ = qᵢ·(rates + matrix·q)ᵢ
TAPE = 2  # F = the tape's outputs


class PackedDrift(NamedTuple):
    """F(q) in one of three forms. The fields that a form does not use are empty."""

    form: int
    matrix: Array = np.zeros((0, 0))
    rates: Array = np.zeros(0)
    tape: Tape = NO_TAPE


@compiled(_nrt=False, fastmath={"reassoc", "contract"})
def drift_at(packed: PackedDrift, state: Array, registers: Array, out: Array) -> None:
    """Write F(state) to `out`. `registers` is scratch space for the tape."""
    size = len(state)
    if packed.form == TAPE:
        for i in range(size):
            registers[i] = state[i]
        run_tape(packed.tape, registers)
        for i in range(size):
            out[i] = registers[packed.tape.outputs[i]]
        return
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += packed.matrix[i, j] * state[j]
        out[i] = total if packed.form == LINEAR else state[i] * (packed.rates[i] + total)

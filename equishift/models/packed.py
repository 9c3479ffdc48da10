"""A model's drift as plain arrays, so that one compiled kernel serves every model."""

from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.formulas.tape import NO_TAPE, Tape, run_tape
from equishift.jit import compiled

LINEAR = 0  # f = matrix·q
COMMUNITY = 1  # fᵢ = qᵢ·(rates + matrix·q + u·susceptibilities)ᵢ + (u·inflow)ᵢ
TAPE = 2  # f = the tape's outputs, from q and then any named controls


class PackedDrift(NamedTuple):
    """f(q, u): one of three forms, plus `gain`·u. The fields that a model does not use are empty."""

    form: int
    matrix: Array = np.zeros((0, 0))
    rates: Array = np.zeros(0)
    tape: Tape = NO_TAPE
    gain: Array = np.zeros(0)
    susceptibilities: Array = np.zeros((0, 0))
    """Shape (m, n), as is `inflow`."""
    inflow: Array = np.zeros((0, 0))


@compiled(_nrt=False, fastmath={"reassoc", "contract"})
def velocity_at(packed: PackedDrift, state: Array, control: Array, registers: Array, out: Array) -> None:
    """Write f(state, control) to `out`. `registers` is scratch space for the tape."""
    size = len(state)
    if packed.form == TAPE:
        for i in range(size):
            registers[i] = state[i]
        for j in range(len(control) - len(packed.gain)):
            registers[size + j] = control[j]
        run_tape(packed.tape, registers)
        for i in range(size):
            out[i] = registers[packed.tape.outputs[i]]
    else:
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += packed.matrix[i, j] * state[j]
            out[i] = total if packed.form == LINEAR else state[i] * (packed.rates[i] + total)
        for j in range(len(packed.inflow)):
            for i in range(size):
                out[i] += control[j] * (packed.susceptibilities[j, i] * state[i] + packed.inflow[j, i])
    for i in range(len(packed.gain)):
        out[i] += packed.gain[i] * control[i]

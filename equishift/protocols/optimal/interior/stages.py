"""Solve each interval's linearised collocation equations for its stages."""

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.optimal.discrete.radau import NODES, STAGE_SLOPES, STAGES, STATE
from equishift.protocols.optimal.interior.small import KERNEL, invert, multiply


@compiled()
def invert_stages(
    widths: Array, in_state: Array, in_control: Array, gain: Array, inverse: Array, response: Array
) -> None:
    """Write each interval's E⁻¹ to `inverse`, and G = ∂X/∂(x, v, Δv) to `response`.

    The defects are cₛ = (Σₜ DₛₜXₜ + dₛx)/h − f(Xₛ, v + σₛΔv), at the stages s with nodes σ. E is their
    derivative in the stages X. ∂f/∂v is the diagonal `gain`, or `in_control` where that is empty.
    """
    n = in_state.shape[-1]
    m = (response.shape[-1] - n) // 2
    blocks, scratch, rows = np.empty((STAGES, STAGES, n, n)), np.empty((3, n, n)), np.empty((2, n))
    forces, driven = np.empty((3 * n, 2 * m)), np.empty((3 * n, 2 * m))
    for k in range(len(widths)):
        _invert_blocks(widths[k], in_state[k], blocks, scratch, rows)
        _unblock(widths[k], blocks, gain, inverse[k], response[k])
        if len(gain) == 0:
            _drive(inverse[k], in_control[k], forces, driven, response[k])


@compiled(**KERNEL)
def _unblock(width: float, blocks: Array, gain: Array, inverse: Array, response: Array) -> None:
    """Write E⁻¹ from the blocks of (h·E)⁻¹, with the response to x, and to an added control."""
    n, d = blocks.shape[-1], STAGE_SLOPES
    for s in range(STAGES):
        for i in range(n):
            a, b, c, out = blocks[s, 0, i], blocks[s, 1, i], blocks[s, 2, i], response[s * n + i]
            for t in range(STAGES):
                part, block = inverse[s * n + i, t * n :], blocks[s, t, i]
                for j in range(n):
                    part[j] = width * block[j]
            for j in range(n):
                out[j] = -(d[0, STATE] * a[j] + d[1, STATE] * b[j] + d[2, STATE] * c[j])
            level, slope = out[n:], out[2 * n :]
            for j in range(len(gain)):
                level[j] = width * gain[j] * (a[j] + b[j] + c[j])
            for j in range(len(gain)):
                slope[j] = width * gain[j] * (NODES[0] * a[j] + NODES[1] * b[j] + c[j])


@compiled(**KERNEL)
def _drive(inverse: Array, in_control: Array, forces: Array, driven: Array, response: Array) -> None:
    """Write the response to controls that enter the drift in any way."""
    _, n, m = in_control.shape
    for s in range(STAGES):
        for i in range(n):
            for j in range(m):
                forces[s * n + i, j] = in_control[s, i, j]
                forces[s * n + i, m + j] = NODES[s] * in_control[s, i, j]
    multiply(inverse, forces, driven)
    for i in range(3 * n):
        for j in range(2 * m):
            response[i, n + j] = driven[i, j]


@compiled(**KERNEL)
def _invert_blocks(width: float, jacobians: Array, out: Array, scratch: Array, rows: Array) -> None:
    """Write the 3×3 blocks of (h·E)⁻¹, by block elimination of the last stage and then of the first.

    Off its diagonal h·E has only multiples of the identity, which spares half the work. For a stable drift,
    every pivot in this order is far from singular.
    """
    d, n = STAGE_SLOPES, out.shape[-1]
    last, first, second = scratch[0], scratch[1], scratch[2]
    _mix(-width, jacobians[2], 0.0, jacobians[2], d[2, 2], last)
    invert(last, rows)
    for a in range(2):
        for b in range(2):
            _mix(-d[a, 2] * d[2, b], last, -width if a == b else 0.0, jacobians[a], d[a, b], out[a, b])
    # The 2×2 blocks [[A, B], [C, D]] left over, inverted in place through Z = (D − C·A⁻¹·B)⁻¹.
    invert(out[0, 0], rows)
    multiply(out[0, 0], out[0, 1], first)
    multiply(out[1, 0], out[0, 0], second)
    multiply(out[1, 0], first, out[2, 2])
    _mix(1.0, out[2, 2], -1.0, out[1, 1], 0.0, out[1, 1])
    invert(out[1, 1], rows)
    multiply(first, out[1, 1], out[0, 1])
    multiply(out[1, 1], second, out[1, 0])
    multiply(out[0, 1], second, out[2, 2])
    for i in range(n):
        for j in range(n):
            out[0, 0, i, j] -= out[2, 2, i, j]
            out[1, 1, i, j] = -out[1, 1, i, j]
    for a in range(2):
        _mix(-d[0, 2], out[a, 0], -d[1, 2], out[a, 1], 0.0, first)
        multiply(first, last, out[a, 2])
    for b in range(STAGES):
        _mix(-d[2, 0], out[0, b], -d[2, 1], out[1, b], 1.0 if b == 2 else 0.0, first)
        multiply(last, first, out[2, b])


@compiled(**KERNEL)
def _mix(a: float, first: Array, b: float, second: Array, diagonal: float, out: Array) -> None:
    """Write a·first + b·second + diagonal·I."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = a * first[i, j] + b * second[i, j]
        out[i, i] += diagonal

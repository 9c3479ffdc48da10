"""Solve each interval's linearised collocation equations for its stages."""

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.optimal.discrete.radau import NODES, STAGE_SLOPES, STAGES, STATE

_FAST = {"reassoc", "contract"}


@compiled(fastmath=_FAST)
def invert_stages(widths: Array, jacobians: Array, inverse: Array, response: Array) -> None:
    """Write each interval's E⁻¹ to `inverse`, and G = ∂X/∂(x, v, Δv) to `response`.

    The defects are cₛ = (Σₜ DₛₜXₜ + dₛx)/h − F(Xₛ) − v − σₛΔv, at the stages s with nodes σ. E is their
    derivative in the stages X.
    """
    n = jacobians.shape[-1]
    blocks, scratch = np.empty((STAGES, STAGES, n, n)), np.empty((3, n, n))
    for k, width in enumerate(widths):
        _invert_blocks(width, jacobians[k], blocks, scratch)
        weights = (
            (-STAGE_SLOPES[0, STATE], -STAGE_SLOPES[1, STATE], -STAGE_SLOPES[2, STATE]),
            (width, width, width),
            (width * NODES[0], width * NODES[1], width * NODES[2]),
        )
        for s in range(STAGES):
            for i in range(n):
                row, a, b, c = s * n + i, blocks[s, 0, i], blocks[s, 1, i], blocks[s, 2, i]
                for t in range(STAGES):
                    out = inverse[k, row, t * n :]
                    for j in range(n):
                        out[j] = width * blocks[s, t, i, j]
                    out, (x, y, z) = response[k, row, t * n :], weights[t]
                    for j in range(n):
                        out[j] = x * a[j] + y * b[j] + z * c[j]


@compiled(fastmath=_FAST)
def _invert_blocks(width: float, jacobians: Array, out: Array, scratch: Array) -> None:
    """Write the 3×3 blocks of (h·E)⁻¹, by block elimination of the last stage and then of the first.

    Off its diagonal h·E has only multiples of the identity, which spares half the work. For a stable drift,
    every pivot in this order is far from singular.
    """
    d, n = STAGE_SLOPES, out.shape[-1]
    last, first, second = scratch[0], scratch[1], scratch[2]
    _mix(-width, jacobians[2], 0.0, jacobians[2], d[2, 2], last)
    _invert(last)
    for a in range(2):
        for b in range(2):
            _mix(-d[a, 2] * d[2, b], last, -width if a == b else 0.0, jacobians[a], d[a, b], out[a, b])
    # The 2×2 blocks [[A, B], [C, D]] left over, inverted in place through Z = (D − C·A⁻¹·B)⁻¹.
    _invert(out[0, 0])
    np.dot(out[0, 0], out[0, 1], first)
    np.dot(out[1, 0], out[0, 0], second)
    np.dot(out[1, 0], first, out[2, 2])
    _mix(1.0, out[2, 2], -1.0, out[1, 1], 0.0, out[1, 1])
    _invert(out[1, 1])
    np.dot(first, out[1, 1], out[0, 1])
    np.dot(out[1, 1], second, out[1, 0])
    np.dot(out[0, 1], second, out[2, 2])
    for i in range(n):
        for j in range(n):
            out[0, 0, i, j] -= out[2, 2, i, j]
            out[1, 1, i, j] = -out[1, 1, i, j]
    for a in range(2):
        _mix(-d[0, 2], out[a, 0], -d[1, 2], out[a, 1], 0.0, first)
        np.dot(first, last, out[a, 2])
    for b in range(STAGES):
        _mix(-d[2, 0], out[0, b], -d[2, 1], out[1, b], 1.0 if b == 2 else 0.0, first)
        np.dot(last, first, out[2, b])


@compiled(fastmath=_FAST)
def _mix(a: float, first: Array, b: float, second: Array, diagonal: float, out: Array) -> None:
    """Write a·first + b·second + diagonal·I."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = a * first[i, j] + b * second[i, j]
        out[i, i] += diagonal


@compiled(fastmath=_FAST)
def _invert(matrix: Array) -> None:
    """Invert in place, by Gauss–Jordan elimination with row pivots. A singular matrix gives NaN."""
    size = len(matrix)
    pivots, row = np.empty(size, dtype=np.intp), np.empty(size)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivots[k], scale = best, 1 / matrix[best, k]
        matrix[best, k] = 1.0
        for j in range(size):
            row[j] = matrix[best, j] * scale
            matrix[best, j] = matrix[k, j]
        for i in range(size):
            factor, matrix[i, k] = matrix[i, k], 0.0
            for j in range(size):
                matrix[i, j] -= factor * row[j]
        for j in range(size):
            matrix[k, j] = row[j]
    for k in range(size - 1, -1, -1):
        if pivots[k] != k:
            for i in range(size):
                matrix[i, k], matrix[i, pivots[k]] = matrix[i, pivots[k]], matrix[i, k]

"""Solve each interval's linearised collocation equations for its stages."""

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.optimal.radau import NODES, STAGE_SLOPES, STAGES, STATE

_FAST = {"reassoc", "contract"}


@compiled(fastmath=_FAST)
def invert_stages(widths: Array, jacobians: Array) -> tuple[Array, Array]:
    """Return, for each interval, E⁻¹ and G = ∂X/∂(x, v, Δv).

    The defects are cₛ = Σₜ DₛₜXₜ/h + dₛx/h − F(Xₛ) − v − σₛΔv, at the stages s with nodes σ. Their derivative E
    in the stages X has multiples of the identity off its diagonal.
    """
    intervals, n = len(widths), jacobians.shape[-1]
    inverse, response = np.zeros((intervals, 3 * n, 3 * n)), np.zeros((intervals, 3 * n, 3 * n))
    pivots = np.empty(3 * n, dtype=np.intp)
    for k in range(intervals):
        matrix = inverse[k]
        for s in range(STAGES):
            for i in range(n):
                for j in range(n):
                    matrix[s * n + i, s * n + j] = -jacobians[k, s, i, j]
                for t in range(STAGES):
                    matrix[s * n + i, t * n + i] += STAGE_SLOPES[s, t] / widths[k]
        _invert(matrix, pivots)
        for i in range(3 * n):
            for s in range(STAGES):
                pull = -STAGE_SLOPES[s, STATE] / widths[k]
                for j in range(n):
                    entry = matrix[i, s * n + j]
                    response[k, i, j] += pull * entry
                    response[k, i, n + j] += entry
                    response[k, i, 2 * n + j] += NODES[s] * entry
    return inverse, response


@compiled(fastmath=_FAST)
def _invert(matrix: Array, pivots: Array) -> None:
    """Invert in place, by Gauss–Jordan elimination with row pivots. A singular matrix gives NaN."""
    size = len(matrix)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivots[k] = best
        row, other, scale = matrix[k], matrix[best], 1 / matrix[best, k]
        other[k] = 1.0
        for j in range(size):
            other[j], row[j] = row[j], other[j] * scale
        for i in range(size):
            other = matrix[i]
            factor = other[k]
            if i != k and factor != 0:
                other[k] = 0.0
                for j in range(size):
                    other[j] -= factor * row[j]
    for k in range(size - 1, -1, -1):
        for i in range(size):
            matrix[i, k], matrix[i, pivots[k]] = matrix[i, pivots[k]], matrix[i, k]

"""Dense algebra for one interval's blocks, which are mostly too small to pay for a call of BLAS."""

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled

KERNEL = {"_nrt": False, "forceinline": True, "fastmath": {"reassoc", "contract"}}
"""The options of an inner kernel. It allocates nothing, so it need not count references to its views."""

_BLAS_WORK = 300


@compiled(**KERNEL)
def multiply(left: Array, right: Array, out: Array) -> None:
    """Write left·right. All three are contiguous."""
    if out.size * len(right) > _BLAS_WORK:
        _by_blas(left, right, out, False)
        return
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(len(right)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@compiled(**KERNEL)
def multiply_transposed(left: Array, right: Array, out: Array) -> None:
    """Write leftᵀ·right. All three are contiguous."""
    if out.size * len(right) > _BLAS_WORK:
        _by_blas(left, right, out, True)
        return
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(len(right)):
                total += left[k, i] * right[k, j]
            out[i, j] = total


@compiled(_nrt=True)
def _by_blas(left: Array, right: Array, out: Array, is_transposed: bool) -> None:
    if is_transposed:
        np.dot(left.T, right, out)
    else:
        np.dot(left, right, out)


@compiled(**KERNEL)
def add_product(factor: float, matrix: Array, vector: Array, out: Array) -> None:
    """Add factor·matrix·vector to `out`. Both vectors may be longer than the matrix needs."""
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        out[i] += factor * total


@compiled(**KERNEL)
def add_transposed(factor: float, matrix: Array, vector: Array, out: Array) -> None:
    """Add factor·matrixᵀ·vector to `out`."""
    for i in range(matrix.shape[0]):
        weight = factor * vector[i]
        for j in range(matrix.shape[1]):
            out[j] += weight * matrix[i, j]


@compiled(**KERNEL)
def substitute(lower: Array, columns: Array) -> None:
    """Overwrite `columns` with (L·Lᵀ)⁻¹ times them."""
    n, width = columns.shape
    for sweep in range(2 * n):
        forward = sweep < n
        i = sweep if forward else 2 * n - 1 - sweep
        row, scale = columns[i], 1 / lower[i, i]
        for m in range(0 if forward else i + 1, i if forward else n):
            factor, other = lower[max(i, m), min(i, m)], columns[m]
            for j in range(width):
                row[j] -= factor * other[j]
        for j in range(width):
            row[j] *= scale


@compiled(**KERNEL)
def invert(matrix: Array, scratch: Array) -> None:
    """Invert in place, by Gauss–Jordan elimination with row pivots. A singular matrix gives NaN.

    `scratch` has two rows as long as the matrix's.
    """
    size, pivots, row = len(matrix), scratch[0], scratch[1]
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
        other = int(pivots[k])
        if other != k:
            for i in range(size):
                matrix[i, k], matrix[i, other] = matrix[i, other], matrix[i, k]

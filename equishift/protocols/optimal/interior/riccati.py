"""Compiled sweeps that solve the banded Newton system in time and memory linear in the mesh.

On an interval the linearised dynamics give the stages X = G·r + e from r = (x, v, Δv), the state and push
at the left end and the push's change. What remains is a chain: going backwards, the least cost to go is a
quadratic ½yᵀPy + pᵀy in y = (x, v), and the best change is Δv = K·y + k. The Hessian is positive definite
on the linearised dynamics exactly when every block R, the curvature in Δv, has a Cholesky factor.
"""

import math
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.optimal.discrete.freedom import Mask
from equishift.protocols.optimal.discrete.radau import CHANGE, CONTROL, LAST_STAGE, STAGES, STATE, UNKNOWNS

_FAST = {"reassoc", "contract"}


class Quadratic(NamedTuple):
    """The linearised dynamics and the Lagrangian's Hessian. The first axis is the interval."""

    inverse: Array
    """The inverse of the defects' derivative in the stages, 3n×3n."""
    response: Array
    """G, 3n×3n."""
    separate: Array
    """The part of the Hessian that couples no coordinates, 6×6×n."""
    curvature: Array
    """The drift's part of the Hessian at each stage, 3×n×n."""
    free: Mask
    """Whether each node's push is an unknown."""


class Factors(NamedTuple):
    """What the backward sweep leaves at each node."""

    to_go: Array
    """P, 2n×2n."""
    cholesky: Array
    """The lower factor of R, n×n. It chooses the node's push."""
    feedback: Array
    """K, n×2n."""


@compiled(fastmath=_FAST)
def factorise(quadratic: Quadratic, shifts: Array, factors: Factors) -> bool:
    """Fill `factors`, with `shifts` added to each node's diagonal. Return whether the Hessian is definite."""
    intervals, n = len(quadratic.response), quadratic.free.shape[1]
    scratch, hessian = np.empty((3 * n, 3 * n)), np.zeros((3 * n, 3 * n))
    for k in range(intervals, -1, -1):
        to_go = factors.to_go[k]
        if k < intervals:
            _condense(quadratic, k, factors.to_go[k + 1], scratch, hessian)
            if not _eliminate(hessian, quadratic.free[k + 1], factors, k + 1):
                return False
        coupling = np.dot(hessian[2 * n :].T, factors.feedback[k + 1]) if k < intervals else hessian
        for i in range(2 * n):
            for j in range(i + 1):
                total = hessian[i, j] + hessian[j, i] + coupling[i, j] + coupling[j, i]
                to_go[i, j] = to_go[j, i] = total / 2
            to_go[i, i] += shifts[k, i]
    # The first jump is an interval of no width: it changes the push, from zero, and leaves the state.
    for i in range(n):
        for j in range(n):
            hessian[2 * n + i, 2 * n + j] = factors.to_go[0, n + i, n + j]
    return _eliminate(hessian, quadratic.free[0], factors, 0)


@compiled(fastmath=_FAST)
def _condense(quadratic: Quadratic, k: int, to_go: Array, weighted: Array, hessian: Array) -> None:
    """Write the Hessian in r of interval k's cost plus the cost to go from its right end."""
    response, separate, n = quadratic.response[k], quadratic.separate[k], len(to_go) // 2
    onward = np.dot(to_go[:n].copy().T, response[2 * n :])
    for i in range(2 * n):
        for j in range(n):
            onward[i, n + j] += to_go[i, n + j]
            onward[i, 2 * n + j] += to_go[i, n + j]
    for s in range(STAGES):
        np.dot(quadratic.curvature[k, s], response[s * n : s * n + n], weighted[s * n : s * n + n])
        _add_separate(separate[s], response, weighted[s * n : s * n + n])
    for i in range(n):
        for j in range(3 * n):
            weighted[2 * n + i, j] += onward[i, j]
    np.dot(response.T, weighted, hessian)
    for a in range(3):
        _add_separate(separate[STAGES + a], response, hessian[a * n : a * n + n])
    for i in range(n):
        for j in range(3 * n):
            hessian[n + i, j] += onward[n + i, j]
            hessian[2 * n + i, j] += onward[n + i, j]


@compiled(fastmath=_FAST)
def _add_separate(diagonals: Array, response: Array, out: Array) -> None:
    """Add a row of six diagonal blocks, times the derivative of the six unknowns in r."""
    n = len(out)
    for i in range(n):
        first, second, third = diagonals[0, i], diagonals[1, i], diagonals[2, i]
        for j in range(3 * n):
            out[i, j] += first * response[i, j] + second * response[n + i, j] + third * response[2 * n + i, j]
        for a in range(3):
            out[i, a * n + i] += diagonals[STAGES + a, i]


@compiled(fastmath=_FAST)
def _eliminate(hessian: Array, free: Mask, factors: Factors, node: int) -> bool:
    """Factorise R and find K, for the change that leads to `node`. Where its push is fixed, Δv = −v."""
    n, lower, feedback = len(free), factors.cholesky[node], factors.feedback[node]
    for i in range(n):
        if not free[i]:
            for j in range(3 * n):
                hessian[n + i, j] -= hessian[2 * n + i, j]
            for j in range(3 * n):
                hessian[j, n + i] -= hessian[j, 2 * n + i]
            for j in range(3 * n):
                hessian[j, 2 * n + i] = hessian[2 * n + i, j] = 0.0
            hessian[2 * n + i, 2 * n + i] = 1.0
    for i in range(n):
        for j in range(i + 1):
            total = hessian[2 * n + i, 2 * n + j]
            for m in range(j):
                total -= lower[i, m] * lower[j, m]
            if i == j and not 0 < total < math.inf:
                return False
            lower[i, j] = math.sqrt(total) if i == j else total / lower[j, j]
        for j in range(2 * n):
            feedback[i, j] = -hessian[2 * n + i, j]
    _substitute(lower, feedback)
    return True


@compiled(fastmath=_FAST)
def _substitute(lower: Array, columns: Array) -> None:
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


@compiled(fastmath=_FAST)
def sweep(
    quadratic: Quadratic, factors: Factors, gradient: Array, defects: Array
) -> tuple[Array, Array, float]:
    """Return the step, the defects' multipliers, and the Newton decrement Σ kᵀRk.

    `gradient` has shape (intervals, 6n), as the step has, and `defects` (intervals, 3n).
    """
    intervals, n = len(gradient), quadratic.free.shape[1]
    step, multipliers = np.zeros(gradient.shape), np.zeros(defects.shape)
    for k in range(intervals):
        _add_product(-1.0, quadratic.inverse[k], defects[k], step[k])
    slopes, changes, decrement = _sweep_back(quadratic, factors, gradient, step)
    node, force = np.zeros(2 * n), np.empty(UNKNOWNS * n)
    for i in range(n):
        node[n + i] = changes[0, i]
    for k in range(intervals):
        local = step[k]
        _add_product(1.0, factors.feedback[k + 1], node, changes[k + 1])
        for i in range(n):
            local[STATE * n + i], local[CONTROL * n + i] = node[i], node[n + i]
            local[CHANGE * n + i] = changes[k + 1, i] if quadratic.free[k + 1, i] else -node[n + i]
        _add_product(1.0, quadratic.response[k], local[STAGES * n :], local)
        for i in range(n):
            node[i], node[n + i] = local[LAST_STAGE * n + i], node[n + i] + local[CHANGE * n + i]
        _gradient_after(quadratic, k, gradient[k], local, force)
        _add_product(1.0, factors.to_go[k + 1], node, slopes[k + 1])
        for i in range(n):
            force[LAST_STAGE * n + i] += slopes[k + 1, i]
        _add_transposed(-1.0, quadratic.inverse[k], force, multipliers[k])
    return step, multipliers, decrement


@compiled(fastmath=_FAST)
def _sweep_back(
    quadratic: Quadratic, factors: Factors, gradient: Array, step: Array
) -> tuple[Array, Array, float]:
    """Return p and k at each node, and the decrement. So far `step` holds e alone."""
    intervals, n = len(gradient), quadratic.free.shape[1]
    slopes, changes = np.zeros((intervals + 1, 2 * n)), np.zeros((intervals + 1, n))
    force, onward, decrement = np.empty(UNKNOWNS * n), np.empty(2 * n), 0.0
    reduced = force[STAGES * n :]
    for node in range(intervals, -1, -1):
        k, free = node - 1, quadratic.free[node]
        for i in range(2 * n):
            onward[i] = slopes[node, i]
        if node > 0:
            _gradient_after(quadratic, k, gradient[k], step[k], force)
            _add_transposed(1.0, factors.to_go[node, :n], step[k, LAST_STAGE * n :], onward)
            for i in range(n):
                force[LAST_STAGE * n + i] += onward[i]
            _add_transposed(1.0, quadratic.response[k], force, reduced)
        for i in range(n):
            pull = onward[n + i] + (reduced[2 * n + i] if node > 0 else 0.0)
            reduced[n + i] += onward[n + i] - (0.0 if free[i] else pull)
            reduced[2 * n + i] = pull if free[i] else 0.0
            changes[node, i] = -reduced[2 * n + i]
        _substitute(factors.cholesky[node], changes[node].reshape(n, 1))
        for i in range(n):
            decrement -= changes[node, i] * reduced[2 * n + i]
        if node > 0:
            for i in range(2 * n):
                slopes[k, i] = reduced[i]
            _add_transposed(1.0, factors.feedback[node], reduced[2 * n :], slopes[k])
    return slopes, changes, decrement


@compiled(fastmath=_FAST)
def _gradient_after(quadratic: Quadratic, k: int, gradient: Array, step: Array, out: Array) -> None:
    """Write gradient + H·step for interval k."""
    separate, n = quadratic.separate[k], quadratic.free.shape[1]
    for a in range(UNKNOWNS):
        for i in range(n):
            total = gradient[a * n + i]
            for b in range(UNKNOWNS):
                total += separate[a, b, i] * step[b * n + i]
            out[a * n + i] = total
    for s in range(STAGES):
        _add_product(1.0, quadratic.curvature[k, s], step[s * n :], out[s * n :])


@compiled(fastmath=_FAST)
def _add_product(factor: float, matrix: Array, vector: Array, out: Array) -> None:
    """Add factor·matrix·vector to `out`. Both vectors may be longer than the matrix needs."""
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        out[i] += factor * total


@compiled(fastmath=_FAST)
def _add_transposed(factor: float, matrix: Array, vector: Array, out: Array) -> None:
    """Add factor·matrixᵀ·vector to `out`."""
    for i in range(matrix.shape[0]):
        weight = factor * vector[i]
        for j in range(matrix.shape[1]):
            out[j] += weight * matrix[i, j]

"""Compiled sweeps that solve the banded Newton system in time and memory linear in the mesh.

With the stages eliminated, what remains is a chain. Going backwards, the least cost to go is a quadratic
½yᵀPy + pᵀy in y = (x, v), and the best change is Δv = K·y + k. The Hessian is positive definite on the
linearised dynamics exactly when every block R, the curvature in Δv, has a Cholesky factor.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.optimal.discrete.radau import CLOSING, FREE, GAP, STATE, UNKNOWNS, length, offset
from equishift.protocols.optimal.interior.quadratic import Quadratic, Workspace, condense, gradient_after
from equishift.protocols.optimal.interior.small import (
    KERNEL,
    add_product,
    add_transposed,
    multiply_transposed,
    substitute,
)


class Factors(NamedTuple):
    """What the backward sweep leaves for each interval."""

    to_go: Array
    """P at the right end, (n + m)×(n + m)."""
    cholesky: Array
    """The lower factor of R, m×m."""
    feedback: Array
    """K, m×(n + m)."""


@compiled()
def factorise(quadratic: Quadratic, metric: Array, shift: float, factors: Factors) -> bool:
    """Fill `factors`, with shift·metric added at each right end. Return whether the Hessian is definite."""
    _, m, size = factors.feedback.shape
    work = Workspace(
        np.empty((size, size + m)), np.empty((3 * (size - m), size + m)), np.empty((size + m, size + m))
    )
    return _factorise(quadratic, metric, shift, factors, work, np.zeros((size, size + m)))


@compiled(**KERNEL)
def _factorise(
    quadratic: Quadratic, metric: Array, shift: float, factors: Factors, work: Workspace, coupling: Array
) -> bool:
    intervals, _, size = factors.feedback.shape
    hessian = work.hessian
    for k in range(intervals - 1, -1, -1):
        to_go, is_last = factors.to_go[k], k == intervals - 1
        if not is_last:
            multiply_transposed(factors.feedback[k + 1], hessian[size:], coupling)
        for i in range(size):
            for j in range(i + 1):
                total = 0.0 if is_last else hessian[i, j] + hessian[j, i] + coupling[i, j] + coupling[j, i]
                to_go[i, j] = to_go[j, i] = total / 2
            to_go[i, i] += shift * metric[k, i]
        condense(quadratic, k, to_go, work)
        if not _eliminate(hessian, quadratic.modes[k], factors.cholesky[k], factors.feedback[k]):
            return False
    return True


@compiled(**KERNEL)
def _eliminate(hessian: Array, modes: NDArray[np.int8], lower: Array, feedback: Array) -> bool:
    """Factorise R and find K. A change that closes on a fixed push steps by −δv, and a tied one stays."""
    m, size = feedback.shape
    n, is_any_free = size - m, False
    for i in range(m):
        is_any_free |= modes[i] == FREE
        if modes[i] == CLOSING:
            for j in range(size + m):
                hessian[n + i, j] -= hessian[size + i, j]
            for j in range(size + m):
                hessian[j, n + i] -= hessian[j, size + i]
        if modes[i] != FREE:
            for j in range(size + m):
                hessian[j, size + i] = hessian[size + i, j] = 0.0
            hessian[size + i, size + i] = 1.0
    for i in range(m):
        for j in range(i + 1):
            total = hessian[size + i, size + j]
            for c in range(j if is_any_free else 0):
                total -= lower[i, c] * lower[j, c]
            if i == j and not 0 < total < math.inf:
                return False
            lower[i, j] = math.sqrt(total) if i == j else total / lower[j, j]
        for j in range(size):
            feedback[i, j] = -hessian[size + i, j]
    if is_any_free:
        substitute(lower, feedback)
    return True


class _Sweep(NamedTuple):
    local: Array
    """Each interval's step, laid out as z."""
    slopes: Array
    """p at each right end."""
    changes: Array
    """k, with a last axis of length 1."""
    force: Array
    node: Array


@compiled()
def sweep(
    quadratic: Quadratic, factors: Factors, gradient: Array, defects: Array
) -> tuple[Array, Array, float]:
    """Return the step, the defects' multipliers, and the Newton decrement Σ kᵀRk.

    `gradient` has the shape of the unknowns, as the step has, and `defects` a row of 3n for each rank.
    """
    intervals, m, size = factors.feedback.shape
    full = 4 * size - 2 * m
    work = _Sweep(
        np.zeros((intervals, full)),
        np.zeros((intervals, size)),
        np.zeros((intervals, m, 1)),
        np.empty(full),
        np.zeros(size),
    )
    step, multipliers = np.zeros(gradient.shape), np.zeros(defects.shape)
    decrement = _sweep_back(quadratic, factors, gradient, defects, work)
    _sweep_forward(quadratic, factors, gradient, work, step, multipliers)
    return step, multipliers, decrement


@compiled(**KERNEL)
def _sweep_back(
    quadratic: Quadratic, factors: Factors, gradient: Array, defects: Array, work: _Sweep
) -> float:
    """Find e, p and k for each interval, and return the decrement."""
    intervals, m, size = factors.feedback.shape
    n, (local, slopes, changes, force, onward), decrement = size - m, work, 0.0
    reduced = force[3 * n :]
    for k in range(intervals - 1, -1, -1):
        rank, modes, separate = quadratic.ranks[k], quadratic.modes[k], quadratic.separate[k]
        for i in range(size):
            onward[i] = slopes[k, i]
        if rank >= 0:
            add_product(-1.0, quadratic.inverse[rank], defects[rank], local[k])
            add_transposed(1.0, factors.to_go[k, :n], local[k, 2 * n :], onward)
        gradient_after(quadratic, k, gradient[k], local[k], force)
        for i in range(n):
            force[(2 if rank >= 0 else 3) * n + i] += onward[i]
            if rank < 0 and separate[GAP, GAP, i] > 0:
                reduced[i] -= separate[GAP, STATE, i] * gradient[k, GAP, i] / separate[GAP, GAP, i]
                decrement += gradient[k, GAP, i] ** 2 / separate[GAP, GAP, i]
        if rank >= 0:
            add_transposed(1.0, quadratic.response[rank], force, reduced)
        for i in range(m):
            pull = onward[n + i] + reduced[size + i]
            reduced[n + i] += onward[n + i] - (pull if modes[i] == CLOSING else 0.0)
            reduced[size + i] = pull if modes[i] == FREE else 0.0
            changes[k, i, 0] = -reduced[size + i]
        substitute(factors.cholesky[k], changes[k])
        for i in range(m):
            decrement -= changes[k, i, 0] * reduced[size + i]
        if k > 0:
            for i in range(size):
                slopes[k - 1, i] = reduced[i]
            add_transposed(1.0, factors.feedback[k], reduced[size:], slopes[k - 1])
    return decrement


@compiled(**KERNEL)
def _sweep_forward(
    quadratic: Quadratic, factors: Factors, gradient: Array, work: _Sweep, step: Array, multipliers: Array
) -> None:
    intervals, m, size = factors.feedback.shape
    n, (_, slopes, changes, force, node) = size - m, work
    for i in range(size):
        node[i] = 0.0
    for k in range(intervals):
        rank, modes, local = quadratic.ranks[k], quadratic.modes[k], work.local[k]
        for i in range(size):
            local[3 * n + i] = node[i]
        for i in range(m):
            local[4 * n + m + i] = -node[n + i] if modes[i] == CLOSING else changes[k, i, 0]
        add_product(1.0, factors.feedback[k], node, local[4 * n + m :])
        if rank >= 0:
            add_product(1.0, quadratic.response[rank], local[3 * n :], local)
        for i in range(n if rank < 0 else 0):
            local[i] = local[n + i] = local[2 * n + i] = node[i]
        for i in range(n):
            node[i] = local[2 * n + i]
        for i in range(m):
            node[n + i] += local[4 * n + m + i]
        for a in range(UNKNOWNS):
            for i in range(length(a, n, m)):
                step[k, a, i] = local[offset(a, n, m) + i]
        if rank >= 0:
            gradient_after(quadratic, k, gradient[k], local, force)
            add_product(1.0, factors.to_go[k, :n], node, slopes[k])
            for i in range(n):
                force[2 * n + i] += slopes[k, i]
            add_transposed(-1.0, quadratic.inverse[rank], force, multipliers[rank])
    separate = quadratic.separate[intervals - 1]
    for i in range(n):
        force_on_gap = gradient[intervals - 1, GAP, i] + separate[GAP, STATE, i] * node[i]
        step[intervals - 1, GAP, i] = (
            -force_on_gap / separate[GAP, GAP, i] if separate[GAP, GAP, i] > 0 else 0.0
        )

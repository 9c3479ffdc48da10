"""The Newton model on each interval, and its Hessian in the unknowns that the dynamics leave free.

An interval's unknowns are z = (X₁, X₂, X₃, x, v, Δv), of length 4n + 2m. The linearised dynamics give the
stages X = G·r + e from r = (x, v, Δv). Across a jump the state stands still, and only r counts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.optimal.discrete.radau import (
    CHANGE,
    CONTROL,
    GAP,
    LAST_STAGE,
    NODES,
    STAGES,
    STATE,
    UNKNOWNS,
    length,
    offset,
)
from equishift.protocols.optimal.interior.small import (
    KERNEL,
    add_product,
    add_transposed,
    multiply,
    multiply_transposed,
)


class Quadratic(NamedTuple):
    """The linearised dynamics and the Lagrangian's Hessian."""

    ranks: NDArray[np.intp]
    """Each interval's place among those that have a width, and −1 for a jump."""
    modes: NDArray[np.int8]
    """What each interval's change of each control is free to do."""
    separate: Array
    """For each interval, the part of the Hessian that couples no rows, 6×6×max(n, m)."""
    dense_ranks: NDArray[np.intp]
    """Each interval's place in `dense`, or −1."""
    dense: Array
    """What else the cost adds to the Hessian in z."""
    inverse: Array
    """By rank, like all that follow: the inverse of the defects' derivative in the stages, 3n×3n."""
    response: Array
    """G, 3n×(n + 2m)."""
    qq: Array
    """The drift's part of the Hessian at each stage, 3×n×n."""
    qu: Array
    """3×n×m. It is empty for an added control, as `uu` is."""
    uu: Array


class Workspace(NamedTuple):
    """Scratch space for `condense`."""

    onward: Array
    weighted: Array
    hessian: Array


@compiled(**KERNEL)
def condense(quadratic: Quadratic, k: int, to_go: Array, work: Workspace) -> None:
    """Write the Hessian in r of interval k's cost plus the cost to go from its right end."""
    onward, weighted, hessian = work
    rank, separate, n, m = (
        quadratic.ranks[k],
        quadratic.separate[k],
        len(weighted) // 3,
        quadratic.modes.shape[1],
    )
    if rank < 0:
        _condense_jump(separate, to_go, n, onward, hessian)
    else:
        response = quadratic.response[rank]
        multiply_transposed(to_go[:n], response[2 * n :], onward)
        _add_pushes(to_go, n, onward)
        for s in range(STAGES):
            rows = weighted[s * n : s * n + n]
            multiply(quadratic.qq[rank, s], response[s * n : s * n + n], rows)
            _add_separate(separate[s], response, m, rows)
        for i in range(n):
            for j in range(n + 2 * m):
                weighted[2 * n + i, j] += onward[i, j]
        if len(quadratic.qu):
            _add_mixed(quadratic.qu[rank], quadratic.uu[rank], response, work, False)
        if quadratic.dense_ranks[k] >= 0:
            _add_dense(quadratic.dense[quadratic.dense_ranks[k], : 3 * n], response, weighted)
        multiply_transposed(response, weighted, hessian)
        _add_separate(separate[STATE], response, m, hessian[:n])
        _add_separate(separate[CONTROL], response, m, hessian[n : n + m])
        _add_separate(separate[CHANGE], response, m, hessian[n + m :])
        if len(quadratic.qu):
            _add_mixed(quadratic.qu[rank], quadratic.uu[rank], response, work, True)
    if quadratic.dense_ranks[k] >= 0:
        stages = quadratic.response[rank] if rank >= 0 else quadratic.response[0, :0]
        _add_dense(quadratic.dense[quadratic.dense_ranks[k], 3 * n :], stages, hessian)
    for i in range(m):
        for j in range(n + 2 * m):
            hessian[n + i, j] += onward[n + i, j]
            hessian[n + m + i, j] += onward[n + i, j]


@compiled(**KERNEL)
def _condense_jump(separate: Array, to_go: Array, n: int, onward: Array, hessian: Array) -> None:
    """Write all but the cost to go's rows in v. The gap of a near arrival is eliminated here."""
    m = len(to_go) - n
    for i in range(n + m):
        for j in range(n + 2 * m):
            onward[i, j] = to_go[i, j] if j < n else 0.0
    _add_pushes(to_go, n, onward)
    for i in range(n + 2 * m):
        for j in range(n + 2 * m):
            hessian[i, j] = onward[i, j] if i < n else 0.0
    for a in range(STATE, UNKNOWNS):
        for b in range(STATE, UNKNOWNS):
            row, column = offset(a, n, m) - 3 * n, offset(b, n, m) - 3 * n
            for i in range(min(length(a, n, m), length(b, n, m))):
                hessian[row + i, column + i] += separate[a, b, i]
    for i in range(n):
        if separate[GAP, GAP, i] > 0:
            hessian[i, i] -= separate[GAP, STATE, i] ** 2 / separate[GAP, GAP, i]


@compiled(**KERNEL)
def _add_pushes(to_go: Array, n: int, onward: Array) -> None:
    """Add the cost to go's columns in the right end's push, which is v + Δv."""
    m = len(to_go) - n
    for i in range(n + m):
        for j in range(m):
            onward[i, n + j] += to_go[i, n + j]
            onward[i, n + m + j] += to_go[i, n + j]


@compiled(**KERNEL)
def _add_separate(diagonals: Array, response: Array, m: int, out: Array) -> None:
    """Add a row of six diagonal blocks, times the derivative of the six unknowns in r."""
    n = len(response) // 3
    for i in range(min(len(out), n)):
        first, second, third = diagonals[0, i], diagonals[1, i], diagonals[2, i]
        for j in range(n + 2 * m):
            out[i, j] += first * response[i, j] + second * response[n + i, j] + third * response[2 * n + i, j]
        out[i, i] += diagonals[STATE, i]
    for i in range(min(len(out), m)):
        out[i, n + i] += diagonals[CONTROL, i]
        out[i, n + m + i] += diagonals[CHANGE, i]


@compiled(**KERNEL)
def _add_mixed(qu: Array, uu: Array, response: Array, work: Workspace, in_controls: bool) -> None:
    """Add the drift's curvature in the controls to the rows of the stages, or else to those of v and Δv."""
    _, n, m = qu.shape
    weighted, hessian = work.weighted, work.hessian
    for s in range(STAGES):
        node = NODES[s]
        for j in range(m):
            level, slope = hessian[n + j], hessian[n + m + j]
            for i in range(n):
                term = qu[s, i, j]
                if not in_controls:
                    weighted[s * n + i, n + j] += term
                    weighted[s * n + i, n + m + j] += node * term
                elif term != 0:
                    for c in range(n + 2 * m):
                        level[c] += term * response[s * n + i, c]
                        slope[c] += node * term * response[s * n + i, c]
            for i in range(m if in_controls else 0):
                term = uu[s, j, i]
                level[n + i] += term
                level[n + m + i] += node * term
                slope[n + i] += node * term
                slope[n + m + i] += node * node * term


@compiled(**KERNEL)
def _add_dense(rows: Array, response: Array, out: Array) -> None:
    """Add rows of a Hessian in z, times ∂z/∂r."""
    first = rows.shape[1] - out.shape[1]
    for i in range(len(rows)):
        for c in range(len(response)):
            term = rows[i, c]
            if term != 0:
                for j in range(out.shape[1]):
                    out[i, j] += term * response[c, j]
        for j in range(out.shape[1]):
            out[i, j] += rows[i, first + j]


@compiled(**KERNEL)
def gradient_after(quadratic: Quadratic, k: int, gradient: Array, step: Array, out: Array) -> None:
    """Write gradient + H·step for interval k. `gradient` has six rows; the others are laid out as z."""
    separate, rank, m = quadratic.separate[k], quadratic.ranks[k], quadratic.modes.shape[1]
    n = (len(step) - 2 * m) // 4
    for a in range(UNKNOWNS):
        row = out[offset(a, n, m) :]
        for i in range(length(a, n, m)):
            total = gradient[a, i]
            if i < n:
                for b in range(CONTROL):
                    total += separate[a, b, i] * step[b * n + i]
            if i < m:
                total += (
                    separate[a, CONTROL, i] * step[4 * n + i] + separate[a, CHANGE, i] * step[4 * n + m + i]
                )
            row[i] = total
    if quadratic.dense_ranks[k] >= 0:
        add_product(1.0, quadratic.dense[quadratic.dense_ranks[k]], step, out)
    for s in range(LAST_STAGE + 1 if rank >= 0 else 0):
        add_product(1.0, quadratic.qq[rank, s], step[s * n :], out[s * n :])
        for part in range(2 if len(quadratic.qu) else 0):
            share, first = NODES[s] if part else 1.0, 4 * n + part * m
            add_product(share, quadratic.qu[rank, s], step[first:], out[s * n :])
            add_transposed(share, quadratic.qu[rank, s], step[s * n :], out[first:])
            add_product(share, quadratic.uu[rank, s], step[4 * n :], out[first:])
            add_product(share * NODES[s], quadratic.uu[rank, s], step[4 * n + m :], out[first:])

"""The compiled time steps of y′ = Ay + b and of C′ = AC + CAᵀ + S, and their discrete adjoint."""

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.simulation.stages import CARRY, GAMMA, TimeStages

_SMALL = 12
"""Up to this size a loop multiplies matrices faster than a call to BLAS."""


class Propagator:
    """The implicit stages of a linear system whose matrix A is given at each stage, or once for all."""

    def __init__(self, stages: TimeStages, matrices: Array) -> None:
        self.spans = GAMMA * np.repeat(stages.spans, 2)
        """γh at each stage."""
        implicit = np.eye(matrices.shape[-1]) - self.spans[:, None, None] * matrices
        self._inverses: Array = np.asarray(np.linalg.inv(implicit))

    def means(self, first: Array, forcing: Array) -> Array:
        """Return y at each stage, for b at each."""
        values = (self.spans[:, None] * forcing)[..., None].copy()
        _carry(self._inverses, np.zeros((0, 0)), first[:, None].copy(), values, False)
        return values[..., 0]

    def covariances(self, first: Array, sources: Array, gains: Array) -> Array:
        """Return C at each stage, for the diagonal S = `sources` + `gains`·diag(C) at each."""
        values = (self.spans[:, None] * sources)[..., None] * np.eye(len(first))
        _carry(self._inverses, self.spans[:, None] * gains, first.copy(), values, False)
        return values

    def mean_multipliers(self, gradient: Array) -> Array:
        """Return the gradient in b at each stage, from that in y at each."""
        values = gradient[..., None].copy()
        _carry(self._transposed(), np.zeros((0, 0)), np.zeros(values.shape[1:]), values, True)
        return np.asarray(values[..., 0] * self.spans[:, None])

    def covariance_multipliers(self, gradient: Array, gains: Array) -> Array:
        """Return the gradient in S at each stage, from that in C at each."""
        values = gradient.copy()
        _carry(self._transposed(), self.spans[:, None] * gains, np.zeros(values.shape[1:]), values, True)
        return np.asarray(values * self.spans[:, None, None])

    def _transposed(self) -> Array:
        return np.ascontiguousarray(self._inverses.swapaxes(1, 2))


@compiled(fastmath={"contract"})
def _multiply(left: Array, right: Array, out: Array) -> None:
    if len(left) > _SMALL:
        np.dot(left, right, out)
        return
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(len(right)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@compiled()
def _sandwich(outer: Array, inner: Array, out: Array, scratch: Array) -> None:
    """Write outer·inner·outerᵀ, for a symmetric `inner`."""
    _multiply(outer, inner, scratch)
    for i in range(len(outer)):
        for j in range(i):
            scratch[i, j], scratch[j, i] = scratch[j, i], scratch[i, j]
    _multiply(outer, scratch, out)


@compiled()
def _solve_lyapunov(inverse: Array, value: Array, scratch: Array) -> None:
    """Replace R by the X that solves X − γh(AX + XAᵀ) = R, given G = (I − γhA)⁻¹.

    X = GRGᵀ + VXVᵀ with V = I − G, and Smith's iteration sums that series by squaring V.
    """
    power, term, spare, size = scratch[0], scratch[1], scratch[2], len(value)
    _sandwich(inverse, value, value, spare)
    for i in range(size):
        for j in range(size):
            power[i, j] = (i == j) - inverse[i, j]
    for _ in range(64):
        _sandwich(power, value, term, spare)
        _multiply(power, power, spare)
        largest = 0.0
        for i in range(size):
            for j in range(size):
                value[i, j] += term[i, j]
                power[i, j] = spare[i, j]
                largest = max(largest, abs(spare[i, j]))
        if not largest > 1e-11:
            break
    # What rounding leaves unsymmetric would grow from step to step.
    for i in range(size):
        for j in range(i):
            value[i, j] = value[j, i]


@compiled()
def _solve_stage(
    inverse: Array, gains: Array, stage: int, known: Array, value: Array, scratch: Array
) -> None:
    """Write the stage's `value` for the right-hand side `known`: a covariance if there are `gains`."""
    if not len(gains):
        _multiply(inverse, known, value)
        return
    size, diagonal = len(value), scratch[3, 0]
    for i in range(size):
        diagonal[i] = 0.0
    for _ in range(200):
        for i in range(size):
            for j in range(size):
                value[i, j] = known[i, j]
            value[i, i] += gains[stage, i] * diagonal[i]
        _solve_lyapunov(inverse, value, scratch)
        is_settled = True
        for i in range(size):
            if gains[stage, i] != 0 and abs(value[i, i] - diagonal[i]) > 1e-14 * abs(value[i, i]):
                is_settled = False
            diagonal[i] = value[i, i]
        if is_settled:
            break


@compiled()
def _carry(inverses: Array, gains: Array, state: Array, values: Array, backward: bool) -> None:
    """Replace each stage's forcing in `values` by its solution, from `state` on, or by its adjoint."""
    rows, columns = state.shape
    known, scratch = np.empty((rows, columns)), np.empty((4, rows, rows))
    for step in range(len(values) // 2):
        one = len(values) - 1 - 2 * step if backward else 2 * step
        other = one - 1 if backward else one + 1
        for stage in (one, other):
            for i in range(rows):
                for j in range(columns):
                    known[i, j] = values[stage, i, j]
                    if stage == one:
                        known[i, j] += state[i, j]
                    else:
                        known[i, j] += (
                            CARRY * values[one, i, j] + (0.0 if backward else 1 - CARRY) * state[i, j]
                        )
            _solve_stage(inverses[stage], gains, stage, known, values[stage], scratch)
        for i in range(rows):
            for j in range(columns):
                state[i, j] = values[other, i, j] + (1 - CARRY if backward else 0.0) * values[one, i, j]

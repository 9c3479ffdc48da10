"""The cost of a path by quadrature, end jumps included, with its first and second derivatives."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.costs.base import DQ, DU, Q, U
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.jit import compiled
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.radau import (
    CHANGE,
    CONTROL,
    LAST_STAGE,
    STAGE_CONTROLS,
    STAGE_SLOPES,
    STAGES,
    UNIT,
    UNKNOWNS,
    WEIGHTS,
)

_JUMP_TIME = 1e-6
"""The share of the duration over which a jump is charged. Any share gives the same cost, up to rounding."""

_STAGE_MAPS = np.stack([UNIT[:STAGES], STAGE_SLOPES, STAGE_CONTROLS, UNIT[[CHANGE] * STAGES]], axis=1)


class Charge(NamedTuple):
    """A path's cost, and its gradient in each interval's unknowns."""

    by_interval: Array
    gross: float
    """The sum of the sizes of the cost's terms."""
    gradient: Array
    """Shape (intervals, 6, n)."""
    curvature: Array
    """The Lagrangian's second derivatives at each quadrature point."""


class _Rule(NamedTuple):
    """Quadrature points. At each, (x, x′, v, v′) = map·(the owner's unknowns) + reach·(final push)."""

    owners: NDArray[np.intp]
    maps: Array
    reach: Array
    weights: Array


class Objective:
    """W = Σ weight·ℓᵢ(q, q′, u, u′), over the stages and over points along the two jumps.

    During a jump q stands still while u and q′ move in a straight line. As ℓ is affine in u′ there, the jump
    costs T·∫₀¹ [ℓ(u′ = Δu/T) − ℓ(u′ = 0)] ds, for any T. So a jump is just more quadrature points.
    """

    def __init__(self, move: Move, freedom: Freedom, time: Array) -> None:
        self._lagrangian = move.lagrangian
        widths = time[1:] - time[:-1]
        rule = _stage_rule(widths, move.model.size)
        if freedom.jumping.any():
            order = 1 if isinstance(move.lagrangian, QuadraticLagrangian) else 12
            jumps = _jump_rule(widths, freedom, order, _JUMP_TIME * move.duration)
            rule = _Rule._make(np.concatenate(both) for both in zip(rule, jumps, strict=True))
        self._rule = rule
        self._hessian: Array | None = None
        self._units = np.ones((move.model.size, 4))
        self._units[:, U] = self._units[:, DU] = 1 / move.model.gain
        self._origins = rule.reach[:, None, :] * (freedom.final[:, None] * self._units)
        self._origins[..., Q] += move.start.state
        self._origins[..., U] += move.start.control

    def __call__(self, unknowns: Array) -> Charge:
        owners, maps, _, weights = self._rule
        points = _points(owners, maps, self._units, self._origins, unknowns)
        value, slope, curvature = self._lagrangian.expand(points)
        gradient, costs = np.zeros(unknowns.shape), np.zeros(len(unknowns))
        value, slope = np.ascontiguousarray(value), np.ascontiguousarray(slope)
        gross = _add_up(owners, maps, self._units, weights, value, slope, costs, gradient)
        return Charge(costs, gross, gradient, curvature)

    def hessian(self, charge: Charge) -> Array:
        """Return the second derivatives, of shape (intervals, 6, 6, n): no cost couples coordinates."""
        if self._hessian is None or not isinstance(self._lagrangian, QuadraticLagrangian):
            owners, maps, _, weights = self._rule
            self._hessian = np.zeros((len(charge.gradient), UNKNOWNS, *charge.gradient.shape[1:]))
            curvature = np.array(charge.curvature, order="C")
            _add_curvature(owners, maps, self._units, weights, curvature, self._hessian)
        return self._hessian


def _stage_rule(widths: Array, size: int) -> _Rule:
    maps = np.empty((len(widths), *_STAGE_MAPS.shape))
    maps[:] = _STAGE_MAPS
    maps[:, :, DQ::2] /= widths[:, None, None, None]
    return _Rule(
        owners=np.arange(len(widths)).repeat(STAGES),
        maps=maps.reshape(-1, 4, UNKNOWNS),
        reach=np.zeros((len(widths) * STAGES, 4)),
        weights=(widths[:, None] * WEIGHTS).reshape(-1, 1).repeat(size, axis=1),
    )


def _jump_rule(widths: Array, freedom: Freedom, order: int, jump_time: float) -> _Rule:
    unit_maps, unit_reach, weights = _unit_jump_rule(order)
    maps, reach, last = unit_maps.copy(), unit_reach.copy(), 2 * order
    maps[last:, DQ] += STAGE_SLOPES[LAST_STAGE] / widths[-1]
    maps[:, DU] /= jump_time
    reach[:, DU] /= jump_time
    owners = np.array([0] * last + [len(widths) - 1] * last)
    return _Rule(owners, maps, reach, jump_time * weights[:, None] * freedom.jumping)


@cache
def _unit_jump_rule(order: int) -> tuple[Array, Array, Array]:
    """Return the maps, reach and weights of both jumps for T = 1, without the velocity before the last."""
    roots, weights = np.polynomial.legendre.leggauss(order)
    shares, moving = np.tile((roots + 1) / 2, 2)[:, None], np.repeat([1.0, 0.0], order)[:, None]
    maps, reach = np.zeros((2, 2 * order, 4, UNKNOWNS)), np.zeros((2, 2 * order, 4))
    before = STAGE_CONTROLS[LAST_STAGE]
    maps[0, :, DQ] = maps[0, :, U] = shares * UNIT[CONTROL]
    maps[0, :, DU] = moving * UNIT[CONTROL]
    maps[1, :, Q] = UNIT[LAST_STAGE]
    maps[1, :, DQ], maps[1, :, U], maps[1, :, DU] = -shares * before, (1 - shares) * before, -moving * before
    reach[1, :, DQ:] = np.hstack([shares, shares, moving])
    return maps.reshape(-1, 4, UNKNOWNS), reach.reshape(-1, 4), np.tile(np.append(weights, -weights) / 2, 2)


@compiled()
def _points(owners: NDArray[np.intp], maps: Array, units: Array, origins: Array, unknowns: Array) -> Array:
    points = np.empty(origins.shape)
    for p, owner in enumerate(owners):
        for i in range(len(units)):
            for a in range(4):
                total = 0.0
                for b in range(UNKNOWNS):
                    total += maps[p, a, b] * unknowns[owner, b, i]
                points[p, i, a] = origins[p, i, a] + units[i, a] * total
    return points


@compiled()
def _add_up(
    owners: NDArray[np.intp],
    maps: Array,
    units: Array,
    weights: Array,
    value: Array,
    slope: Array,
    costs: Array,
    gradient: Array,
) -> float:
    """Add each point's term to its owner's cost and gradient, and return the sum of the terms' sizes."""
    gross = 0.0
    for p, k in enumerate(owners):
        for i in range(len(units)):
            if weights[p, i] != 0:
                costs[k] += weights[p, i] * value[p, i]
                gross += abs(weights[p, i] * value[p, i])
                for c in range(UNKNOWNS):
                    total = 0.0
                    for a in range(4):
                        total += units[i, a] * slope[p, i, a] * maps[p, a, c]
                    gradient[k, c, i] += weights[p, i] * total
    return gross


@compiled()
def _add_curvature(
    owners: NDArray[np.intp], maps: Array, units: Array, weights: Array, curvature: Array, hessian: Array
) -> None:
    for p, k in enumerate(owners):
        for i in range(len(units)):
            for a in range(4):
                for b in range(4):
                    if weights[p, i] != 0 and curvature[p, i, a, b] != 0:
                        term = weights[p, i] * units[i, a] * curvature[p, i, a, b] * units[i, b]
                        for c in range(UNKNOWNS):
                            for d in range(UNKNOWNS):
                                hessian[k, c, d, i] += term * maps[p, a, c] * maps[p, b, d]

"""Sums of a Lagrangian and its derivatives over quadrature points, at the stages and along the jumps.

During a jump q stands still while u moves in a straight line. As L is affine in u′ there, the jump costs
T·∫₀¹ [L(u′ = Δu/T) − L(u′ = 0)] ds, for any T. So a jump is just more quadrature points.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.costs.base import DQ, DU, Q, U
from equishift.jit import compiled
from equishift.protocols.optimal.discrete.radau import (
    CHANGE,
    CONTROL,
    STAGE_CONTROLS,
    STAGE_SLOPES,
    STAGES,
    STATE,
    UNIT,
    UNKNOWNS,
    WEIGHTS,
    length,
    offset,
)

_JUMP_TIME = 1e-6
"""The share of the duration over which a jump is charged. Any share gives the same cost, up to rounding."""

_STAGE_MAPS = np.stack([UNIT[:STAGES], STAGE_SLOPES, STAGE_CONTROLS, UNIT[[CHANGE] * STAGES]], axis=1)


class Rule(NamedTuple):
    """Quadrature points, the stages' first. At each, (x, x′, v, v′) = map·(the owner's unknowns).

    Along a jump the map leaves x′ out.
    """

    owners: NDArray[np.intp]
    maps: Array
    weights: Array


def rule_for(time: Array, jump_order: int) -> Rule:
    """Return the rule for a mesh, with this many Gauss points along each jump."""
    widths = time[1:] - time[:-1]
    moving, jumps = widths.nonzero()[0], (widths == 0).nonzero()[0]
    maps = np.empty((len(moving), *_STAGE_MAPS.shape))
    maps[:] = _STAGE_MAPS
    maps[:, :, DQ::2] /= widths[moving, None, None, None]
    rule = Rule(
        moving.repeat(STAGES), maps.reshape(-1, 4, UNKNOWNS), (widths[moving, None] * WEIGHTS).ravel()
    )
    if jump_order == 0:
        return rule
    unit_maps, weights = _unit_jump_rule(jump_order)
    jump_maps, jump_time = np.concatenate([unit_maps] * len(jumps)), _JUMP_TIME * time[-1]
    jump_maps[:, DU] /= jump_time
    return Rule(
        np.concatenate([rule.owners, jumps.repeat(len(weights))]),
        np.concatenate([rule.maps, jump_maps]),
        np.concatenate([rule.weights, *[jump_time * weights] * len(jumps)]),
    )


@cache
def _unit_jump_rule(order: int) -> tuple[Array, Array]:
    roots, weights = np.polynomial.legendre.leggauss(order)
    maps = np.zeros((2 * order, 4, UNKNOWNS))
    maps[:, Q, STATE] = maps[:, U, CONTROL] = maps[:order, DU, CHANGE] = 1
    maps[:, U, CHANGE] = np.tile((roots + 1) / 2, 2)
    return maps, np.append(weights, -weights) / 2


@compiled()
def points_of(rule: Rule, origin: Array, unknowns: Array) -> Array:
    """Return the Lagrangian's arguments at each point: `origin` plus what the maps give."""
    points = np.empty((len(rule.owners), len(origin), 4))
    for p, k in enumerate(rule.owners):
        for a in range(4):
            for i in range(len(origin)):
                points[p, i, a] = origin[i, a]
            for b in range(UNKNOWNS):
                weight = rule.maps[p, a, b]
                if weight != 0:
                    for i in range(len(origin)):
                        points[p, i, a] += weight * unknowns[k, b, i]
    return points


@compiled()
def add_up(rule: Rule, value: Array, slope: Array, intervals: int) -> tuple[float, float, Array, Array]:
    """Return the cost, the sum of its terms' sizes, and each interval's cost and gradient."""
    rows, cost, gross = value.shape[1], 0.0, 0.0
    costs, gradient = np.zeros(intervals), np.zeros((intervals, UNKNOWNS, rows))
    for p, k in enumerate(rule.owners):
        for i in range(rows):
            costs[k] += rule.weights[p] * value[p, i]
            gross += abs(rule.weights[p] * value[p, i])
        for a in range(4):
            for b in range(UNKNOWNS):
                weight = rule.weights[p] * rule.maps[p, a, b]
                if weight != 0:
                    for i in range(rows):
                        gradient[k, b, i] += weight * slope[p, i, a]
    for k in range(intervals):
        cost += costs[k]
    return cost, gross, costs, gradient


@compiled()
def add_up_quadratic(
    rule: Rule, origin: Array, hessian: Array, prices: Array, unknowns: Array
) -> tuple[float, float, Array, Array]:
    """Return what `add_up` does for the terms ½zᵀHz + price·v, in one pass that stores no point."""
    costs, gradient, point = np.zeros(len(unknowns)), np.zeros(unknowns.shape), np.empty(4)
    cost = gross = 0.0
    for p in range(len(rule.owners)):
        k, weight = rule.owners[p], rule.weights[p]
        for i in range(len(prices)):
            for a in range(4):
                total = origin[i, a]
                for b in range(UNKNOWNS):
                    total += rule.maps[p, a, b] * unknowns[k, b, i]
                point[a] = total
            value = prices[i] * point[U]
            for a in range(4):
                slope = 0.0
                for b in range(4):
                    slope += hessian[i, a, b] * point[b]
                value += slope * point[a] / 2
                slope += prices[i] if a == U else 0.0
                if slope != 0:
                    for b in range(UNKNOWNS):
                        gradient[k, b, i] += weight * rule.maps[p, a, b] * slope
            costs[k] += weight * value
            gross += abs(weight * value)
    for k in range(len(costs)):
        cost += costs[k]
    return cost, gross, costs, gradient


@compiled(_nrt=False)
def add_curvature(rule: Rule, curvature: Array, hessian: Array) -> None:
    """Add each row's own second derivatives to its 6×6 block. `curvature` may hold one point for all."""
    for p, k in enumerate(rule.owners):
        own, maps = curvature[min(p, len(curvature) - 1)], rule.maps[p]
        for i in range(len(own)):
            for a in range(4):
                for b in range(4):
                    term = rule.weights[p] * own[i, a, b]
                    if term != 0:
                        for c in range(UNKNOWNS):
                            for d in range(UNKNOWNS if maps[a, c] != 0 else 0):
                                hessian[k, c, d, i] += term * maps[a, c] * maps[b, d]


@compiled(_nrt=False)
def add_coupling(rule: Rule, coupled: NDArray[np.intp], coupling: Array, n: int, dense: Array) -> None:
    """Add second derivatives between the arguments `coupled` to each interval's Hessian in its unknowns."""
    m = (dense.shape[1] - 4 * n) // 2
    for p, k in enumerate(rule.owners):
        maps = rule.maps[p]
        for first in range(len(coupled)):
            i, a = divmod(coupled[first], 4)
            for c in range(UNKNOWNS):
                if maps[a, c] == 0 or i >= length(c, n, m):
                    continue
                row, weight = dense[k, offset(c, n, m) + i], rule.weights[p] * maps[a, c]
                for second in range(len(coupled)):
                    j, b = divmod(coupled[second], 4)
                    for d in range(UNKNOWNS if coupling[p, first, second] != 0 else 0):
                        if j < length(d, n, m):
                            row[offset(d, n, m) + j] += weight * coupling[p, first, second] * maps[b, d]

"""The cost of a trajectory, jumps included, with its first and second derivatives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.costs.base import DQ, DU, Q, U
from equishift.formulas.evaluate import Formulas
from equishift.protocols.optimal.discrete import quadrature
from equishift.protocols.optimal.discrete.radau import CHANGE, CONTROL, STAGES, STATE, UNKNOWNS
from equishift.protocols.optimal.discrete.system import SmoothSystem

_JUMP_ORDER = 12
_UNUSED = np.zeros(0)


class PathCost(NamedTuple):
    """A trajectory's cost, and its gradient in each interval's unknowns."""

    cost: float
    gross: float
    """The sum of the sizes of the cost's terms."""
    by_interval: Array
    gradient: Array
    points: Array
    """The Lagrangian's arguments at each quadrature point, if its second derivatives depend on them."""
    slope: Array
    """Its gradient there."""
    curvature: Array
    """Each row's own second derivatives there, or at one point for all."""
    end: Array = np.zeros(0)
    """The final (q, u), if the cost has a term in it."""


class Hessian(NamedTuple):
    """The cost's second derivatives in each interval's unknowns."""

    separate: Array
    """Those within a row, of shape (intervals, 6, 6, max(n, m))."""
    dense_ranks: NDArray[np.intp]
    """Each interval's place in `dense`, or −1."""
    dense: Array
    """All others, in the 4n + 2m unknowns."""


class Objective:
    """W = Σ weight·L(q, q′, u, u′), over the stages and over points along the jumps.

    At a stage q′ is the cubic's slope, which is linear in the unknowns. Along a jump it is f(q, u), which
    matters only to a cost that has a product of q′ and u′.
    """

    def __init__(self, system: SmoothSystem, time: Array) -> None:
        self._system, self._terms = system, system.terms
        terms, (n, m), is_jump = self._terms, system.shape, time[1:] == time[:-1]
        is_exact = terms.quadratic is not None and (system.is_added or not terms.charges_velocity_in_jumps)
        order = (1 if is_exact else _JUMP_ORDER) if terms.charges_jumps else 0
        self._rule = quadrature.rule_for(time, order)
        self._jumps = is_jump.nonzero()[0]
        self._along_jumps = slice(STAGES * (len(is_jump) - len(self._jumps)), None)
        self._follows_drift = order > 0 and terms.charges_velocity_in_jumps
        self._dense_ranks, count = np.full(len(is_jump), -1), 0
        if self._follows_drift or len(terms.coupled):
            is_dense = is_jump | (len(terms.coupled) > 0)
            self._dense_ranks[is_dense] = np.arange(count := int(is_dense.sum()))
        elif terms.energy:
            self._dense_ranks[-1], count = 0, 1
            self._first_energy = float(
                terms.energy(np.append(system.move.start.state, system.move.start.control))[0]
            )
        self._dense_shape = (count, 4 * n + 2 * m, 4 * n + 2 * m)
        self._separate: Array | None = None

    def __call__(self, unknowns: Array) -> PathCost:
        terms = self._terms
        if terms.quadratic is None or self._follows_drift:
            charge = self._by_points(unknowns)
        else:
            sums = quadrature.add_up_quadratic(
                self._rule, terms.origin, terms.quadratic, terms.prices, unknowns
            )
            charge = PathCost(*sums, _UNUSED, _UNUSED, terms.quadratic[None])
        return self._with_energy(charge, terms.energy, unknowns) if terms.energy else charge

    def _by_points(self, unknowns: Array) -> PathCost:
        system, terms, n = self._system, self._terms, self._system.shape[0]
        points = quadrature.points_of(self._rule, terms.origin, unknowns)
        if self._follows_drift:
            displacements, pushes = self._in_jumps(points)
            points[self._along_jumps, :n, DQ] = system.velocity(displacements, pushes).reshape(-1, n)
        else:
            # Any q′ at which the cost is defined will do.
            points[self._along_jumps, :, DQ] = points[0, :, DQ]
        if terms.quadratic is None:
            value, slope, curvature = system.move.lagrangian.expand(points)
            value, slope = np.ascontiguousarray(value), np.ascontiguousarray(slope)
        else:
            # A cost with prices charges no jump, so it never comes this way.
            slope = np.einsum("iab,pib->pia", terms.quadratic, points, order="C")
            value, curvature = np.einsum("pia,pia->pi", slope, points, order="C") / 2, terms.quadratic[None]
        charge = PathCost(
            *quadrature.add_up(self._rule, value, slope, len(unknowns)), points, slope, curvature
        )
        if self._follows_drift:
            self._add_drift_gradient(charge)
        return charge

    def hessian(self, charge: PathCost) -> Hessian:
        """Return the second derivatives. The caller may change `separate`."""
        terms, rule = self._terms, self._rule
        if self._separate is None or terms.quadratic is None:
            self._separate = np.zeros((len(charge.gradient), UNKNOWNS, *charge.gradient.shape[1:]))
            quadrature.add_curvature(rule, np.array(charge.curvature, order="C"), self._separate)
        dense, coupling = np.zeros(self._dense_shape), None
        if len(terms.coupled):
            coupling = np.array(self._system.move.lagrangian.coupling(charge.points), order="C")
            quadrature.add_coupling(rule, terms.coupled, coupling, self._system.shape[0], dense)
        if self._follows_drift:
            first = STAGES * self._system.shape[0]
            dense[self._dense_ranks[self._jumps], first:, first:] += self._drift_hessian(charge, coupling)
        if terms.energy:
            n = self._system.shape[0]
            dense[0, STAGES * n : CONTROL * n, STAGES * n : CONTROL * n] = terms.energy.hessian(
                charge.end, np.ones(1)
            )[:n, :n]
        return Hessian(self._separate.copy(), self._dense_ranks, dense)

    def _with_energy(self, charge: PathCost, energy: Formulas, unknowns: Array) -> PathCost:
        """Return the heat with the change of the energy added."""
        move, n = self._system.move, self._system.shape[0]
        end = np.append(move.start.state + unknowns[-1, STATE, :n], move.target.control)
        change = float(energy(end)[0]) - self._first_energy
        charge.by_interval[-1] += change
        charge.gradient[-1, STATE, :n] += energy.jacobian(end, 0, n)[0]
        gross = charge.gross + abs(change) + 1e-3 * abs(self._first_energy)
        return charge._replace(cost=charge.cost + change, gross=gross, end=end)

    def _by_jump(self, values: Array) -> Array:
        return values[self._along_jumps].reshape(len(self._jumps), -1, *values.shape[1:])

    def _in_jumps(self, points: Array) -> tuple[Array, Array]:
        """Return the displacements and the pushes along each jump."""
        (n, m), moved = self._system.shape, self._by_jump(points) - self._terms.origin
        return moved[..., :n, Q], moved[..., :m, U]

    def _drift_map(self, charge: PathCost) -> Array:
        """Return ∂q′/∂(x, v, Δv) at each point of each jump."""
        place, shares = self._in_jumps(charge.points), self._by_jump(self._rule.maps)[..., U, CHANGE]
        in_push = self._system.push_jacobian(*place)
        in_state = self._system.state_jacobian(*place)
        return np.concatenate([in_state, in_push, shares[..., None, None] * in_push], axis=-1)

    def _drift_weights(self, charge: PathCost) -> Array:
        """Return what q′ weighs in the cost, at each point of each jump."""
        slope = self._by_jump(charge.slope)[..., : self._system.shape[0], DQ]
        return self._by_jump(self._rule.weights)[..., None] * slope

    def _add_drift_gradient(self, charge: PathCost) -> None:
        n, m = self._system.shape
        extra = np.einsum("jpi,jpir->jr", self._drift_weights(charge), self._drift_map(charge))
        charge.gradient[self._jumps, STATE, :n] += extra[:, :n]
        charge.gradient[self._jumps, CONTROL:, :m] += extra[:, n:].reshape(-1, 2, m)

    def _drift_hessian(self, charge: PathCost, coupling: Array | None) -> Array:
        """Return what q′ = f(q, u) adds to each jump's Hessian in (x, v, Δv), by the chain rule."""
        (n, m), rows, count = self._system.shape, len(self._terms.origin), len(self._jumps)
        own = self._by_jump(np.broadcast_to(charge.curvature, (*charge.points.shape, 4)))[..., :n, DQ, :]
        mixed = np.zeros((*own.shape[:3], rows, 4))
        mixed[:, :, np.arange(n), np.arange(n)] = own
        if coupling is not None:
            coupled = self._terms.coupled
            chosen = np.flatnonzero((coupled % 4 == DQ) & (coupled < 4 * n))
            flat = mixed.reshape(*own.shape[:3], -1)
            flat[:, :, coupled[chosen, None] // 4, coupled] += self._by_jump(coupling)[:, :, chosen]
        maps, chain = self._by_jump(self._rule.maps)[..., None, None], self._drift_map(charge)
        shares, in_push = maps[:, :, U, CHANGE], mixed[..., :m, U]
        in_change = shares * in_push + maps[:, :, DU, CHANGE] * mixed[..., :m, DU]
        across = 2 * np.concatenate([mixed[..., :n, Q], in_push, in_change], axis=-1)
        across += mixed[..., :n, DQ] @ chain
        across *= self._by_jump(self._rule.weights)[..., None, None]
        hessian = chain.reshape(count, -1, n + 2 * m).swapaxes(1, 2) @ across.reshape(count, -1, n + 2 * m)
        *_, qq, qu, uu = self._system.derivatives(*self._in_jumps(charge.points), self._drift_weights(charge))
        hessian[:, :n, :n] += qq.sum(axis=1)
        if len(qu):
            hessian[:, :n, n:] += 2 * np.concatenate([qu, shares * qu], axis=-1).sum(axis=1)
            wide = np.concatenate([uu, shares * uu], axis=-1)
            hessian[:, n:, n:] += np.concatenate([wide, shares * wide], axis=-2).sum(axis=1)
        symmetric: Array = (hessian + hessian.swapaxes(1, 2)) / 2
        return symmetric

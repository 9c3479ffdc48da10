"""The exact stationary path of a linearised step, however stiff, and what kind of extremum it is.

The Euler–Lagrange equation 2KQ″ + (C − Cᵀ)Q′ − 2PQ = 0 has growing solutions, so shooting overflows.
Instead, the stationary cost of a span is kept as a quadratic form in its ends. A span short enough for a
Taylor series is doubled until it covers the step, each time eliminating the state in the middle. The
pivots of these eliminations are the second variation, so their signs tell a minimum from a saddle.
"""

import math
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.errors import DegenerateCostError, NotConvergedError
from equishift.protocols.method import Optimality
from equishift.protocols.stepwise.linear_step import LinearStep, symmetric

# With rate × length at most 1/2, a span has no conjugate point, and this many terms reach rounding.
_TAYLOR_TERMS = 19
_MOST_DOUBLINGS = 44


class _Span(NamedTuple):
    """The cost ½dᵀXd + dᵀYQ + ½QᵀVQ of going from Q to Q + d. In d, slow modes keep their digits."""

    x: Array
    y: Array
    v: Array


class StationaryPath:
    """The path of a `LinearStep` at which the cost is stationary, in time scaled to [0, 1]."""

    def __init__(self, step: LinearStep) -> None:
        self.step = step
        # In this basis, K is diagonal with the entries ±1.
        self.basis, self.signs = _normalise(step)
        form, tau = step.form, step.duration
        self.cross = tau * self.basis.T @ form.cross @ self.basis
        self.stiffness = self.signs[:, None] * (tau**2 * self.basis.T @ form.potential @ self.basis)
        self.rotation = self.signs[:, None] * (self.cross.T - self.cross) / 2
        self.terminal = tau * self.basis.T @ form.terminal @ self.basis
        self.load = tau * self.basis.T @ form.load

        rate = max(math.sqrt(_norm(self.stiffness)), _norm(self.rotation), 0.5)
        if not rate < 2**_MOST_DOUBLINGS:
            raise _lost_in_rounding()
        doublings = math.ceil(math.log2(2 * rate))
        self.length = 0.5**doublings
        self.shortest = span = self._short_span()
        self.halvings: list[tuple[Array, Array]] = []
        pivot_signs = []
        for _ in range(doublings):
            check_budget()
            span, pivot = self._doubled(span)
            pivot_signs.append(np.sign(np.linalg.eigvalsh(pivot)))
        last = symmetric(span.x + self.terminal)
        values, _, _ = _balanced_eigen(last, np.abs(span.x) + np.abs(self.terminal))
        if np.abs(values).min() <= 1e-11:
            raise DegenerateCostError(
                "The step ends exactly at a conjugate point, where the cost has no stationary protocol. "
                "Change the duration or the number of steps.",
                "/duration",
            )
        self.end = -np.linalg.solve(last, self.load)
        self.optimality, self.reason = _classify(self.signs, np.concatenate([*pivot_signs, np.sign(values)]))
        self._verify()

    def control(self, times: Array) -> Array:
        """Return Λ = Q′ + MQ at `times` in [0, τ]."""
        state, velocity = self._path(times / self.step.duration)
        control: Array = velocity @ self.basis.T / self.step.duration
        return control + state @ (self.step.relaxation @ self.basis).T

    def _short_span(self) -> _Span:
        size = len(self.signs)
        identity, zero = np.eye(size), np.zeros((size, size))
        # Row by row: the response of Q and Q′ to each unit start, first of Q and then of Q′.
        moved, sped = self._increments(
            np.vstack([identity, zero]), np.vstack([zero, identity]), np.array([[self.length]])
        )
        to_velocity = np.linalg.inv(moved[size:].T)
        mass = 2 * self.signs[:, None]
        turn = sped[size:].T @ to_velocity
        return _Span(
            x=mass * (to_velocity + turn) + self.cross,
            y=(mass * turn + self.cross).T,
            v=mass * (sped[:size].T - turn @ moved[:size].T),
        )

    def _doubled(self, span: _Span) -> tuple[_Span, Array]:
        """Join two spans. The first one's share of d is then A·d + B·Q, and (A, B) goes to `halvings`."""
        pivot = symmetric(2 * span.x - 2 * span.y + span.v)
        pull = span.y.T - span.x
        try:
            from_change, from_state = np.hsplit(-np.linalg.solve(pivot, np.hstack([pull, span.v])), 2)
        except np.linalg.LinAlgError:
            raise _lost_in_rounding() from None
        self.halvings.append((from_change, from_state))
        joined = _Span(
            span.x + pull.T @ from_change, span.y + pull.T @ from_state, 2 * span.v + span.v @ from_state
        )
        return joined, pivot

    def _path(self, times: Array) -> tuple[Array, Array]:
        """Return Q and Q′, by halving down to the short span that holds each time."""
        state, change = np.zeros((len(times), len(self.end))), np.tile(self.end, (len(times), 1))
        offset, length = times[:, None], 1.0
        for from_change, from_state in reversed(self.halvings):
            length /= 2
            first = change @ from_change.T + state @ from_state.T
            is_late = offset >= length
            state, change = state + is_late * first, np.where(is_late, change - first, first)
            offset = offset - is_late * length
        x, y, v = self.shortest
        momentum = change @ (x - y.T).T + state @ (y - v).T
        velocity = (momentum - state @ self.cross.T) * self.signs / 2
        moved, sped = self._increments(state, velocity, offset)
        return state + moved, velocity + sped

    def _increments(self, state: Array, velocity: Array, time: Array) -> tuple[Array, Array]:
        """Return how much Q and Q′ change in a short time, by Taylor's series."""
        moved, sped = np.zeros_like(state), np.zeros_like(state)
        for order in range(1, _TAYLOR_TERMS):
            acceleration = state @ self.stiffness.T + velocity @ self.rotation.T
            state, velocity = velocity * (time / order), acceleration * (time / order)
            moved += state
            sped += velocity
            if not (state.any() or velocity.any()):
                break
        return moved, sped

    def _verify(self) -> None:
        """Check the condition at the free end, which a nearly singular pivot on the way would spoil."""
        states, velocities = self._path(np.linspace(0, 1, 8))
        end = self.cross + self.terminal
        residual = 2 * self.signs * velocities[-1] + end @ states[-1] + self.load
        size = np.abs(velocities).max() + (np.abs(end) @ np.abs(states[-1])).max() + np.abs(self.load).max()
        if not np.abs(residual).max() <= 1e-6 * size:
            raise _lost_in_rounding()


def _normalise(step: LinearStep) -> tuple[Array, Array]:
    """Return T and the signs with TᵀKT = diag(signs), or refuse a singular K."""
    c = step.coefficients
    terms = np.diag(np.abs(c.alpha) + np.abs(c.gamma)) + symmetric(np.abs(c.eta[:, None] * step.relaxation))
    values, vectors, units = _balanced_eigen(step.form.kinetic, terms)
    if np.abs(values).min() <= 1e-12:
        raise DegenerateCostError(
            "In the paper's expansion, the cost puts no price on the speed of some motion (K = α − γ + "
            "sym(ηM) is singular), so no protocol is stationary. Give every coordinate an `eta`, `alpha` "
            "or `gamma`, or use the method `optimal`, which takes the cost in full.",
            "/cost",
        )
    return vectors / units[:, None] / np.sqrt(np.abs(values)), np.sign(values)


def _balanced_eigen(matrix: Array, terms: Array) -> tuple[Array, Array, Array]:
    """Diagonalise a symmetric matrix in units that make the `terms` summed into its diagonal about 1."""
    if not np.isfinite(terms).all():
        raise _lost_in_rounding()
    units = np.sqrt(np.where(terms.diagonal() > 0, terms.diagonal(), terms.max(axis=1)))
    units[units == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / np.outer(units, units))
    return values, vectors, units


def _classify(kinetic_signs: Array, pivot_signs: Array) -> tuple[Optimality, str]:
    if np.any(kinetic_signs != kinetic_signs[0]):
        return "saddle", "K = α − γ + sym(ηM) is indefinite, so fast wiggles lower the cost without bound"
    if np.any(pivot_signs != kinetic_signs[0]):
        return "saddle", "the step is longer than its first conjugate point, so slow swings lower the cost"
    if kinetic_signs[0] < 0:
        return "maximum", "K = α − γ + sym(ηM) is negative definite, so every other protocol costs less"
    return "minimum", ""


def _norm(matrix: Array) -> float:
    return float(np.abs(matrix).sum(axis=1).max())


def _lost_in_rounding() -> NotConvergedError:
    return NotConvergedError(
        "The step's exact solution is lost in rounding: its rates span too wide a range, or it is in "
        "resonance with its duration. Change the duration or the number of steps.",
        "/duration",
    )

"""One step with its drift linearised and its cost expanded into the paper's coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array, show
from equishift.costs.base import DQ, DU, Q, U
from equishift.costs.bilinear import PRODUCTS
from equishift.equilibria import Equilibrium
from equishift.errors import DegenerateCostError
from equishift.protocols.method import Coefficients
from equishift.protocols.move import Move


class QuadraticForm(NamedTuple):
    """W = ∫(Q′ᵀKQ′ + Q′ᵀCQ + QᵀPQ) dt + ½Q(τ)ᵀSQ(τ) + bᵀQ(τ) + a constant."""

    kinetic: Array
    """K = α − γ + sym(ηM)."""
    cross: Array
    """C = αM + Mᵀγ."""
    potential: Array
    """P = sym(νM)."""
    terminal: Array
    """S = ν − 2 sym(γM) + MᵀηM."""
    load: Array
    """b = (γ − Mᵀη)ε."""


@dataclass(frozen=True, eq=False)
class LinearStep:
    """Q′ = −MQ + Λ over [0, τ], from Q = Λ = 0 to Λ = ε, with Q and Λ the displacements of q and g·u."""

    relaxation: Array
    """M."""
    change: Array
    """ε."""
    duration: float
    """τ."""
    displacement: Array
    """q*(ε): how far the true equilibrium moves."""
    coefficients: Coefficients
    """In the units of Λ."""

    @cached_property
    def form(self) -> QuadraticForm:
        """The cost in terms of the path alone, jumps included."""
        m, c = self.relaxation, self.coefficients
        return QuadraticForm(
            kinetic=np.diag(c.alpha - c.gamma) + symmetric(c.eta[:, None] * m),
            cross=c.alpha[:, None] * m + m.T * c.gamma,
            potential=symmetric(c.nu[:, None] * m),
            terminal=np.diag(c.nu) - 2 * symmetric(c.gamma[:, None] * m) + m.T @ (c.eta[:, None] * m),
            load=c.gamma * self.change - m.T @ (c.eta * self.change),
        )

    @property
    def inertia(self) -> Array:
        """The paper's a = η + (α − γ)/Mᵢᵢ."""
        c = self.coefficients
        return c.eta + (c.alpha - c.gamma) / self.relaxation.diagonal()

    @property
    def squared_rates(self) -> Array:
        """The paper's r² = ν/a, and 0 wherever ν is."""
        nu = self.coefficients.nu
        return np.where(nu == 0, 0.0, nu / self.inertia)

    @property
    def coupling(self) -> float:
        """The largest Σⱼ≠ᵢ|Mᵢⱼ| / |Mᵢᵢ|."""
        size = np.abs(self.relaxation)
        return float(np.max(size.sum(axis=1) / size.diagonal()) - 1)

    def line(self, velocity: Array, times: Array) -> Array:
        """Return the control Λ = (I + tM)·v, which moves the state at the constant velocity v."""
        return velocity + times[:, None] * (self.relaxation @ velocity)


def symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def expand_cost(move: Move, at: Equilibrium) -> tuple[Coefficients, bool]:
    """Return the paper's coefficients at an equilibrium, and whether they leave out terms that matter.

    Only constants and total derivatives of u can be dropped for free.
    """
    point = np.zeros((move.model.size, 4))
    point[:, Q], point[:, U] = at.state, at.control
    _, gradient, hessian = move.lagrangian.expand(point)
    across = move.lagrangian.coupling(point)
    if len(coupled := move.lagrangian.coupled):
        rows, columns = np.divmod(coupled, 4)
        first, second = np.nonzero(rows[:, None] == rows)
        hessian = hessian.copy()
        hessian[rows[first], columns[first], columns[second]] += across[first, second]
        across[first, second] = 0.0
    coefficients = {name: hessian[:, a, b] + 0.0 for name, (a, b) in PRODUCTS.items()}
    if not np.isfinite(list(coefficients.values())).all():
        raise DegenerateCostError(
            f"The cost has no finite second derivatives at rest at {show(at.state)}, so it cannot be "
            "expanded there. Smooth it, or use the method `ramp` or `given`.",
            "/cost",
        )
    dropped = (across, gradient[:, [Q, DQ, U]], hessian[:, Q, DQ], hessian[:, [Q, DQ, U, DU], [Q, DQ, U, DU]])
    return Coefficients(**coefficients), any(terms.any() for terms in dropped)


def linearise(
    move: Move, start: Equilibrium, end: Equilibrium, duration: float, cost: Coefficients
) -> LinearStep:
    """Return the step from `start` to `end`, with the gain g taken into the control and the coefficients."""
    gain = move.model.gain
    return LinearStep(
        relaxation=-move.model.state_jacobian(start.state, start.control),
        change=gain * (end.control - start.control),
        duration=duration,
        displacement=end.state - start.state,
        coefficients=Coefficients(
            cost.nu / gain, cost.alpha / gain, cost.gamma / gain, cost.eta / gain, cost.eta_tilde / gain**2
        ),
    )

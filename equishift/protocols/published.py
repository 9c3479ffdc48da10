"""The paper's three formulas exactly as printed, for reproducing it. They do not minimise its cost."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from equishift.arrays import Array
from equishift.errors import DegenerateCostError, Notice, TooLargeError
from equishift.protocols.method import Design
from equishift.protocols.move import Move
from equishift.protocols.stepwise.linear_step import LinearStep
from equishift.protocols.stepwise.sampling import Curve
from equishift.protocols.stepwise.scheme import StepDesign, Stepwise
from equishift.protocols.stepwise.universality import line_velocity

Formula = Literal["weak", "coupled", "short_time"]

_MOST_UNKNOWNS = 4000
_MOST_PANELS = 500


@dataclass(frozen=True)
class Published(Stepwise):
    """One of the paper's formulas exactly as printed. In general it does not minimise the cost.

    Parameters
    ----------
    steps
        Equal parts of the control's change and of the duration.
    settle
        The fraction of each step that is spent at rest.
    formula
        `weak` is the paper's Eq. optl with its η̃ shift, `coupled` is Eq. betas, and `short_time` Eq. mildu.
    """

    formula: Formula = field(kw_only=True)

    kind = "published"

    def design(self, move: Move) -> Design:
        design = super().design(move)
        notice = Notice(
            "as_published",
            "This is the formula as printed, which in general does not minimise the cost. For use on a real "
            "system, take the method `optimal`.",
            "/method",
        )
        return replace(design, warnings=(notice, *design.warnings))

    def design_step(self, step: LinearStep) -> StepDesign:
        return StepDesign({"weak": _weak, "coupled": _coupled, "short_time": _short_time}[self.formula](step))


def _weak(step: LinearStep) -> Curve:
    """λ = (r + M tanh rt) / (2ra/η + M tanh rτ) · (ε + γq*/η), with η + η̃ for η and γ + Mη̃ for γ."""
    c, m = step.coefficients, step.relaxation.diagonal()
    eta, gamma = c.eta + c.eta_tilde, c.gamma + m * c.eta_tilde
    if not eta.all():
        raise _gives_up("divides by η + η̃, which is 0")
    if not np.all(step.squared_rates >= 0):
        raise _gives_up("has no real solution where ν/a < 0")
    rates = np.sqrt(step.squared_rates)

    def effective_time(time: Array | float) -> Array:
        return np.where(rates > 0, np.tanh(rates * time) / rates, time)

    push = step.change + gamma / eta * step.displacement
    height = push / (2 * step.inertia / eta + m * effective_time(step.duration))
    return lambda times: (1 + m * effective_time(times[:, None])) * height


def _short_time(step: LinearStep) -> Curve:
    return partial(step.line, line_velocity(step, "printed"))


def _coupled(step: LinearStep) -> Curve:
    """Qⱼ = Σₖ βⱼₖφₖ(t), with β from the paper's linear system Tβ + C = 0.

    The printed φₖ repeat whenever two rates are equal or conjugate, which makes T singular. The path
    depends only on their span, so the system is solved in an orthonormal basis of it.
    """
    c, m, tau = step.coefficients, step.relaxation, step.duration
    rates = _printed_rates(step)
    nodes, weights = _quadrature(rates, tau)
    values, slopes = (each * np.sqrt(weights)[:, None] for each in _modes(rates, tau, nodes))
    norms = np.linalg.norm(slopes, axis=0)
    _, singular, directions = np.linalg.svd(slopes / norms, full_matrices=False)
    basis = (directions.T / singular)[:, singular > 1e-8 * singular[0]] / norms[:, None]
    if len(m) * basis.shape[1] > _MOST_UNKNOWNS:
        raise _too_large()
    values, last = values @ basis, _modes(rates, tau, np.array([tau]))[0][0] @ basis

    speed_weights = m * np.add.outer(c.eta, c.eta) + np.diag(2 * (c.alpha - c.gamma))
    system = (
        np.kron(m.T @ (c.eta[:, None] * m), np.outer(last, last))
        + np.kron(speed_weights, np.eye(len(last)))
        + np.kron(m * np.add.outer(c.nu, c.nu), values.T @ values)
    )
    load = np.kron(m.T @ (c.gamma * step.displacement + c.eta * step.change), last)
    try:
        beta = basis @ np.linalg.solve(system, load).reshape(len(m), -1).T
    except np.linalg.LinAlgError:
        raise _gives_up("has a singular matrix T") from None

    def curve(times: Array) -> Array:
        shapes, speeds = _modes(rates, tau, times)
        control: Array = speeds @ beta + shapes @ beta @ m.T
        return control

    return curve


def _printed_rates(step: LinearStep) -> Array:
    """Return the rows ω⁽ᴿᵉ⁾ and ω⁽ᴵᵐ⁾ of i√ω, for the eigenvalues ω of the paper's A⁻¹B."""
    c, m = step.coefficients, step.relaxation
    ratios = m / m.diagonal() - np.eye(len(m))
    a = np.diag(2 * step.inertia) - c.eta[:, None] * ratios
    b = -np.diag(2 * c.nu) - c.nu[:, None] * ratios
    try:
        roots = np.sqrt(-np.linalg.eigvals(np.linalg.solve(a, b)).astype(np.complex128))
    except np.linalg.LinAlgError:
        raise _gives_up("has a singular matrix A") from None
    if np.any((roots.real == 0) & (np.abs(roots.imag) * step.duration > 1e-6)):
        raise _gives_up("has no real solution where ν/a < 0")
    return np.abs([roots.real, roots.imag])


def _modes(rates: Array, duration: float, times: Array) -> tuple[Array, Array]:
    """Return φ = sinh(ω⁽ᴿᵉ⁾t)·cos(ω⁽ᴵᵐ⁾t) and φ′, scaled to stay finite at a large or a zero rate."""
    (growth, frequency), t = rates, times[:, None]
    envelope = np.exp(growth * (t - duration))
    sinh = envelope * np.where(growth > 0, -np.expm1(-2 * growth * t) / (2 * growth), t)
    cosh = envelope * (1 + np.exp(-2 * growth * t)) / 2
    return sinh * np.cos(frequency * t), cosh * np.cos(frequency * t) - frequency * sinh * np.sin(
        frequency * t
    )


def _quadrature(rates: Array, duration: float) -> tuple[Array, Array]:
    """Return Gauss nodes and weights on panels that shrink towards τ, where the modes grow."""
    growth, frequency = rates.max(axis=1) * duration
    if not (frequency < _MOST_PANELS and growth < 1e12):
        raise _too_large()
    graded = 1 - 0.5 ** np.arange(math.ceil(math.log2(growth + 2)) + 1)
    edges = duration * np.union1d(graded, np.linspace(0, 1, math.ceil(frequency) + 2))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _gives_up(cause: str) -> DegenerateCostError:
    return DegenerateCostError(
        f"The printed formula {cause}. The method `iterative` solves the same step without it.", "/cost"
    )


def _too_large() -> TooLargeError:
    return TooLargeError(
        "The printed formula needs too many terms for this step. Use the method `iterative`.",
        "/method/formula",
    )

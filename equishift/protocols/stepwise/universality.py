"""The cost-free protocol, and whether it solves a given step."""

from typing import Literal

import numpy as np

from equishift.arrays import Array
from equishift.errors import DegenerateCostError
from equishift.protocols.method import Universality
from equishift.protocols.stepwise.linear_step import LinearStep


def line_velocity(step: LinearStep, g: Literal["corrected", "printed"]) -> Array:
    """Return v = (G + τM)⁻¹ε, for the protocol Λ = (I + tM)·v.

    The right G is I + η⁻¹M⁻ᵀηM; the paper prints Gᵢⱼ = (Mᵢⱼ/Mᵢᵢ)(1 + ηⱼ/ηᵢ). A cost with no η takes η = I.
    """
    m, eta = step.relaxation, step.coefficients.eta
    eta = eta if eta.any() else np.ones(len(m))
    if g == "corrected":
        matrix = np.eye(len(m)) + np.linalg.solve(m.T, eta[:, None] * m) / eta[:, None]
    else:
        matrix = m / m.diagonal()[:, None] * (1 + eta / eta[:, None])
    try:
        if np.isfinite(matrix).all():
            return np.linalg.solve(matrix + step.duration * m, step.change).astype(np.float64)
    except np.linalg.LinAlgError:
        pass
    raise DegenerateCostError(
        "The formula divides by zero here: by an η that is 0 for some coordinates only, by a zero on the "
        "diagonal of M, or by a singular G + τM. Give every coordinate an η, or use the method `iterative`.",
        "/cost",
    )


def universality_of(step: LinearStep) -> Universality:
    """Class a step by whether the cost-free protocol is its exact solution, or is so while rτ ≪ 1."""
    c = step.coefficients
    if c.eta.all() and not (c.alpha.any() or c.gamma.any()):
        return "short_time" if c.nu.any() else "universal"
    if c.nu.any() or not (c.alpha.any() or c.gamma.any()) or not step.change.any():
        return "non_universal"
    # Beyond the paper's class, the formula still solves some costs, such as work where M is symmetric.
    try:
        velocity = line_velocity(step, "corrected")
    except DegenerateCostError:
        return "non_universal"
    form = step.form
    end = 2 * form.kinetic + step.duration * (form.cross + form.terminal)
    is_straight = np.abs((form.cross - form.cross.T) @ velocity) <= 1e-9 * np.abs(form.cross) @ np.abs(
        velocity
    )
    is_balanced = np.abs(end @ velocity + form.load) <= 1e-9 * np.abs(end) @ np.abs(velocity)
    return "universal" if is_straight.all() and is_balanced.all() else "non_universal"

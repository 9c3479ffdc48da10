"""A stable state, and Newton's method for finding one from nearby."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack  # on small matrices, NumPy's wrappers take longer than the work

from equishift.arrays import Array
from equishift.models import Model

EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state that a constant control holds stably: F(q) + g·u = 0."""

    state: Array
    control: Array
    leading_eigenvalue: float
    """The largest real part among the eigenvalues of ∂F/∂q. It is negative."""


def spectrum(jacobian: Array) -> NDArray[np.complex128]:
    """Return the eigenvalues by falling real part, or NaN if the matrix is not finite."""
    if not np.isfinite(jacobian).all():
        return np.full(len(jacobian), np.nan, dtype=np.complex128)
    real, imaginary, _, _, failed = lapack.dgeev(jacobian, compute_vl=False, compute_vr=False)
    eigenvalues: NDArray[np.complex128] = real + 1j * imaginary + (np.nan if failed else 0)
    return np.sort(eigenvalues)[::-1]


def is_stable(eigenvalues: NDArray[np.complex128]) -> bool:
    """Tell whether a `spectrum` lies left of the imaginary axis by more than rounding."""
    return bool(eigenvalues[0].real < -1e-13 * np.abs(eigenvalues).max())


def stable_equilibrium(model: Model, state: Array, control: Array) -> Equilibrium | None:
    """Return the equilibrium at `state`, if it is stable and the model allows that state."""
    eigenvalues = spectrum(model.jacobian(state))
    if not is_stable(eigenvalues) or (model.is_population and state.min() < 0):
        return None
    # A lone eigenvalue has no others to show that it is mere rounding, as it is at a fold.
    if model.size == 1 and np.any(model.jacobian(state * np.array([[1 - 1e-7], [1 + 1e-7]])) >= 0):
        return None
    return Equilibrium(state + 0.0, control, float(eigenvalues[0].real))


def newton(model: Model, guess: Array, control: Array, iterations: int = 40) -> Array | None:
    """Return a root of F(q) + g·u to rounding, stable or not, or `None` if the iteration fails."""
    force, guess_size = model.gain * control, np.abs(guess)
    can_vanish = model.is_population and not force.all()
    # The drift halfway to the origin shows the size of the terms that cancel at the root.
    terms = np.abs(force) + np.fmax(np.abs(model.drift(guess / 2)), 0)
    state, previous, unchanged = guess, None, 0
    for _ in range(iterations):
        residual, jacobian = model.drift(state) + force, model.jacobian(state)
        slopes = np.abs(jacobian)
        excess = (np.abs(residual) - 4 * EPSILON * (terms + slopes @ np.abs(state))).max()
        if not 0 < excess < math.inf:
            return state if -math.inf < excess <= 0 else None
        # Where the Jacobian no longer changes, each step was exact, whatever rounding leaves in F.
        same = previous is not None and (np.abs(jacobian - previous) <= 1e-13 * slopes).all()
        unchanged, previous = unchanged + 1 if same else 0, jacobian
        if unchanged == 2:
            return state
        _, _, step, is_singular = lapack.dgesv(jacobian, residual)
        if is_singular:
            return None
        state = state - np.asarray(step, dtype=np.float64)
        if can_vanish:
            state[(force == 0) & (np.abs(state) <= 1e-14 * np.maximum(state, guess_size).max())] = 0.0
        if (np.abs(step) <= 1e-13 * np.abs(state) + 1e-16 * guess_size).all():
            return state
    return None


def nearby_equilibrium(model: Model, guess: Array, control: Array) -> Equilibrium | None:
    """Return the equilibrium that Newton's method finds from `guess`, if it is stable."""
    root = newton(model, guess, control)
    # A second pass measures rounding at the root itself, since the guess may have been far larger.
    root = root if root is None else newton(model, root, control)
    return None if root is None else stable_equilibrium(model, root, control)


def is_same(model: Model, first: Equilibrium, second: Equilibrium) -> bool:
    """Tell whether two equilibria under one control are the same but for rounding.

    Between two distinct roots the Jacobian must change, which gives a test that needs no length scale.
    """
    gap = first.state - second.state
    if np.all(np.abs(gap) <= 1e-7 * np.abs(first.state)):
        return True
    jacobians = model.jacobian(second.state + np.array([[0.0], [0.382], [0.707], [1.0]]) * gap)
    slack = 1e-4 * (np.abs(jacobians[0]) + abs(first.leading_eigenvalue))
    return bool(np.all(np.abs(jacobians - jacobians[0]) <= slack))

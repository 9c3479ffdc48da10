"""A stable state, and Newton's method for finding one from nearby."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack  # on small matrices, NumPy's wrappers take longer than the work

from equishift.arrays import Array
from equishift.models import Model

EPSILON = float(np.finfo(np.float64).eps)

_DISTANCES = np.geomspace(1e-20, 1e20, 400)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state that a constant control holds stably: f(q, u) = 0.

    Attributes
    ----------
    state, control
        q and u.
    leading_eigenvalue
        The largest real part among the eigenvalues of ∂f/∂q. It is negative, or 0 at a flat minimum.
    is_stable
        False for an end of a move that is no equilibrium after all: a measured sample, or the last state
        under a recorded curve that leaves the system nowhere to rest.
    flat_rate
        At a flat minimum of an energy, such as that of x⁴, the rate at which thermal motion relaxes.
    """

    state: Array
    control: Array
    leading_eigenvalue: float
    is_stable: bool = True
    flat_rate: float | None = None

    @property
    def rate(self) -> float:
        """One over the slowest relaxation time."""
        return self.flat_rate or -self.leading_eigenvalue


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


def transient(model: Model, state: Array, control: Array) -> Equilibrium:
    """Return an end of a move at which the system does not rest."""
    leading = np.nan_to_num(spectrum(model.state_jacobian(state, control))[0].real)
    return Equilibrium(state + 0.0, control, float(leading), is_stable=False)


def stable_equilibrium(model: Model, state: Array, control: Array) -> Equilibrium | None:
    """Return the equilibrium at `state`, if it is stable and the model allows that state."""
    if not model.admits(state, control):
        return None
    eigenvalues = spectrum(model.state_jacobian(state, control))
    if (
        model.thermal_energy
        and not model.is_linear
        and (rate := _flat_rate(model, state, control, eigenvalues))
    ):
        return Equilibrium(state + 0.0, control, 0.0, flat_rate=rate)
    if not is_stable(eigenvalues):
        return None
    # A lone eigenvalue has no others to show that it is mere rounding, as it is at a fold.
    if model.size == 1:
        doubt = 64 * EPSILON * (np.abs(state) - model.rounding(state, control) / eigenvalues[0].real)
        beside = state + np.array([[-1], [1]]) * np.fmin(doubt, 1e-7 * np.abs(state))
        if np.any(model.state_jacobian(beside, control) >= 0):
            return None
    return Equilibrium(state + 0.0, control, float(eigenvalues[0].real))


def _flat_rate(
    model: Model, state: Array, control: Array, eigenvalues: NDArray[np.complex128]
) -> float | None:
    """Return D/ℓ² at a minimum of the energy that has no curvature, where ℓ is how far kT reaches."""
    energy, warmth = model.energy, model.thermal_energy
    if energy is None or warmth is None or model.noise is None or not np.isfinite(eigenvalues).all():
        return None
    positions = model.size if model.mass is None else len(model.mass)
    axes = np.linalg.svd(model.state_jacobian(state, control)[-positions:, :positions])[2]
    softest = np.pad(axes[-1], (0, model.size - positions))
    probes = state + np.array([-1.0, 1.0])[:, None, None] * _DISTANCES[:, None] * softest
    rises = (energy(probes, control) - energy(state, control)) / warmth
    reach = (rises >= 1).argmax(axis=1)
    if not reach.all() or any(np.any(side[:end] < -1e-9) for side, end in zip(rises, reach, strict=True)):
        return None
    speeds = model.noise.diffusion[-positions:] @ axes[-1] ** 2 / _DISTANCES[reach].mean() ** 2
    # With inertia, D is the velocity's, and D/ℓ² has the units of a rate cubed.
    rate = float(speeds if model.mass is None else speeds ** (1 / 3))
    return rate if abs(eigenvalues[0].real) <= 1e-9 * rate else None


def newton(model: Model, guess: Array, control: Array, iterations: int = 40) -> Array | None:
    """Return a root of f(q, u) to rounding, stable or not, or `None` if the iteration fails."""
    guess_size, can_vanish = np.abs(guess), model.nonnegative.any()
    state, previous, unchanged, before = guess, None, 0, math.inf
    for _ in range(iterations):
        residual, jacobian = model.velocity(state, control), model.state_jacobian(state, control)
        slopes, misses = np.abs(jacobian), np.abs(residual)
        if not (worst := misses.max()):
            return state
        noise = 4 * EPSILON * (slopes @ np.abs(state))
        if worst > before / 10:
            # Progress has stalled, perhaps at the rounding of terms that cancel.
            noise += 4 * EPSILON * model.rounding(state, control)
        excess, before = (misses - noise).max(), worst
        if not 0 < excess < math.inf:
            return state if -math.inf < excess <= 0 else None
        # Where the Jacobian no longer changes, each step was exact, whatever rounding leaves in f.
        same = previous is not None and (np.abs(jacobian - previous) <= 1e-13 * slopes).all()
        unchanged, previous = unchanged + 1 if same else 0, jacobian
        if unchanged == 2 and worst <= 1e6 * noise.max():
            return state
        _, _, step, is_singular = lapack.dgesv(jacobian, residual)
        if is_singular:
            return None
        state = state - np.asarray(step, dtype=np.float64)
        if can_vanish and np.abs(state).min() <= (trace := 1e-14 * np.maximum(state, guess_size).max()):
            state = _without_traces(model, state, control, trace)
        if (np.abs(step) <= 1e-13 * np.abs(state) + 1e-16 * guess_size).all():
            return state
    return None


def _without_traces(model: Model, state: Array, control: Array, trace: float) -> Array:
    """Set to 0 the amounts that are mere rounding, unless something feeds them."""
    is_trace = model.nonnegative & (np.abs(state) <= trace)
    if not (is_trace & (state != 0)).any():
        return state
    return np.where(is_trace & (model.velocity(np.where(is_trace, 0.0, state), control) == 0), 0.0, state)


def polish(model: Model, guess: Array, control: Array) -> Array | None:
    """Return the root that Newton's method finds from `guess`, stable or not."""
    # At a flat minimum of an energy, each step gains only a third of the distance.
    root = newton(model, guess, control, 40 if model.thermal_energy is None else 250)
    # A second pass measures rounding at the root itself, since the guess may have been far larger.
    again = root if root is None or root is guess else newton(model, root, control)
    return root if again is None and model.thermal_energy else again


def nearby_equilibrium(model: Model, guess: Array, control: Array) -> Equilibrium | None:
    """Return the equilibrium that Newton's method finds from `guess`, if it is stable."""
    root = polish(model, guess, control)
    return None if root is None else stable_equilibrium(model, root, control)


def is_same(model: Model, first: Equilibrium, second: Equilibrium) -> bool:
    """Tell whether two equilibria under one control are the same but for rounding.

    Between two distinct roots the Jacobian must change, which gives a test that needs no length scale.
    """
    gap = first.state - second.state
    if np.all(np.abs(gap) <= 1e-10 * np.abs(first.state)):
        return True
    between = second.state + np.array([[0.0], [0.382], [0.707], [1.0]]) * gap
    jacobians = model.state_jacobian(between, first.control)
    slack = 1e-4 * (np.abs(jacobians[0]) + abs(first.rate))
    return bool(np.all(np.abs(jacobians - jacobians[0]) <= slack))

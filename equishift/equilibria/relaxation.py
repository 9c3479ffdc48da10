"""Where a state ends up under a constant control."""

from collections.abc import Iterator

import numpy as np

from equishift.arrays import Array
from equishift.equilibria.equilibrium import Equilibrium, is_same, nearby_equilibrium
from equishift.models import Model
from equishift.paths.integrate import Persistence, integrate

_THOROUGH = Persistence(tolerance=1e-8, explicit_steps=100_000, implicit_steps=1_000)
BRIEF = Persistence(tolerance=1e-4, explicit_steps=400, implicit_steps=0)
_ROUNDS = 28


def relax(model: Model, state: Array, control: Array) -> Equilibrium | None:
    """Return the stable equilibrium that `state` relaxes to, or `None` if it runs away or never settles."""
    extent = np.zeros(model.size)
    for current in drift_on(model, state, control, _THOROUGH):
        extent = np.maximum(extent, np.abs(current))
        equilibrium = nearby_equilibrium(model, current, control)
        if equilibrium and _is_captured(model, current, equilibrium, extent):
            return equilibrium
    return None


def relaxes_to(model: Model, state: Array, equilibrium: Equilibrium) -> bool:
    """Tell whether `state` relaxes to this equilibrium under its control."""
    if not equilibrium.is_stable:
        return False
    if _is_captured(model, state, equilibrium, np.abs(state)):
        return True
    # Nearly always it does, and within a few of the slowest relaxation times.
    time = np.array([0.0, 5 / equilibrium.rate])
    path = integrate(model, None, state, time, np.stack([equilibrium.control] * 2), _THOROUGH)
    if path.outcome == "diverged":
        return False
    if _is_captured(model, path.end_state, equilibrium, np.abs(state)):
        return True
    reached = relax(model, path.end_state, equilibrium.control)
    return reached is not None and is_same(model, reached, equilibrium)


def drift_on(
    model: Model, state: Array, control: Array, persistence: Persistence, until_diverged: bool = False
) -> Iterator[Array]:
    """Yield `state`, and where it is after ever longer waits, until it diverges or `persistence` runs out."""
    yield state
    rate = np.abs(model.state_jacobian(state, control)).sum(axis=1).max()
    wait = 1 / rate if 0 < rate < np.inf else 1.0
    for _ in range(_ROUNDS):
        wait *= 4
        path = integrate(model, None, state, np.array([0.0, wait]), np.stack([control, control]), persistence)
        if path.outcome == "diverged" and not until_diverged:
            return
        state = path.end_state
        yield state
        if path.outcome != "complete" or not model.velocity(state, control).any():
            return


def _is_captured(model: Model, state: Array, equilibrium: Equilibrium, extent: Array) -> bool:
    """Tell whether the drift from `state` inwards is so nearly linear that the slowest decay must win.

    Each coordinate counts in units of its `extent`, the largest size that it has had.
    """
    gap = state - equilibrium.state
    jacobians = model.state_jacobian(
        equilibrium.state + np.array([[0.0], [0.382], [1.0]]) * gap, equilibrium.control
    )
    units = _units(extent + np.abs(equilibrium.state), jacobians[0])
    departure = np.abs(jacobians[1:] - jacobians[0]) @ units
    allowed = 0.1 * equilibrium.rate * np.where(units > 0, units, units.max())
    return bool((departure <= allowed).all())


def _units(sizes: Array, jacobian: Array) -> Array:
    """Raise the unit of a coordinate that is all but absent to where it starts to matter to the others."""
    restoring = sizes * np.abs(jacobian.diagonal())
    is_felt = (jacobian != 0) & (sizes[:, None] > 1e3 * sizes)
    felt_at = np.divide(
        restoring[:, None], np.abs(jacobian), out=np.full(jacobian.shape, np.inf), where=is_felt
    )
    units: Array = np.maximum(sizes, np.where(is_felt.any(axis=0), 0.1 * felt_at.min(axis=0), 0.0))
    return units

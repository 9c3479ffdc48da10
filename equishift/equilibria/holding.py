"""The control that holds a target state, and the equilibrium that a typed state stands for."""

from collections.abc import Sequence

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.equilibria.equilibrium import Equilibrium, nearby_equilibrium, stable_equilibrium
from equishift.models import Model

_ROUNDING = 1e-4
"""A state typed to five digits counts as the equilibrium itself, where no other control could be meant."""


def is_rounding_of(typed: Array, state: Array) -> bool:
    """Tell whether `typed` is `state` to about five digits, or to six decimals of its largest entry."""
    largest = np.abs(typed).max()
    allowed = np.where(typed == 0, _ROUNDING * largest, _ROUNDING * np.abs(typed) + 1e-7 * largest)
    return bool(np.all(np.abs(state - typed) <= allowed + 1e-14 * (largest == 0)))


def held_at(model: Model, state: Array, start: Equilibrium, settings: Sequence[Array]) -> Equilibrium | None:
    """Return the stable equilibrium at a typed state, under whatever control holds it there.

    `settings` are values of u that the user has named: the start's, the default, and then the limits. Where
    the control needed misses one of them by no more than the typing explains, that one was meant.
    """
    if model.has_added_control:
        return stable_equilibrium(model, *_unrounded(model, state, start.state, settings))

    def beside(control: Array) -> Equilibrium | None:
        found = nearby_equilibrium(model, state, control)
        return found if found and is_rounding_of(state, found.state) else None

    def is_meant(found: Equilibrium) -> bool:
        miss = found.state - state
        return bool(np.all(np.abs(miss) <= _precision(state))) or _is_small(miss, state, start.state)

    for control in settings[:2]:
        if (kept := beside(control)) and is_meant(kept):
            return kept
    for control in solve_for_control(model, state, start.control):
        if held := beside(control):
            for setting in reversed(settings):
                for index in np.flatnonzero(np.isfinite(setting) & (setting != held.control)):
                    named = beside(np.where(np.arange(len(control)) == index, setting, held.control))
                    held = named if named and is_meant(named) else held
            return held
    return None


def _unrounded(model: Model, typed: Array, origin: Array, settings: Sequence[Array]) -> tuple[Array, Array]:
    """Return the state and the added control that a typed state stands for."""
    needed, precision = model.holding_control(typed), _precision(typed)
    slack = np.abs(model.state_jacobian(typed, needed)) @ precision / np.abs(model.gain)
    control, is_named = needed, np.zeros(model.size, dtype=bool)
    for setting in reversed(settings):
        is_near = np.abs(needed - setting) <= slack
        control, is_named = np.where(is_near, setting, control), is_named | is_near
    if (control == needed).all():
        return typed, needed
    state, block = typed.copy(), np.ix_(is_named, is_named)
    # An absent species that nothing feeds must stay absent exactly.
    stays = (typed == 0) & (model.velocity(typed, control) == 0) & model.nonnegative
    for _ in range(3):
        jacobian, residual = model.state_jacobian(state, control), model.velocity(state, control)
        if not np.isfinite(jacobian).all() or not np.isfinite(residual).all():
            return typed, needed
        state[is_named] -= np.linalg.lstsq(jacobian[block], residual[is_named], rcond=0)[0]
        state[stays] = 0.0
    if np.all(np.abs(state - typed) <= 10 * precision) and _is_small(state - typed, typed, origin):
        return state, np.where(is_named, control, model.holding_control(state))
    return typed, needed


def _precision(typed: Array) -> Array:
    """Return how far each entry may be from what was meant: its 7th digit, or its last of 5 or more."""
    precision: Array = 1e-6 * np.abs(typed) + 1e-9 * np.abs(typed).max()
    for index, value in enumerate(typed):
        digits, _, exponent = np.format_float_scientific(abs(value), trim="-").replace(".", "").partition("e")
        if len(digits) >= 5:
            precision[index] = max(precision[index], 0.6 * 10.0 ** (int(exponent) + 1 - len(digits)))
    return precision


def _is_small(correction: Array, typed: Array, origin: Array) -> bool:
    """Tell whether a correction is rounding. A short move far from 0 is none, though few digits change."""
    is_the_start = np.all(np.abs(typed - origin) <= 0.5e-6 * 10 ** np.floor(np.log10(np.abs(typed))))
    return bool(is_the_start or np.abs(correction).max() <= 1e-2 * np.abs(typed - origin).max())


def solve_for_control(model: Model, state: Array, control: Array) -> list[Array]:
    """Return named controls that come closest to holding `state`, by Gauss–Newton from about `control`."""
    jacobian = np.nan_to_num(model.state_jacobian(state, control), posinf=0, neginf=0)
    scales = np.abs(jacobian) @ np.abs(state) + np.abs(np.nan_to_num(model.velocity(state, control)))
    scales = np.maximum(scales, 1e-12 * scales.max() or 1.0)
    solutions: list[tuple[float, int, Array]] = []
    for offset in (0.0, 1.0, 1e-3, 1e3, -1.0):
        trial = control + offset * np.where(control == 0, 1.0, np.abs(control))
        trial, miss = _gauss_newton(model, state, trial, scales)
        solutions.append((max(miss, 1e-6), len(solutions), trial))
        if miss <= 1e-13 and stable_equilibrium(model, state, trial):
            return [trial]
    return [trial for miss, _, trial in sorted(solutions) if miss < np.inf]


def _gauss_newton(model: Model, state: Array, control: Array, scales: Array) -> tuple[Array, float]:
    def miss_at(trial: Array) -> float:
        return float(np.nan_to_num(np.linalg.norm(model.velocity(state, trial) / scales), nan=np.inf))

    miss = miss_at(control)
    for _ in range(60):
        check_budget()
        slopes = model.control_jacobian(state, control) / scales[:, None]
        if not (np.isfinite(slopes).all() and miss < 1e300):
            break
        step = np.linalg.lstsq(slopes, model.velocity(state, control) / scales)[0]
        trials = (control - step / 2**halvings for halvings in range(20))
        better = next((trial for trial in trials if miss_at(trial) < miss), None)
        if better is None:
            break
        control, miss = better, miss_at(better)
    return control, miss

"""Turn what a user says about the start into the state that a move starts from."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array, VectorLike, show
from equishift.equilibria.continuation import follow_branch
from equishift.equilibria.equilibrium import Equilibrium, nearby_equilibrium, stable_equilibrium, transient
from equishift.equilibria.holding import is_rounding_of
from equishift.equilibria.relaxation import relax
from equishift.equilibria.search import Equilibria, find_equilibria
from equishift.errors import AmbiguousStartError, InvalidRequestError, Notice, UnstableStartError
from equishift.models import Model
from equishift.overflow import tolerating_overflow


@dataclass(frozen=True)
class Start:
    """Where the system is before the move.

    Parameters
    ----------
    control
        u₀. By default it is 0, or for a trap's stiffness its calibration.
    state
        A guess, which is relaxed to its equilibrium. It is needed where the model has several.
    at_rest
        If false, `state` is taken as it is: a measured sample.
    """

    control: VectorLike | None = None
    state: VectorLike | None = None
    at_rest: bool = True


@tolerating_overflow()
def find_start(model: Model, start: Start, any_well: bool = False) -> tuple[Equilibrium, tuple[Notice, ...]]:
    """Return the state at which the system starts, and a warning if it is not the state given.

    With `any_well`, the system is spread over all its wells, so that none need be named.
    """
    control = model.setting(start.control, "/start/control")
    if start.state is None:
        if not start.at_rest:
            raise InvalidRequestError(
                "`at_rest` is false, so the state does not follow from the model. Give `start.state`.",
                "/start/state",
            )
        return _conventional_start(model, control) or _only_equilibrium(model, control, any_well), ()
    guess = checked_state(model, start.state, control, "/start/state")
    if not start.at_rest:
        return transient(model, guess, control), ()
    if (equilibrium := rest_near(model, guess, control)) is None:
        others = find_equilibria(model, control, guess)
        remedy = "Give one of the stable states in `equilibria`." if others.found else why_none(others)
        raise UnstableStartError(
            f"Under the control {show(control)}, the state {show(guess)} does not relax to a stable "
            f"equilibrium: it runs away, oscillates, or rests where the least push would move it. {remedy} "
            "To start from this very state, set `start.at_rest` to false.",
            "/start/state",
            equilibria=listed(others),
        )
    if is_rounding_of(guess, equilibrium.state):
        return equilibrium, ()
    message = (
        f"The start {show(guess)} is not at rest. It relaxes to {show(equilibrium.state)}, which was used. "
        "To start from the state as given, set `start.at_rest` to false."
    )
    return equilibrium, (Notice("start_moved", message, "/start/state"),)


def rest_near(model: Model, guess: Array, control: Array) -> Equilibrium | None:
    """Return the stable equilibrium that a guess is a rounding of, or else the one that it relaxes to."""
    beside = nearby_equilibrium(model, guess, control)
    return beside if beside and is_rounding_of(guess, beside.state) else relax(model, guess, control)


def checked_state(model: Model, value: VectorLike, control: Array, pointer: str) -> Array:
    """Return a state that the model allows."""
    state = model.vector(value, pointer)
    for index in np.flatnonzero(model.nonnegative & (state < 0)):
        raise InvalidRequestError(
            f"The amount of {model.names[index]!r} is negative. Give 0 or more.", pointer
        )
    if model.energy and np.isnan(model.energy(state, control)):
        raise InvalidRequestError(
            f"The energy has no value at the state {show(state)} under the control {show(control)}. "
            "Choose a state and a control where it has.",
            pointer,
        )
    if not model.admits(state, control):
        raise InvalidRequestError(
            f"The state {show(state)} makes an amount in the model's `domain` negative. Choose one within "
            "it.",
            pointer,
        )
    if not np.isfinite(model.velocity(state, control)).all():
        raise InvalidRequestError(
            f"The drift has no finite value at the state {show(state)} under the control {show(control)}. "
            "Choose a state and a control where it has.",
            pointer,
        )
    return state


def listed(equilibria: Equilibria) -> list[dict[str, object]]:
    """Return the states found, as the fact `equilibria` of an error."""
    return [
        {"state": each.state.tolist(), "leading_eigenvalue": each.leading_eigenvalue}
        for each in equilibria.found
    ]


def why_none(equilibria: Equilibria) -> str:
    """Return why a search found no stable state."""
    return equilibria.warnings[-1].message


def _conventional_start(model: Model, control: Array) -> Equilibrium | None:
    """Return the model's customary well, if it has one and it lasts up to this control."""
    state = model.conventional_start()
    origin = None if state is None else stable_equilibrium(model, state, np.zeros(model.control_size))
    if origin is None or not control.any():
        return origin
    branch = follow_branch(model, origin, control)
    return None if branch.limit else branch.end


def _only_equilibrium(model: Model, control: Array, any_well: bool) -> Equilibrium:
    equilibria = find_equilibria(model, control)
    found, energy = equilibria.found, model.energy
    if len(found) > 1 and not any_well:
        raise AmbiguousStartError(
            f"The model has {len(found)} stable states under the control {show(control)}, listed in "
            "`equilibria`. Give one of them as `start.state`.",
            "/start/state",
            equilibria=listed(equilibria),
        )
    if not found:
        cause = (
            "The model has no stable equilibrium"
            if equilibria.exhaustive
            else "No stable equilibrium was found"
        )
        guess = "" if equilibria.exhaustive else " If you know of one, give it as `start.state`."
        raise UnstableStartError(
            f"{cause} under the control {show(control)}, which `start.control` sets. "
            f"{why_none(equilibria)}{guess}",
            "/model",
        )
    return min(found, key=lambda each: float(energy(each.state, control))) if energy else found[0]

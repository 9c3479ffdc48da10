"""Turn what a user says about the start and the target into stable equilibria."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array, VectorLike, show
from equishift.equilibria.continuation import Branch, follow_branch
from equishift.equilibria.equilibrium import Equilibrium, is_same, spectrum, stable_equilibrium
from equishift.equilibria.relaxation import relax
from equishift.equilibria.search import find_equilibria
from equishift.errors import (
    AmbiguousStartError,
    InvalidRequestError,
    Notice,
    StabilityLostError,
    UnstableStartError,
    UnstableTargetError,
)
from equishift.models import Model
from equishift.overflow import tolerating_overflow

# A state typed to five digits counts as the equilibrium itself.
_ROUNDING = 1e-4
ACROSS_BRANCHES = (
    "To reach another stable state, give `target.state` with `arrival: exact` and the method `optimal`."
)


@dataclass(frozen=True)
class Start:
    """The control at rest, 0 by default, and a guess of the state where the model has several."""

    control: VectorLike | None = None
    state: VectorLike | None = None


@dataclass(frozen=True)
class Target:
    """Either a `control`, reached along the stable branch, or a `state`, held by the control −F(state)/g."""

    control: VectorLike | None = None
    state: VectorLike | None = None


@tolerating_overflow()
def find_start(model: Model, start: Start) -> tuple[Equilibrium, tuple[Notice, ...]]:
    """Return the equilibrium at which the system rests, and a warning if it is not the state given."""
    control = model.vector(start.control, "/start/control")
    if start.state is None:
        return _conventional_start(model, control) or _only_equilibrium(model, control), ()
    guess = _state(model, start.state, "/start/state")
    equilibrium = relax(model, guess, control)
    if equilibrium is None:
        raise UnstableStartError(
            f"Under the control {show(control)}, the state {show(guess)} does not relax to a stable "
            "equilibrium: it runs away, oscillates, or rests where the least push would move it. Give a "
            "state near one that /v1/equilibria lists.",
            "/start/state",
        )
    size = np.where(guess == 0, np.abs(guess).max(), np.abs(guess))
    if np.all(np.abs(equilibrium.state - guess) <= _ROUNDING * size):
        return equilibrium, ()
    message = (
        f"The start {show(guess)} is not at rest. It relaxes to {show(equilibrium.state)}, which was used."
    )
    return equilibrium, (Notice("start_moved", message, "/start/state"),)


@tolerating_overflow()
def find_target(model: Model, start: Equilibrium, target: Target) -> Equilibrium:
    """Return the equilibrium to move to. A target state need not lie on the start's branch."""
    control, state = _target_values(model, target)
    if state is None:
        return branch_end(follow_branch(model, start, control), start, control)
    if equilibrium := stable_equilibrium(model, state, control):
        return equilibrium
    leading = spectrum(model.jacobian(state))[0].real
    raise UnstableTargetError(
        f"No constant control holds the state {show(state)} stably: the leading eigenvalue there is "
        f"{leading + 0.0:.3g}, and must be clearly negative. Choose a state on a branch that /v1/branches "
        "shows.",
        "/target/state",
    )


@tolerating_overflow()
def find_branch(model: Model, start: Start, target: Target) -> tuple[Branch, tuple[Notice, ...]]:
    """Return the stable branch from the start towards the target's control, in rows enough to plot."""
    origin, warnings = find_start(model, start)
    control, state = _target_values(model, target)
    branch = follow_branch(model, origin, control, rows=101 if model.size <= 50 else 26)
    if state is not None and branch.limit is None:
        wanted = stable_equilibrium(model, state, control)
        if wanted is None or not is_same(model, wanted, branch.end):
            message = (
                f"The branch leads to {show(branch.end.state)}, not to the target state. {ACROSS_BRANCHES}"
            )
            warnings += (Notice("target_off_branch", message, "/target/state"),)
    return branch, model.warnings + warnings


def branch_end(branch: Branch, start: Equilibrium, control: Array) -> Equilibrium:
    """Return the end of a branch on the way from `start` to `control`, unless it stops short of it."""
    if (limit := branch.limit) is None:
        return branch.end
    share = float(np.abs(limit.control - start.control).max() / np.abs(control - start.control).max())
    raise StabilityLostError(
        f"The stable branch ends {share:.2%} of the way to the target, at the control {show(limit.control)}, "
        f"where {limit.cause} ({limit.kind}). Choose a target short of that. {ACROSS_BRANCHES}",
        "/target",
        limit={"kind": limit.kind, "control": limit.control.tolist(), "state": limit.state.tolist()},
    )


def _target_values(model: Model, target: Target) -> tuple[Array, Array | None]:
    if (target.control is None) == (target.state is None):
        raise InvalidRequestError(
            "The target takes exactly one of `control` and `state`. Give one.", "/target"
        )
    if target.state is None:
        return model.vector(target.control, "/target/control"), None
    state = _state(model, target.state, "/target/state")
    return model.holding_control(state), state


def _state(model: Model, value: VectorLike, pointer: str) -> Array:
    state = model.vector(value, pointer)
    if model.is_population and state.min() < 0:
        name = model.names[state.argmin()]
        raise InvalidRequestError(f"The abundance of {name!r} is negative. Give 0 or more.", pointer)
    if not np.isfinite(model.drift(state)).all():
        raise InvalidRequestError(
            f"The drift has no finite value at the state {show(state)}. Choose a state where it has.", pointer
        )
    return state


def _conventional_start(model: Model, control: Array) -> Equilibrium | None:
    """Return the model's customary well, if it has one and it lasts up to this control."""
    state = model.conventional_start()
    origin = None if state is None else stable_equilibrium(model, state, np.zeros(model.size))
    if origin is None or not control.any():
        return origin
    branch = follow_branch(model, origin, control)
    return None if branch.limit else branch.end


def _only_equilibrium(model: Model, control: Array) -> Equilibrium:
    equilibria = find_equilibria(model, control)
    found = equilibria.found
    if len(found) > 1:
        raise AmbiguousStartError(
            f"The model has {len(found)} stable states under the control {show(control)}, listed in "
            "`equilibria`. Give one of them as `start.state`.",
            "/start/state",
            equilibria=[
                {"state": each.state.tolist(), "leading_eigenvalue": each.leading_eigenvalue}
                for each in found
            ],
        )
    if not found:
        cause = (
            "The model has no stable equilibrium"
            if equilibria.exhaustive
            else "No stable equilibrium was found"
        )
        guess = "" if equilibria.exhaustive else ", or give a guess as `start.state`"
        raise UnstableStartError(
            f"{cause} under the control {show(control)}. Check the signs of its parameters, or choose "
            f"another `start.control`{guess}.",
            "/model",
        )
    return found[0]

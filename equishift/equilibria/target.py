"""Turn what a user says about the target into a stable equilibrium."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array, VectorLike, show
from equishift.equilibria.continuation import Branch, follow_branch
from equishift.equilibria.equilibrium import Equilibrium, is_same, nearby_equilibrium, spectrum, transient
from equishift.equilibria.holding import held_at, is_rounding_of, solve_for_control
from equishift.equilibria.relaxation import relax
from equishift.equilibria.search import find_equilibria
from equishift.equilibria.start import Start, checked_state, find_start, listed, rest_near, why_none
from equishift.errors import InvalidRequestError, Notice, StabilityLostError, UnstableTargetError
from equishift.models import Model
from equishift.overflow import tolerating_overflow

ACROSS_BRANCHES = (
    "To reach another stable state, give it as `target.state`, with the method `optimal`, `cost: effort` and "
    "`arrival: near`."
)
_NEAR = 0.02
"""How far a target state may be from one that can be held, as a share of the move."""


@dataclass(frozen=True)
class Target:
    """Where the system is to rest after the move.

    Parameters
    ----------
    control
        u at the end. Given alone, the target is where the start's stable branch leads under it.
    state
        Given alone, a state on any branch, under the control that holds it: the start's own if that does.
        With `control` it is a guess, which picks one stable state under that control.
    """

    control: VectorLike | None = None
    state: VectorLike | None = None


@tolerating_overflow()
def find_target(
    model: Model,
    start: Equilibrium,
    target: Target,
    limits: Sequence[Array] = (),
    crosses_folds: bool = False,
) -> Equilibrium:
    """Return the equilibrium to move to. A target state need not lie on the start's branch.

    `limits` are bounds on u, which a typed state may miss by rounding. With `crosses_folds`, a branch that
    ends short of the target's control is left for whichever stable state the system then falls to.
    """
    control, state = _values(model, start, target)
    if state is None:
        assert control is not None
        return _along_branch(model, start, control, crosses_folds)
    if control is None:
        return _held(model, start, state, limits)
    if equilibrium := rest_near(model, state, control) or nearby_equilibrium(model, state, control):
        return equilibrium
    others = find_equilibria(model, control, state)
    remedy = "Give one of the stable states in `equilibria`." if others.found else why_none(others)
    raise UnstableTargetError(
        f"Under the control {show(control)}, the guess {show(state)} does not relax to a stable state. "
        f"{remedy}",
        "/target/state",
        equilibria=listed(others),
    )


def review_target(target: Target, found: Equilibrium, model: Model) -> tuple[Notice, ...]:
    """Return a warning if a target state that was no mere guess had to be moved."""
    if target.state is None or target.control is not None:
        return ()
    typed = model.vector(target.state, "/target/state")
    if is_rounding_of(typed, found.state):
        return ()
    message = (
        f"No control holds {show(typed)} exactly. The stable state beside it, {show(found.state)}, was used."
    )
    return (Notice("target_moved", message, "/target/state"),)


@tolerating_overflow()
def find_branch(model: Model, start: Start, target: Target) -> tuple[Branch, tuple[Notice, ...]]:
    """Follow the stable state while the control moves in a straight line from the start's to the target's.

    Parameters
    ----------
    model
        The system.
    start, target
        The two ends. A start that is not at rest stands for the stable state that it relaxes to.

    Returns
    -------
    branch : Branch
        Equilibria in rows enough to plot, up to the target or else to the fold, Hopf point or boundary at
        which the branch ends.
    warnings : tuple of Notice
        Among them `target_off_branch`, if the branch leads elsewhere than to the target's state.

    Raises
    ------
    EquishiftError
        If the start is ambiguous or unstable, or no named control holds the target's state.
    """
    origin, warnings = find_start(model, Start(start.control, start.state))
    control, state = _values(model, origin, target)
    try:
        wanted = None if state is None else find_target(model, origin, target)
    except UnstableTargetError:
        if control is None and not model.has_added_control:
            raise
        wanted = None
    if control is None:
        assert state is not None
        control = wanted.control if wanted else model.holding_control(state)
    branch = follow_branch(model, origin, control, rows=101 if model.size <= 50 else 26)
    if state is not None and branch.limit is None and not (wanted and is_same(model, wanted, branch.end)):
        message = f"The branch leads to {show(branch.end.state)}, not to the target state. {ACROSS_BRANCHES}"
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


def _values(model: Model, start: Equilibrium, target: Target) -> tuple[Array | None, Array | None]:
    if target.control is None and target.state is None:
        raise InvalidRequestError("The target is empty. Give its `control`, its `state` or both.", "/target")
    control = None if target.control is None else model.setting(target.control, "/target/control")
    if target.state is None:
        return control, None
    return control, checked_state(
        model, target.state, start.control if control is None else control, "/target/state"
    )


def _along_branch(model: Model, start: Equilibrium, control: Array, crosses_folds: bool) -> Equilibrium:
    origin = start if start.is_stable else relax(model, start.state, start.control)
    if origin and np.array_equal(origin.control, control):
        return origin
    state = start.state
    if origin and not origin.flat_rate:
        # Past a fold the dynamics take over, so its exact place does not matter.
        branch = follow_branch(model, origin, control, resolution=1e-3 if crosses_folds else 0.0)
        if branch.limit is None or not crosses_folds:
            return branch_end(branch, origin, control)
        state = branch.limit.state
    others = find_equilibria(model, control, state)
    if others.exhaustive and len(others.found) == 1:
        return others.found[0]
    # Where an absent species has become able to invade, a trace of it decides what follows.
    seeded = np.where(model.nonnegative & (state == 0), 1e-6 * np.abs(state).max(), state)
    if others.found and (reached := relax(model, seeded, control)):
        return reached
    if others.found:
        return min(others.found, key=lambda each: float(np.abs(each.state - state).max()))
    if crosses_folds:
        return transient(model, state, control)
    raise UnstableTargetError(
        f"No stable state was found under the control {show(control)}. {why_none(others)}", "/target/control"
    )


def _held(model: Model, start: Equilibrium, state: Array, limits: Sequence[Array]) -> Equilibrium:
    settings = [start.control, model.default_control, *limits]
    if held := held_at(model, state, start, settings):
        return held
    if model.has_added_control:
        leading = spectrum(model.state_jacobian(state, model.holding_control(state)))[0].real
        raise UnstableTargetError(
            f"No constant control holds the state {show(state)} stably: the leading eigenvalue there is "
            f"{leading + 0.0:.3g}, and must be clearly negative. Choose a state on a stable branch.",
            "/target/state",
        )
    for control in [start.control, *solve_for_control(model, state, start.control)]:
        beside = nearby_equilibrium(model, state, control)
        if beside and np.abs(beside.state - state).max() <= _NEAR * np.abs(state - start.state).max():
            return beside
    raise UnstableTargetError(
        f"No constant value of the controls was found that holds the state {show(state)} stably. Give one of "
        "the stable states under the start's control, which `equilibria` lists; or give `target.control` "
        "too, and the state will serve as a guess.",
        "/target/state",
        equilibria=listed(find_equilibria(model, start.control, state)),
    )

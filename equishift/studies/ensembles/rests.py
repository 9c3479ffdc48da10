"""For each of many similar models, the stable state nearest a given one."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.equilibria import find_equilibria, relax
from equishift.equilibria.equilibrium import nearby_equilibrium, stable_equilibrium
from equishift.models import DoubleWell, Logistic, Model
from equishift.overflow import tolerating_overflow
from equishift.paths.integrate import Persistence, integrate
from equishift.studies.ensembles.batched import community_equilibria, newton_together, structure_of

_INVADERS = 1e-6
"""The abundance, against the largest, with which absent species get their chance to invade."""
_TRANSIENT = 2000
"""In units of the fastest time at the start."""
_HEAD_START = Persistence(tolerance=1e-8, explicit_steps=3000, implicit_steps=0)


@tolerating_overflow()
def nearest_rests(models: Sequence[Model], state: Array, control: Array) -> list[Array | None]:
    """Return each model's stable state under `control` that is nearest to `state`, or `None` if it has none.

    In several coordinates only a small community can list all its stable states. For any other model the
    choice is between the one that Newton's method finds from `state`, and the one that `state` relaxes to.
    """
    rests: list[Array | None] = [None] * len(models)
    alike = defaultdict(list)
    for index, model in enumerate(models):
        check_budget()
        if (listed := community_equilibria(model, control)) is None:
            alike[structure_of(model)].append(index)
        else:
            in_order = _by_distance(listed, state)
            rests[index] = next((each for each in in_order if stable_equilibrium(model, each, control)), None)
    for indices in alike.values():
        roots = newton_together([models[index] for index in indices], state, control)
        for index, root in zip(indices, roots, strict=True):
            rests[index] = root if np.isfinite(root[0]) else _search(models[index], state, control)
    return rests


def _search(model: Model, state: Array, control: Array) -> Array | None:
    beside = nearby_equilibrium(model, state, control)
    if beside and (model.is_linear or np.array_equal(beside.state, state)):
        return beside.state
    seeded = np.where(model.nonnegative & (state == 0), _INVADERS * (np.abs(state).max() or 1.0), state)
    found = [each.state for each in (beside, relax(model, _later(model, seeded, control), control)) if each]
    if not found or model.size == 1:
        found += [each.state for each in find_equilibria(model, control).found]
    return _by_distance(np.array(found), state)[0] if found else None


def _later(model: Model, state: Array, control: Array) -> Array:
    """Return where `state` is after its transient, during which `relax` would look for rests in vain."""
    rate = np.abs(model.state_jacobian(state, control)).sum(axis=1).max()
    if not 0 < rate < np.inf:
        return state
    time = np.array([0.0, _TRANSIENT / rate])
    path = integrate(model, None, state, time, np.stack([control, control]), _HEAD_START)
    return state if path.outcome == "diverged" else path.end_state


def _by_distance(states: Array, state: Array) -> Array:
    return states[np.argsort(np.square(states - state).sum(axis=1), kind="stable")]


def warm_up() -> None:
    """Compile, or load, the kernels of the search."""
    nearest_rests([Logistic(1, 1), DoubleWell()], np.ones(1), np.zeros(1))

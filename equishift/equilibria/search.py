"""The stable states of a model under a constant control."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array, VectorLike
from equishift.budget import check_budget
from equishift.equilibria.absence import explain_absence
from equishift.equilibria.equilibrium import (
    Equilibrium,
    is_same,
    nearby_equilibrium,
    polish,
    stable_equilibrium,
)
from equishift.equilibria.relaxation import BRIEF, drift_on, relax
from equishift.equilibria.swarm import rough_roots
from equishift.errors import Notice
from equishift.models import Model
from equishift.overflow import tolerating_overflow

_MOST_SADDLES = 16
_MOST_ROOTS = 300
_MANY_STATES = 40
_SWARM_SIZE = 30
"""The most coordinates for which all guesses move at once. Beyond it, each linear solve is dear."""
_FOLLOWED_GUESSES = 16


@dataclass(frozen=True, eq=False)
class Equilibria:
    """The result of a search for stable states.

    Attributes
    ----------
    found
        The stable equilibria, in order of their states.
    exhaustive
        Whether there can be no others.
    warnings
        Doubts about the model, and if nothing was found, `no_stable_state` with the reason.
    """

    found: tuple[Equilibrium, ...]
    exhaustive: bool
    warnings: tuple[Notice, ...] = ()


@tolerating_overflow()
def find_equilibria(
    model: Model, control: VectorLike | None = None, state: VectorLike | None = None
) -> Equilibria:
    """Find a model's stable states under a constant control.

    Parameters
    ----------
    model
        The system.
    control
        u. By default it is 0, or for a trap's stiffness its calibration.
    state
        A state about which to search as well, for a model whose formulas do not show their own scales.

    Returns
    -------
    Equilibria
        Each state is a root of the drift to rounding, and no amount in it is negative.

    Raises
    ------
    InvalidRequestError
        If `control` or `state` has the wrong size.
    """
    search = _Search(model, model.setting(control, "/control"))
    candidates = model.candidates(search.control)
    exhaustive = candidates.exhaustive
    if exhaustive or model.size == 1:
        settled = [search.start_from(guess, len(candidates.states) == 1) for guess in candidates.states]
        exhaustive &= all(settled) or model.is_linear
    if not exhaustive:
        search.widen(candidates.states, None if state is None else model.vector(state, "/state"))
    warnings = model.warnings
    if not search.found:
        reason = explain_absence(model, search.control, search.unstable, candidates.states)
        warnings += (Notice("no_stable_state", reason, "/model"),)
    return Equilibria(tuple(sorted(search.found, key=lambda each: tuple(each.state))), exhaustive, warnings)


class _Search:
    """The distinct roots of the drift met so far."""

    def __init__(self, model: Model, control: Array) -> None:
        self.model, self.control = model, control
        self.found: list[Equilibrium] = []
        self.unstable: list[Array] = []

    def start_from(self, guess: Array, is_patient: bool = False) -> bool:
        """Polish a guess, and let the dynamics improve it if need be. Tell whether that settled it."""
        check_budget()
        model, control = self.model, self.control
        guess = np.where(model.nonnegative & (model.size > 1), np.abs(guess), guess)
        root = polish(model, guess, control)
        if root is not None and self._keep(root):
            return True
        if model.size == 1:
            return root is not None
        if is_patient:
            equilibrium = relax(model, guess, control)
        else:
            # Any stable equilibrium will do, not only the one that the guess relaxes to.
            *_, state = drift_on(model, guess, control, BRIEF)
            equilibrium = nearby_equilibrium(model, state, control)
        self._add(equilibrium)
        return equilibrium is not None or (root is not None and np.allclose(root, guess, rtol=1e-6, atol=0))

    def widen(self, guesses: Sequence[Array], hint: Array | None) -> None:
        """Search from the guesses, about the hint and the roots found, and down both sides of saddles."""
        hints, is_small = [] if hint is None else [hint], 1 < self.model.size <= _SWARM_SIZE
        for each in hints:
            self.start_from(each, is_patient=True)
        if self.model.size == 1:
            self._swarm([guess for each in hints for guess in _about(each)])
            return
        # The true dynamics are slow to follow, but they get through where linearised steps do not.
        for guess in guesses[:: -(-len(guesses) // _FOLLOWED_GUESSES) if is_small else 1]:
            self.start_from(guess)
        if is_small:
            self._swarm(guesses)
            centres = [*hints, *(each.state for each in self.found), *self.unstable]
            self._swarm([guess for centre in centres[:_MOST_SADDLES] for guess in _about(centre)])
        for index, saddle in enumerate(self.unstable if is_small else ()):
            if index == _MOST_SADDLES:
                break
            for guess in self._ways_out(saddle):
                self._add(nearby_equilibrium(self.model, guess, self.control))
        if len(self.found) > _MANY_STATES:
            # A periodic drift has wells without end, and only those nearby are of use.
            distances = [np.abs(each.state - (0 if hint is None else hint)).max() for each in self.found]
            reach = 5 * sorted(distances)[2]
            self.found = [each for each, far in zip(self.found, distances, strict=True) if far <= reach]

    def _swarm(self, guesses: Sequence[Array]) -> None:
        model, control = self.model, self.control
        states = np.array(guesses).reshape(-1, model.size)
        states = np.where(model.nonnegative, np.abs(states), states)
        for rough in rough_roots(model, states, control)[:_MOST_ROOTS] if len(states) else ():
            check_budget()
            if (root := polish(model, rough, control)) is not None:
                self._keep(root)

    def _keep(self, root: Array) -> bool:
        """File a root, and tell whether it is stable."""
        if _is_among(root, [each.state for each in self.found]):
            return True
        if _is_among(root, self.unstable):
            return False
        equilibrium = stable_equilibrium(self.model, root, self.control)
        if equilibrium is None:
            self.unstable.append(root)
        self._add(equilibrium)
        return equilibrium is not None

    def _add(self, equilibrium: Equilibrium | None) -> None:
        if equilibrium and not any(is_same(self.model, equilibrium, other) for other in self.found):
            self.found.append(equilibrium)

    def _ways_out(self, saddle: Array) -> Iterator[Array]:
        """Yield where the dynamics lead from either side of a saddle, along its most unstable direction."""
        jacobian = self.model.state_jacobian(saddle, self.control)
        others = [np.abs(each.state - saddle).max() for each in self.found]
        if np.isfinite(jacobian).all() and (saddle[self.model.nonnegative] >= 0).all():
            values, vectors = np.linalg.eig(jacobian)
            nudge = 1e-3 * min(others, default=np.abs(saddle).max() or 1.0) * vectors[:, values.real.argmax()]
            for side in (1, -1):
                check_budget()
                *_, state = drift_on(self.model, saddle + side * nudge.real, self.control, BRIEF)
                yield state


def _is_among(root: Array, others: list[Array]) -> bool:
    return bool(others) and bool(np.all(np.abs(others - root) <= 1e-11 * np.abs(root), axis=1).any())


def _about(centre: Array) -> Array:
    """Return seeded states that differ from `centre` by 0.01% to 300% of each coordinate."""
    spreads = np.geomspace(1e-4, 3, 32)[:, None] * np.where(centre == 0, np.abs(centre).max(), np.abs(centre))
    guesses: Array = centre + spreads * np.random.default_rng(1).standard_normal(spreads.shape)
    return guesses

"""The stable states of a model under a constant control."""

from dataclasses import dataclass

from equishift.arrays import Array, VectorLike
from equishift.budget import check_budget
from equishift.equilibria.equilibrium import Equilibrium, is_same, nearby_equilibrium
from equishift.equilibria.relaxation import drift_on, relax
from equishift.models import Model
from equishift.overflow import tolerating_overflow
from equishift.paths.integrate import Persistence

_BRIEF = Persistence(tolerance=1e-4, explicit_steps=400, implicit_steps=0)


@dataclass(frozen=True, eq=False)
class Equilibria:
    """The stable equilibria found, in order of their states, and whether there can be no others."""

    found: tuple[Equilibrium, ...]
    exhaustive: bool


@tolerating_overflow()
def find_equilibria(model: Model, control: VectorLike = 0.0) -> Equilibria:
    """Return the stable equilibria that can be found. In a population model, none is negative."""
    control = model.vector(control, "/control")
    candidates = model.candidates(control)
    found: list[Equilibrium] = []
    for guess in candidates.states:
        check_budget()
        equilibrium = nearby_equilibrium(model, guess, control)
        if equilibrium is None and model.size > 1:
            search = relax if len(candidates.states) == 1 else _drift_and_polish
            equilibrium = search(model, guess, control)
        if equilibrium and not any(is_same(model, equilibrium, other) for other in found):
            found.append(equilibrium)
    return Equilibria(tuple(sorted(found, key=lambda each: tuple(each.state))), candidates.exhaustive)


def _drift_and_polish(model: Model, guess: Array, control: Array) -> Equilibrium | None:
    """Let the dynamics improve a guess. Any stable equilibrium will do, not only the one it relaxes to."""
    *_, state = drift_on(model, guess, control, _BRIEF)
    return nearby_equilibrium(model, state, control)

"""Changes that turn a request with no answer into one that has. Each is solved before it is offered."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.budget import time_budget
from equishift.costs import Bilinear, Effort
from equishift.costs.bilinear import PRODUCTS
from equishift.costs.quadratic import QuadraticLagrangian
from equishift.errors import EquishiftError, TimeLimitError
from equishift.protocols.method import Design
from equishift.protocols.move import Move
from equishift.protocols.optimal.guesses import straight_pushes

_SECONDS_EACH = 1.5


class Remedy(NamedTuple):
    """What to do in words, the same as a JSON merge patch of the request, and the move that results."""

    advice: str
    patch: dict[str, Any]
    move: Move


def with_remedies(error: EquishiftError, move: Move, design: Callable[[Move], Design]) -> EquishiftError:
    """Return the error with the first remedy of each family that `design` solves, in its text and facts."""
    families = _FAMILIES.get((error.code, error.pointer), ())
    base = replace(move, samples=None)
    found = [remedy for family in families if (remedy := _first_that_works(family(base), design))]
    if not found and error.code == "unbounded_cost" and (last := _first_that_works(_effort(base), design)):
        found = [last]
    if not found:
        return error
    listed = "; or ".join(f"{each.advice}, {_abridged(json.dumps(each.patch))}" for each in found)
    facts = {**error.facts, "remedies": [each.patch for each in found]}
    return type(error)(f"{error.detail} Tried, and found to work: {listed}.", error.pointer, **facts)


def _first_that_works(candidates: Iterable[Remedy], design: Callable[[Move], Design]) -> Remedy | None:
    with suppress(TimeLimitError), time_budget(_SECONDS_EACH):
        for candidate in candidates:
            try:
                design(candidate.move)
            except TimeLimitError:
                break
            except EquishiftError:
                continue
            return candidate
    return None


def _abridged(text: str) -> str:
    return text if len(text) < 200 else "as in `remedies`"


def _rounded(values: Array, digits: int = 2) -> Array:
    return np.array([float(f"{value:.{digits}g}") for value in values])


def _listed(values: Array) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]


def _durations(move: Move, advice: str, factors: Iterable[float]) -> Iterator[Remedy]:
    change = np.abs(move.target.control - move.start.control)
    for factor in factors:
        duration = float(f"{factor * move.duration:.3g}")
        if (change <= move.bounds.slew * duration).all():
            yield Remedy(advice, {"duration": duration}, replace(move, duration=duration))


def _shorter(move: Move) -> Iterator[Remedy]:
    return _durations(move, "a shorter duration", (1 / 2, 1 / 10, 1 / 100))


def _longer(move: Move) -> Iterator[Remedy]:
    return _durations(move, "a longer duration", (1.25, 2, 5, 20))


def _exact(move: Move) -> Iterator[Remedy]:
    yield Remedy("exact arrival", {"arrival": "exact"}, replace(move, arrival="exact"))


def _effort(move: Move) -> Iterator[Remedy]:
    lagrangian = Effort().lagrangian(move.model, move.start.state, move.start.control)
    changed = replace(move, lagrangian=lagrangian, arrival="exact")
    yield Remedy("the least effort", {"cost": "effort", "arrival": "exact"}, changed)


def _better_weights(move: Move) -> Iterator[Remedy]:
    """Yield weights of a bilinear cost that may make K = α − γ + sym(ηM) positive, if it is not."""
    if not isinstance(move.lagrangian, QuadraticLagrangian):
        return
    weights = {name: move.lagrangian.hessian[:, a, b] for name, (a, b) in PRODUCTS.items()}
    start, target = move.start.state, move.target.state
    coupled = -weights["eta"][:, None] * move.model.jacobian(np.array([start, target]))
    legendre = np.diag(weights["alpha"] - weights["gamma"]) + (coupled + coupled.swapaxes(1, 2)) / 2
    if (shortfall := -np.linalg.eigvalsh(legendre).min()) <= 0:
        return

    def remedy(advice: str, name: str, values: Array) -> Remedy:
        lagrangian = Bilinear(**{**weights, name: values}).lagrangian(move.model, start, move.start.control)
        return Remedy(advice, {"cost": {name: values.tolist()}}, replace(move, lagrangian=lagrangian))

    # In a community, η = 1/q turns sym(ηM) into −sym(J).
    for state in (start, (start + target) / 2) if move.model.is_population and weights["eta"].any() else ():
        if state.any():
            abundances = np.where(state > 0, state, state[state > 0].min())
            yield remedy("the weights η = 1/q", "eta", _rounded(1 / abundances, digits=4))
    for factor in (2, 10):
        yield remedy("a larger α", "alpha", _rounded(weights["alpha"] + factor * shortfall))


def _needed_control(move: Move) -> Array:
    """Return about how far each control has to go. One that need not move gets the others' range."""
    reach = np.abs(move.target.control - move.start.control)
    if move.arrival == "exact":
        pushes = straight_pushes(move, np.linspace(0, move.duration, 9))
        reach = np.fmax(reach, np.abs(pushes / move.model.gain).max(axis=0))
    return np.where(reach > 1e-6 * reach.max(), reach, reach.max() or 1.0)


def _slew_limit(move: Move) -> Iterator[Remedy]:
    for factor in (1.5, 6, 25):
        slew = np.minimum(move.bounds.slew, _rounded(factor * _needed_control(move) / move.duration))
        limited = replace(move, bounds=replace(move.bounds, slew=slew))
        yield Remedy("a slew limit", {"limits": {"slew": slew.tolist()}}, limited)


def _wider_limits(move: Move) -> Iterator[Remedy]:
    """Yield ever wider limits. A coordinate with no actuator is left without one."""
    bounds, actuated = move.bounds, (move.bounds.lower < move.bounds.upper) & (move.bounds.slew > 0)
    for factor in (0.5, 2, 8) if actuated.any() else ():
        room = factor * _needed_control(move)
        wider = replace(
            bounds,
            lower=np.where(actuated, np.minimum(bounds.lower, _rounded(bounds.lower - room)), bounds.lower),
            upper=np.where(actuated, np.maximum(bounds.upper, _rounded(bounds.upper + room)), bounds.upper),
            slew=np.where(actuated, _rounded(bounds.slew * (1 + 2 * factor)), bounds.slew),
        )
        fields = {name: getattr(wider, name) for name in ("lower", "upper", "slew")}
        patch = {
            "limits": {name: _listed(values) for name, values in fields.items() if np.isfinite(values).any()}
        }
        yield Remedy("wider limits", patch, replace(move, bounds=wider))


_FAMILIES: dict[tuple[str, str | None], tuple[Callable[[Move], Iterator[Remedy]], ...]] = {
    ("unbounded_cost", "/cost"): (_better_weights, _shorter, _slew_limit),
    ("infeasible", "/limits"): (_longer, _wider_limits),
    ("infeasible", "/limits/lower"): (_wider_limits,),
    ("not_converged", "/duration"): (_shorter,),
    ("not_converged", "/method"): (_shorter, _slew_limit),
    ("degenerate_cost", "/arrival"): (_exact,),
    ("target_not_reached", "/arrival"): (_exact,),
}
"""What is worth trying, by an error's code and pointer."""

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
from equishift.protocols.move import Move, default_tolerance
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.guesses import pushes_along, straight_route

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
    fallback = _FALLBACKS.get((error.code, error.pointer))
    if not found and fallback and (last := _first_that_works(fallback(base), design)):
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
    if move.arrival != "exact":
        yield Remedy(
            "exact arrival",
            {"arrival": "exact"},
            replace(move, arrival="exact", tolerance=0 * move.tolerance),
        )


def _near(move: Move) -> Iterator[Remedy]:
    """Yield a near arrival with the default tolerance, and then with wider ones than the move has."""
    default = default_tolerance(move.start, move.target)
    for factor in (1, 3, 10) if default > 0 else ():
        tolerance = float(f"{factor * default:.2g}") if factor > 1 or move.arrival == "near" else default
        if tolerance > 1.5 * move.tolerance.max():
            arrival = (
                {"kind": "near", "tolerance": tolerance}
                if factor > 1 or move.arrival == "near"
                else {"kind": "near"}
            )
            near = replace(move, arrival="near", tolerance=np.full(move.model.size, tolerance))
            yield Remedy(
                "a near arrival" if move.arrival != "near" else "a wider tolerance",
                {"arrival": arrival},
                near,
            )


def _arrivals(move: Move) -> Iterator[Remedy]:
    """Yield both kinds of arrival, the likelier to work first."""
    can_steer_all = move.model.has_added_control and move.bounds.hold is None
    for family in (_exact, _near) if can_steer_all else (_near, _exact):
        yield from family(move)


def _effort(move: Move) -> Iterator[Remedy]:
    lagrangian = Effort().lagrangian(move.model, move.start.state, move.start.control)
    changed = replace(move, lagrangian=lagrangian, cost=Effort())
    if move.arrival != "relax":
        yield Remedy(
            "the least effort",
            {"cost": "effort", "arrival": move.arrival} if move.arrival == "exact" else {"cost": "effort"},
            changed,
        )
        return
    for arrival in _arrivals(changed):
        yield Remedy("the least effort", {"cost": "effort", **arrival.patch}, arrival.move)


def _better_weights(move: Move) -> Iterator[Remedy]:
    """Yield weights of a bilinear cost that may make K = α − γ + sym(ηM) positive, if it is not."""
    if not (move.model.has_added_control and isinstance(move.lagrangian, QuadraticLagrangian)):
        return
    weights = {name: move.lagrangian.hessian[:, a, b] for name, (a, b) in PRODUCTS.items()}
    start, target = move.start.state, move.target.state
    coupled = -weights["eta"][:, None] * move.model.state_jacobian(
        np.array([start, target]), move.start.control
    )
    legendre = np.diag(weights["alpha"] - weights["gamma"]) + (coupled + coupled.swapaxes(1, 2)) / 2
    if (shortfall := -np.linalg.eigvalsh(legendre).min()) <= 0:
        return

    def remedy(advice: str, name: str, values: Array) -> Remedy:
        lagrangian = Bilinear(**{**weights, name: values}).lagrangian(move.model, start, move.start.control)
        return Remedy(advice, {"cost": {name: values.tolist()}}, replace(move, lagrangian=lagrangian))

    # In a community, η = 1/q turns sym(ηM) into −sym(J).
    for state in (
        (start, (start + target) / 2) if move.model.nonnegative.all() and weights["eta"].any() else ()
    ):
        if state.any():
            abundances = np.where(state > 0, state, state[state > 0].min())
            yield remedy("the weights η = 1/q", "eta", _rounded(1 / abundances, digits=4))
    for factor in (2, 10):
        yield remedy("a larger α", "alpha", _rounded(weights["alpha"] + factor * shortfall))


def _needed_control(move: Move) -> Array:
    """Return about how far each control has to go. One that need not move gets the others' range."""
    reach = np.abs(move.target.control - move.start.control)
    if move.arrival != "relax":
        far = np.full(len(reach), np.inf)
        free = replace(move, bounds=replace(move.bounds, lower=-far, upper=far, slew=far))
        system = SmoothSystem(free, freedom := Freedom.of(free))
        pushes = pushes_along(system, straight_route(freedom), np.linspace(0, move.duration, 9))
        reach = np.fmax(reach, np.abs(freedom.changes_of(pushes)).max(axis=0))
    return np.where(reach > 1e-6 * reach.max(), reach, reach.max() or 1.0)


def _slew_limit(move: Move) -> Iterator[Remedy]:
    for factor in (1.5, 6, 25) if move.bounds.hold is None else ():
        slew = np.minimum(move.bounds.slew, _rounded(factor * _needed_control(move) / move.duration))
        limited = replace(move, bounds=replace(move.bounds, slew=slew))
        yield Remedy("a slew limit", {"limits": {"slew": slew.tolist()}}, limited)


def _amplitude_limits(move: Move) -> Iterator[Remedy]:
    """Yield limits on the controls that lack them. A slew limit serves an added control as well."""
    bounds, ends = move.bounds, np.array([move.start.control, move.target.control])
    is_dose = move.lagrangian.dose_weights is not None
    if (move.model.has_added_control and not is_dose) or np.isfinite([bounds.lower, bounds.upper]).all():
        return
    for factor in (3, 10):
        room = factor * _needed_control(move)
        lower = np.where(np.isfinite(bounds.lower), bounds.lower, _rounded(ends.min(axis=0) - room))
        upper = np.where(np.isfinite(bounds.upper), bounds.upper, _rounded(ends.max(axis=0) + room))
        patch = {"limits": {"lower": lower.tolist(), "upper": upper.tolist()}}
        yield Remedy("limits", patch, replace(move, bounds=replace(bounds, lower=lower, upper=upper)))


def _held(move: Move) -> Iterator[Remedy]:
    """Yield a control that is held in stretches, which keeps a named one from chattering."""
    if (
        not move.model.has_added_control
        and move.bounds.hold is None
        and move.lagrangian.allows_jumps.all()
        and np.isinf(move.bounds.slew).all()
    ):
        hold = float(f"{move.duration / 20:.3g}")
        yield Remedy(
            "a held control",
            {"limits": {"hold": hold}},
            replace(move, bounds=replace(move.bounds, hold=hold)),
        )


def _wider_limits(move: Move) -> Iterator[Remedy]:
    """Yield ever wider limits. A coordinate with no actuator is left without one."""
    bounds, actuated = move.bounds, (move.bounds.lower < move.bounds.upper) & (move.bounds.slew > 0)
    is_limited = np.isfinite([bounds.lower, bounds.upper, bounds.slew])[:, actuated].any()
    # A named control that cannot be negative is an amount, such as a drug, and has no meaning below 0.
    can_fall = actuated & (move.model.has_added_control | (bounds.lower != 0))
    for factor in (0.5, 2, 8) if is_limited else ():
        room = factor * _needed_control(move)
        if not move.model.has_added_control:
            room = np.where(np.isfinite(span := bounds.upper - bounds.lower), 2 * factor * span, room)
        wider = replace(
            bounds,
            lower=np.where(can_fall, np.minimum(bounds.lower, _rounded(bounds.lower - room)), bounds.lower),
            upper=np.where(actuated, np.maximum(bounds.upper, _rounded(bounds.upper + room)), bounds.upper),
            slew=np.where(actuated, _rounded(bounds.slew * (1 + 2 * factor)), bounds.slew),
        )
        fields = {name: getattr(wider, name) for name in ("lower", "upper", "slew")}
        patch = {
            "limits": {name: _listed(values) for name, values in fields.items() if np.isfinite(values).any()}
        }
        if any((values != getattr(bounds, name)).any() for name, values in fields.items()):
            yield Remedy("wider limits", patch, replace(move, bounds=wider))


_FAMILIES: dict[tuple[str, str | None], tuple[Callable[[Move], Iterator[Remedy]], ...]] = {
    ("unbounded_cost", "/cost"): (_better_weights, _shorter, _amplitude_limits, _slew_limit),
    ("infeasible", "/limits"): (_longer, _wider_limits),
    ("infeasible", "/limits/lower"): (_near, _wider_limits),
    ("not_converged", "/arrival"): (_near, _longer, _wider_limits),
    ("not_converged", "/duration"): (_shorter,),
    ("not_converged", "/method"): (_held, _shorter, _amplitude_limits, _slew_limit),
    ("not_converged", "/samples"): (_held,),
    ("degenerate_cost", "/arrival"): (_arrivals,),
    ("target_not_reached", "/arrival"): (_arrivals,),
}
"""What is worth trying, by an error's code and pointer."""

_FALLBACKS: dict[tuple[str, str | None], Callable[[Move], Iterator[Remedy]]] = {
    ("unbounded_cost", "/cost"): _effort,
    ("infeasible", "/limits"): _near,
}
"""What asks for something else, and so is tried only if nothing else works."""

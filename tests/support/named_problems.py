"""Seeded, well-posed problems with named controls, across models, costs, arrivals and limits.

Each is feasible by construction: its target and tolerance are taken from a protocol within its limits.
"""

from typing import NamedTuple

import numpy as np

from equishift import Limits, Near, Problem, Protocol, Start, Target
from equishift.costs import Dose, Effort, ExpressionCost, Work
from equishift.equilibria import find_start, relax
from equishift.models import ExpressionModel, LotkaVolterra, Model, Perturbation, Potential
from equishift.protocols.playback import play
from tests.support.random_problems import community


class Setting(NamedTuple):
    """A model, where it rests, the range of its controls, their last values, and a time that suits it."""

    model: Model
    start: Start
    lower: list
    upper: list
    final: list
    duration: float


def _fishery(rng):
    model = ExpressionModel("x", "r*x*(1 - x) - h*x", {"r": (rate := rng.uniform(0.5, 2))}, "h", True)
    return Setting(model, Start(state=1), [0], [rate], [rng.uniform(0.1, 0.6) * rate], 3 / rate)


def _allee(rng):
    model = ExpressionModel("x", "x*(x - a)*(1 - x) + s", {"a": rng.uniform(0.15, 0.4)}, "s", True)
    return Setting(model, Start(state=0), [0], [rng.uniform(0.15, 0.4)], [0], 15)


def _toggle(rng):
    parameters = {"a": rng.uniform(8, 40), "b": rng.uniform(8, 16), "n": rng.uniform(2, 3)}
    model = ExpressionModel(
        ["U", "V"], ["a/(1 + V^n) - U", "b/(1 + (U/(1 + I))^2) - V"], parameters, "I", True
    )
    return Setting(model, Start(state=[parameters["a"], 0.05]), [0], [2 * parameters["a"]], [0], 12)


def _autoactivation(rng):
    drift = ["0.02 + p^4/(k^4 + p^4) + c/(1 + c) - m", "g*(m - p)"]
    model = ExpressionModel(
        ["m", "p"], drift, {"k": rng.uniform(0.4, 0.55), "g": rng.uniform(0.5, 2)}, "c", True
    )
    return Setting(model, Start(state=[0.02, 0.02]), [0], [rng.uniform(1.5, 4)], [0], 12)


def _chemostat(rng):
    drift = ["d*(2 - s) - s*x/(k + s)", "s*x/(k + s) - d*x"]
    model = ExpressionModel(["s", "x"], drift, {"k": (k := rng.uniform(0.3, 1))}, "d", True)
    return Setting(model, Start(0.3, [0.43 * k, 2 - 0.43 * k]), [0.05], [0.7], [rng.uniform(0.4, 0.5)], 10)


def _treated_community(rng):
    size = rng.integers(2, 7)
    plain = community(size, rng)
    controls = [
        Perturbation("drug", susceptibilities=rng.uniform(-0.5, 0.1, size)),
        Perturbation("inflow", inflow=rng.dirichlet(np.ones(size))),
    ]
    model = LotkaVolterra(plain.growth_rates, plain.interactions, controls=controls)
    state = np.linalg.solve(plain.interactions, -plain.growth_rates)
    return Setting(model, Start(state=state), [0, 0], [1, 2], rng.uniform(0.1, 0.6, 2), 4)


def _compartments(rng):
    rates = dict(zip("abc", rng.uniform(0.5, 2, 3), strict=True))
    model = ExpressionModel(["g", "p", "t"], ["r - a*g", "a*g - p - b*p + c*t", "b*p - c*t"], rates, "r")
    return Setting(model, Start(), [-1], [3], [rng.uniform(0.5, 1.5)], 8)


def _pendulum(rng):
    model = ExpressionModel(["x", "v"], ["v", "-sin(x) - c*v + T"], {"c": rng.uniform(0.3, 0.8)}, "T")
    return Setting(model, Start(state=[0, 0]), [-1.3], [1.3], [rng.uniform(0.1, 0.4)], 10)


def _tweezers(rng):
    model = Potential("x", "(x - u)^2/2 + a*cos(2*x)", "u", {"a": rng.uniform(0, 0.2)})
    return Setting(model, Start(), [-2], [5], [rng.uniform(1, 3)], rng.uniform(0.5, 3))


def _two_beads(rng):
    energy = "k*(x - y)^2/2 + (x - u)^2/2 + y^2/2 + y^4/4"
    model = Potential(["x", "y"], energy, "u", {"k": rng.uniform(0.5, 2)}, friction=rng.uniform(0.5, 2, 2))
    return Setting(model, Start(state=[0, 0]), [-2], [5], [rng.uniform(1, 3)], rng.uniform(1, 4))


_SETTINGS = (
    _fishery,
    _allee,
    _toggle,
    _autoactivation,
    _chemostat,
    _treated_community,
    _compartments,
    _pendulum,
    _tweezers,
    _two_beads,
)


def named_problem(seed):
    """Return the problem of this seed, and a few words on what it is."""
    rng, make = np.random.default_rng([1, seed]), _SETTINGS[seed % len(_SETTINGS)]
    model, start, lower, upper, final, duration = make(rng)
    origin, final = find_start(model, start)[0], np.array(final, dtype=float)
    cost = "work" if model.energy and rng.random() < 0.7 else rng.choice(["effort", "dose", "formula"])
    limits = rng.choice(["amplitude", "hold", "slew"])
    if is_measured := rng.random() < 0.15:
        start = Start(origin.control, origin.state * rng.uniform(0.9, 1.1, model.size) + 0.01, at_rest=False)
    first = start.state if is_measured else origin.state
    pulse = final + rng.uniform(0.5, 0.9) * (np.array(upper) - final) * (1 if not final.any() else 0.3)
    duration *= rng.uniform(0.8, 1.3)
    while True:
        edges = duration * np.array([0, 0.3, 0.4, 1])
        known = Protocol.staircase(edges, np.array([pulse, pulse, final]), origin.control, final)
        if limits == "slew":
            rows = np.array([origin.control, pulse, pulse, final, final])
            known = Protocol(duration * np.array([0, 0.1, 0.4, 0.5, 1]), rows)
        reached = play(model, Effort().lagrangian(model, first, final), first, known).state[-1]
        end = relax(model, reached, final).state
        distance = np.abs(end - origin.state).max()
        if cost == "work" or np.abs(reached - end).max() < 0.1 * distance:
            break
        duration *= 1.3
    arrival = Near(np.maximum(1.3 * np.abs(reached - end), 0.02 * distance))
    if cost == "work" and rng.random() < 0.6:
        arrival = "relax"
    elif make is _fishery and limits == "amplitude":
        arrival = "exact"
    hold = duration / rng.choice([10, 20]) if limits == "hold" else None
    slew = 15 * (np.array(upper) - lower) / duration if limits == "slew" else None
    problem = Problem(
        model,
        Target(final, end),
        duration,
        _cost(cost, model, end, distance, upper),
        start,
        arrival,
        Limits(lower, upper, slew, hold),
    )
    return problem, f"{make.__name__[1:]}, {cost}, {limits}"


def _cost(kind, model, end, distance, upper):
    if kind != "formula":
        return {"work": Work, "effort": Effort, "dose": Dose}[kind]()
    terms = [f"(({name} - {value})/{distance})^2" for name, value in zip(model.names, end, strict=True)]
    terms += [f"3*({name}/{most})^2" for name, most in zip(model.control_names, upper, strict=True)]
    return ExpressionCost(" + ".join(terms))

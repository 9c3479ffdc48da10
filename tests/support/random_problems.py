"""Seeded, well-posed problems across every model, cost, arrival and kind of limit.

Each is feasible by construction: its limits are set a little outside a protocol that is known to do the job.
"""

from dataclasses import replace

import numpy as np

from equishift.costs import Bilinear, Effort, ExpressionCost, Work
from equishift.equilibria import Start, Target, find_start, find_target
from equishift.models import DoubleWell, ExpressionModel, Linear, Logistic, LotkaVolterra, Periodic, Trap
from equishift.protocols.problem import Limits, Problem

COSTS = ("work", "bilinear", "effort", "expression")
LIMITS = ("none", "amplitude", "slew", "both", "pinned")

_FORMULAS = (
    "(dq - a*du)^2/2",
    "a*du^2 - q*du",
    "a*dq^2 - q*du*(1 + u^2/10)",
    "cosh(a*dq) + du^2/100",
)
# These charge nothing for waiting and then jumping, so they make a problem only with exact arrival.
_ARRIVAL_FORMULAS = ("dq^2 + a*u^2 + u^4", "sqrt(1 + dq^2) + a*u^2")


def community(size, rng, spread=0.3):
    """Return a community that rests with all species present, at abundances from 0.5 to 1.5."""
    interactions = spread / np.sqrt(size) * rng.standard_normal((size, size))
    np.fill_diagonal(interactions, -1)
    return LotkaVolterra(-interactions @ rng.uniform(0.5, 1.5, size), interactions)


def _linear(rng):
    size = rng.integers(1, 7)
    root, twist = rng.standard_normal((2, size, size))
    matrix = root @ root.T / size + rng.uniform(0.3, 2) * np.eye(size) + 0.08 * (twist - twist.T)
    return Linear(matrix), Start(), rng.uniform(-2, 2, size), None


def _logistic(rng):
    rate, crowding = rng.uniform(0.5, 3, 2)
    return Logistic(rate, crowding), Start(), rng.uniform(-0.8, 3, 1) * rate**2 / (4 * crowding), None


def _periodic(rng):
    amplitude, period = rng.uniform(0.5, 2, 2)
    return Periodic(amplitude, period), Start(), rng.uniform(-0.8, 0.8, 1) * amplitude, [1.5 * period]


def _double_well(rng):
    a, b = rng.uniform(0.5, 2, 2)
    return DoubleWell(a, b), Start(), rng.uniform(-2, 0.8, 1) * 0.385 * a**1.5 / b**0.5, [np.sqrt(a / b)]


def _community(rng):
    model = community(rng.integers(2, 9), rng, spread=0.2)
    if rng.random() < 0.4:
        # The first species is absent at the start, and only an inflow keeps it at the target.
        rates = model.growth_rates.copy()
        rates[0] = -1.0
        model = LotkaVolterra(rates, model.interactions)
    return model, Start(), rng.uniform(0.05, 0.8, model.size), None


def _coupled_wells(rng):
    parameters = {"c": rng.uniform(0.1, 0.5), "k": rng.uniform(0.5, 2)}
    model = ExpressionModel(["x", "y"], ["x - x^3 + c*(y - x)", "c*(x - y) - k*tanh(y)"], parameters)
    other, _ = find_start(model, Start(state=[1, 0.3]))
    return model, Start(state=[-1, -0.3]), rng.uniform(-0.3, 0.1, 2) * [1, 0.5], other.state


def _trap(rng):
    stiffness = 10 ** rng.uniform(-2, -0.5)
    potential = f"{rng.uniform(0, 0.5) * stiffness * 400}*cos(x/20)"
    model = Trap(stiffness, 298.15, corner_frequency_hz=10 ** rng.uniform(2, 3.5), potential=potential)
    return model, Start(), rng.uniform(20, 200, 1), None


_MODELS = (_linear, _logistic, _periodic, _double_well, _community, _coupled_wells, _trap)


def random_problem(seed):
    """Return the problem of this seed, and a few words on what it is."""
    rng = np.random.default_rng(seed)
    make = _MODELS[seed % len(_MODELS)]
    model, start, control, other_well = make(rng)
    cost = rng.choice(("work", "effort") if make is _trap else COSTS)
    limits = rng.choice(LIMITS if model.size > 1 else LIMITS[:-1])
    exact = cost == "effort" or rng.random() < 0.35
    if limits == "pinned":
        # With an actuator missing, only a linear model is sure to be able to arrive.
        control[-1], exact = 0, exact and make is _linear
        cost = "work" if cost == "effort" and not exact else cost
    crossing = exact and other_well is not None and cost != "bilinear" and rng.random() < 0.6
    origin, _ = find_start(model, start)
    target = Target(state=other_well) if crossing else Target(control=control)
    end = find_target(model, origin, target)
    # Over a long time, a drift that is no gradient lets a cycle gain work without end.
    longest = 0.3 if make in (_linear, _community) and cost != "effort" else 1.2
    duration = 10 ** rng.uniform(-0.7, longest) / np.abs(model.jacobian(origin.state).diagonal()).mean()
    problem = Problem(
        model, target, duration, _cost(cost, model, exact, rng), start, "exact" if exact else "relax"
    )
    words = f"{make.__name__[1:]}, {cost}, {'crossing' if crossing else problem.arrival}, {limits}"
    return replace(problem, limits=_limits(limits, problem, origin, end, rng)), words


def _cost(kind, model, exact, rng):
    size = model.size
    if kind == "bilinear":
        nu, alpha, gamma = rng.uniform(0, 1, size), rng.uniform(0.2, 1, size), rng.uniform(-1, 0, size)
        return Bilinear(nu, alpha, gamma, eta=rng.uniform(0.2, 1))
    if kind == "expression":
        formulas = _FORMULAS + _ARRIVAL_FORMULAS if exact else _FORMULAS
        return ExpressionCost(str(rng.choice(formulas)), {"a": rng.uniform(0.2, 1)})
    return Effort(rng.uniform(0.5, 2, size)) if kind == "effort" else Work()


def _limits(kind, problem, origin, end, rng):
    model, share = problem.model, np.linspace(0, 1, 400)[:, None]
    if kind == "pinned":
        pin = [None] * (model.size - 1) + [0.0]
        return Limits(pin, pin)
    control = share * end.control
    if problem.arrival == "exact":
        distance = end.state - origin.state
        velocity = 6 * share * (1 - share) * distance / problem.duration
        control = (velocity - model.drift(origin.state + share**2 * (3 - 2 * share) * distance)) / model.gain
    needed = np.vstack([control, origin.control, end.control])
    lower, upper = needed.min(axis=0), needed.max(axis=0)
    room = rng.choice([0.0, 0.05, 0.3]) * (upper - lower)
    slew = rng.uniform(1.1, 3) * np.abs(np.diff(control, axis=0)).max(axis=0) * 399 / problem.duration
    amplitude = (lower - room, upper + room) if kind in ("amplitude", "both") else (None, None)
    return Limits(*amplitude, slew if kind in ("slew", "both") else None)

"""Seeded problems under noise that are well posed: each has a least mean cost, and any cap can be met."""

import numpy as np

from equishift import Limits, Problem, Start, Target
from equishift.costs import Bilinear, Dose, Effort, ExpressionCost, Work
from equishift.methods import Stochastic
from equishift.models import DoubleWell, ExpressionModel, Linear, Logistic, Potential, Trap
from equishift.protocols.conditions import Conditions


def random_noisy_problem(seed):
    """Return a problem and its method. The families take turns."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    problem, cap = FAMILIES[seed % len(FAMILIES)](random, between)
    return problem, Stochastic(cap)


def _limits(random, first, last, duration):
    """Return no limits, or bounds, a slew or a hold that the ramp keeps."""
    change = abs(last - first)
    return [
        Limits(),
        Limits(min(first, last), max(first, last)),
        Limits(slew=random.uniform(1.3, 6) * change / duration),
        Limits(hold=duration / random.integers(3, 25)),
    ][random.integers(4)]


def molecule(random, between):
    width, gap, duration = between(0.03, 0.08), between(15, 30), between(2e-6, 0.1)
    wells = f"-4.1*log(exp(-{width}*x^2) + exp(-{width}*(x - {gap})^2 - {random.uniform(0, 3)}))"
    trap = Trap(between(0.5, 2), 297, drag_pn_s_per_nm=4e-7, potential=wells)
    last = gap * random.uniform(1.3, 1.8)
    limits = _limits(random, 0, last, duration)
    return Problem(trap, Target(control=last), duration, start=Start(state=0), limits=limits), None


def tilted_well(random, between):
    model = Potential("x", f"{between(2, 24)}*((x^2 - 1)^2/4 - u*x)", "u", friction=between(0.3, 3))
    first, last, duration = -between(0.5, 1.2), between(0.5, 1.2), between(0.3, 100)
    limits = _limits(random, first, last, duration)
    return Problem(model, Target(control=last), duration, start=Start(control=first), limits=limits), None


def stiffness(random, between):
    model = Potential("x", f"u*x^2/2 + {between(0.01, 1) * random.integers(2)}*x^4", "u")
    last, duration = between(1.5, 8) ** random.choice([-1, 1]), between(0.1, 30)
    limits = _limits(random, 1, last, duration)
    return Problem(model, Target(control=last), duration, start=Start(1, 0), limits=limits), None


def crossing(random, between):
    duration, window = between(3, 12), random.choice([1, 1.2])
    final = {"final_lower": 0} if random.integers(2) else {}
    conditions = Conditions(between(0.01, 0.06), window=window * duration, **final)
    cost, limits = [(Effort(), Limits()), (Dose(), Limits(-2, 2)), (Effort(), Limits(hold=duration / 10))][
        random.integers(3)
    ]
    cap = between(1e-7, 0.3) if window == 1 else between(0.03, 0.3)
    target = Target(control=0, state=1)
    return Problem(DoubleWell(), target, duration, cost, limits=limits, conditions=conditions), cap


def population(random, between):
    growth, kind = between(1, 3), random.choice(["additive", "demographic", "environmental"])
    lower = 0.15 * growth if kind == "environmental" else 0
    strength = {"additive": 0.12 * growth**3, "demographic": 0.2 * growth**2, "environmental": 0.2 * growth}
    conditions = Conditions(strength[kind] * between(0.5, 1.5), kind, lower)
    problem = Problem(
        Logistic(growth, 1), Target(control=0), between(0.5, 3), Effort(), conditions=conditions
    )
    return problem, between(1e-6, 0.05)


def driven_population(random, between):
    cost = [Work(), Bilinear(eta=1), ExpressionCost("(q - 3)^2 + u^2/4")][random.integers(3)]
    conditions = Conditions(between(1e-4, 0.1), random.choice(["additive", "demographic", "environmental"]))
    last, duration = between(0.5, 4), between(0.2, 5)
    limits = _limits(random, 0, last, duration)
    return Problem(
        Logistic(2, 1), Target(control=last), duration, cost, limits=limits, conditions=conditions
    ), None


def erasure(random, between):
    height = between(4, 10)
    ends = [height, 0]
    problem = Problem(
        Potential("x", "a*(x^2 - 1)^2 - b*x", ["a", "b"]),
        Target(control=ends, state=1),
        between(0.5, 5),
        start=Start(control=ends),
        limits=Limits([0, -25], [height, 25]),
        conditions=Conditions(initial="boltzmann", final_lower=0),
    )
    return problem, between(1e-4, 0.1)


def switch(random, between):
    drift = "0.05 + u + 2.2*x^4/(1 + x^4) - x"
    model = ExpressionModel("x", drift, controls="u", nonnegative=True)
    conditions = Conditions(noise="expression", amplitude=f"sqrt({between(0.005, 0.03)}*(0.1 + x))")
    target, start = Target(control=0, state=2.1), Start(state=0.05)
    problem = Problem(model, target, between(4, 12), Effort(), start, limits=Limits(0), conditions=conditions)
    return problem, between(1e-3, 0.2)


def inertia(random, between):
    model = Potential("x", "k*x^2/2", "k", friction=between(0.3, 3), mass=1)
    last, duration = between(1.5, 4) ** random.choice([-1, 1]), between(1, 8)
    limits = Limits(0.1, 6) if random.integers(2) else _limits(random, 1, last, duration)
    limits = limits if limits != Limits() else Limits(0.1, 6, slew=10)
    return Problem(model, Target(control=last), duration, start=Start(control=1), limits=limits), None


def linear(random, between):
    size = random.integers(2, 5)
    matrix = np.diag(random.uniform(1, 3, size)) + random.uniform(-0.25, 0.25, (size, size))
    last = random.uniform(1, 2, size)
    lower = [0.9 * each for each in np.linalg.solve(matrix, last)[:2]] + [None] * (size - 2)
    conditions = Conditions(between(1e-3, 0.05), final_lower=lower)
    problem = Problem(Linear(matrix), Target(control=last), between(0.3, 3), Effort(), conditions=conditions)
    return problem, between(1e-9, 0.3)


FAMILIES = (
    *(molecule, tilted_well, stiffness, crossing, population),
    *(driven_population, erasure, switch, inertia, linear),
)

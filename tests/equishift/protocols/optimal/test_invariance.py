"""A change of coordinates, or a coordinate that takes no part, changes no least cost."""

from functools import cache

import numpy as np
import pytest

from equishift import Limits, Near, Problem, Start, Target, solve
from equishift.costs import Dose, Effort
from equishift.methods import Optimal
from equishift.models import ExpressionModel

# Drifts in {x}, {y} and the control {u}, with the start, the target, the duration, the cost and the limits.
SYSTEMS = {
    "swings": (["{y}", "{x} - {x}^3 - 0.2*{y} + {u}"], [-1, 0], [1, 0], 9, Effort, (-0.6, 0.6, None)),
    "doses": (
        ["8/(1 + {y}^2.5) - {x} + {u}", "8/(1 + {x}^2) - {y}"],
        [0.044, 7.98],
        [7.96, 0.124],
        10,
        Dose,
        (0, 6, 1),
    ),
}


def least_cost(name, shift=(0, 0, 0), unit=(1, 1, 1), order=(0, 1), bystander=False):
    """Return the least cost with (x, y, u) in other units, from other origins, and in another order."""
    drift, start, target, duration, cost, (lower, upper, hold) = SYSTEMS[name]
    shift, unit = np.array(shift, dtype=float), np.array(unit, dtype=float)
    old = {each: f"(({each} - {shift[i]})/{unit[i]})" for i, each in enumerate("xyu")}
    order = list(order)
    names, formulas = ["xy"[i] for i in order], [f"{unit[i]}*({drift[i].format(**old)})" for i in order]
    first, last, tolerance = (
        list(each[order])
        for each in (shift[:2] + unit[:2] * start, shift[:2] + unit[:2] * target, 0.05 * unit)
    )
    if bystander:
        names, formulas = [*names, "z"], [*formulas, "3*(2 - z)"]
        first, last, tolerance = [*first, 2], [*last, 2], [*tolerance, 1]
    problem = Problem(
        ExpressionModel(names, formulas, controls="u"),
        Target(shift[2], last),
        duration,
        cost(unit[2] ** -(2 if cost is Effort else 1)),
        Start(shift[2], first),
        Near(tolerance),
        Limits(shift[2] + unit[2] * lower, shift[2] + unit[2] * upper, hold=hold),
    )
    return solve(problem, Optimal()).cost


plain_cost = cache(least_cost)


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("change", ["shift", "unit", "order", "bystander"])
def test_the_least_cost_stays(name, change):
    rng = np.random.default_rng(0)
    changes = {
        "shift": rng.uniform(-50, 50, 3),
        "unit": 10 ** rng.uniform(-5, 5, 3),
        "order": (1, 0),
        "bystander": True,
    }
    assert least_cost(name, **{change: changes[change]}) == pytest.approx(plain_cost(name), rel=1e-4)

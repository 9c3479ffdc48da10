"""Problems on which a local optimiser fails or settles for a dear minimum, for tests and benchmarks.

Each has its request, and its drift and running cost as plain functions that know nothing of the library. They
take a module `m` of elementary functions, so that SciPy and CasADi can both use them.
"""

import csv
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import symengine

from schemas.errors import validate
from schemas.problems import ProblemRequest
from tests.support.gut import DIFFICILE, FOLDER, HEALTHY, INTERACTIONS, gut_request


def effort(q, u, m):
    return sum(each**2 for each in u)


def dose(q, u, m):
    """All these doses are at least 0."""
    return sum(u)


@dataclass(frozen=True)
class Case:
    """A request, and the least cost that CasADi with IPOPT has found, from many starts, to 1e-4 or better."""

    request: dict
    drift: Callable
    least: float
    running: Callable = effort
    terminal: Callable = field(default=lambda q: 0.0)

    @property
    def floor(self):
        """The least value of each coordinate at which the drift is defined."""
        return [-np.inf, 0] if self.drift in (toggle, induced_toggle) else -np.inf

    def problem(self):
        return validate(ProblemRequest, self.request).problem()


def expression(variables, drift, controls=None, **more):
    """Return the model whose formulas spell out the function `drift`."""
    pushes = symengine.symbols(controls) if controls else [0] * len(variables)
    formulas = [str(each) for each in drift(symengine.symbols(variables), pushes, symengine)]
    named = {"controls": controls} if controls else {}
    return {"kind": "expression", "variables": variables, "drift": formulas, **named, **more}


def crossing(model, start, target, duration, near=None, cost="effort", **limits):
    return {
        "model": model,
        "start": {"state": start},
        "target": {"state": target},
        "duration": duration,
        "cost": cost,
        "arrival": {"kind": "near", "tolerance": near} if near else "exact",
        "limits": limits,
    }


def added(drift):
    return lambda q, u, m: [each + u[i] for i, each in enumerate(drift(q, m))]


def community(model):
    """Return the drift of a Lotka–Volterra request."""
    rates, matrix, size = model["growth_rates"], model["interactions"], len(model["growth_rates"])

    def drift(q, u, m):
        own = [q[i] * (rates[i] + sum(a * q[j] for j, a in enumerate(matrix[i]))) for i in range(size)]
        if "controls" not in model:
            return [each + u[i] for i, each in enumerate(own)]
        for j, control in enumerate(model["controls"]):
            s, b = (control.get(name, [0] * size) for name in ("susceptibilities", "inflow"))
            own = [each + u[j] * (s[i] * q[i] + b[i]) for i, each in enumerate(own)]
        return own

    return drift


def induced_toggle(q, u, m):
    return [156.25 / (1 + q[1] ** 2.5) - q[0], 15.6 / (1 + q[0] / (1 + u[0]) ** 2) - q[1]]


def harvest(q, u, m):
    return [q[0] * (1 - q[0]) - u[0] * q[0]]


def torque(q, u, m):
    return [q[1], -m.sin(q[0]) - 0.1 * q[1] + u[0]]


def stocking(q, u, m):
    return [q[0] * (q[0] - 0.3) * (1 - q[0]) + u[0]]


def dragged(q, u, m):
    return [q[1], u[0] - q[0] - q[1] / 7]


duffing = added(lambda q, m: [q[1], q[0] - q[0] ** 3 - 0.1 * q[1]])
pendulum = added(lambda q, m: [q[1], -m.sin(q[0]) - 0.1 * q[1]])
maier_stein = added(lambda q, m: [q[0] - q[0] ** 3 - 10 * q[0] * q[1] ** 2, -(1 + q[0] ** 2) * q[1]])
toggle = added(lambda q, m: [156.25 / (1 + q[1] ** 2.5) - q[0], 15.6 / (1 + q[0]) - q[1]])
cubic_toggle = added(lambda q, m: [156.25 / (1 + q[1] ** 3) - q[0], 15.6 / (1 + q[0]) - q[1]])
even_toggle = added(lambda q, m: [10 / (1 + q[1] ** 2) - q[0], 10 / (1 + q[0] ** 2) - q[1]])
allen_cahn = added(
    lambda q, m: [q[i] - q[i] ** 3 + 2 * (q[max(i - 1, 0)] + q[min(i + 1, 9)] - 2 * q[i]) for i in range(10)]
)

RIVALS = {
    "kind": "lotka_volterra",
    "names": ["pathogen", "commensal"],
    "growth_rates": [0.7, 0.9],
    "interactions": [[-0.3, -1.1], [-0.8, -0.7]],
}
HIGH_U, HIGH_V = [155.7634, 0.0995128], [0.3324186, 11.70803]

_XV, _UV, _TURN = ["x", "v"], ["U", "V"], [2 * np.pi, 0]
_DUFFING, _PENDULUM, _TOGGLE = expression(_XV, duffing), expression(_XV, pendulum), expression(_UV, toggle)
_INDUCED, _TORQUE = expression(_UV, induced_toggle, ["I"]), expression(_XV, torque, ["T"])
_CHAIN = expression([f"x{i}" for i in range(10)], allen_cahn)
_EVEN = [0.10102051, 9.89897949]

CASES = {
    "harvest": Case(
        crossing(expression(["x"], harvest, ["h"]), 1, 0.6, 2) | {"target": {"control": 0.4}},
        harvest,
        0.4570585,
    ),
    "inoculation": Case(
        crossing(RIVALS, [7 / 3, 0], [0, 9 / 7], 30, near=0.01, lower=0), community(RIVALS), 0.322484
    ),
    "inducer": Case(crossing(_INDUCED, HIGH_U, HIGH_V, 20, near=0.1, lower=0), induced_toggle, 28.0533),
    "daily inducer": Case(
        crossing(_INDUCED, HIGH_U, HIGH_V, 20, near=0.1, cost="dose", lower=0, upper=10, hold=1),
        induced_toggle,
        14.92048,
        dose,
    ),
    # The work is the change of the energy, and the heat that friction takes.
    "inertia": Case(
        {
            "model": {"kind": "potential", "variables": ["x"], "controls": ["u"], "energy": "(x - u)^2/2"}
            | {"mass": 1, "friction": 1 / 7},
            "target": {"control": 5},
            "duration": 0.3 * np.pi,
            "limits": {"lower": -34, "upper": 34},
        },
        dragged,
        3.115913,
        lambda q, u, m: q[1] ** 2 / 7,
        lambda q: ((q[0] - 5) ** 2 + q[1] ** 2) / 2,
    ),
    "duffing": Case(
        crossing(_DUFFING, [-1, 0], [1, 0], 10, lower=[0, None], upper=[0, None]), duffing, 0.483597
    ),
    "bounded duffing": Case(
        crossing(_DUFFING, [-1, 0], [1, 0], 10, lower=[0, -0.3], upper=[0, 0.3]), duffing, 0.49029
    ),
    "slow duffing": Case(
        crossing(_DUFFING, [-1, 0], [1, 0], 20, lower=[0, None], upper=[0, None]), duffing, 0.24385
    ),
    # From the straight line and its near relatives, IPOPT gets no lower than 2.10817.
    "pendulum": Case(
        crossing(_PENDULUM, [0, 0], _TURN, 20, lower=[0, -0.5], upper=[0, 0.5]), pendulum, 1.99344
    ),
    "weak torque": Case(crossing(_TORQUE, [0, 0], _TURN, 30, lower=-0.35, upper=0.35), torque, 1.436),
    "held torque": Case(
        crossing(_TORQUE, [0, 0], _TURN, 20, near=0.1, lower=-0.5, upper=0.5, hold=1), torque, 2.00646
    ),
    "allen-cahn": Case(crossing(_CHAIN, -1, 1, 10), allen_cahn, 9.2995),
    "maier-stein": Case(
        crossing(expression(["x", "y"], maier_stein), [-1, 0], [1, 0], 10), maier_stein, 0.688185
    ),
    "toggle": Case(crossing(_TOGGLE, HIGH_V, HIGH_U, 5), toggle, 99.14),
    "one-sided toggle": Case(
        crossing(_TOGGLE, HIGH_U, HIGH_V, 20, lower={"U": 0}, upper={"U": 0}), toggle, 73.508
    ),
    "concentrations": Case(
        crossing(
            expression(_UV, cubic_toggle, nonnegative=True),
            [0.04725807, 14.896042],
            [156.09715, 0.09930161],
            5,
        ),
        cubic_toggle,
        136.35,
    ),
    "adding only": Case(
        crossing(expression(["a", "b"], even_toggle), _EVEN, _EVEN[::-1], 20, near=0.1, lower=0),
        even_toggle,
        6.85067,
    ),
    "stocking": Case(
        crossing(
            expression(["x"], stocking, ["s"], nonnegative=True), 0, 1, 20, 0.05, "dose", lower=0, upper=0.2
        ),
        stocking,
        0.33465,
        dose,
    ),
    "pulsed inoculation": Case(
        crossing(RIVALS, [7 / 3, 0], [0, 9 / 7], 30, near=0.01, cost="dose", lower=0, upper=[0, 0.5]),
        community(RIVALS),
        1.49511,
        dose,
    ),
}

if INTERACTIONS.exists():
    _GUT = gut_request()
    _DRUG = dict(csv.reader((FOLDER / "stein2013_clindamycin.csv").read_text().splitlines()))
    _TREATED = _GUT | {
        "controls": [
            {"name": "clindamycin", "susceptibilities": [float(_DRUG[name]) for name in _GUT["names"]]},
            {"name": "transplant", "inflow": [each / sum(HEALTHY) for each in HEALTHY]},
        ]
    }
    CASES["gut crossing"] = Case(crossing(_GUT, DIFFICILE, HEALTHY, 30), community(_GUT), 0.19937)
    CASES["gut dosing"] = Case(
        crossing(_TREATED, DIFFICILE, HEALTHY, 30, near=0.1, cost="dose", lower=0, upper=[1, 2], hold=1),
        community(_TREATED),
        6.353049,
        dose,
    )

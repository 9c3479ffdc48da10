"""Experiments in one coordinate that each strain the time step in another way."""

import numpy as np

from equishift.models import DoubleWell, ExpressionModel, Linear, Logistic, Periodic, Potential
from tests.support.experiments import experiment, held, logistic_step, rows, with_formulas

_GROWING, _DECLINING, _LINEAR = Logistic(2, 1), Logistic(-1, 1), Linear(1.0)
_TIME = np.linspace(0, 1, 4001)
_STAIRS = rows(np.repeat(_TIME[::20], 2)[1:-1], np.repeat(np.sin(3 * _TIME[:-1:20]), 2))
_PULSE = rows([0, 0.4, 0.401, 0.402, 0.403, 0.404, 1], [0, 0, 300, 0, -300, 0, 0])


def _formula(drift):
    return ExpressionModel("q", drift)


CASES = {
    "logistic": logistic_step(1, 1),
    "logistic, brief": logistic_step(1, 0.3),
    "two boundaries": experiment(_LINEAR, held(1), 0, 1, lower=-2, upper=1.5),
    "start near the boundary": experiment(_LINEAR, rows([0, 0, 1], [0, 5, 5]), 0, 0.2, lower=-0.05),
    "path grazes the boundary": experiment(_LINEAR, rows([0, 1, 2], [0, 2, 0]), 0, 1e-3, upper=1.05),
    "stiff": experiment(Linear(100.0), held(0.3), 0, 10, upper=1),
    "cubic drift": experiment(_formula("-q - 10*q^3"), held(1), 0, 0.5, upper=0.8),
    "kinked drift": experiment(_formula("-2*max(-0.3, min(0.3, q))"), held(2), 0, 0.2, upper=1),
    "root at the boundary": experiment(_formula("sqrt(q) - q"), held(2), 1, 0.2, lower=0),
    "edge of the domain": experiment(_formula("1 - sqrt(q)"), held(2), 1, 0.3, require_basin=True),
    "blow-up": experiment(_formula("q^2 - 1"), held(3), -1, 1.0),
    "double well, basin": experiment(
        DoubleWell(), rows([0, 2], [0, 0.3]), -1, 0.1, target=-0.7864825, require_basin=True
    ),
    "periodic, basin": experiment(
        Periodic(), rows([0, 0.5], [0, 0.8]), 0.5, 0.1, target=0.6475836, require_basin=True
    ),
    "thermal start": experiment(DoubleWell(), rows([0, 1], [0, 0.2]), -1, 0.1, upper=-0.2, initial="thermal"),
    "4000 smooth rows": experiment(_LINEAR, rows(_TIME, np.sin(3 * _TIME)), 0, 0.1, upper=0.8),
    "fast oscillation": experiment(_LINEAR, rows(_TIME, 5 * np.sin(60 * _TIME)), 0, 0.1, upper=0.6),
    "200 jumps": experiment(_LINEAR, _STAIRS, 0, 0.1, upper=0.8),
    "brief pulse": experiment(_LINEAR, _PULSE, 0, 0.1, upper=0.6),
    "reflected at 0": experiment(_DECLINING, rows([0, 2], [0, 0.5]), 0, 0.3, upper=1.1),
    "demographic": experiment(_GROWING, held(2), 2, 1, "demographic", 0),
    "demographic, inflow": experiment(_GROWING, held(2, 1), 1 + 2**0.5, 2, "demographic", 0),
    "demographic, harvest": experiment(_GROWING, rows([0, 2], [0, -0.7]), 2, 0.6, "demographic", 0),
    "demographic, threshold": experiment(_GROWING, held(2), 2, 1, "demographic", 0.01),
    "demographic, ceiling": experiment(_GROWING, held(2), 2, 1, "demographic", upper=4.5),
    "environmental, threshold": logistic_step(1, 1, kind="environmental", lower=0.3),
    "environmental, harvest": experiment(_GROWING, rows([0, 3], [0, -0.6]), 2, 0.6, "environmental", 0),
}

FORMULA_CASES = {
    "cusp": experiment(Potential("x", "x^2/2 - 3*abs(x)"), held(2), -3, 1, final_upper=1),
    "step in the force": experiment(Potential("x", "x^2/2 + 3*max(x, 0)"), held(2), -1, 1, upper=1),
    "saturating inducer": experiment(
        ExpressionModel("q", "3*u^2/(1 + u^2) - q", controls="u"),
        rows([0, 1, 2], [0, 8, 0]),
        0,
        0.05,
        upper=2.8,
    ),
    "births and deaths": with_formulas(experiment(_GROWING, held(2), 2, 0, lower=0), "sqrt(0.5*q*(2 + q))"),
    "births and deaths, threshold": with_formulas(
        experiment(_GROWING, held(2), 2, 0, lower=0.1), "sqrt(0.5*q*(2 + q))"
    ),
    "allele, mutation": with_formulas(
        experiment(_formula("0.1 - 0.3*q"), held(1), 1 / 3, 0, upper=1), "sqrt(q*(1 - q))"
    ),
    "uneven noise": with_formulas(experiment(_LINEAR, held(2), 0, 0, upper=1.5), "0.7 + 0.4*tanh(2*q)"),
}
"""Named controls, kinked energies and noise formulas."""

RARE_CASES = {
    "logistic, rare": logistic_step(0.1, 1),
    "linear, rare": experiment(_LINEAR, held(3), 0, 0.03, upper=1),
    "double well, rare": experiment(DoubleWell(), held(3), -1, 0.015, require_basin=True),
    "demographic, rare": logistic_step(0.2, 1, kind="demographic"),
}

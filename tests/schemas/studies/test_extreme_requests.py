"""Valid requests with extreme numbers in them get a finite answer or a refusal, never a fault."""

import json
import random

from equishift.budget import time_budget
from equishift.errors import EquishiftError
from equishift.simulation import escape_quadrature, fokker_planck
from tests.support.studies import LOGISTIC, TRAP, answer

EXTREMES = [1e-39, 1e-20, 1e-9, 1e9, 1e20, 1e40]
DRIFTS = ["1/x - 1", "1 - exp(x)", "-log(x)", "-tanh(x)", "sqrt(1 - x^2) - 2*x"]
MODELS = [
    LOGISTIC,
    LOGISTIC | {"growth_rate": -1},
    LOGISTIC | {"growth_rate": 1e-9, "crowding": 1e-18},
    TRAP,
    "periodic",
    "double_well",
    *({"kind": "expression", "variables": "x", "drift": drift} for drift in DRIFTS),
]


def extreme_request(seed):
    choose = random.Random(seed)

    def number(usual):
        return choose.choice(EXTREMES) if choose.random() < 0.3 else usual

    kind = choose.choice(["additive", "additive", "demographic", "environmental"])
    lower, upper = choose.choice([None, 0, -number(1), 1e-39]), choose.choice([None, number(3), 2 + 1e-15])
    request = {
        "model": choose.choice(MODELS),
        "noise": {"kind": kind, "diffusion": number(0.5)},
        "absorbing": choose.choice([None, {"lower": lower, "upper": upper}]),
    }
    if choose.random() < 0.5:
        return request | {"controls": choose.choice([0, 0.1, -0.1])}
    return request | {
        "method": "ramp",
        "target": {"control": choose.choice([0, 0.1, -0.1])},
        "duration": min(number(1), 1),
        "window": max(number(1), 1),
        "initial": choose.choice(["point", "thermal"]),
        "require_basin": choose.random() < 0.5,
        "estimator": "fokker_planck",
    }


def test_extreme_numbers(monkeypatch):
    monkeypatch.setattr(fokker_planck, "_MAX_NODE_STEPS", 0)
    monkeypatch.setattr(escape_quadrature, "_MAX_NODES", 0)
    answered = 0
    for seed in range(40):
        request = extreme_request(seed)
        try:
            with time_budget(5):
                (point,) = answer(request)["points"]
        except EquishiftError:
            continue
        answered += 1
        if "controls" in request:
            assert point["mean_time"] or point["warnings"], request
        else:
            series = [point["failure_interval"], point["survival"], point["mean"] or [], point["std"] or []]
            assert "null" not in json.dumps(series), request
            assert (
                point["failure_interval"][0] <= point["failure_probability"] <= point["failure_interval"][1]
            )
    assert answered > 20

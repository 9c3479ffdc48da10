"""Valid requests with extreme numbers in them get a finite answer or a refusal, never a fault."""

import copy
import math
import random
from collections import Counter

import pytest

from tests.support.app import LOGISTIC, client_for

EXTREMES = [0, -1, 1e-300, 1e40, -1e40, 1e-39, 1e20, 1e-20, 1e-9, 1e9, -1e9, 5e-324, 1e300]
MODELS = [
    LOGISTIC,
    {"kind": "linear", "relaxation": [[2, 1], [-1, 1]]},
    {"kind": "periodic", "amplitude": 1, "period": 1},
    {"kind": "double_well", "a": 1, "b": 1},
    {"kind": "lotka_volterra", "growth_rates": [1, 1], "interactions": [[-1, -0.5], [-0.2, -1]]},
    {
        "kind": "expression",
        "variables": "x",
        "drift": "a - b*sqrt(x)^c",
        "parameters": {"a": 1, "b": 1, "c": 3},
    },
    {"kind": "trap", "stiffness_pn_per_nm": 0.1, "temperature_k": 300, "drag_pn_s_per_nm": 0.01},
]
COSTS = [
    "work",
    {"kind": "bilinear", "nu": 1, "alpha": 0.1, "gamma": -0.1, "eta": 1, "eta_tilde": 0},
    {"kind": "expression", "lagrangian": "k*(dq - du)^2 + log(1 + u^2)", "parameters": {"k": 1}},
]
WAYS = [
    {"method": "optimal"},
    {"method": "optimal", "limits": {"lower": -1, "upper": 1, "slew": 5}},
    {"method": "optimal", "arrival": "exact", "cost": {"kind": "effort", "weights": 1}},
    {"method": "ramp"},
    {"method": "universal"},
    {"method": {"kind": "iterative", "steps": 2, "settle": 0.1}},
    *({"method": {"kind": "published", "formula": name}} for name in ("weak", "coupled", "short_time")),
    {"method": {"kind": "given", "time": [0, 0.5, 1], "control": [0, 0.1, 0.2]}},
]


def numbers_in(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from numbers_in(value)
        elif not isinstance(value, str):
            yield node, key


def spoilt_request(seed):
    """Return a route, and a request for it with one or two of its numbers made extreme."""
    choose = random.Random(seed)
    route = choose.choice(["protocols"] * 6 + ["branches", "equilibria"])
    request = {"model": choose.choice(MODELS), "control": 0.1}
    if route != "equilibria":
        request = {"model": request["model"], "start": {"control": 0}, "target": {"control": 0.2}}
        request = choose.choice(
            [request, request, request | {"target": {"state": 0.6}}, request | {"start": {"state": 0.6}}]
        )
    if route == "protocols":
        request |= {"duration": 1, "cost": choose.choice(COSTS)} | choose.choice(WAYS)
    request = copy.deepcopy(request)
    for node, key in choose.choices(list(numbers_in(request)), k=choose.choice([1, 2])):
        node[key] = choose.choice(EXTREMES)
    return f"/v1/{route}", request


def has_null_entry(value):
    """Tell whether a list holds a null, which is how NaN and Infinity would be written."""
    if isinstance(value, dict):
        return any(map(has_null_entry, value.values()))
    return isinstance(value, list) and any(each is None or has_null_entry(each) for each in value)


@pytest.mark.parametrize("first_seed", [0, 100])
def test_extreme_numbers(first_seed):
    client, outcomes = client_for(time_budget=0.5), Counter()
    for seed in range(first_seed, first_seed + 100):
        route, request = spoilt_request(seed)
        response = client.post(route, json=request)
        assert response.status_code in (200, 422), request
        assert not has_null_entry(response.json()), request
        outcomes[response.json().get("code", "answered")] += 1
    # Many of these extremes are harmless, so refusing them all is a failure too.
    assert outcomes["answered"] >= 25, outcomes


@pytest.mark.parametrize("method", ["ramp", "optimal"])
@pytest.mark.parametrize(
    ("rate", "control"), [(1e-9, 1), (1e9, 1e-20), (1, 1e20), (1e-20, -1e-9), (1e20, 1e9)]
)
def test_an_ordinary_problem_in_extreme_units_gets_its_answer(method, rate, control):
    # For q′ = −kq + u over the time 1/k, the work −∫q·du is u²/k times −1/2 plus what is dissipated: 1/e on
    # a ramp, by integration, and 1/3 at best (Schmiedl and Seifert's moving trap).
    dissipated = math.exp(-1) if method == "ramp" else 1 / 3
    request = {"model": {"kind": "linear", "relaxation": rate}, "target": {"control": control}}
    answer = client_for(time_budget=600).post(
        "/v1/protocols", json=request | {"duration": 1 / rate, "method": method}
    )
    assert answer.json().get("cost") == pytest.approx((dissipated - 0.5) * control**2 / rate, rel=1e-5, abs=0)

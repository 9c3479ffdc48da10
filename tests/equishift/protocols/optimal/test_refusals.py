"""Requests with no answer get the right error, and the remedies that it names work."""

import numpy as np
import pytest

from equishift import EquishiftError
from equishift.budget import time_budget
from equishift.errors import TimeLimitError
from equishift.protocols.optimal import refinement
from schemas.errors import validate
from schemas.problems import ProblemRequest
from tests.support.app import client_for, problem_of
from tests.support.gut import HEALTHY, gut_request, needs_gut

UNIT = {"model": {"kind": "linear", "relaxation": 1}, "target": {"control": 1}, "duration": 1}
ARRIVE = {**UNIT, "cost": "effort", "arrival": "exact"}
CROSS = {**ARRIVE, "model": "double_well", "target": {"state": 1}, "duration": 10}
# Abundances of 4 and 0.25 make sym(M) indefinite, although the species barely compete.
COMMUNITY = {"kind": "lotka_volterra", "growth_rates": [4.2, 2.25], "interactions": [[-1, -0.8], [-0.5, -1]]}
RIVALS = {"kind": "lotka_volterra", "growth_rates": 1, "interactions": [[-1, -1.5], [-1.5, -1]]}


@pytest.fixture(autouse=True)
def _time_for_remedies(monkeypatch):
    """Which remedies are found must not depend on how busy the machine is."""
    monkeypatch.setattr("equishift.protocols.optimal.remedies._SECONDS_EACH", 5)


def bilinear(**weights):
    return {"cost": {"kind": "bilinear", **weights}}


def formula(text):
    return {"cost": {"kind": "expression", "lagrangian": text}}


def solved(request):
    return validate(ProblemRequest, request).solve()


def refusal(request):
    with pytest.raises(EquishiftError) as caught:
        solved(request)
    return caught.value


def patched(request, patch):
    return request | {
        name: request[name] | value
        if isinstance(request.get(name), dict) and isinstance(value, dict)
        else value
        for name, value in patch.items()
    }


@pytest.mark.parametrize(
    ("request_", "code", "cause", "fields"),
    [
        (UNIT | bilinear(eta=-1), "unbounded_cost", "oscillates", ["cost", "limits"]),
        (UNIT | bilinear(nu=1e3, eta=-1e-3), "unbounded_cost", "oscillates", ["cost", "limits"]),
        (
            UNIT | bilinear(nu=-0.5, eta=1) | {"duration": 3},
            "unbounded_cost",
            "wide swing",
            ["duration", "limits"],
        ),
        (
            UNIT | bilinear(eta=1) | {"model": COMMUNITY, "target": {"control": 0.02}},
            "unbounded_cost",
            "K =",
            ["cost", "limits"],
        ),
        (UNIT | formula("u"), "unbounded_cost", "wide swing", ["limits"]),
        (ARRIVE | formula("u^2 - 10*q^4"), "unbounded_cost", "wide swing", ["duration", "limits"]),
        (ARRIVE | bilinear(nu=1), "unbounded_cost", "spike", ["limits"]),
        (UNIT | {"cost": "effort"}, "degenerate_cost", "trivial", ["arrival"]),
        (
            ARRIVE | {"limits": {"upper": 1.8}, "duration": 0.8109},
            "infeasible",
            "No protocol within",
            ["duration", "limits"],
        ),
        (ARRIVE | {"limits": {"slew": 1}}, "infeasible", "closest", ["duration", "limits"]),
        (CROSS | {"limits": {"upper": 0.38}}, "infeasible", "closest", ["limits"]),
        (
            CROSS
            | {
                "model": RIVALS,
                "start": {"state": [1, 0]},
                "target": {"state": [0, 1]},
                "limits": {"lower": 0},
            },
            "infeasible",
            "never reaches",
            ["arrival", "limits"],
        ),
        (
            CROSS | {"cost": "work", "arrival": "relax", "duration": 3},
            "target_not_reached",
            "relaxes to -1",
            ["arrival"],
        ),
        (CROSS | {"cost": "work", "duration": 100}, "not_converged", "lingers", ["duration"]),
    ],
)
def test_the_error_names_its_cause_and_remedies_that_work(request_, code, cause, fields):
    error = refusal(request_)
    assert (error.code, cause in error.detail) == (code, True)
    assert [next(iter(patch)) for patch in error.facts["remedies"]] == fields
    for patch in error.facts["remedies"]:
        assert solved(patched(request_, patch)).optimality == "minimum"


def test_the_weights_offered_to_a_community_are_one_over_its_abundances():
    error = refusal(UNIT | bilinear(eta=1) | {"model": COMMUNITY, "target": {"control": 0.02}})
    assert error.facts["remedies"][0] == {"cost": {"eta": [0.25, 4]}}


def papers_community(seed, inflow, duration):
    """Return a request for ten species drawn by the paper's recipe, with equal weights."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.standard_normal((10, 10)), 1)
    interactions, state = upper - upper.T - np.diag(np.abs(rng.standard_normal(10))), rng.uniform(0, 1, 10)
    lists = {"growth_rates": (-interactions @ state).tolist(), "interactions": interactions.tolist()}
    ends = {"start": {"state": state.tolist()}, "target": {"control": inflow}}
    return {"model": {"kind": "lotka_volterra", **lists}, **ends, "duration": duration, **bilinear(eta=1)}


@pytest.mark.parametrize(("inflow", "duration", "weight"), [(0.001, 0.1, "eta"), (0.1, 1, "alpha")])
def test_the_papers_community_gets_weights_that_make_it_well_posed(inflow, duration, weight):
    request = papers_community(1, inflow, duration)
    patch = refusal(request).facts["remedies"][0]
    assert list(patch["cost"]) == [weight]
    assert solved(patched(request, patch)).optimality == "minimum"


@needs_gut
def test_the_gut_model_is_pointed_to_a_cost_that_suits_it():
    request = UNIT | bilinear(eta=1) | {"model": gut_request(), "start": {"state": HEALTHY}}
    request |= {"target": {"control": {"Blautia": 0.01}}, "duration": 10}
    error = refusal(request)
    assert error.code == "unbounded_cost"
    assert solved(patched(request, error.facts["remedies"][0])).optimality == "minimum"


def test_the_edge_of_feasibility_is_sharp():
    # Pushing at the limit throughout takes log(1.8/0.8) = 0.810930.
    limited = ARRIVE | {"limits": {"upper": 1.8}}
    assert solved(limited | {"duration": 0.811}).cost == pytest.approx(1.8**2 * 0.811, rel=1e-3)
    closest = refusal(limited | {"duration": 0.8}).facts["closest_state"]
    assert closest == pytest.approx([-1.8 * np.expm1(-0.8)], rel=1e-5)


def test_amplitude_limits_bound_a_cost_that_rewards_oscillation():
    solution = solved(UNIT | bilinear(eta=-1) | {"limits": {"lower": -2, "upper": 2}})
    assert solution.cost < -3
    assert np.abs(solution.protocol.control).max() <= 2


@pytest.mark.parametrize(
    "cost", [bilinear(), bilinear(eta_tilde=1), formula("q*du + u*dq") | {"arrival": "exact"}]
)
def test_a_cost_that_ignores_the_path_is_degenerate(cost):
    assert refusal(UNIT | cost).code == "degenerate_cost"


def test_a_cost_that_is_undefined_on_the_way_is_refused():
    error = refusal(UNIT | formula("log(q - 2)"))
    assert (error.code, error.pointer) == ("invalid_request", "/cost")


def test_other_costs_with_the_trivial_answer_say_so():
    solution = solved(UNIT | formula("u^2"))
    assert solution.cost == pytest.approx(0, abs=1e-12)
    assert [warning.code for warning in solution.warnings] == ["trivial_protocol"]


def test_effort_under_a_slew_limit_is_not_trivial():
    # It waits, and then ramps at the limit for the last half.
    assert solved(UNIT | {"cost": "effort", "limits": {"slew": 2}}).cost == pytest.approx(1 / 6, rel=1e-4)


def test_an_accuracy_out_of_reach_is_refused_and_samples_accept_it(monkeypatch):
    monkeypatch.setattr(refinement, "most_intervals", lambda size: 64)
    request = UNIT | formula("(dq - du)^2/2")
    error = refusal(request)
    assert error.code == "not_converged"
    samples = int(error.detail.split()[-2])
    assert [warning.code for warning in solved(request | {"samples": samples}).warnings] == ["few_samples"]


def test_more_ringing_than_a_mesh_can_follow_is_refused():
    model = {"kind": "linear", "relaxation": [[1, 1e5], [-1e5, 1]]}
    assert refusal(ARRIVE | {"model": model}).code == "too_large"


def test_the_time_budget_stops_a_solve():
    solved(UNIT)
    with time_budget(0.02), pytest.raises(TimeLimitError):
        solved(CROSS | {"duration": 100})


def test_remedies_reach_the_client():
    document = problem_of(client_for().post("/v1/protocols", json=UNIT | {"cost": "effort"}))
    assert (document["code"], document["remedies"]) == ("degenerate_cost", [{"arrival": "exact"}])

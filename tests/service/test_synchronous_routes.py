"""The routes that answer at once, as an HTTP client sees them."""

import json
import re

import pytest

from tests.support.app import LOGISTIC, PROBLEM, client_for, problem_of

RIVALS = {
    "kind": "lotka_volterra",
    "growth_rates": 1,
    "interactions": [[-1, -2], [-2, -1]],
    "names": ["a", "b"],
}
TEXT = json.dumps(PROBLEM | {"method": "ramp"}, indent=1)


@pytest.fixture(scope="module")
def client():
    return client_for()


def test_a_protocol_has_the_contracts_shape(client):
    answer = client.post("/v1/protocols", json=PROBLEM).json()
    assert (answer["method"], answer["optimality"], answer["warnings"]) == ("optimal", "minimum", [])
    assert (answer["cost"], answer["ramp_cost"]) == pytest.approx((-7.01350612, -6.90738590), rel=1e-6)
    assert (answer["time"][:2], answer["time"][-2:]) == ([0, 0], [1, 1])
    assert (answer["control"][0], answer["control"][-1], answer["state"][0]) == ([0], [3], [2])
    assert len(answer["time"]) == len(answer["control"]) == len(answer["state"])
    assert (answer["target"]["state"], answer["names"]) == (pytest.approx([3]), ["q"])


def test_an_answer_played_back_as_given_costs_the_same(client):
    first = client.post("/v1/protocols", json=PROBLEM).json()
    method = {"kind": "given", "time": first["time"], "control": first["control"]}
    again = client.post("/v1/protocols", json={"model": LOGISTIC, "method": method}).json()
    assert (again["cost"], again["time"]) == (pytest.approx(first["cost"], rel=1e-10), first["time"])


def test_steps_are_reported(client):
    request = PROBLEM | {
        "cost": {"kind": "bilinear", "nu": 4, "eta": 1},
        "method": {"kind": "iterative", "steps": 2.0},
    }
    first, second = client.post("/v1/protocols", json=request).json()["steps"]
    assert (first["r_tau"], first["coupling"], first["universality"]) == (1, 0, "short_time")
    assert (first["leading_eigenvalue"], first["coefficients"]["nu"]) == (-2, [4])
    assert second["equilibrium"]["state"] == pytest.approx([1 + 2.5**0.5])


def test_a_traps_work_comes_in_both_units(client):
    model = {"kind": "trap", "stiffness_pn_per_nm": 0.1287225353, "temperature_k": 298.15}
    model |= {"bead_diameter_um": 4.89, "viscosity_pa_s": 0.00089}
    answer = client.post(
        "/v1/protocols", json={"model": model, "target": {"control": 100}, "duration": 1e-3}
    ).json()
    assert (answer["cost"], answer["cost_kt"]) == pytest.approx((250.51928, 60.858754), rel=1e-6)


def test_vectors_may_be_numbers_or_by_name(client):
    request = {"model": RIVALS, "start": {"state": {"b": 1}}, "target": {"control": {"b": 2}}}
    answer = client.post("/v1/branches", json=request).json()
    assert (answer["state"][-1], answer["limit"]) == (pytest.approx([0, 2]), None)


def test_equilibria(client):
    answer = client.post("/v1/equilibria", json={"model": "double_well"}).json()
    found = [(*each["state"], each["leading_eigenvalue"]) for each in answer["equilibria"]]
    assert (found, answer["exhaustive"]) == ([pytest.approx((-1, -2)), pytest.approx((1, -2))], True)


def test_refusals_carry_their_facts(client):
    lost = problem_of(client.post("/v1/protocols", json=PROBLEM | {"target": {"control": -2}}))
    assert (lost["code"], lost["limit"]["kind"]) == ("stability_lost", "fold")
    assert lost["limit"]["control"] == pytest.approx([-1])
    ambiguous = problem_of(client.post("/v1/protocols", json=PROBLEM | {"model": RIVALS}))
    assert (ambiguous["code"], len(ambiguous["equilibria"])) == ("ambiguous_start", 2)


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"duraton": 1}, "/duraton", "Did you mean 'duration'"),
        ({"model": LOGISTIC | {"growthrate": 1}}, "/model/growthrate", "Did you mean 'growth_rate'"),
        ({"model": "logistc"}, "/model", "Did you mean 'logistic'"),
        ({"model": LOGISTIC | {"kind": "Logistic"}}, "/model/kind", "Did you mean 'logistic'"),
        ({"model": {"crowding": 1}}, "/model/kind", "missing"),
        ({"model": "logistic"}, "/model/growth_rate", "missing"),
        ({"model": {"kind": "linear", "relaxation": [[1, 0], [0]]}}, "/model/relaxation", "equal length"),
        (
            {"model": {"kind": "linear", "relaxation": [[1, "0"], [0, 1]]}},
            "/model/relaxation/0/1",
            "without quotes",
        ),
        ({"model": {"kind": "linear", "relaxation": {"a": 1}}}, "/model/relaxation", "list of rows"),
        (
            {"model": {"kind": "expression", "variables": "x", "drift": "1 - y"}},
            "/model/drift/0",
            "position 5",
        ),
        ({"cost": {"kind": "expression", "lagrangian": "dq*"}}, "/cost/lagrangian", "position 3"),
        ({"cost": {"kind": "bilinear", "eta": [1, 2]}}, "/cost/eta", "Expected 1 number"),
        ({"duration": float("nan")}, "/duration", "finite"),
        ({"target": {"control": [float("inf")]}}, "/target/control/0", "finite"),
        ({"target": {"control": 10**400}}, "/target/control", "finite"),
        ({"target": {"control": {"x": 1}}}, "/target/control", "No coordinate is named 'x'"),
        ({"target": 3}, "/target", "an object"),
        ({"target": None}, "/target", "missing"),
        ({"duration": 0}, "/duration", "above 0"),
        ({"duration": True}, "/duration", "a number"),
        ({"arrival": "soon"}, "/arrival", "'relax', 'exact' or 'near'"),
        ({"method": {"kind": "iterative", "steps": 1.5}}, "/method/steps", "whole number"),
        ({"method": "universal", "limits": {"slew": 9}}, "/limits", "cannot honour"),
    ],
)
def test_bad_fields_are_named(client, change, pointer, words):
    document = problem_of(client.post("/v1/protocols", content=json.dumps(PROBLEM | change)))
    assert (document["code"], document["errors"][0]["pointer"]) == ("invalid_request", pointer)
    assert words in document["detail"]


@pytest.mark.parametrize(
    "body",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        TEXT.replace("\n", "\r\n").encode(),
    ],
    ids=range(6),
)
@pytest.mark.parametrize("content_type", [None, "application/x-www-form-urlencoded", "text/plain"])
def test_bodies_as_people_send_them(client, body, content_type):
    response = client.post(
        "/v1/protocols", content=body, headers={"content-type": content_type} if content_type else {}
    )
    assert response.json()["cost"] == pytest.approx(-6.90738590)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "empty"),
        (b"null", "an object"),
        (b"[]", "an object"),
        (b'{"duration": 1,\n}', "Remove the comma"),
        (b'{\n"duration" 1}', "line 2, column 12"),
        (b"{'duration': 1}", "double quotes"),
        (b'{"duration": 1', "ends too early"),
        (b'{"duration": 1, "duration": 2}', "stands twice"),
        ('{"µ": 1}'.encode("cp1252"), "Save it as UTF-8"),
        (b'{"\\ud800": 1}', "surrogate"),
    ],
)
def test_bodies_that_are_no_request(client, body, words):
    assert words in problem_of(client.post("/v1/protocols", content=body))["detail"]


def test_unknown_routes_and_methods(client):
    assert problem_of(client.get("/v1/protocol"), 404)["code"] == "not_found"
    assert "Use POST" in problem_of(client.get("/v1/protocols"), 405)["detail"]


def test_a_spent_budget_is_a_time_limit():
    response = client_for(time_budget=1e-6).post("/v1/protocols", json=PROBLEM)
    assert problem_of(response)["code"] == "time_limit"


def test_the_docs_page_needs_no_network(client):
    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", client.get("/docs").text)
    assert len(links) >= 3
    assert [(link[0], client.get(link).status_code) for link in links] == [("/", 200)] * len(links)


@pytest.mark.parametrize(
    ("route", "fields"), [("protocols", {}), ("waveforms", {"output": {"sample_rate": 10}})]
)
def test_a_problem_that_needs_sampling_is_sent_to_the_queue(route, fields):
    model = {"kind": "lotka_volterra", "growth_rates": [1, 1], "interactions": [[-1, -0.5], [-0.2, -1]]}
    request = PROBLEM | {"model": model, "method": "stochastic", "noise": {"diffusion": 0.01}} | fields
    refusal = problem_of(client_for().post(f"/v1/{route}", json=request))
    assert (refusal["code"], refusal["detail"].count("/v1/designs")) == ("needs_queue", 1)
    assert ("`output`" in refusal["detail"]) == (route == "waveforms")

"""Input past a stated limit is refused quickly, by a real service under a cap on its memory and time."""

import json
import resource

import pytest

from tests.support.app import PROBLEM, problem_of
from tests.support.servers import Service

SIMULATION = PROBLEM | {"method": "ramp", "noise": {"diffusion": 1}}
HEADROOM_BYTES = 600 * 2**20
# A guard against a hang, far above the milliseconds that a refusal takes.
SECONDS = 30


def formula(text):
    return PROBLEM | {"model": {"kind": "expression", "variables": "x", "drift": text}}


CASES = {
    "body": ("protocols", lambda: " " * (16 * 2**20 + 1), 413),
    "nesting": ("protocols", lambda: "[" * 17 + "]" * 17, 422),
    "deep nesting": ("protocols", lambda: "[" * 200_000, 422),
    "containers": ("protocols", lambda: "[" + "[]," * 5_000_000 + "[]]", 422),
    "values": ("protocols", lambda: "[" + "0," * 8_000_000 + "0]", 422),
    "list length": ("protocols", lambda: PROBLEM | {"target": {"control": [0] * 200_001}}, 422),
    "coordinates": (
        "equilibria",
        lambda: {"model": {"kind": "linear", "relaxation": [[1] * 201] * 201}},
        422,
    ),
    "formula length": ("protocols", lambda: formula("x+" * 1_000_000 + "x"), 422),
    "formula depth": ("protocols", lambda: formula("sin(" * 4000 + "x" + ")" * 4000), 422),
    "steps": ("protocols", lambda: PROBLEM | {"method": {"kind": "iterative", "steps": 10**9}}, 422),
    "samples": ("protocols", lambda: PROBLEM | {"samples": 10**12}, 422),
    "sample rate": ("waveforms", lambda: PROBLEM | {"output": {"sample_rate": 1e15, "format": "csv"}}, 422),
    "sweep": (
        "simulations",
        lambda: SIMULATION | {"sweep": {"field": "duration", "values": [1] * 10**5}},
        422,
    ),
    "trials": ("simulations", lambda: SIMULATION | {"trials": 10**18}, 422),
    "time steps": ("simulations", lambda: SIMULATION | {"time_step": 1e-15}, 422),
    "total work": ("simulations", lambda: SIMULATION | {"trials": 10**11, "time_step": 1e-5}, 422),
}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("capped"), workers=0) as service:
        service.client.post("/v1/protocols", json=PROBLEM).raise_for_status()
        for process in service.processes() if hasattr(resource, "prlimit") else ():
            cap = process.memory_info().vms + HEADROOM_BYTES
            resource.prlimit(process.pid, resource.RLIMIT_AS, (cap, cap))
        yield service.client


def test_input_past_each_limit_is_refused(client):
    for name, (route, make, status) in CASES.items():
        body = make()
        text = body if isinstance(body, str) else json.dumps(body)
        response = client.post(f"/v1/{route}", content=text, timeout=SECONDS)
        assert (name, problem_of(response, status)["code"]) == (name, "too_large")
    assert client.post("/v1/protocols", json=PROBLEM).status_code == 200


def test_a_long_list_of_bad_entries_makes_a_short_error(client):
    response = client.post("/v1/protocols", json=PROBLEM | {"target": {"control": ["x"] * 100_000}})
    assert len(problem_of(response)["errors"]) == 1

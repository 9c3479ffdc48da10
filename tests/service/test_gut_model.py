"""The main job on a real fit, from its stable states to a cached success rate."""

import httpx
import pytest

from tests.support.gut import DIFFICILE, HEALTHY, gut_request, needs_gut


@needs_gut
def test_an_inflow_of_blautia(service_url):
    model = gut_request()
    with httpx.Client(base_url=service_url, timeout=130) as client:
        found = client.post("/v1/equilibria", json={"model": model}).json()["equilibria"]
        assert [each["state"] for each in found] == [
            pytest.approx(DIFFICILE, abs=1e-8),
            pytest.approx(HEALTHY),
        ]

        others = {name: 0 for name in model["names"] if name != "Blautia"}
        problem = {
            "model": model,
            "start": {"state": found[1]["state"]},
            "target": {"control": {"Blautia": 0.01}},
            "duration": 10,
            "limits": {"lower": 0, "upper": others},
        }
        protocol = client.post("/v1/protocols", json=problem).json()
        assert protocol["target"]["state"][:5] == pytest.approx(
            [9.2627753, 0, 12.2596713, 3.1505048, 0.0087917], abs=1e-7
        )
        assert (protocol["optimality"], protocol["cost"] < protocol["ramp_cost"]) == ("minimum", True)

        simulation = problem | {"noise": {"kind": "demographic", "diffusion": 0.01}, "trials": 2000}
        queued = client.post("/v1/simulations", json=simulation)
        job = client.get(queued.headers["location"], params={"wait": 120}).json()
        again = client.post("/v1/simulations", json=simulation)
        assert (queued.status_code, again.status_code, again.json()["cached"]) == (202, 200, True)
        assert again.json()["result"] == job["result"]
        assert job["result"]["points"][0]["success_rate"] > 0.99

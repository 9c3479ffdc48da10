"""Designs through a real server, its workers and the command."""

import json

import pytest
from typer.testing import CliRunner

from schemas.studies import DesignRequest, DesignResult
from service.cli.commands import app
from tests.support.servers import Service, wait_until

SWITCH = DesignRequest.model_json_schema()["examples"][0] | {
    "method": {"kind": "stochastic", "max_failure": 0.1},
    "trials": 1500,
}


@pytest.mark.slow
def test_two_workers_give_what_the_command_does_and_show_their_progress(tmp_path):
    (tmp_path / "switch.json").write_text(json.dumps(SWITCH))
    with Service(tmp_path / "data", workers=2) as service:
        job = service.submit(SWITCH, "/v1/designs")
        seen = wait_until(
            lambda: (estimate := service.job(job)["estimate"]) and estimate["round"] and estimate
        )
        assert seen["mean_cost"] > 0
        assert 0 < seen["failure_probability"] <= 1
        result = service.result(job)
        again = service.client.post("/v1/designs", json=SWITCH)
        assert (again.status_code, again.json()["kind"]) == (200, "design")

        refused = service.client.post(
            "/v1/designs",
            json=SWITCH | {"trials": None, "method": {"kind": "stochastic", "max_failure": 1e-9}},
        )
        assert refused.json()["code"] == "too_large"
        remedy = {
            "trials": None,
            "method": {"kind": "stochastic", "max_failure": refused.json()["least_max_failure"]},
        }
        accepted = service.submit(SWITCH | remedy, "/v1/designs")
        assert service.client.delete(f"/v1/jobs/{accepted}").json()["status"] == "cancelled"

    assert DesignResult.model_validate(result).cap_held
    costs = [each["mean_cost"] for each in result["rounds"]]
    assert pytest.approx(result["protocol"]["cost"], rel=2e-3) in costs
    words = ["design", str(tmp_path / "switch.json"), "--plot", str(picture := tmp_path / "design.svg")]
    assert json.loads(CliRunner().invoke(app, words).stdout) == result
    assert picture.read_text().count("round of the search") == 2

"""The OpenAPI document against the running service: its examples work, and nothing it allows gives a 500."""

import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from tests.support.servers import Service


@pytest.mark.slow
def test_every_json_route_has_an_example_that_works(service_url):
    with httpx.Client(base_url=service_url, timeout=120) as client:
        document = client.get("/openapi.json").json()
        bodies = {
            path: operations["post"]["requestBody"]["content"].get("application/json")
            for path, operations in document["paths"].items()
            if "post" in operations
        }
        schemas = {path: body["schema"]["$ref"].rpartition("/")[2] for path, body in bodies.items() if body}
        assert len(schemas) == 8
        for path, name in schemas.items():
            for example in document["components"]["schemas"][name]["examples"]:
                response = client.post(path, json=example)
                assert response.is_success, (path, response.text)
                if response.status_code == 202:
                    job = client.get(response.headers["location"], params={"wait": 100}).json()
                    assert job["status"] == "succeeded", (path, job)


@pytest.mark.slow
def test_generated_requests_get_no_server_error(tmp_path):
    # With no workers, whatever is accepted costs nothing more.
    with Service(tmp_path, workers=0, env={"EQUISHIFT_TIME_BUDGET": "1"}) as service:
        checks = "not_a_server_error,content_type_conformance,response_schema_conformance"
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
        options = ["--checks", checks, "--seed", "1", "--max-examples", "12", "--phases", "examples,fuzzing"]
        # A job that no worker runs would keep a waiting client or an event stream open.
        (tmp_path / "schemathesis.toml").write_text('parameters = { "query.wait" = 0 }')
        options += ["--exclude-path-regex", "/events$", "--suppress-health-check", "all", "--no-color"]
        done = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-1000:]
        assert '"level": "error"' not in service.output()

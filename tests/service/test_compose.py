"""docker-compose.yml is valid, and its very commands work together as processes. No image is built."""

import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

from schemas.problems import EXAMPLE
from tests.support.servers import REPOSITORY, START_SECONDS, Command, free_port, wait_until

FILE = REPOSITORY / "docker-compose.yml"
SERVICES = yaml.safe_load(FILE.read_text())["services"]
PROGRAMS = Path(sys.executable).parent


def test_the_file_meets_the_compose_schema():
    check = [PROGRAMS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", FILE]
    checked = subprocess.run(check, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


def test_redis_is_private_and_the_image_does_not_run_as_root():
    assert "ports" not in SERVICES["redis"]
    assert SERVICES["redis"]["volumes"] == ["jobs:/data"]
    assert "\nUSER equishift\n" in (REPOSITORY / "Dockerfile").read_text()


def test_every_variable_has_a_default_so_that_down_and_logs_need_none():
    operators = re.findall(r"\$\{\w+(:?[-?+]?)", FILE.read_text())
    assert set(operators) == {":-"}


def test_the_api_does_not_start_with_the_empty_default_for_its_keys(tmp_path):
    _, *words = SERVICES["api"]["command"]
    words = [word.replace("//redis:6379", f"//127.0.0.1:{free_port()}") for word in words]
    with Command([PROGRAMS / "equishift", *words], tmp_path, {"EQUISHIFT_API_KEYS": ""}) as api:
        assert api.process.wait(START_SECONDS) == 1
        assert "Set EQUISHIFT_API_KEYS" in api.output()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("redis-server"), reason="redis-server is not on PATH")
def test_its_commands_run_a_job(tmp_path):
    port = free_port()
    # What the containers' own network and volume would provide.
    local = {
        "0.0.0.0": "127.0.0.1",
        "//redis": "//127.0.0.1",
        "6379": free_port(),
        "8000": port,
        "/data": tmp_path,
    }

    def here(words):
        for inside, outside in local.items():
            words = [word.replace(inside, str(outside)) for word in words]
        return [PROGRAMS / words[0] if words[0] in ("equishift", "python") else words[0], *words[1:]]

    def is_healthy(name):
        form, *check = SERVICES[name]["healthcheck"]["test"]
        command = here(["sh", "-c", *check] if form == "CMD-SHELL" else check)
        return subprocess.run(command, capture_output=True).returncode == 0

    with ExitStack() as stack:
        assert not is_healthy("redis")
        assert not is_healthy("api")
        stack.enter_context(Command([*here(SERVICES["redis"]["command"]), "--bind", "127.0.0.1"], tmp_path))
        wait_until(lambda: is_healthy("redis"))
        api = stack.enter_context(
            Command(here(SERVICES["api"]["command"]), tmp_path, {"EQUISHIFT_API_KEYS": "k"})
        )
        stack.enter_context(Command(here(SERVICES["worker"]["command"]), tmp_path))
        api.wait_for_output("Equishift is at")
        assert is_healthy("api")

        client = stack.enter_context(httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=START_SECONDS))
        assert client.get("/v1/jobs").status_code == 401
        client.headers["Authorization"] = "Bearer k"
        accepted = client.post("/v1/simulations", json=EXAMPLE | {"noise": {"diffusion": 1}, "trials": 999})
        job = client.get(accepted.headers["Location"], params={"wait": 300}).json()
        assert job["result"]["points"][0]["trials"] == 999
        assert '"level": "warning"' not in api.output()

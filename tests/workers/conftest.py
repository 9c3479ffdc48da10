import pytest

from tests.support.stepping import Stepper
from tests.support.toy_studies import use_toys


@pytest.fixture
def store(redis_server, monkeypatch, tmp_path):
    use_toys(monkeypatch.setattr)
    monkeypatch.chdir(tmp_path)
    # No test that uses this restarts the server, and syncing would be most of their time.
    redis_server.client.config_set("appendfsync", "no")
    return Stepper(redis_server.client)

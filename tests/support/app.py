"""The app in this process, with no Redis: enough for every route that answers at once."""

from fastapi.testclient import TestClient

from service.app import create_app
from service.settings import Settings

LOGISTIC = {"kind": "logistic", "growth_rate": 2, "crowding": 1}
PROBLEM = {"model": LOGISTIC, "target": {"control": 3}, "duration": 1}


def client_for(**settings):
    return TestClient(create_app(Settings(**settings)), base_url="http://127.0.0.1:8000")


def problem_of(response, status=422):
    """Return the RFC 9457 document, having checked its form."""
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    document = response.json()
    assert document["status"] == status
    assert document.keys() >= {"type", "title", "code", "detail", "errors"}
    return document

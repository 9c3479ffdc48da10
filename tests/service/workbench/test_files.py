"""What the service sends for the page. No browser is needed."""

import re
from pathlib import Path

import pytest

from tests.support.app import client_for, problem_of

STATIC = Path(__file__).parents[3] / "service" / "static"


@pytest.fixture(scope="module")
def client():
    return client_for(api_keys="secret")


@pytest.mark.parametrize(
    ("path", "media_type"),
    [("/", "text/html"), ("/static/core/api.js", "javascript"), ("/static/plotly.min.js", "javascript")],
)
def test_the_page_needs_no_key_and_allows_no_script_but_its_own(client, path, media_type):
    response = client.get(path)
    assert response.status_code == 200
    assert media_type in response.headers["content-type"]
    policy = response.headers["content-security-policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'", "connect-src 'self'", "frame-ancestors 'none'"} <= set(
        policy
    )


def test_a_file_that_the_browser_has_is_not_sent_again(client):
    tag = client.head("/static/plotly.min.js").headers["etag"]
    assert client.get("/static/plotly.min.js", headers={"If-None-Match": tag}).status_code == 304


@pytest.mark.parametrize(
    "path", ["", "core", "missing.js", "%2e%2e/app.py", "widgetbundle.js", "a%00b", "a" * 5000]
)
def test_nothing_else_is_served(client, path):
    assert problem_of(client.get(f"/static/{path}"), 404)["code"] == "not_found"


def test_no_module_writes_html():
    sources = {path.name: path.read_text(encoding="utf-8") for path in STATIC.rglob("*.js")}
    assert "main.js" in sources
    assert [name for name, text in sources.items() if re.search(r"(inner|outer|Adjacent)HTML", text)] == []

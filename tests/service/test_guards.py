"""Keys, hosts, origins and sizes, and what the logs and metrics make of users' text."""

import json
import logging

import pytest

from equishift.errors import InvalidRequestError
from service.logs import JsonFormatter
from service.settings import Settings, load_settings
from tests.support.app import client_for, problem_of

BODY = {"model": "double_well"}
OPEN_PATHS = {"/", "/health", "/ready"}


def post(client, **headers):
    return client.post("/v1/equilibria", json=BODY, headers=headers)


def test_every_route_but_health_and_the_pages_needs_a_key():
    client = client_for(api_keys="first, second")
    paths = client.get("/openapi.json").json()["paths"]
    guarded = [(method, path) for path in paths.keys() - OPEN_PATHS for method in paths[path]]
    assert len(guarded) >= 13
    for method, path in guarded:
        response = client.request(method, path)
        assert (problem_of(response, 401)["code"], response.headers["www-authenticate"]) == (
            "unauthorized",
            "Bearer",
        )
        assert paths[path][method]["security"]
    assert [client.get(path).status_code for path in ("/", "/health", "/docs")] == [200] * 3


@pytest.mark.parametrize(
    ("header", "status"),
    [
        ("Bearer first", 200),
        ("bearer second", 200),
        ("Bearer firs", 401),
        ("Bearer ", 401),
        ("Basic first", 401),
        (b"Bearer \xff", 401),
    ],
)
def test_keys(header, status):
    assert post(client_for(api_keys="first, second"), authorization=header).status_code == status


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"host": "rebound.example:8000"}, "forbidden_host"),
        ({"host": "127.0.0.1.example"}, "forbidden_host"),
        ({"host": "other.example@localhost"}, "forbidden_host"),
        ({"host": "[bad"}, "forbidden_host"),
        ({"origin": "https://other.example"}, "forbidden_origin"),
        ({"origin": "http://127.0.0.1:9000"}, "forbidden_origin"),
        ({"origin": "null"}, "forbidden_origin"),
        ({"sec-fetch-site": "cross-site"}, "forbidden_origin"),
        ({"origin": "http://127.0.0.1:9000", "sec-fetch-site": "same-site"}, "forbidden_origin"),
        ({"origin": "http://rebound.example", "sec-fetch-site": "same-origin"}, "forbidden_origin"),
        ({"origin": "http://rebound.example", "x-forwarded-host": "rebound.example"}, "forbidden_origin"),
        ({"origin": "null", "sec-fetch-site": "same-origin"}, "forbidden_origin"),
    ],
)
def test_foreign_hosts_and_origins_are_refused(headers, code):
    assert problem_of(post(client_for(), **headers), 403)["code"] == code


@pytest.mark.parametrize("host", ["127.0.0.1:8000", "localhost:8000", "[::1]:8000", "Lab.example"])
def test_the_services_own_pages_may_call_it(host):
    assert (
        post(client_for(allowed_hosts="lab.example"), host=host, origin=f"http://{host}").status_code == 200
    )


def test_the_public_url_is_an_origin_a_host_and_a_prefix():
    client = client_for(public_url="https://Lab.example:443/tools/equishift/")
    assert post(client, origin="https://lab.example").status_code == 200
    assert post(client, host="lab.example").status_code == 200
    assert post(client, origin="http://lab.example").status_code == 403
    assert post(client, origin="https://lab.example:8443").status_code == 403
    assert "'/tools/equishift/openapi.json'" in client.get("/docs").text


@pytest.mark.parametrize("prefix", ["//other.example", "/a/../b", "/'+alert(1)+'", "tools"])
def test_a_prefix_that_is_not_a_plain_path_is_ignored(prefix):
    client = client_for()
    assert client.get("/docs", headers={"x-forwarded-prefix": prefix}).text == client.get("/docs").text


def test_a_prefix_opens_no_route():
    response = client_for(api_keys="key").get("/static/metrics", headers={"x-forwarded-prefix": "/static"})
    assert response.status_code == 401


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"public_url": "lab.example/equishift"}, "EQUISHIFT_PUBLIC_URL"),
        ({"public_url": "https://lab.example:port"}, "EQUISHIFT_PUBLIC_URL"),
        ({"solver_memory": "1kB"}, "EQUISHIFT_SOLVER_MEMORY"),
        ({"solvers": 0}, r"valid. EQUISHIFT_SOLVERS: [^:]*$"),
        ({"private_jobs": True}, "EQUISHIFT_API_KEYS"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, named):
    with pytest.raises(InvalidRequestError, match=named):
        load_settings(**settings).refuse_open_access()


def test_a_configured_origin_gets_cors_headers():
    client, origin = client_for(allowed_origins="https://lab.example/", api_keys="key"), "https://lab.example"
    asked = {
        "origin": origin,
        "access-control-request-method": "POST",
        "access-control-request-headers": "authorization",
    }
    assert client.options("/v1/equilibria", headers=asked).status_code == 200
    response = post(client, origin=origin, authorization="Bearer key")
    assert (response.status_code, response.headers["access-control-allow-origin"]) == (200, origin)


@pytest.mark.parametrize("path", ["/v1/protocols", "/v1/imports/protocol"])
@pytest.mark.parametrize("declares_length", [True, False])
def test_a_body_past_the_limit_gets_413(path, declares_length):
    body = b'--b\r\nContent-Disposition: form-data; name="protocol"; filename="p"\r\n\r\n' + b"0" * 2000
    response = client_for(max_body_bytes=1000).post(
        path,
        content=body if declares_length else iter([body]),
        headers={"content-type": "multipart/form-data; boundary=b"},
    )
    assert problem_of(response, 413)["code"] == "too_large"


def test_listening_beyond_loopback_needs_keys_or_the_flag():
    with pytest.raises(InvalidRequestError, match="EQUISHIFT_API_KEYS"):
        Settings(host="0.0.0.0").refuse_open_access()
    Settings(host="0.0.0.0", api_keys="key").refuse_open_access()
    Settings(host="0.0.0.0", allow_open_access=True).refuse_open_access()


def test_flags_override_variables_and_bad_ones_are_named(monkeypatch):
    monkeypatch.setenv("EQUISHIFT_PORT", "9001")
    monkeypatch.setenv("EQUISHIFT_API_KEYS", "secret-a,secret-b")
    assert (load_settings(port=None).port, load_settings(port=9002).port) == (9001, 9002)
    assert len(load_settings().api_keys) == 2
    assert "secret-a" not in repr(load_settings())
    monkeypatch.setenv("EQUISHIFT_TIME_BUDGET", "soon")
    with pytest.raises(InvalidRequestError, match="EQUISHIFT_TIME_BUDGET"):
        load_settings()


def test_a_request_is_one_log_line_with_its_id(caplog):
    caplog.set_level(logging.INFO, "equishift.requests")
    caplog.handler.setFormatter(JsonFormatter())
    client = client_for()
    named = client.get("/x%0A%7B%22forged%22", headers={"x-request-id": "run-7"})
    renamed = client.get("/health", headers={"x-request-id": "not an id"})
    first, second = (json.loads(line) for line in caplog.text.splitlines())
    assert (first["request_id"], named.headers["x-request-id"]) == ("run-7", "run-7")
    assert (first["path"], first["status"]) == ('/x\n{"forged"', 404)
    assert second["request_id"] == renamed.headers["x-request-id"] != "not an id"


def test_a_fault_is_a_problem_document_that_keeps_its_cause_in_the_log(caplog):
    client = client_for()
    client.app.get("/faulty")(lambda: 1 / 0)
    response = client.get("/faulty")
    assert response.headers["x-request-id"] in problem_of(response, 500)["detail"]
    assert "ZeroDivisionError" in caplog.text


def test_metrics_count_by_route_and_work_without_redis():
    client = client_for()
    post(client)
    client.get("/made-up")
    text = client.get("/metrics").text
    assert 'equishift_requests_total{method="POST",route="/v1/equilibria",status="200"} 1.0' in text
    assert "equishift_queue_up 0.0" in text
    assert "made-up" not in text
    assert problem_of(client.get("/ready"), 503)["code"] == "queue_unavailable"

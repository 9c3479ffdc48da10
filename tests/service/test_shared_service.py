"""A service for several clients: behind Debian's nginx, with each key's jobs its own."""

import re
import shutil
from itertools import count

import httpx
import pytest
from playwright.sync_api import sync_playwright

from tests.support.app import problem_of
from tests.support.servers import Command, Service, free_port, wait_until
from tests.support.toy_studies import TOY_PROGRAM, release, runs, toy_request, toy_result
from tests.support.workbench import CHROMIUM_FLAGS

NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path unused; uwsgi_temp_path unused; scgi_temp_path unused;
    server {
        listen 127.0.0.1:PORT;
        location / { proxy_pass SERVICE; }
        location /stripped/ { proxy_pass SERVICE/; proxy_set_header X-Forwarded-Prefix /stripped; }
        location /kept/ { proxy_pass SERVICE; proxy_set_header X-Forwarded-Prefix /kept; }
    }
}
"""
PREFIXES = ["", "/stripped", "/kept"]
seeds = count(1)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    env = {"EQUISHIFT_API_KEYS": "ada,bo,cy", "EQUISHIFT_PRIVATE_JOBS": "true"}
    with Service(tmp_path_factory.mktemp("shared"), env=env, program=TOY_PROGRAM) as service:
        yield service


@pytest.fixture(scope="module")
def proxy(service, tmp_path_factory):
    if NGINX is None:
        pytest.skip("nginx is not installed")
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    (folder / "nginx.conf").write_text(
        CONFIGURATION.replace("PORT", str(port)).replace("SERVICE", service.url)
    )
    with (
        Command([NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"], folder),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as client,
    ):
        wait_until((folder / "nginx.pid").exists)
        yield client


@pytest.fixture
def ask(service):
    def ask(key, method, path, body=None):
        return service.client.request(method, path, json=body, headers={"Authorization": f"Bearer {key}"})

    return ask


@pytest.mark.parametrize("prefix", PREFIXES)
def test_links_keep_the_prefix(proxy, prefix):
    key = {"Authorization": "Bearer cy"}
    accepted = proxy.post(f"{prefix}/v1/simulations", json=toy_request(seed=next(seeds)), headers=key)
    assert accepted.headers["Location"] == f"{prefix}/v1/jobs/{accepted.json()['id']}"
    assert proxy.get(accepted.headers["Location"] + "?wait=50", headers=key).json()["result"] == toy_result()
    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", proxy.get(f"{prefix}/docs").text)
    assert len(links) >= 3
    assert {(link.startswith(f"{prefix}/"), proxy.get(link).status_code) for link in links} == {(True, 200)}
    assert proxy.get(f"{prefix}/openapi.json").json().get("servers") == (
        [{"url": prefix}] if prefix else None
    )
    assert proxy.get(f"{prefix}/v1/jobs").status_code == 401


def test_a_browser_may_call_from_the_workbench_and_from_no_other_page(proxy, service):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    origin = str(proxy.base_url).rstrip("/")
    post = """url => fetch(url, {method: "POST", body: "{}", mode: "no-cors"}).then(() => {}, () => {})"""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS) as browser,
    ):
        page = browser.new_page()

        def status(of_page, url):
            page.goto(of_page)
            with page.expect_response(url) as response:
                page.evaluate(post, url)
            return response.value.status

        # The key is asked for only of a page that has passed the check of its origin.
        for prefix in PREFIXES:
            assert status(f"{origin}{prefix}/health", f"{origin}{prefix}/v1/equilibria") == 401
            assert "static/main.js" in proxy.get(f"{prefix}/").text
            assert proxy.get(f"{prefix}/static/main.js").status_code == 200
        for foreign in (
            origin.replace("127.0.0.1", "localhost"),
            service.url.replace("127.0.0.1", "localhost"),
        ):
            assert status(f"{foreign}/health", f"{origin}/v1/equilibria") == 403


def test_a_key_sees_only_its_own_jobs(ask):
    job = ask("ada", "POST", "/v1/simulations", toy_request(seed=next(seeds))).headers["Location"]
    for method, tail in [("GET", ""), ("GET", "?wait=9"), ("GET", "/events"), ("DELETE", "")]:
        assert problem_of(ask("bo", method, job + tail), 404) == ask("bo", "GET", "/v1/jobs/none").json()
    assert ask("ada", "GET", f"{job}?wait=50").json()["result"] == toy_result()
    listed = {
        key: [each["id"] for each in ask(key, "GET", "/v1/jobs").json()["jobs"]] for key in ("ada", "bo")
    }
    assert (job[-24:] in listed["ada"], job[-24:] in listed["bo"]) == (True, False)


def test_a_cached_result_becomes_the_askers_too(ask):
    request = toy_request(seed=next(seeds))
    job = ask("ada", "POST", "/v1/simulations", request).headers["Location"]
    ask("ada", "GET", f"{job}?wait=50")
    again = ask("bo", "POST", "/v1/simulations", request)
    assert (again.status_code, again.json()["cached"], again.headers["Location"]) == (200, True, job)
    assert ask("bo", "GET", job).json()["result"] == toy_result()
    assert ask("cy", "GET", job).status_code == 404


def test_cancelling_withdraws_only_that_key(ask, service):
    request = toy_request(seed=(seed := next(seeds)), hold=1)
    [job] = {ask(key, "POST", "/v1/simulations", request).headers["Location"] for key in ("ada", "bo")}
    withdrawn = ask("ada", "DELETE", job).json()
    assert (withdrawn["status"], withdrawn["error"]["code"]) == ("cancelled", "cancelled")
    assert ask("bo", "GET", job).json()["error"] is None
    release(service.folder, seed)
    assert ask("bo", "GET", f"{job}?wait=50").json()["result"] == toy_result()
    assert len(runs(service.folder, seed)) == 4
    later = ask("ada", "GET", job).json()
    assert (later["status"], later["result"], later["finished_at"]) == (
        "cancelled",
        None,
        withdrawn["finished_at"],
    )
    assert ask("ada", "GET", "/v1/jobs?status=cancelled").json()["jobs"][0]["id"] == later["id"]
    assert ask("ada", "POST", "/v1/simulations", request).json()["result"] == toy_result()


def test_the_last_key_to_cancel_frees_the_workers(ask):
    request = toy_request(seed=next(seeds), hold=0)
    [job] = {ask(key, "POST", "/v1/simulations", request).headers["Location"] for key in ("ada", "bo")}
    for key, unfinished in [("ada", 1), ("ada", 1), ("bo", 0)]:
        assert ask(key, "DELETE", job).json()["status"] == "cancelled"
        assert f"equishift_unfinished_jobs {unfinished}.0" in ask(key, "GET", "/metrics").text

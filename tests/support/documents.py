"""Run the blocks of a Markdown page as a reader would, and hold them to the answers that the page shows."""

import json
import os
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import httpx

SHOWN_URL = "http://127.0.0.1:8000"
_BLOCK = re.compile(r"^```([\w-]*)\n(.*?)^```\n(?=(?:\s*```json\n(.*?)^```)?)", re.MULTILINE | re.DOTALL)


def runnable_blocks(page):
    """Return each sh, python and json-request block, with the json block that directly follows it."""
    blocks = _BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] in ("sh", "python", "json-request")]


def run_page(page, url, folder):
    python_so_far = ""
    for language, text, shown in runnable_blocks(page):
        text = text.replace(SHOWN_URL, url)
        if language == "json-request":
            output = _send(text, url, may_fail='"code"' in shown)
        elif language == "python":
            python_so_far += text
            continue
        else:
            output = _run(["bash", "-euo", "pipefail", "-c", text], url, folder)
        if shown:
            assert_shows(json.loads(output), json.loads(shown, parse_float=Decimal), page.name)
    if python_so_far:
        _run([sys.executable, "-c", python_so_far], url, folder)


def assert_shows(actual, shown, where):
    """Check that `actual` has all that is shown, to the digits shown. "…" stands for what is left out."""
    if isinstance(shown, dict):
        for name, value in shown.items():
            assert name in actual, f"{where}/{name} is missing from {str(actual)[:500]}"
            assert_shows(actual[name], value, f"{where}/{name}")
    elif isinstance(shown, list):
        gap = shown.index("…") if "…" in shown else None
        assert gap is not None or len(actual) == len(shown), f"{where} has {len(actual)} entries"
        for index, value in enumerate(shown):
            if index != gap:
                at = index - len(shown) if gap is not None and index > gap else index
                assert_shows(actual[at], value, f"{where}/{at}")
    elif isinstance(shown, Decimal):
        half_digit = 0.501 * 10.0 ** shown.as_tuple().exponent
        assert abs(actual - float(shown)) <= half_digit, f"{where} is {actual}, not {shown}"
    elif isinstance(shown, str) and shown.endswith("…"):
        assert str(actual).startswith(shown[:-1].rstrip()), f"{where} is {actual!r}"
    elif type(shown) is int:
        assert abs(actual - shown) <= 1e-9 * max(1, abs(shown)), f"{where} is {actual}, not {shown}"
    else:
        assert actual == shown, f"{where} is {actual!r}, not {shown!r}"


def _send(text, url, may_fail):
    """Send a block whose first line is `METHOD /path`. For a job, wait for its end."""
    line, _, body = text.partition("\n")
    method, path = line.split()
    response = httpx.request(method, url + path, content=body, timeout=60)
    assert response.is_success or (may_fail and response.status_code == 422), response.text
    if response.status_code == 202:
        response = httpx.get(f"{url}/v1/jobs/{response.json()['id']}?wait=120", timeout=130)
        assert may_fail or response.json()["status"] == "succeeded", response.text
    return response.text


def _run(command, url, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg", "EQUISHIFT_URL": url}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, f"{command[-1]}\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
    return done.stdout

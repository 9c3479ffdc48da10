"""Every file in examples/ runs."""

import json
import re
import runpy
from pathlib import Path

import pytest
from typer.testing import CliRunner

from service.cli import app
from tests.support.octave import needs_octave, octave

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
PROBLEMS = [path for path in sorted(EXAMPLES.glob("*.json")) if "model" in json.loads(path.read_text())]


@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.name)
def test_a_problem_is_solved_without_surprises_and_simulated(path):
    solved = CliRunner().invoke(app, ["solve", str(path)])
    assert solved.exit_code == 0
    # These two design without the noise that they name, and it is strong.
    expected = ["noise_matters"] if path.stem in ("logistic", "lotka-volterra") else []
    assert re.findall(r"^\w+ \((\w+)\)", solved.stderr, re.MULTILINE) == expected
    simulated = CliRunner().invoke(app, ["simulate", str(path), "-"], input='{"trials": 1000}')
    assert json.loads(simulated.stdout)["points"][0]["success_rate"] > 0.5


def test_the_daq_example(service_url, monkeypatch, capsys):
    monkeypatch.setenv("EQUISHIFT_URL", service_url)
    volts = runpy.run_path(str(EXAMPLES / "daq_waveform.py"))["volts"]
    assert (volts.shape, volts.flags.c_contiguous) == ((2, 101), True)
    assert (volts.max(), *volts[:, -1]) == pytest.approx((1.2, 1, -0.4), rel=1e-4)
    assert "Out of range" in capsys.readouterr().out


@needs_octave
def test_the_octave_example(service_url):
    refused = "try, equishift_request('/v1/protocols', struct('a', 1)); catch e, disp(e.identifier); end"
    assert octave(f"trap_waveform; {refused}", EXAMPLES, EQUISHIFT_URL=service_url).splitlines() == [
        "101 samples at 100000 Hz, from 0.1977 V to 1.0000 V",
        "Work as played: 60.86 kT",
        "Work in single runs: 61 +- 11 kT",
        "equishift:invalid_request",
    ]


def test_the_other_files_are_used_by_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    others = {path.name for path in EXAMPLES.iterdir() if path.is_file() and path not in PROBLEMS}
    assert others <= set(re.findall(r"examples/([\w.-]+\w)", manual))

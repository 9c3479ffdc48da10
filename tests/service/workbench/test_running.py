"""Simulations, downloads, copied code and keys."""

import json
import os
import subprocess
import sys

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.app import LOGISTIC
from tests.support.servers import Service
from tests.support.workbench import Workbench

pytestmark = pytest.mark.slow

NOISY = {
    "model": LOGISTIC,
    "method": "universal",
    "target": {"control": 0.2},
    "duration": 1,
    "noise": {"diffusion": 1},
}
AWKWARD_NAMES = [
    "<b>bold</b> &amp; %{x}",
    '<a href="/docs">link</a>',
    "it's $(echo x) `y` $HOME",
    'a\\n"\nJSON\nb\u202e',
    "True, null: 𝛼 $x^2$",
]


def crowd(size=30):
    """Return a problem in which the species with awkward names are the rarest, and so fail most."""
    names = AWKWARD_NAMES + [f"undefined_genus_of_Lachnospiraceae_{index}" for index in range(size - 5)]
    model = {"kind": "lotka_volterra", "names": names, "growth_rates": np.linspace(0.05, 1, size).tolist()}
    return {
        "model": {**model, "interactions": (-np.eye(size)).tolist()},
        "target": {"control": 0.01},
        "duration": 0.2,
        "noise": {"diffusion": 0.05},
        "trials": 1000,
    }


def copied(bench, request, language):
    bench.page.select_option("#code-request", label=request)
    bench.page.select_option("#code-language", label=language)
    bench.button("Copy").click()
    expect(bench.page.locator("#copy-status")).to_have_text("Copied")
    return bench.page.evaluate("navigator.clipboard.readText()")


def run(command, folder, **variables):
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_simulation_is_shown_only_beside_the_problem_that_it_is_for(bench):
    bench.enter(NOISY)
    bench.simulate()
    survival = bench.traces("survival")
    (success,), error = survival["Success rate"]["y"], survival["Success rate"]["error_y"]
    assert success == pytest.approx(1 - 0.0799247, abs=0.003)
    assert error["array"] + error["arrayminus"] == pytest.approx([0.00168] * 2, rel=0.05)
    assert survival["Not yet lost"]["y"][-1] == pytest.approx(success)
    assert sum(bench.traces("work")["Trials"]["y"]) == round(100_000 * success)
    expect(bench.page.locator("#odds")).to_contain_text(f"{success:.1%}")

    bench.field("duration").fill("2")
    expect(bench.page.locator("#outcome")).to_be_hidden()
    bench.button("Go back to that problem").click()
    expect(bench.page.locator("#outcome")).to_be_visible()
    assert bench.problem() == NOISY


def test_a_sweep_shows_each_point_and_spares_the_others_an_error(bench):
    bench.enter({**NOISY, "noise": {"diffusion": 0.1}, "estimator": "fokker_planck"})
    bench.field("sweep.field").fill("target.control")
    bench.field("sweep.values").fill("-2, -0.5, 0.2")
    bench.simulate()
    expect(bench.page.locator("#points")).to_contain_text("The stable branch ends")
    assert bench.traces("sweep")["Estimate"]["x"] == [-0.5, 0.2]
    bench.page.locator("#points").get_by_label("0.2").check()
    # A failure of 8.5e-10 must not be rounded away.
    expect(bench.page.locator("#odds .figure")).to_have_text(["99.999999915%", "8.5 × 10⁻¹⁰"])


def test_a_long_job_shows_its_progress_and_can_be_cancelled(bench):
    bench.enter({**NOISY, "trials": 2e9, "seed": 71})
    with bench.page.expect_response("**/v1/simulations") as submitted:
        bench.button("Simulate").click()
    job = bench.url + submitted.value.headers["location"]
    try:
        expect(bench.page.locator("#job-estimate")).to_contain_text("failure probability so far: 0.0")
        assert bench.page.eval_on_selector("#progress", "bar => bar.value") > 0
    finally:
        bench.button("Cancel").click()
    expect(bench.page.locator("#job-status")).to_have_text("Cancelled.")
    expect(bench.button("Simulate")).to_be_focused()
    assert httpx.get(job).json()["status"] == "cancelled"


def test_the_waveform_is_downloaded_unless_it_is_out_of_range(bench):
    bench.pick("Optical trap")
    with bench.page.expect_download() as download:
        bench.button("Download").click()
    samples = np.loadtxt(download.value.path(), delimiter=",", skiprows=1)
    assert (download.value.suggested_filename, samples.shape, samples[-1, 1]) == ("waveform.csv", (101, 2), 1)
    expect(bench.page.locator("#waveform-status")).to_contain_text("101 samples, in volts")

    bench.field("output.range").fill("0, 0.5")
    expect(bench.page.locator("#waveform-status")).to_be_empty()
    bench.button("Download").click()
    expect(bench.page.locator("#waveform .message.error")).to_contain_text("range")


def test_thirty_awkward_names_stay_text_and_fit_a_phone(bench):
    bench.enter(crowd())
    bench.simulate()
    labels = bench.page.locator("#failures-plot .ytick text").all_text_contents()
    assert labels[:3] == AWKWARD_NAMES[:3]
    for index, name in enumerate(AWKWARD_NAMES[:3]):
        bench.page.select_option("#highlight", index=index)
        assert bench.axis_titles("path")[1] == f"{name}abundance q (model units)"
    expect(bench.page.locator("main :is(a, b):not(.modebar *)")).to_have_count(0)

    bench.page.set_viewport_size({"width": 360, "height": 700})
    bench.page.wait_for_function(
        "() => [...document.querySelectorAll('.main-svg')].every((svg) => svg.clientWidth < 360)"
    )
    assert bench.page.evaluate("document.documentElement.scrollWidth") == 360
    inside_the_axes = bench.page.locator("#protocol-plot .nsewdrag").bounding_box()
    assert min(inside_the_axes["width"], inside_the_axes["height"]) > 170

    bench.field("model.growth_rates").fill("1")
    assert bench.problem()["model"]["names"] == crowd()["model"]["names"]


def test_the_copied_code_runs_and_sends_names_as_they_are(bench, tmp_path):
    problem = {**crowd(5), "limits": {"upper": None}, "require_basin": False, "output": {"sample_rate": 100}}
    bench.enter(problem)
    answer = json.loads(run(["sh", "-c", copied(bench, "Protocol", "curl")], tmp_path))
    assert answer["names"] == AWKWARD_NAMES
    run(["sh", "-c", copied(bench, "Waveform", "curl")], tmp_path)
    assert json.loads((tmp_path / "waveform.json").read_bytes())["sample_count"] == 21

    script = "".join(copied(bench, request, "Python") for request in ("Protocol", "Waveform", "Simulation"))
    lines = run(
        [sys.executable, "-c", f"{script}import json; print(json.dumps(problem))"], tmp_path
    ).splitlines()
    assert float(lines[0]) == answer["cost"]
    assert json.loads(lines[-1]) | {"output": problem["output"]} == problem


def test_a_plot_can_be_saved_but_not_sent_anywhere(bench):
    bench.pick("Logistic")
    bench.page.hover("#protocol-plot")
    buttons = bench.page.locator("#protocol-plot .modebar-btn")
    expect(buttons).to_have_count(2)
    with bench.page.expect_download() as download:
        buttons.first.click()
    assert download.value.path().read_bytes().startswith(b"\x89PNG")


def test_a_key_is_asked_for_until_it_is_right_and_is_never_copied(browser, tmp_path):
    with Service(tmp_path, workers=0, env={"EQUISHIFT_API_KEYS": "open-sesame"}) as service:
        bench = Workbench(browser, service.url)
        bench.button("Not now").click()
        expect(bench.page.locator("#design-messages")).to_contain_text("API key")
        bench.button("Try again").click()
        bench.page.fill("#key", "wrong")
        bench.page.keyboard.press("Enter")
        expect(bench.page.locator("#key-refused")).to_be_visible()
        bench.page.fill("#key", "open-sesame")
        bench.page.keyboard.press("Enter")
        expect(bench.tile("optimal")).to_contain_text("1.9255")

        command = copied(bench, "Protocol", "curl")
        assert "open-sesame" not in command
        assert (
            json.loads(run(["sh", "-c", command], tmp_path, EQUISHIFT_API_KEY="open-sesame"))["method"]
            == "optimal"
        )
        assert bench.faults == []

"""Named controls in the form, and models from files."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.app import PROBLEM

EXAMPLES = Path(__file__).parents[3] / "examples"


def upload(bench, form, files):
    bench.page.locator(f"#{form}").evaluate(
        "each => [each, ...each.querySelectorAll('details')].map(d => d.open = true)"
    )
    for name, text in files.items():
        file = {"name": name, "mimeType": "text/plain", "buffer": text}
        bench.page.set_input_files(f"#{form} [name={name}]", file)


def finish(bench, form):
    bench.page.locator(f"#{form}").get_by_role("button", name="Import").click()
    expect(bench.page.locator(f"#{form} .message.warning").first).to_be_attached()
    bench.settle()
    bench.page.locator(f"#{form}").evaluate(
        "each => { each.open = false; each.querySelector('form').reset() }"
    )


def test_a_traps_controls_have_their_own_units(bench):
    bench.pick("Optical trap")
    bench.field("method.kind").select_option(label="Ramp")
    bench.field("model.controls").select_option(label="Position and stiffness")
    bench.field("target.control").fill("100, 0.2")
    bench.settle()
    assert bench.axis_titles("protocol")[1:] == ["trap position u (nm)", "trap stiffness k (pN/nm)"]
    expect(bench.page.get_by_label("Target control (nm, pN/nm)")).to_be_visible()
    bench.simulate()
    assert bench.axis_range("survival") == [0, 1.05]


def test_a_drug_is_added_in_the_form_and_fields_go_with_their_kind(bench):
    model = {"kind": "lotka_volterra", "growth_rates": 1, "interactions": [[-1, 0], [0, -1]]}
    bench.enter(
        {"model": model, "cost": "effort", "target": {"control": 0.5}, "duration": 3, "method": "ramp"}
    )
    bench.button("Add a control, such as a drug").click()
    bench.page.keyboard.press("Control+A")
    bench.page.keyboard.insert_text("<i>dose</i>")
    bench.field("model.controls.0.susceptibilities").fill("-1, 0")
    bench.field("arrival.kind").select_option(label="Near")
    bench.field("arrival.tolerance").fill("0.1")
    bench.field("arrival.kind").select_option(label="Relax")
    bench.field("noise.diffusion").fill("1")
    bench.field("noise.kind").select_option(label="Your own formula")
    bench.field("noise.amplitude").fill("0.1*q1\n0")
    bench.settle()
    problem = bench.problem()
    assert problem["model"]["controls"] == [{"name": "<i>dose</i>", "susceptibilities": [-1, 0]}]
    assert problem["arrival"] == {"kind": "relax"}
    assert problem["noise"] == {"kind": "expression", "amplitude": ["0.1*q1", "0"]}
    assert bench.axis_titles("protocol")[1] == "<i>dose</i>"
    assert bench.traces("path")["Target"]["y"] == pytest.approx([0.5, 0.5])


def test_an_sbml_file_becomes_a_switch_by_the_control_that_is_ticked(bench):
    upload(bench, "sbml", {"sbml": (EXAMPLES / "toggle-switch.xml").read_bytes()})
    bench.page.locator("#sbml-choices").get_by_label("IPTG").check()
    finish(bench, "sbml")
    assert bench.axis_titles("protocol")[1] == "IPTG"
    # The switch's other stable state, by Newton's method.
    assert bench.problem()["target"]["state"] == pytest.approx([0.332419, 11.708032], abs=1e-5)


def test_a_fit_brings_its_drug_and_its_ensemble_and_a_recording_its_curve(bench):
    table = ",fox,hare,growth\nfox,-1,0,{}\nhare,0,-1,1\n"
    upload(bench, "upload", {"susceptibilities": b"species,poison\nfox,-1\nhare,0\n"})
    draws = [
        {"name": "fit.csv", "mimeType": "text/csv", "buffer": table.format(each).encode()} for each in (1, 2)
    ]
    bench.page.set_input_files("#upload [name=draws]", draws)
    finish(bench, "upload")
    assert [member["growth_rates"] for member in bench.problem()["ensemble"]["members"]] == [[1, 1], [2, 1]]
    assert bench.axis_titles("protocol")[1] == "poison"

    bench.enter(PROBLEM)
    upload(bench, "recording", {"protocol": b"time,u\n0,0\n2,1\n"})
    bench.field("recording.end_control").fill("3")
    finish(bench, "recording")
    curve = bench.traces("protocol")["Your own curve"]
    assert (curve["x"][-2:], curve["y"][-2:]) == ([2, 2], [1, 3])

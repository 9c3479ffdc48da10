"""Editing a problem, and the plots that follow."""

import json

import httpx
import pytest
from playwright.sync_api import expect

from tests.support.app import LOGISTIC, PROBLEM
from tests.support.workbench import Workbench

NOISE_FREE = {
    "model": LOGISTIC,
    "cost": {"kind": "bilinear", "eta": 1},
    "target": {"control": 3},
    "duration": 1,
}
PAIR = {
    "kind": "lotka_volterra",
    "growth_rates": 1,
    "interactions": [[-1, 0], [0, -1]],
    "names": ["a b", "c"],
}


def test_the_protocol_stands_beside_the_ramp_and_the_papers_method(bench):
    bench.enter(NOISE_FREE)
    for method, cost in {"optimal": "1.9255", "iterative": "1.93184", "ramp": "2.24578"}.items():
        expect(bench.tile(method).locator(".figure")).to_have_text(f"cost {cost}")
    control, path = bench.traces("protocol"), bench.traces("path")
    assert list(control) == ["Optimal", "Paper’s iteration", "Ramp", "Jump"]
    assert control["Jump"]["x"] == [0, 0, 1, 1]
    assert path["Optimal"]["y"][-1] == pytest.approx(2.6732493, abs=1e-4)
    fold = bench.traces("branch")["Fold"]
    assert fold["x"] + fold["y"] == pytest.approx([-1, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("example", "folds", "axes"),
    [
        ("Periodic", [-1, 1], ["time t (model units)", "control u (model units)"]),
        ("10 species", [], ["time t (model units)", "q9control u (model units)"]),
        ("Double well", [0.3849, -0.3849], ["time t (model units)", "control u (model units)"]),
        ("Optical trap", [], ["time t (ms)", "trap position u (nm)"]),
    ],
)
def test_each_example_is_drawn_and_can_be_simulated_and_sampled(bench, example, folds, axes):
    bench.pick(example)
    expect(bench.page.locator("figure[data-state=current]:visible")).to_have_count(3)
    expect(bench.page.locator(".message:visible")).to_have_count(0)
    assert bench.axis_titles("protocol") == axes
    assert bench.traces("branch")["Fold"]["x"] == pytest.approx(folds, abs=1e-4)
    problem = bench.problem()
    output = problem.pop("output")
    assert httpx.post(f"{bench.url}/v1/simulations", json={**problem, "trials": 10}).is_success
    problem = {name: value for name, value in problem.items() if name not in ("noise", "trials")}
    assert httpx.post(f"{bench.url}/v1/waveforms", json={**problem, "output": output}).is_success


def test_the_form_and_the_json_stay_in_step_and_lose_nothing(bench):
    unusual = {
        "samples": 50,
        "absorbing": {"lower": None},
        "noise": "demographic",
        "mispelt": [1, {"a": None}],
    }
    bench.enter({**PROBLEM, "cost": "effort", **unusual})
    expect(bench.page.locator("#design-messages")).to_contain_text("Unknown field 'mispelt'")
    bench.field("cost.weights").fill("2")
    bench.field("limits.slew").fill("9")
    bench.field("limits.slew").fill("")
    bench.field("model.crowding").fill(".5")
    bench.field("model.kind").select_option(label="Double well")
    bench.field("model.kind").select_option(label="Logistic")
    model = {**PROBLEM["model"], "crowding": 0.5}
    assert bench.problem() == {**PROBLEM, "model": model, "cost": {"kind": "effort", "weights": 2}, **unusual}


def test_vectors_are_read_as_people_type_them_and_never_guessed(bench):
    bench.enter({**PROBLEM, "model": PAIR})
    for text, value in {
        "1e-1, −2": [0.1, -2],
        "0.1,0.2": [0.1, 0.2],
        "a b: 1, c: null": {"a b": 1, "c": None},
        "__proto__: 1": {"__proto__": 1},
        "[1, 2]": [1, 2],
        "1,5": "1,5",
        "1,000,000": "1,000,000",
        "c: 1, c: 2": "c: 1, c: 2",
        "1e999": "1e999",
    }.items():
        bench.field("target.control").fill(text)
        request = bench.page.text_content("#snippet").split("JSON")[1].lstrip("'")
        assert json.loads(request)["target"]["control"] == value
    bench.field("model.interactions").fill("-1\t0.5\n0\t-2\n")
    assert bench.problem()["model"]["interactions"] == [[-1, 0.5], [0, -2]]


def test_errors_and_warnings_stand_beside_their_fields(bench):
    bench.enter(NOISE_FREE)
    bench.field("target.control").fill("-2")
    expect(bench.message_beside("target.control")).to_contain_text("The stable branch ends 50.00% of the way")
    expect(bench.field("target.control")).to_have_attribute("aria-invalid", "true")
    bench.settle()
    assert bench.traces("protocol") == {}
    assert bench.traces("branch")["Fold"]["x"] == pytest.approx([-1])

    bench.field("target.control").fill("1")
    bench.field("start.state").fill("5")
    expect(bench.message_beside("start.state")).to_contain_text("is not at rest")
    expect(bench.tile("optimal")).to_contain_text("1 warning to read")
    expect(bench.page.locator(".message.error:visible, [aria-invalid=true]")).to_have_count(0)

    bench.field("model.kind").select_option(label="Your own formula")
    bench.field("model.drift").fill("q - rate*q^2")
    expect(bench.message_beside("model.drift")).to_contain_text("rate")


def test_json_that_cannot_be_read_leaves_no_plot_and_can_be_undone(bench):
    bench.pick("Logistic")
    before = bench.problem()
    bench.button("JSON").click()
    for text, fault in {
        '{"model": ': "not valid JSON",
        "[]": "A problem is a JSON object",
        '{"duration": 1e999}': "duration is too large",
        '{"seed": 9007199254740993}': "seed is too large",
    }.items():
        bench.page.fill("#json", text)
        expect(bench.page.locator("#json-messages")).to_contain_text(fault)
    expect(bench.page.locator("#design figure[data-state=empty]")).to_have_count(3)
    expect(bench.button("Simulate")).to_be_disabled()
    bench.button("Go back to the last valid JSON").click()
    assert bench.problem() == before


def test_a_late_answer_never_replaces_a_newer_one(bench):
    bench.enter(NOISE_FREE)
    held = []

    def hold_the_first_edit(route):
        is_first = route.request.post_data_json["duration"] == 7
        return held.append((route, route.fetch())) if is_first else route.continue_()

    bench.page.route("**/v1/protocols", hold_the_first_edit)
    bench.field("duration").fill("7")
    while not held:
        bench.page.wait_for_timeout(50)
    expect(bench.page.locator("#design [data-state=stale]")).to_have_count(4)
    bench.field("duration").fill("2")
    bench.settle()
    for route, response in held:
        route.fulfill(response=response)
    bench.page.wait_for_timeout(500)
    assert [trace["x"][-1] for trace in bench.traces("protocol").values()] == [2, 2, 2, 2]


def test_a_lost_connection_is_said_and_can_be_tried_again(bench):
    bench.pick("Logistic")
    bench.page.route("**/v1/protocols", lambda route: route.abort(), times=1)
    bench.field("duration").fill("2")
    expect(bench.page.locator("#design-messages")).to_contain_text("The service does not answer")
    bench.button("Try again").click()
    bench.settle()
    assert bench.traces("protocol")["Optimal"]["x"][-1] == 2


def test_methods_that_run_without_the_limits_say_so(bench):
    bench.pick("Logistic")
    bench.field("limits.slew").fill("4")
    expect(bench.tile("ramp")).to_contain_text("Designed without the limits")
    bench.settle()
    assert bench.traces("protocol")["Jump"]["x"] == []


def test_a_curve_of_ones_own_is_compared_over_its_own_ends(bench):
    bench.enter({"model": PROBLEM["model"], "method": {"kind": "given", "time": [0, 1], "control": [0, 3]}})
    expect(bench.tile("optimal")).to_contain_text("−7.01351")
    expect(bench.tile("ramp")).to_contain_text("the same cost")
    assert bench.traces("branch")["Target"]["y"] == pytest.approx([3])


def test_an_uploaded_table_becomes_the_model_and_its_stable_states_are_offered(bench):
    bench.pick("Logistic")

    def upload(table):
        bench.page.set_input_files(
            "#upload-interactions", {"name": "fit.csv", "mimeType": "text/csv", "buffer": table}
        )
        bench.button("Import").click()

    bench.page.get_by_text("Upload an interaction table").click()
    upload(b",fox,hare,growth\nfox,-1,oops,1\nhare,-3,-1,1\n")
    expect(bench.page.locator("#upload .message.error")).to_contain_text("oops")
    upload(b",fox,hare,growth\nfox,-1,-2,1\nhare,-3,-1,1\n")
    expect(bench.page.locator("#upload .message.warning").first).to_contain_text("each row")
    bench.page.locator("#design").get_by_role("button", name="Start from 1, 0").click()
    bench.settle()
    assert bench.problem()["model"]["interactions"] == [[-1, -2], [-3, -1]]
    assert bench.page.locator("#highlight option").all_text_contents() == ["fox", "hare"]
    assert bench.traces("protocol")["Optimal"]["y"][-1] == 0.01


def test_the_keyboard_reaches_every_control_and_each_has_a_name(browser, service_url):
    bench = Workbench(browser, service_url)
    bench.settle()
    keyboard = bench.page.keyboard
    for key in ["Tab"] * 4 + ["Enter"]:
        keyboard.press(key)
    expect(bench.button("10 species")).to_have_attribute("aria-pressed", "true")
    bench.settle()

    controls = bench.page.locator("main :is(button, input, select, textarea, summary):visible:not(.canvas *)")
    bench.page.evaluate("addEventListener('focusin', (event) => (event.target.dataset.reached = ''))")
    # The header's links and examples, the plots' buttons and the code take a Tab each too.
    for _ in range(controls.count() + 16):
        keyboard.press("Tab")
    expect(controls.and_(bench.page.locator(":not([data-reached])"))).to_have_count(0)
    is_unnamed = "(each) => !(each.labels?.length || each.ariaLabel || each.matches('button, summary'))"
    assert controls.evaluate_all(f"all => all.filter({is_unnamed}).map((each) => each.id)") == []

    bench.page.focus("#highlight")
    keyboard.press("Home")
    assert bench.axis_titles("path")[1].startswith("q1abundance")

    bench.field("duration").fill("0.5")
    bench.page.reload()
    expect(bench.field("duration")).to_have_value("0.5")
    assert bench.faults == []

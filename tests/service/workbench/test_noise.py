"""Mean costs and risks, designs, ensembles and remedies."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.app import PROBLEM

CROSSING = {
    "model": "double_well",
    "cost": "effort",
    "target": {"state": 1},
    "duration": 5,
    "arrival": "exact",
    "noise": {"diffusion": 0.05},
    "final": {"lower": 0},
    "estimator": "fokker_planck",
}


def test_the_hairpins_tiles_give_true_prices_and_its_density_lies_behind_the_mean(bench):
    bench.pick("Hairpin")
    # From an independent lattice solver: 21.48, 24.80, and 27.94 for a claimed 19.29.
    for method, text in {"stochastic": "21.48", "ramp": "24.79", "optimal": "27.9"}.items():
        expect(bench.tile(method).locator(".figure")).to_contain_text(f"mean cost {text}")
    expect(bench.tile("optimal")).to_contain_text("19.29")
    expect(bench.page.locator(".message:visible")).to_have_count(0)
    path = bench.traces("path")
    density, mean = path["Density"], path["Stochastic"]
    centres = np.array(density["z"]) @ density["y"] / np.sum(density["z"], axis=1)
    assert centres == pytest.approx(np.interp(density["x"], mean["x"], mean["y"]), abs=0.2)
    assert bench.axis_titles("path") == ["time t (µs)", "bead position q (nm)"]


def test_the_stochastic_rival_is_chosen_with_a_click_and_its_cap_is_swept(bench):
    bench.enter(CROSSING)
    expect(bench.tile("stochastic")).to_contain_text("risk 1%")
    bench.button("Use this method").click()
    bench.settle()
    # The same lattice solver gives 2.6932.
    expect(bench.page.locator("#costs .tile").first).to_contain_text("Stochasticmean cost 2.693")
    expect(bench.tile("optimal")).to_contain_text("mean cost 1.1")
    bench.button("Cost against risk").click()
    expect(bench.page.locator("#job-status")).to_contain_text("Done")
    curve = bench.traces("tradeoff")["Estimate"]
    assert curve["x"] == pytest.approx([0.001, 0.003, 0.01, 0.03, 0.1], rel=0.01)
    assert curve["y"] == sorted(curve["y"], reverse=True)
    assert curve["y"][2] == pytest.approx(2.6932, abs=2e-3)


@pytest.mark.slow
def test_a_plan_is_designed_for_an_ensemble_and_that_plan_is_downloaded(bench):
    bench.pick("Daily doses")
    assert bench.axis_titles("protocol") == ["time t (model units)", "antibiotic", "probiotic"]
    bench.simulate()
    assert bench.traces("members")["Fails"]["x"] == [3, 5, 7]

    bench.button("Design it by sampling").click()
    expect(bench.tile("stochastic")).to_contain_text("risk 0%")
    bench.settle()
    expect(bench.tile("optimal")).to_contain_text("risk 37.5%")
    assert bench.traces("members")["Succeeds"]["x"] == list(range(8))
    assert bench.axis_range("survival") == [0, 1.05]
    costs = bench.traces("progress")["Mean cost"]["y"]
    assert len(costs) > 1
    with bench.page.expect_download() as download:
        bench.button("Download").click()
    doses = np.genfromtxt(download.value.path(), delimiter=",", names=True)
    assert doses["antibiotic"].sum() + doses["probiotic"].sum() == pytest.approx(costs[-1])

    bench.field("duration").fill("15")
    expect(bench.tile("stochastic")).to_contain_text("Not yet designed")


@pytest.mark.parametrize(
    ("example", "text"),
    [
        ("Toggle switch", "cost 28.053"),
        pytest.param("Erase a bit", "mean cost 4.77", marks=pytest.mark.slow),
    ],
)
def test_an_example_with_named_controls_has_its_known_cost(bench, example, text):
    # By CasADi with IPOPT, and by the lattice solver.
    bench.pick(example)
    expect(bench.page.locator("#costs .figure").first).to_contain_text(text)
    expect(bench.page.locator("#design figure[data-state=current]")).to_have_count(3)
    expect(bench.page.locator("#design .message, #editor .message")).to_have_count(0)


def test_a_remedy_is_applied_with_a_click_and_a_busy_service_is_asked_again(bench):
    bench.enter({**PROBLEM, "limits": {"slew": 100, "hold": 0.25}})
    busy = {"code": "busy", "detail": "No solver became free."}
    reply = {"status": 503, "headers": {"Retry-After": "1"}, "body": json.dumps(busy)}
    bench.page.route("**/v1/protocols", lambda route: route.fulfill(**reply), times=1)
    bench.page.locator("#design").get_by_role("button", name="Set limits.slew to its default").click()
    bench.settle()
    assert bench.problem()["limits"] == {"hold": 0.25}
    assert len(set(bench.traces("protocol")["Optimal"]["y"][1:-1])) == 4

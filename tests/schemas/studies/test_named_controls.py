"""Named controls, energies and the other fields of a controlled system, through every queued request."""

import math

import orjson
import pytest
from scipy import special

from equishift.errors import EquishiftError
from schemas.studies import load_point
from tests.support.studies import PAIR, TRAP, answer, study_for

HARVEST = {
    "model": {
        "kind": "expression",
        "variables": "x",
        "drift": "x*(r - x) - h*x + feed",
        "parameters": {"r": 2},
        "controls": ["h", "feed"],
        "nonnegative": True,
    },
    "method": "ramp",
    "cost": "dose",
    "target": {"control": {"h": 0.5}},
    "duration": 1,
    "noise": {"diffusion": 1},
}
"""One coordinate and two controls."""
DRUG = HARVEST | {
    "model": PAIR | {"controls": [{"name": "drug", "susceptibilities": {"hare": -1}}]},
    "target": {"control": 0.5},
}
"""Two coordinates and one control."""
SPRING = {
    "model": {"kind": "potential", "variables": "x", "controls": "u", "energy": "(x - u)^2/2", "mass": 1},
    "method": "ramp",
    "target": {"control": 1},
    "duration": 1,
}
STIFFEN = SPRING | {
    "model": TRAP | {"controls": ["position", "stiffness"]},
    "target": {"control": {"position": 10}},
    "duration": 1e-3,
}
CROSS = {
    "model": "double_well",
    "method": {"kind": "given", "time": [0, 0, 3, 3], "control": [0, 1, 1, 0]},
    "target": {"state": 1},
    "noise": {"diffusion": 0.1},
    "absorbing": {"upper": 9},
}
SAMPLE = {"start": {"state": 5, "at_rest": False}}


def spec_bytes(request):
    return orjson.dumps(study_for(request).spec)


def swept(request, field, *values):
    return request | {"sweep": {"field": field, "values": list(values)}}


@pytest.mark.parametrize(
    ("request_", "respelling"),
    [
        (HARVEST, {"target": {"control": [0.5, 0]}, "cost": {"kind": "dose", "weights": [1, 1]}}),
        (HARVEST, {"start": {"control": [0, 0], "at_rest": True}, "limits": {"upper": [None, None]}}),
        (HARVEST, {"final": {"lower": [None]}, "arrival": {"kind": "relax"}, "work_samples": 0}),
        (HARVEST, {"absorbing": {"lower": 0}, "require_basin": False}),
        (DRUG, {"model": PAIR | {"controls": {"name": "drug", "susceptibilities": [-1, 0]}}}),
        (DRUG | {"limits": {"upper": 2, "hold": 0.5}}, {"limits": {"hold": 0.5, "upper": {"drug": 2}}}),
        (SPRING, {"noise": {"diffusion": {"v_x": 1}}, "initial": "thermal", "require_basin": True}),
        (SPRING, {"model": SPRING["model"] | {"mass": {"x": 1}, "friction": [1]}}),
        (SPRING | SAMPLE, {"initial": "point"}),
        (SPRING | {"final": {"upper": {"x": 2}}}, {"final": {"upper": [2, None]}, "require_basin": False}),
        (STIFFEN, {"target": {"control": [10, TRAP["stiffness_pn_per_nm"]]}, "start": {"control": {}}}),
        (CROSS, {"require_basin": True}),
        (
            HARVEST | {"ensemble": {"members": [{"parameters": {"r": 1}}, {}]}},
            {"ensemble": {"members": [{"parameters": {"r": 1.0}}, []]}},
        ),
    ],
)
def test_requests_that_mean_the_same_have_one_spec(request_, respelling):
    assert spec_bytes(request_ | respelling) == spec_bytes(request_)


@pytest.mark.parametrize(
    ("request_", "change"),
    [
        (CROSS, {"require_basin": False}),
        (CROSS | {"final": {"lower": 0}}, {"require_basin": True}),
        (swept(CROSS, "final.lower", 0), {"require_basin": True}),
        (swept(SPRING | {"final": {"lower": [0, None]}}, "duration", 1), {"require_basin": True}),
        (HARVEST, {"limits": {"hold": 0.5}}),
        (HARVEST, {"absorbing": {"lower": None}}),
        (HARVEST, {"final": {"lower": 0}}),
        (HARVEST | {"start": {"state": 5}}, SAMPLE),
        (HARVEST | {"arrival": "near"}, {"arrival": {"kind": "near", "tolerance": 1e40}}),
        (SPRING, {"initial": "boltzmann"}),
        (SPRING | SAMPLE, {"initial": "thermal"}),
        (SPRING, {"work_samples": 1}),
        (STIFFEN, {"start": {"control": 0}}),
        # Each member has defaults of its own.
        (SPRING | {"ensemble": {"members": [{"friction": 2}]}}, {"noise": {"diffusion": [0, 1]}}),
        (DRUG | {"ensemble": {"members": [{"growth_rates": [2, -1]}]}}, {"absorbing": {"lower": 0}}),
        (HARVEST | {"ensemble": {"members": [{}]}}, {"ensemble": {"members": [{}, {}]}}),
    ],
)
def test_requests_that_differ_have_different_specs(request_, change):
    assert spec_bytes(request_ | change) != spec_bytes(request_)


@pytest.mark.parametrize(
    ("request_", "field", "change"),
    [
        (HARVEST, "target.control.feed", {"target": {"control": [0.5, 3]}}),
        (HARVEST, "limits.upper.feed", {"limits": {"upper": [None, 3]}}),
        (HARVEST, "limits.hold", {"limits": {"hold": 3}}),
        (HARVEST, "cost.weights.h", {"cost": {"kind": "dose", "weights": [3, 1]}}),
        (DRUG, "final.upper.hare", {"final": {"upper": [3, None]}}),
        (DRUG | {"arrival": "near"}, "arrival.tolerance", {"arrival": {"kind": "near", "tolerance": 3}}),
        (
            DRUG,
            "model.controls.drug.inflow.hare",
            {"model": PAIR | {"controls": [{"name": "drug", "susceptibilities": [-1, 0], "inflow": [3, 0]}]}},
        ),
        (SPRING, "model.mass.x", {"model": SPRING["model"] | {"mass": 3}}),
        (STIFFEN, "start.control.position", {"start": {"control": {"position": 3}}}),
        (STIFFEN, "model.stiffness_pn_per_nm", {"model": STIFFEN["model"] | {"stiffness_pn_per_nm": 3}}),
    ],
)
def test_a_sweeps_point_is_the_same_request_without_the_sweep(request_, field, change):
    _, point = study_for(swept(request_, field, 2, 3)).next_points([])
    (alone,) = study_for(request_ | change).next_points([])
    assert point.spec == alone.spec


@pytest.mark.parametrize(
    ("request_", "pointer"),
    [
        (HARVEST | {"target": {"control": [1, 2, 3]}}, "/target/control"),
        (HARVEST | {"limits": {"upper": {"x": 1}}}, "/limits/upper"),
        (DRUG | {"final": {"upper": {"drug": 1}}}, "/final/upper"),
        (swept(HARVEST, "duration", -1, 1), "/sweep/values/0"),
        (swept(HARVEST, "noise.amplitude", 1), "/sweep/field"),
        (swept(HARVEST, "start.at_rest", 1), "/sweep/field"),
        (SPRING | {"work_samples": 5, "estimator": "splitting"}, "/work_samples"),
        (SPRING | {"work_samples": 5, "ensemble": {"members": [{}]}}, "/work_samples"),
    ],
)
def test_a_request_without_an_answer_is_refused_before_any_work(request_, pointer):
    with pytest.raises(EquishiftError) as refusal:
        study_for(request_).check()
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize("estimator", ["monte_carlo", "fokker_planck"])
def test_noise_as_a_formula_and_final_bounds_reach_the_shards(estimator):
    """Under dx = −ux dt + s·x dW, ln x is normal, with mean −(u + s²/2)t and variance s²t."""
    request = {
        "model": {
            "kind": "expression",
            "variables": "x",
            "drift": "-u*x",
            "controls": "u",
            "parameters": {"s": 0.5},
        },
        "method": {"kind": "given", "time": [0, 2], "control": [0.3, 0.3]},
        "cost": "effort",
        "start": {"state": 1, "at_rest": False},
        "noise": {"kind": "expression", "amplitude": "s*x"},
        "final": {"upper": 1},
        "estimator": estimator,
        "trials": 20_000,
    }
    (queued,) = study_for(request).next_points([])
    plan, loaded = queued.plan(), load_point(orjson.loads(orjson.dumps(queued.spec)))
    found = loaded.conclude(plan, loaded.run(plan, 0))
    assert found["success_rate"] == pytest.approx(special.ndtr(0.85 / math.sqrt(0.5)), abs=0.007)


def test_escape_times_and_durations_with_more_controls_than_coordinates():
    """With no harvest this is the logistic model, whose times are in test_escape_times.py."""
    times = answer({"model": HARVEST["model"], "noise": {"diffusion": 1}, "controls": [0, {"feed": 3}]})
    assert [each["mean_time"] for each in times["points"]] == pytest.approx([7.025699, 3027.351], rel=1e-5)
    assert (times["points"][1]["control"], times["control_names"]) == ([0, 3], ["h", "feed"])
    search = answer(HARVEST | {"duration": None, "min_success_rate": 0.5, "between": [0.5, 1], "trials": 500})
    assert (search["duration"], search["cheapest"]["cost"]) == pytest.approx((0.5, 0.125))
    assert search["control_names"] == ["h", "feed"]


def test_single_runs_and_jarzynskis_estimate():
    """Stiffening a trap from k to 2k changes the free energy by kT·ln(2)/2."""
    stiffer = {"target": {"control": {"stiffness": 2 * TRAP["stiffness_pn_per_nm"]}}}
    (point,) = answer(STIFFEN | stiffer | {"trials": 20_000, "work_samples": 50})["points"]
    work = point["work"]
    low, high = work["free_energy_interval_kt"]
    assert abs(work["free_energy_kt"] - math.log(2) / 2) < high - low < 0.02
    assert work["samples"] == pytest.approx(
        [each * work["mean"] / work["mean_kt"] for each in work["samples_kt"]]
    )
    assert len(work["samples"]) == 50


def test_a_sweep_of_the_cap_gives_cost_against_risk():
    """The least mean efforts are from an independent lattice and adjoint, extrapolated in both steps."""
    request = {
        "model": "double_well",
        "method": "stochastic",
        "cost": "effort",
        "target": {"control": 0, "state": 1},
        "duration": 5,
        "noise": {"diffusion": 0.05},
        "estimator": "fokker_planck",
    }
    points = answer(swept(request, "method.max_failure", 1e-2, 1e-6))["points"]
    assert [each["mean_cost"] for each in points] == pytest.approx([2.6932, 5.857], rel=1e-3)
    assert [each["failure_probability"] for each in points] == pytest.approx([1e-2, 1e-6], rel=0.02)

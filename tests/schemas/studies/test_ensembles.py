"""Ensembles in simulations and duration searches."""

import math

import numpy as np
import orjson
import pytest
from scipy import integrate, special

from equishift import Conditions, Ensemble, Problem, Target, estimators, methods, models, simulate
from equishift.errors import EquishiftError
from equishift.studies.records import as_record
from schemas.studies import DurationsResult, SimulationResult, load_point, load_study
from tests.support.studies import PAIR, TRAP, answer, codes, study_for

RATES = [0.5, 1, 2]
DECAY = {
    "model": {"kind": "expression", "variables": "q", "drift": "-k*q", "parameters": {"k": 1}},
    "method": {"kind": "given", "time": [0, 0, 1], "control": [1, 0, 0]},
    "noise": {"diffusion": 0.3},
    "absorbing": {"lower": 0},
    "ensemble": {"members": [{"parameters": {"k": k}} for k in RATES]},
}
"""Each member rests at 1/k, is let go, and is absorbed at 0."""
PUSH = {
    "model": {"kind": "expression", "variables": "q", "drift": "a*q - q^3", "parameters": {"a": 1}},
    "method": {"kind": "given", "time": [0, 0, 2, 2], "control": [0, 1, 1, 0]},
    "start": {"state": -1},
    "target": {"state": 1},
}
"""A steady push across the double well, with no noise."""


def absorbed(rate, diffusion=0.3):
    """By the reflection principle, for an Ornstein–Uhlenbeck process from 1/rate, within a time of 1."""
    return special.erfc(1 / rate / math.sqrt(2 * diffusion * math.expm1(2 * rate) / rate))


def with_members(request, name, values):
    return request | {"ensemble": {"members": [{"parameters": {name: float(each)}} for each in values]}}


def point(request):
    result = answer(request)
    assert SimulationResult.model_validate(result).model_dump() == result
    return result["points"][0]


@pytest.mark.parametrize(
    ("estimator", "tolerance"), [("monte_carlo", 0.012), ("splitting", 0.03), ("fokker_planck", 1e-3)]
)
def test_each_member_starts_at_its_own_rest_and_the_mean_is_over_all(estimator, tolerance):
    found = point(DECAY | {"estimator": estimator, "trials": 60_000})
    expected, (low, high) = [absorbed(rate) for rate in RATES], found["failure_interval"]
    assert [1 - each["success_rate"] for each in found["members"]] == pytest.approx(expected, abs=tolerance)
    assert abs(found["failure_probability"] - np.mean(expected)) < high - low < tolerance
    assert found["survival"][-1] == pytest.approx(found["success_rate"], abs=1e-3)
    assert found["failing_members"] == [2]
    assert [(each["parameter"], each["fails_when"]) for each in found["failure_predictors"]] == [
        ("parameters.k", "high")
    ]


def test_too_few_trials_for_single_members_are_warned_of():
    found = point(DECAY | {"trials": 4})
    assert (found["trials"], "few_trials_per_member" in codes(found)) == (6, True)


def test_the_estimate_so_far_is_over_the_members_that_have_run():
    (queued,) = study_for(with_members(DECAY | {"estimator": "fokker_planck"}, "k", [1] * 20)).next_points([])
    plan = queued.plan()
    so_far = queued.conclude(plan, queued.run(plan, 0))
    assert plan.shards > 1
    assert (so_far["failure_probability"], so_far["members"]) == (pytest.approx(absorbed(1), rel=1e-3), None)


def test_a_start_that_is_not_at_rest_is_every_members():
    found = point(DECAY | {"estimator": "fokker_planck", "start": {"state": 1, "at_rest": False}})
    expected = [special.erfc(1 / math.sqrt(0.6 * math.expm1(2 * rate) / rate)) for rate in RATES]
    assert [each["failure_probability"] for each in found["members"]] == pytest.approx(expected, rel=1e-3)


def test_without_noise_a_member_crosses_if_and_only_if_an_ode_solver_says_so():
    depths = np.linspace(0.6, 1.8, 40)
    ends = [
        integrate.solve_ivp(lambda _, q, a=a: a * q - q**3 + 1, (0, 2), [-(a**0.5)], rtol=1e-10).y[0, -1]
        for a in depths
    ]
    stuck = np.flatnonzero(np.array(ends) < 0).tolist()
    found = point(with_members(PUSH, "a", depths))
    assert 0 < len(stuck) < 40
    assert (found["failing_members"], found["failure_interval"]) == (stuck, [len(stuck) / 40] * 2)
    assert (
        "high `parameters.a`"
        in next(each for each in found["warnings"] if each["code"] == "members_fail")["message"]
    )


@pytest.mark.parametrize("fields", [{}, {"noise": {"diffusion": 1e-4}, "trials": 5000}])
def test_members_with_no_start_no_target_or_no_end_are_counted_and_named(fields):
    drifts = ["1 + q^2", "-1 - q"]
    members = [
        {},
        {"drift": drifts[0]},
        {"drift": drifts[1]},
        {"drift": "3*(q + 1)*(q - 1)*(q - 0.5)*(q + 0.8)"},
        {},
    ]
    found = point(PUSH | fields | {"window": 3, "ensemble": {"members": members}})
    errors = [each["error"] and each["error"]["code"] for each in found["members"]]
    assert errors == [None, "unstable_start", "unstable_target", "target_not_reached", None]
    assert (found["success_rate"], found["failing_members"]) == (pytest.approx(0.4), [1, 2, 3])
    assert found["failure_interval"] == pytest.approx([0.6, 0.6], abs=2e-3)
    assert "member_errors" in codes(found)


def test_an_ensemble_with_no_sound_member_fails_for_certain():
    found = point(PUSH | {"ensemble": {"members": [{"drift": "1 + q^2"}]}})
    assert (found["success_rate"], found["members"][0]["error"]["code"]) == (0, "unstable_start")


def test_a_member_that_tips_over_has_not_stayed_in_its_well():
    """The left well of aq − q³ + u ends at u = 2(a/3)^1.5, which is 0.197 for a = 0.64."""
    tilt = PUSH | {"method": "ramp", "target": {"control": 0.3}, "duration": 20}
    found = point(with_members(tilt, "a", [0.64, 1, 1.44]))
    assert [each["success_rate"] for each in found["members"]] == [None, 1, 1]


def test_a_member_that_begins_at_the_goal_is_warned_of():
    assert "members_start_elsewhere" in codes(
        point(PUSH | {"ensemble": {"members": [{}, {"drift": "1 - q"}]}})
    )


def test_each_bead_has_the_noise_of_its_own_temperature():
    hold = {"method": "ramp", "target": {"control": 0}, "duration": 1e-3, "final": {"upper": 8}}
    members = [{"temperature_k": 250}, {"temperature_k": 350, "stiffness_pn_per_nm": 0.05}]
    found = point(hold | {"model": TRAP, "estimator": "fokker_planck", "ensemble": {"members": members}})
    spreads = np.sqrt([0.01380649 * 250 / TRAP["stiffness_pn_per_nm"], 0.01380649 * 350 / 0.05])
    assert [each["success_rate"] for each in found["members"]] == pytest.approx(
        special.ndtr(8 / spreads), rel=1e-3
    )


def test_a_patch_by_name_changes_only_that_entry():
    request = {"model": PAIR, "method": "ramp", "target": {"control": 0.2}, "duration": 1, "trials": 2000}

    def outcome(*members):
        return point(request | {"noise": {"diffusion": 0.5}, "ensemble": {"members": [{}, *members]}})

    by_name = outcome({"growth_rates": {"hare": 1.5}}, {"interactions": {"hare": {"E. coli": -0.3}}})
    assert by_name == outcome({"growth_rates": [1.5, 2]}, {"interactions": [[-1, -0.3], [0, -1]]})
    names = {each["parameter"] for each in by_name["failure_predictors"]}
    assert names == {"growth_rates.hare", "interactions.hare.E. coli"}


def test_members_as_matlab_and_r_write_them():
    def spread(*members):
        well = {"model": {"kind": "double_well", "b": 2}, "method": "ramp", "target": {"control": 0}}
        fields = {"duration": 1, "noise": {"diffusion": 0.1}, "trials": 1000}
        return point(well | fields | {"ensemble": {"members": list(members)}})

    assert spread({"a": [0.8], "b": []}, {"a": {}, "b": [3]}, []) == spread({"a": 0.8}, {"b": 3}, {})


def test_the_library_gives_the_same():
    model = models.ExpressionModel("q", "-k*q", {"k": 1})
    problem = Problem(model, Target(control=0), conditions=Conditions(diffusion=0.3, lower=0))
    ensemble = Ensemble(model, [{"k": k} for k in RATES])
    found = simulate(
        problem, methods.Given([0, 0, 1], [1, 0, 0]), estimators.MonteCarlo(3000), ensemble=ensemble
    )
    expected = point(DECAY | {"trials": 3000})
    assert as_record(found) | {"failure_predictors": None, "warnings": []} == expected | {
        "failure_predictors": None,
        "warnings": [],
    }
    assert found.failure_predictors[0].parameter == "k"


def test_a_point_survives_the_store():
    request = DECAY | {"trials": 3000, "sweep": {"field": "model.parameters.k", "values": [1, 3]}}
    study = load_study(orjson.loads(orjson.dumps(study_for(request).spec)))
    for queued in study.next_points([]):
        loaded = load_point(orjson.loads(orjson.dumps(queued.spec)))
        plan = loaded.plan()
        # Every member sets k itself, so the model's own makes no difference to any of them.
        assert (
            loaded.conclude(plan, loaded.run(plan, 0))["members"]
            == point(DECAY | {"trials": 3000})["members"]
        )


def test_a_duration_that_serves_nine_members_in_ten():
    """From q = 1/k, a ramp of u from 1 to 0 over τ ends at (1 − exp(−kτ))/(k²τ)."""
    rates = np.linspace(0.9, 2, 10)
    move = {"method": "ramp", "cost": "effort", "start": {"control": 1}, "target": {"control": 0}}
    search = {"model": DECAY["model"], "final": {"upper": 0.2}, "min_success_rate": 0.9, "between": [1, 10]}
    result = answer(with_members(move | search, "k", rates))
    assert DurationsResult.model_validate(result).model_dump() == result
    last = -math.expm1(-rates[1] * result["duration"]) / (rates[1] ** 2 * result["duration"])
    assert (last, result["cheapest"]["failing_members"]) == (pytest.approx(0.199, abs=0.0012), [0])


@pytest.mark.parametrize(
    ("members", "code", "pointer"),
    [
        ([], "invalid_request", "/ensemble/members"),
        ([{}] * 1001, "too_large", "/ensemble/members"),
        ([{}, 3], "invalid_request", "/ensemble/members/1"),
        ([{}, {"parameters": {"k": "2"}}], "invalid_request", "/ensemble/members/1/parameters/k"),
        ([{"parameters": {"k": 1e300}}], "invalid_request", "/ensemble/members/0"),
        ([{"parameters": {"kk": 2}}], "invalid_request", "/ensemble/members/0/parameters"),
        ([{"parameters": {"k": None}}], "invalid_request", "/ensemble/members/0/drift/0"),
        ([{"k": 2}], "invalid_request", "/ensemble/members/0/k"),
        ([{"variables": "x", "drift": "-x"}], "invalid_request", "/ensemble/members/0"),
    ],
)
def test_a_bad_member_is_refused_by_its_place(members, code, pointer):
    with pytest.raises(EquishiftError) as refusal:
        study_for(DECAY | {"ensemble": {"members": members}}).check()
    assert (refusal.value.code, refusal.value.pointer) == (code, pointer)

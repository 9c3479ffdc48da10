import orjson
import pytest

from equishift.errors import EquishiftError
from equishift.simulation.estimator import Plan
from equishift.studies import simulation
from schemas.studies import (
    DurationsRequest,
    DurationsResult,
    EscapeTimesRequest,
    EscapeTimesResult,
    SimulationRequest,
    SimulationResult,
    load_point,
    run_study,
)
from tests.support.experiments import LOGISTIC_REFERENCES
from tests.support.studies import PAIR, STEP, TRAP, answer, codes, study_for

ONE = STEP | {"duration": 1, "trials": 2000}
EXACT = ONE | {"estimator": "fokker_planck"}
BEAD = {"model": TRAP, "target": {"control": 100}, "duration": 1e-3, "trials": 20_000}


def point(request):
    (only,) = answer(request)["points"]
    return only


@pytest.mark.parametrize(
    ("schema", "result_schema"),
    [
        (SimulationRequest, SimulationResult),
        (EscapeTimesRequest, EscapeTimesResult),
        (DurationsRequest, DurationsResult),
    ],
)
def test_the_published_examples_give_results_of_the_published_shape(schema, result_schema):
    for example in schema.model_json_schema()["examples"]:
        shares = []
        result = run_study(study_for(example), shares.append)
        assert result_schema.model_validate(result).model_dump() == result
        assert shares == sorted(shares)
        assert shares[-2] < shares[-1] == 1


@pytest.mark.parametrize("estimator", ["monte_carlo", "fokker_planck", "splitting"])
def test_each_estimator_finds_the_reference(estimator):
    found = point(ONE | {"estimator": estimator, "trials": 20_000})
    low, high = found["failure_interval"]
    assert abs(found["failure_probability"] - LOGISTIC_REFERENCES[1, 1]) < high - low < 0.01
    assert found["success_rate"] == pytest.approx(found["survival"][-1])
    assert (found["value"], found["time"][-1], len(found["time"])) == (None, 1, len(found["survival"]))


def test_shards_take_the_protocol_from_the_plan(monkeypatch):
    (original,) = study_for(ONE).next_points([])
    plan, expected = Plan(**orjson.loads(orjson.dumps(original.plan()))), point(ONE)
    monkeypatch.delattr(simulation, "solve")
    loaded = load_point(orjson.loads(orjson.dumps(original.spec)))
    assert loaded.conclude(plan, orjson.loads(orjson.dumps(loaded.run(plan, 0)))) == expected


def test_the_protocols_warnings_travel_with_the_result():
    result = answer(EXACT | {"start": {"state": 1.5}})
    assert "start_moved" in codes(result)
    assert result["points"][0]["warnings"] == result["warnings"]


def test_a_trap_is_thermal_and_gives_work_in_both_units():
    found = point(BEAD)
    work, kt = found["work"], 250.51928 / 60.858754
    assert (found["cost"], found["cost_kt"]) == pytest.approx((250.51928, 60.858754), rel=1e-6)
    assert found["std"][0][0] ** 2 == pytest.approx(kt / TRAP["stiffness_pn_per_nm"], rel=0.04)
    assert work["mean_kt"] == pytest.approx(60.858754, rel=0.005)
    assert work["std_kt"] ** 2 == pytest.approx(2 * work["mean_kt"], rel=0.04)
    assert (work["mean"], work["std"]) == pytest.approx((kt * work["mean_kt"], kt * work["std_kt"]))
    assert work["histogram"]["edges"][0] == pytest.approx(kt * work["histogram_kt"]["edges"][0])


def test_replacing_a_traps_noise_is_warned_of():
    assert "not_thermal" in codes(answer(BEAD | {"trials": 100, "noise": {"diffusion": 1}}))


def test_only_species_present_at_both_ends_are_absorbed_by_default():
    found = point(ONE | {"model": PAIR | {"growth_rates": [2, -1]}})
    assert found["failures_by_coordinate"][0] > 100
    assert (found["failures_by_coordinate"][1], found["outside_basin"]) == (0, 0)


def test_the_basin_counts_by_default_only_where_nothing_absorbs():
    well = EXACT | {"model": "double_well", "noise": {"diffusion": 0.2}}
    by_default = point(well)["failure_probability"]
    assert by_default > 0.01
    assert point(well | {"absorbing": {"upper": 9}})["failure_probability"] == 0
    required = point(well | {"absorbing": {"upper": 9}, "require_basin": True})
    assert required["failure_probability"] == pytest.approx(by_default, rel=1e-3)


def test_a_window_goes_on_after_the_protocol():
    found = point(EXACT | {"window": 3})
    assert found["time"][-1] == 3
    assert found["failure_probability"] > 3 * LOGISTIC_REFERENCES[1, 1]


def test_a_target_on_a_boundary_is_answered_with_a_warning():
    request = EXACT | {"model": {"kind": "linear", "relaxation": 1}, "absorbing": {"lower": 0}}
    curve = {"method": {"kind": "given", "time": [0, 0, 1], "control": [1, 0, 0]}, "target": None}
    result = answer(request | curve)
    assert result["points"][0]["failure_probability"] == pytest.approx(0.6923831, rel=1e-5)
    assert "target_absorbed" in codes(result)


@pytest.mark.parametrize(
    ("change", "code", "pointer"),
    [
        ({"noise": None}, "invalid_request", "/noise"),
        ({"noise": "demographic"}, "invalid_request", "/noise"),
        ({"noise": {"kind": "pink", "diffusion": 1}}, "invalid_request", "/noise/kind"),
        ({"noise": {"diffusion": -1}}, "invalid_request", "/noise/diffusion"),
        ({"noise": {"diffusion": [1, 2]}}, "invalid_request", "/noise/diffusion"),
        ({"noise": {"diffusion": {"x": 1}}}, "invalid_request", "/noise/diffusion"),
        (
            {"model": "double_well", "noise": {"kind": "demographic", "diffusion": 1}},
            "invalid_request",
            "/noise/kind",
        ),
        (
            {"noise": {"kind": "demographic", "diffusion": 1}, "initial": "thermal"},
            "invalid_request",
            "/initial",
        ),
        (
            {"noise": {"kind": "environmental", "diffusion": 3}, "initial": "thermal"},
            "invalid_request",
            "/initial",
        ),
        ({"absorbing": {"lower": 2}}, "invalid_request", "/absorbing/lower"),
        ({"absorbing": {"upper": 1}}, "invalid_request", "/absorbing/upper"),
        ({"require_basin": 1}, "invalid_request", "/require_basin"),
        ({"window": 0.5}, "invalid_request", "/window"),
        ({"duration": None}, "invalid_request", "/duration"),
        ({"trials": 0}, "invalid_request", "/trials"),
        ({"trails": 5}, "invalid_request", "/trails"),
        ({"model": PAIR, "estimator": "fokker_planck"}, "invalid_request", "/estimator"),
        ({"target": {"control": -2}}, "stability_lost", "/target"),
        ({"trials": 1e11}, "too_large", "/trials"),
        ({"trials": 1e300}, "too_large", "/trials"),
        ({"trials": 1e10, "window": 1e4}, "too_large", "/trials"),
        ({"time_step": 1e-15}, "too_large", "/time_step"),
    ],
)
def test_a_request_without_an_answer_is_refused_before_any_work(change, code, pointer):
    with pytest.raises(EquishiftError) as refusal:
        study_for(ONE | change).check()
    assert (refusal.value.code, refusal.value.pointer) == (code, pointer)

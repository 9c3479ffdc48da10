import pytest

from equishift.errors import EquishiftError
from tests.support.experiments import LOGISTIC_REFERENCES
from tests.support.studies import STEP, answer, codes, study_for

RISK = LOGISTIC_REFERENCES[1, 1]
SEARCH = STEP | {"estimator": "fokker_planck", "min_success_rate": 1 - RISK, "between": [0.4, 3]}


def test_the_cheapest_duration_is_where_the_risk_reaches_what_is_allowed():
    result = answer(SEARCH)
    assert 1 - 1.5e-3 < result["duration"] < 1
    assert (result["safest_duration"], result["cheapest"]["meets"]) == (0.4, True)
    assert all(point["meets"] == (point["duration"] <= result["duration"]) for point in result["curve"])


def test_sampling_is_judged_on_the_safe_end_of_its_interval():
    result = answer(SEARCH | {"estimator": "monte_carlo", "trials": 2000})
    assert result["cheapest"]["failure_interval"][1] <= RISK
    assert any(point["failure_probability"] < RISK and not point["meets"] for point in result["curve"])


def test_a_cheap_safe_stretch_beyond_a_risky_one_is_chosen():
    """A quick move leaves no time to jump out of a shallow well, and a slow one leaves time to jump back."""
    move = {"model": "double_well", "method": "ramp", "start": {"control": 0.3}, "target": {"control": -0.35}}
    demand = {"noise": {"diffusion": 0.15}, "min_success_rate": 0.95, "between": [0.3, 60]}
    result = answer(SEARCH | move | demand)
    meets = [point["meets"] for point in result["curve"]]
    assert (meets[0], all(meets), meets[-1]) == (True, False, True)
    assert (result["duration"], codes(result)[0]) == (60, "at_end_of_range")


def test_it_says_so_when_no_duration_is_safe_enough():
    result = answer(SEARCH | {"estimator": "monte_carlo", "trials": 2000, "min_success_rate": 0.995})
    assert (result["duration"], result["cheapest"], result["safest_duration"]) == (None, None, 0.4)
    assert codes(result)[0] == "no_duration_meets"


def test_its_points_are_those_of_simulations():
    first = study_for(SEARCH).next_points([])[0]
    (alone,) = study_for(STEP | {"estimator": "fokker_planck", "duration": 0.4}).next_points([])
    assert first.spec == alone.spec


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"duration": 1}, "/duration"),
        ({"between": [3, 1]}, "/between"),
        ({"between": [1, 2, 3]}, "/between"),
        ({"between": [0, 1]}, "/between/0"),
        ({"min_success_rate": 99}, "/min_success_rate"),
        ({"window": 2}, "/window"),
        ({"method": {"kind": "given", "time": [0, 1], "control": [0, 0.2]}}, "/method"),
        ({"estimator": "monte_carlo", "min_success_rate": 0.999999}, "/trials"),
        ({"sweep": {"field": "seed", "values": [1]}}, "/sweep"),
    ],
)
def test_a_request_without_an_answer_is_refused_before_any_work(change, pointer):
    with pytest.raises(EquishiftError) as refusal:
        study_for(SEARCH | change).check()
    assert (refusal.value.code, refusal.value.pointer) == ("invalid_request", pointer)

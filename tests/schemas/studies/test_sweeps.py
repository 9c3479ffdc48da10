import numpy as np
import orjson
import pytest

from equishift.errors import EquishiftError, StabilityLostError, TooLargeError
from equishift.models import Trap
from schemas.studies import SimulationResult
from tests.support.studies import LOGISTIC, PAIR, STEP, TRAP, answer, codes, study_for

ONE = STEP | {"duration": 1, "trials": 2000}
TWO = ONE | {"model": PAIR}
FORMULA = {"kind": "expression", "variables": "x", "drift": "-potential*x", "parameters": {"potential": 1}}
CURVE = {"kind": "given", "time": [0, 1, 2], "control": [0, 1, 1]}
AXES = TRAP | {"stiffness_pn_per_nm": [0.1, 0.2]}
THERMAL = Trap(**{name: value for name, value in AXES.items() if name != "kind"}).diffusion[0]


def swept(request, field, *values):
    return request | {"sweep": {"field": field, "values": list(values)}}


@pytest.mark.parametrize(
    ("request_", "field", "change"),
    [
        (ONE, "duration", {"duration": 3}),
        (STEP, "duration", {"duration": 3}),
        (ONE | {"noise": None}, "noise.diffusion", {"noise": {"diffusion": 3}}),
        (ONE | {"target": None}, "target.control", {"target": {"control": 3}}),
        (ONE, "model.growth_rate", {"model": LOGISTIC | {"growth_rate": 3}}),
        (ONE, "method.steps", {"method": {"kind": "universal", "steps": 3}}),
        (ONE, "seed", {"seed": 3}),
        (ONE, "window", {"window": 3}),
        (ONE, "time_step", {"time_step": 3}),
        (ONE, "limits.slew", {"limits": {"slew": 3}}),
        (ONE, "absorbing.upper", {"absorbing": {"upper": 3}}),
        (ONE, "absorbing.lower", {"absorbing": {"lower": 3}}),
        (ONE | {"model": "double_well"}, "model.b", {"model": {"kind": "double_well", "b": 3}}),
        (ONE | {"cost": "bilinear"}, "cost.eta", {"cost": {"kind": "bilinear", "eta": 3}}),
        (
            ONE | {"model": FORMULA},
            "model.parameters.potential",
            {"model": FORMULA | {"parameters": {"potential": 3}}},
        ),
        (
            ONE | {"model": {"kind": "linear", "relaxation": 1}},
            "model.relaxation",
            {"model": {"kind": "linear", "relaxation": 3}},
        ),
        (ONE | {"method": CURVE}, "method.time.2", {"method": CURVE | {"time": [0, 1, 3]}}),
        (ONE | {"method": CURVE}, "method.control.1", {"method": CURVE | {"control": [0, 3, 1]}}),
        (TWO, "target.control", {"target": {"control": [3, 3]}}),
        (TWO, "target.control[1]", {"target": {"control": [0.2, 3]}}),
        (TWO, "noise.diffusion.E. coli", {"noise": {"diffusion": [1, 3]}}),
        (TWO, "start.control.hare", {"start": {"control": [3, 0]}}),
        (TWO, "limits.upper.0", {"limits": {"upper": [3, None]}}),
        (TWO, "absorbing.lower.1", {"absorbing": {"lower": [0, 3]}}),
        (TWO, "model.interactions.E. coli.hare", {"model": PAIR | {"interactions": [[-1, 0], [3, -1]]}}),
        (ONE | {"model": AXES, "noise": None}, "noise.diffusion.y", {"noise": {"diffusion": [THERMAL, 3]}}),
        (ONE | {"model": AXES, "noise": None}, "model.temperature_k", {"model": AXES | {"temperature_k": 3}}),
    ],
)
def test_a_point_is_the_same_request_without_the_sweep(request_, field, change):
    _, point = study_for(swept(request_, field, 2, 3)).next_points([])
    (alone,) = study_for(request_ | change).next_points([])
    assert orjson.dumps(point.spec) == orjson.dumps(alone.spec)


def test_points_share_their_random_numbers():
    """Independent runs would differ by about 17 failures."""
    points = answer(swept(ONE, "noise.diffusion", *np.linspace(1, 1.002, 6)))["points"]
    assert np.ptp([point["failure_probability"] * 2000 for point in points]) <= 4
    assert points[0] == answer(ONE)["points"][0] | {"value": 1}


def test_a_point_without_a_protocol_spares_the_others():
    result = answer(swept(ONE, "target.control", 0.2, -2, 1))
    good, bad, other = result["points"]
    assert (bad["value"], bad["success_rate"], bad["error"]["code"]) == (-2, None, "stability_lost")
    assert bad["error"]["limit"]["control"] == pytest.approx([-1])
    assert good["success_rate"] < other["success_rate"]
    assert "points_failed" in codes(result)
    assert SimulationResult.model_validate(result).model_dump() == result


def test_a_sweep_without_any_answer_fails_with_its_first_error():
    with pytest.raises(StabilityLostError):
        study_for(swept(ONE, "target.control", -2, -3)).check()
    long = swept(ONE, "target.control", *np.linspace(-2, -3, 14))
    assert study_for(long).check() == 0
    with pytest.raises(StabilityLostError) as failure:
        answer(long)
    assert (failure.value.pointer, failure.value.facts["limit"]["kind"]) == ("/target", "fold")


@pytest.mark.parametrize(
    ("request_", "pointer", "words"),
    [
        (swept(ONE, "duraton", 1), "/sweep/field", "'duration'"),
        (swept(ONE, "model.kind", 1), "/sweep/field", "not a number"),
        (swept(ONE, "noise", 1), "/sweep/field", "not a number"),
        (swept(ONE, "limits", 1), "/sweep/field", "not a number"),
        (swept(ONE, "require_basin", 1), "/sweep/field", "not a number"),
        (swept(ONE, "sweep.values.0", 1), "/sweep/field", "'sweep'"),
        (swept(ONE, "duration.0", 1), "/sweep/field", "no parts"),
        (swept(TWO, "model.interactions", 1), "/sweep/field", "not a number"),
        (swept(TWO, "target.control.2", 1), "/sweep/field", "0 to 1"),
        (swept(TWO, "target.control.hair", 1), "/sweep/field", "'hare'"),
        (swept(ONE, "duration"), "/sweep/values", "at least 1"),
        (swept(ONE, "duration", 1, -1), "/sweep/values/1", "above 0"),
        (swept(ONE, "trials", 10, 2.5), "/sweep/values/1", "whole number"),
        (
            swept(TWO | {"estimator": "fokker_planck"}, "duration", *range(1, 50)),
            "/estimator",
            "one coordinate",
        ),
    ],
)
def test_a_bad_sweep_is_refused(request_, pointer, words):
    with pytest.raises(EquishiftError, match=words) as refusal:
        study_for(request_).check()
    assert (refusal.value.code, refusal.value.pointer) == ("invalid_request", pointer)


@pytest.mark.parametrize(
    "request_",
    [
        swept(ONE, "seed", *range(1001)),
        swept(ONE | {"model": {"kind": "linear", "relaxation": np.eye(20).tolist()}}, "seed", *range(501)),
        swept(
            ONE | {"method": CURVE | {"time": list(range(9000)), "control": [0.5] * 9000}},
            "seed",
            *range(900),
        ),
        swept(ONE | {"trials": 1e10}, "seed", *range(1000)),
        swept(ONE, "trials", 10, 1e11),
    ],
)
def test_a_sweep_past_the_limits_is_refused(request_):
    with pytest.raises(TooLargeError):
        study_for(request_).check()

import math

import numpy as np
import pytest

from equishift.errors import EquishiftError
from schemas.studies import EscapeTimesResult
from tests.support.studies import LOGISTIC, PAIR, TRAP, answer, codes, study_for

EXTINCTION = {"model": LOGISTIC, "controls": [0], "noise": {"diffusion": 1}}


def test_times_along_the_branch_and_an_error_past_its_end():
    result = answer(EXTINCTION | {"controls": [3, -2, 0]})
    far, lost, near = result["points"]
    assert (far["control"], far["state"]) == ([3], pytest.approx([3]))
    assert (far["mean_time"], near["mean_time"]) == pytest.approx((3027.351, 7.025699), rel=1e-6)
    assert near["interval"][0] < near["mean_time"] < near["interval"][1]
    assert near["absorbing"] == {"lower": [0], "upper": [None]}
    assert (lost["control"], lost["mean_time"], lost["error"]["code"]) == ([-2], None, "stability_lost")
    assert EscapeTimesResult.model_validate(result).model_dump() == result


def test_simulation_agrees_with_quadrature():
    result = answer(EXTINCTION | {"estimator": "monte_carlo", "trials": 20_000})
    assert result["points"][0]["mean_time"] == pytest.approx(7.025699, rel=0.025)


def test_several_coordinates_are_simulated():
    result = answer(EXTINCTION | {"model": PAIR, "noise": {"diffusion": {"hare": 1}}})
    (point,) = result["points"]
    assert (result["estimator"], point["trials"], point["escaped"]) == ("monte_carlo", 2000, 2000)
    assert point["mean_time"] == pytest.approx(7.025699, rel=0.07)


def test_a_tilt_speeds_up_the_jumps_between_periodic_wells():
    flat, tilted, mirrored = answer(
        {"model": "periodic", "controls": [0, 0.5, -0.5], "noise": {"diffusion": 0.05}}
    )["points"]
    assert tilted["absorbing"]["upper"] == pytest.approx([tilted["state"][0] + 1])
    assert tilted["mean_time"] == pytest.approx(mirrored["mean_time"], rel=1e-6)
    assert tilted["mean_time"] < flat["mean_time"] / 10


def test_a_trap_escapes_at_its_own_temperature():
    """Far beyond the spread σ, the time is τ·√(π/2)·(σ/b)·exp(b²/2σ²), to a share of σ²/b²."""
    (point,) = answer({"model": TRAP, "controls": 0, "absorbing": {"lower": -100, "upper": 100}})["points"]
    stiffness, drag = TRAP["stiffness_pn_per_nm"], 3e-3 * math.pi * 0.00089 * 4.89
    reach = 100 / math.sqrt(4.1164050 / stiffness)
    expected = drag / stiffness * math.sqrt(math.pi / 2) / reach * math.exp(reach**2 / 2)
    assert point["mean_time"] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("noise", "code", "exponent"),
    [
        ({"diffusion": 1e-4}, "too_long_for_a_number", pytest.approx(5790.79, abs=0.01)),
        ({"kind": "environmental", "diffusion": 1}, "no_finite_mean", None),
    ],
)
def test_a_mean_that_is_no_number_is_null_with_a_warning(noise, code, exponent):
    result = answer(EXTINCTION | {"noise": noise})
    (point,) = result["points"]
    assert (point["mean_time"], point["log10_mean_time"], codes(result)) == (None, exponent, [code])


@pytest.mark.parametrize(
    ("change", "code", "pointer"),
    [
        ({"noise": None}, "invalid_request", "/noise"),
        ({"noise": {"diffusion": 0}}, "invalid_request", "/noise/diffusion"),
        ({"controls": []}, "invalid_request", "/controls"),
        ({"controls": [0, [1, 2]]}, "invalid_request", "/controls/1"),
        ({"controls": [0] * 1001}, "too_large", "/controls"),
        ({"controls": [-2, -3]}, "stability_lost", "/controls"),
        ({"model": {"kind": "linear", "relaxation": 1}}, "invalid_request", "/absorbing"),
        ({"model": {"kind": "linear", "relaxation": [[1, 0], [0, 1]]}}, "invalid_request", "/absorbing"),
        ({"model": PAIR, "estimator": "quadrature"}, "invalid_request", "/estimator"),
    ],
)
def test_a_request_without_an_answer_is_refused_before_any_work(change, code, pointer):
    with pytest.raises(EquishiftError) as refusal:
        study_for(EXTINCTION | change).check()
    assert (refusal.value.code, refusal.value.pointer) == (code, pointer)


def test_a_slow_protocol_fails_at_the_escape_rates_along_its_way():
    noise, duration = {"diffusion": 0.08}, 1e5
    places, weights = np.polynomial.legendre.leggauss(8)
    points = answer({"model": LOGISTIC, "noise": noise, "controls": (0.1 + 0.1 * places).tolist()})["points"]
    hazard = duration / 2 * weights @ [1 / point["mean_time"] for point in points]
    ramp = {"method": "ramp", "target": {"control": 0.2}, "duration": duration, "estimator": "fokker_planck"}
    (point,) = answer({"model": LOGISTIC, "noise": noise} | ramp)["points"]
    assert point["failure_probability"] == pytest.approx(-math.expm1(-hazard), rel=1e-3)

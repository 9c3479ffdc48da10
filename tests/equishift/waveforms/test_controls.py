"""Channels for named controls, held controls, a start that is not at rest, and padding."""

import io
import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.io import loadmat

from equishift.errors import InvalidRequestError, TooLargeError
from equishift.waveforms import OutOfRangeError
from schemas.errors import validate
from schemas.waveforms import WaveformRequest
from tests.support.trap import PULL

CASCADE = {
    "kind": "expression",
    "variables": ["x", "y"],
    "controls": ["dose"],
    "drift": ["dose - x", "x^2 - y"],
}
DOSING = {"model": CASCADE, "cost": "effort", "arrival": "near", "target": {"control": 1}, "duration": 4}
DAILY = {**DOSING, "limits": {"lower": 0, "hold": 1}}


def request(problem, sample_rate, **output):
    return validate(WaveformRequest, {**problem, "output": {"sample_rate": sample_rate, **output}})


def file(asked):
    return b"".join(asked.file(asked.waveform()))


def codes(found):
    return [notice.code for notice in found.warnings]


def test_the_channels_are_the_controls():
    answer = json.loads(file(request(DOSING, 100, gain={"dose": 2})))
    assert (answer["names"], answer["control_names"]) == (["x", "y"], ["dose"])
    assert (np.shape(answer["samples"]), answer["samples"][-1]) == ((401, 1), [2])
    assert file(request(DOSING, 100, gain=2, format="csv")).startswith(b"time,dose (V)\n")


def test_the_work_of_an_energy_with_more_controls_than_coordinates():
    """Each step costs the change of E at a fixed x, and SciPy moves x between the steps."""
    model = {
        "kind": "potential",
        "variables": ["x"],
        "controls": ["k", "c"],
        "energy": "k*(x - c)^2/2 + x^4/4",
    }
    ends = {"start": {"control": [1, 0]}, "target": {"control": [3, 1]}}
    found = request({"model": model, "method": "ramp", "duration": 1, **ends}, 5).waveform()
    x, before, work = 0.0, (1, 0), 0.0
    for k, c in found.samples():
        work, before = work + k * (x - c) ** 2 / 2 - before[0] * (x - before[1]) ** 2 / 2, (k, c)
        x = solve_ivp(lambda _, q, k, c: k * (c - q) - q**3, (0, 0.2), [x], args=(k, c), rtol=1e-11).y[0, -1]
    assert found.cost == pytest.approx(work, rel=1e-5)


def test_daily_doses_are_played_exactly_by_one_sample_a_day():
    found = request(DAILY, 1).waveform()
    np.testing.assert_allclose(found.samples()[:4], found.solution.protocol.at(np.arange(4) + 0.5))
    assert found.cost == pytest.approx(found.solution.cost, rel=1e-9)
    assert codes(found) == []


def test_a_hold_that_splits_a_sample_is_flagged_with_a_rate_that_does_not():
    found = request(DAILY, 30.5).waveform()
    assert codes(found) == ["hold_rounded"]
    assert "`sample_rate` of 31 " in found.warnings[0].message
    assert codes(request(DAILY, 31).waveform()) == []


def test_the_limits_that_a_range_suggests_keep_the_hold():
    with pytest.raises(OutOfRangeError) as caught:
        request(DAILY, 1, range=[-1, 1.2]).waveform()
    limits = caught.value.facts["limits"]
    assert limits == {"lower": 0, "upper": 1.2, "hold": 1}
    assert request({**DAILY, "limits": limits}, 1, range=[-1, 1.2]).waveform().samples().max() <= 1.2


def test_a_level_that_turns_no_dose_into_a_negative_one_is_flagged():
    assert codes(request(DAILY, 1, range=[-10.0001, 10], bits=16).waveform()) == []
    assert codes(request(DAILY, 1, range=[-10, 10.0001], bits=16).waveform()) == ["between_levels"]


def test_samples_that_miss_the_tolerance_are_flagged():
    tight = {**DOSING, "arrival": {"kind": "near", "tolerance": 1e-4}}
    assert "target_not_reached" in codes(request(tight, 3).waveform())
    assert codes(request(tight, 1000).waveform()) == []


def test_a_measured_start_where_the_drift_is_unstable():
    """From 0.1, q′ = q − q³ settles at 1 long before the one step of 0.2 at t = 100, whose work is −q·Δu."""
    curve = {"kind": "given", "time": [0, 100, 100], "control": [0, 0, 0.2]}
    start = {"state": 0.1, "at_rest": False}
    found = request({"model": {"kind": "double_well"}, "method": curve, "start": start}, 1).waveform()
    assert found.cost == pytest.approx(-0.2, rel=1e-7)


@pytest.mark.parametrize(
    ("padding", "length"),
    [
        ({"pad_to": 101}, 101),
        ({"pad_to": 200_000}, 200_000),
        ({"pad_multiple": 16}, 112),
        ({"pad_multiple": 101}, 101),
        ({"pad_to": 190, "pad_multiple": 16}, 192),
    ],
)
def test_padding_repeats_the_target_and_changes_nothing_else(padding, length):
    plain, padded = (request(PULL, 1e5, gain=0.01, **each).waveform() for each in ({}, padding))
    np.testing.assert_array_equal(
        padded.samples(), np.pad(plain.samples(), ((0, length - 101), (0, 0)), "edge")
    )
    assert (padded.cost, padded.warnings) == (plain.cost, ())


def test_every_format_holds_the_padding():
    files = {
        kind: file(request(PULL, 1e5, pad_to=128, format=kind)) for kind in ("json", "csv", "npy", "mat")
    }
    answer = json.loads(files["json"])
    assert answer["sample_count"] == len(answer["samples"]) == 128
    assert files["csv"].splitlines()[-1] == b"0.00127,100"
    np.testing.assert_array_equal(np.load(io.BytesIO(files["npy"])), answer["samples"])
    np.testing.assert_array_equal(loadmat(io.BytesIO(files["mat"]))["samples"], answer["samples"])


def test_padding_never_cuts_and_its_remedy_works():
    with pytest.raises(InvalidRequestError, match="101 samples") as caught:
        request(PULL, 1e5, pad_to=64).waveform()
    rate = float(caught.value.detail.split("`sample_rate` of ")[1].split()[0])
    found = request(PULL, rate, pad_to=64).waveform()
    assert (found.shape, found.padding, codes(found)) == ((64, 1), 0, [])


@pytest.mark.parametrize("name", ["pad_to", "pad_multiple"])
def test_padding_past_the_limit_is_refused(name):
    with pytest.raises(TooLargeError) as caught:
        request(PULL, 1e5, **{name: 10**12}).waveform()
    assert caught.value.pointer == f"/output/{name}"

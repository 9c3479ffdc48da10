"""Volts, levels, the range, and the cost as played."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from equishift.errors import InvalidRequestError, TargetNotReachedError, TooLargeError
from equishift.waveforms import OutOfRangeError, staircase, write_npy
from schemas.errors import validate
from schemas.waveforms import WaveformRequest
from tests.support.trap import LEAST_WORK, PULL, TRAP, staircase_work

LINEAR = {"kind": "linear", "relaxation": 1}
# The least effort peaks at 2.313, and with u ≤ 1.8 it is 2.3488672.
PUSH = {"model": LINEAR, "cost": "effort", "arrival": "exact", "target": {"control": 1}, "duration": 1}


def waveform(problem, sample_rate=1e5, **output):
    return validate(WaveformRequest, {**problem, "output": {"sample_rate": sample_rate, **output}}).waveform()


def curve(time, control):
    return {"model": LINEAR, "method": {"kind": "given", "time": time, "control": control}}


def codes(found):
    return [notice.code for notice in found.warnings]


def test_the_reference_trap_in_volts():
    found = waveform(PULL, gain=0.01, offset=-0.5)
    jump = 19.46196
    positions = [*(jump + (100 - 2 * jump) * (np.arange(100) + 0.5) / 100), 100]
    assert found.samples()[:, 0] == pytest.approx(0.01 * np.array(positions) - 0.5, abs=1e-6)
    assert found.solution.cost == pytest.approx(LEAST_WORK, rel=1e-7)
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("duration", "rate", "output"),
    [
        (1e-3, 1e5, {}),
        (1e-3, 2500, {}),
        (1e-3, 65536e3, {}),
        (1e-3, 1e5, {"range": [0, 255], "bits": 6}),
        (1e-3, 2e8, {"range": [0, 255], "bits": 8}),
        (2, 20, {}),
    ],
)
def test_the_played_cost_is_the_staircases_exact_work(duration, rate, output):
    found = waveform({**PULL, "duration": duration}, rate, **output)
    assert found.cost == pytest.approx(staircase_work(found.samples()[:, 0], rate), rel=1e-8)


def test_the_excess_work_falls_with_the_square_of_the_rate():
    coarse, fine = (waveform(PULL, rate) for rate in (5e4, 2e5))
    order = math.log((coarse.cost - coarse.solution.cost) / (fine.cost - fine.solution.cost), 4)
    assert order == pytest.approx(2, abs=0.02)


def test_a_nonlinear_staircase_against_an_ode_solver():
    model = {"kind": "logistic", "growth_rate": 2, "crowding": 1}
    found = waveform({"model": model, "target": {"control": 3}, "duration": 1}, 8)
    state, before, work = 2.0, 0.0, 0.0
    for control in found.samples()[:, 0]:
        work, before = work - state * (control - before), control
        held = solve_ivp(lambda _, q, u: 2 * q - q * q + u, (0, 1 / 8), [state], args=(control,), rtol=1e-11)
        state = held.y[0, -1]
    assert found.cost == pytest.approx(work, rel=1e-7)


def test_effort_counts_long_holds_in_full_and_stops_at_the_last_sample():
    found = waveform({**curve([0, 4000], [0, 8]), "cost": "effort"}, 0.001)
    assert found.cost == pytest.approx(1000 * (1 + 9 + 25 + 49), rel=1e-10)


@pytest.mark.parametrize("output", [{}, {"range": [-1000, 1000], "bits": 20}])
def test_the_estimate_for_too_many_steps_is_as_good_as_it_says(output, monkeypatch):
    monkeypatch.setattr(staircase, "BUDGET", 0)
    found = waveform({**PULL, "duration": 10}, 1e4, **output)
    exact = staircase_work(found.samples()[:, 0], 1e4)
    assert codes(found)[0] == "cost_estimated"
    assert found.cost - found.solution.cost == pytest.approx(exact - found.solution.cost, rel=0.02)


def test_ten_million_samples_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(staircase, "BUDGET", 30_000)
    waveform(PULL)  # What loads on first use is not the subject.
    tracemalloc.start()
    found = waveform(PULL, 1e10)
    size = sum(map(len, write_npy(found)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size == 128 + 8 * 10_000_001
    assert peak < 15e6
    assert found.cost == pytest.approx(LEAST_WORK, rel=1e-7)


@pytest.mark.parametrize(
    ("problem", "rate", "output", "expected"),
    [
        (PULL, 3000, {}, ["coarse_sampling"]),
        (curve([0, 1], [0, 1]), 5, {}, ["coarse_sampling"]),
        (PULL, 100_250, {}, ["duration_rounded"]),
        (PULL, 1e5, {"range": [-100, 210], "bits": 5}, ["coarse_sampling", "coarse_levels"]),
        (curve([0, 1], [0, 0]), 100, {"range": [-10, 10], "bits": 16}, ["between_levels"]),
        (curve([0, 1], [0, 0]), 100, {"range": [-10, 10 - 20 / 2**16], "bits": 16}, []),
    ],
)
def test_warnings(problem, rate, output, expected):
    assert codes(waveform(problem, rate, **output)) == expected


def test_a_cost_that_forbids_jumps_has_no_played_value():
    found = waveform({**curve([0, 1], [0, 1]), "cost": {"kind": "expression", "lagrangian": "du^2"}}, 100)
    assert (found.cost, codes(found)) == (None, ["infinite_played_cost"])
    assert found.solution.cost == pytest.approx(1)


def test_samples_that_lose_the_push_over_a_barrier():
    kick = {"kind": "given", "time": [0, 0, 1, 1, 20], "control": [0, 2, 2, 0, 0]}
    problem = {"model": "double_well", "method": kick, "target": {"state": 1}, "cost": "effort"}
    assert "target_not_reached" not in codes(waveform(problem, 10))
    assert "target_not_reached" in codes(waveform(problem, 0.1))


def test_a_level_that_removes_an_absent_species():
    model = {"kind": "lotka_volterra", "growth_rates": -1, "interactions": -1}
    found = waveform({**curve([0, 5], [0, 0]), "model": model}, 10, range=[-0.01, 1], bits=4)
    assert "negative_population" in codes(found)


def test_samples_under_which_the_state_runs_away():
    model = {"kind": "logistic", "growth_rate": 2, "crowding": 1}
    with pytest.raises(TargetNotReachedError, match="`bits`"):
        waveform({**curve([0, 20], [0, -0.9]), "model": model}, 1, range=[-1.5, 1.5], bits=1)


@pytest.mark.parametrize(
    ("kind", "bits", "dtype", "ends"),
    [
        ("unsigned", 16, "<u2", [0, 65535]),
        ("signed", 16, "<i2", [-32768, 32767]),
        ("signed", 1, "<i2", [-1, 0]),
        ("unsigned", 32, "<u4", [0, 2**32 - 1]),
        ("signed", 32, "<i4", [-(2**31), 2**31 - 1]),
    ],
)
def test_the_ends_of_the_range_are_the_first_and_last_codes(kind, bits, dtype, ends):
    # 0.1 × 3 is just above 0.3 in floating point.
    found = waveform(curve([0, 1, 1], [-3, -3, 3]), 1, gain=0.1, range=[-0.3, 0.3], bits=bits, codes=kind)
    assert (found.samples().dtype.str, found.samples()[:, 0].tolist()) == (dtype, ends)


def test_each_channel_has_its_own_gain_and_range():
    problem = {**PULL, "model": {**TRAP, "stiffness_pn_per_nm": [0.1, 0.2]}, "target": {"control": [100, 50]}}
    device = {"gain": {"x": 0.01, "y": -0.1}, "offset": {"y": 5}, "range": [[-1, 1], [0, 5]]}
    plain, rounded = waveform(problem, **device).samples(), waveform(problem, **device, bits=8).samples()
    assert plain == pytest.approx(waveform(problem).samples() * [0.01, -0.1] + [0, 5])
    levels = (rounded - [-1, 0]) / [2, 5] * 255
    assert levels == pytest.approx(np.round(levels))
    assert np.all(abs(rounded - plain) <= np.array([2, 5]) / 255 / 2)


@pytest.mark.parametrize(
    "device",
    [{"range": [-1, 1.8]}, {"gain": -1 / 3, "offset": 0.7, "range": [0.1, 0.7 + 1 / 3], "bits": 24}],
)
def test_the_suggested_limits_work(device):
    with pytest.raises(OutOfRangeError, match=r'"limits": \{"lower": -1.0, "upper": 1.8\}') as caught:
        waveform(PUSH, 1000, **device)
    found = waveform({**PUSH, "limits": caught.value.facts["limits"]}, 1000, **device)
    assert found.solution.cost == pytest.approx(2.3488672, rel=1e-4)
    assert device["range"][0] <= found.samples().min() < found.samples().max() <= device["range"][1]


def test_the_suggested_limits_keep_those_that_were_asked_for():
    with pytest.raises(OutOfRangeError) as caught:
        waveform({**PUSH, "limits": {"lower": 0, "slew": 50}}, 1000, range=[-1, 1.8])
    assert caught.value.facts["limits"] == {"lower": 0, "upper": 1.8, "slew": 50}


@pytest.mark.parametrize(("ends", "end"), [([-0.5, 0.5], "target"), ([0.1, 1], "start")])
def test_no_limits_are_suggested_where_none_can_help(ends, end):
    with pytest.raises(OutOfRangeError, match=f"The {end} needs") as caught:
        waveform(PULL, gain=0.01, range=ends)
    assert "limits" not in caught.value.facts


def test_a_spike_between_samples_is_no_breach():
    assert waveform(curve([0, 0.01, 0.02, 1], [0, 5, 0, 0]), 1, range=[0, 1]).samples()[0] == pytest.approx(
        0.05
    )


@pytest.mark.parametrize(
    ("output", "pointer"),
    [
        ({"gain": 0}, "gain"),
        ({"gain": 1e308}, "gain"),
        ({"gain": [1, 2]}, "gain"),
        ({"range": [10, -10]}, "range"),
        ({"range": 10}, "range"),
        ({"range": [[0, 1], [0, 1]]}, "range"),
        ({"bits": 16}, "range"),
        ({"codes": "signed"}, "codes"),
        ({"format": "csv", "delimiter": ",", "decimal": ","}, "delimiter"),
        ({"format": "npy", "header": False}, "header"),
    ],
)
def test_a_contradictory_device_is_refused(output, pointer):
    with pytest.raises(InvalidRequestError) as caught:
        waveform(PULL, **output)
    assert caught.value.pointer == f"/output/{pointer}"


@pytest.mark.parametrize("rate", [1e11, 1e40, 1e-30])
def test_a_rate_past_the_limits_is_refused(rate):
    with pytest.raises(TooLargeError, match="sample_rate"):
        waveform(PULL, rate)

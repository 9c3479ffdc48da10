"""The mean cost and the risk of the samples as played."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from typer.testing import CliRunner

from equishift import solve
from equishift.methods import Ramp, Stochastic
from equishift.protocols.conditions import Conditions
from equishift.protocols.protocol import Protocol
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.setup import build_experiment
from equishift.waveforms import Device, noise, sample
from schemas.errors import validate
from schemas.waveforms import WaveformRequest
from service.cli import app
from tests.support.experiments import assert_agrees, codes
from tests.support.noisy_problems import hairpin, stiffening, well_crossing
from tests.support.trap import PULL


def simulated(problem, waveform, trials):
    """Return Monte Carlo's estimate for the samples, each held until the next."""
    levels, solution = waveform.samples(), waveform.solution
    edges = np.arange(len(levels)) / waveform.sampler.rate
    staircase = Protocol.staircase(edges, levels[:-1], solution.start.control, levels[-1])
    experiment = build_experiment(problem.model, solution, problem.conditions)
    return MonteCarlo(trials, seed=1).estimate(replace(experiment, protocol=staircase))


@pytest.mark.parametrize("method", [Ramp(), Stochastic()])
def test_the_mean_work_of_steps_in_stiffness(method):
    """A step costs Δu·⟨x²⟩/2, and then ⟨x²⟩ relaxes to 1/u at the rate 2u."""
    problem = stiffening(2, 2)
    waveform = sample(problem, solve(problem, method), Device(4))
    square, before, work = 1.0, 1.0, 0.0
    for stiffness in waveform.samples()[:, 0]:
        work, before = work + (stiffness - before) * square / 2, stiffness
        square = 1 / stiffness + (square - 1 / stiffness) * np.exp(-stiffness / 2)
    assert waveform.mean_cost == pytest.approx(work, rel=1e-4)
    assert waveform.cost == (
        waveform.mean_cost if method.kind == "stochastic" else pytest.approx(0, abs=1e-9)
    )


def test_the_risk_of_a_staircase_that_outlasts_its_window():
    """Under q′ = u − q the last state is normal, with the variance D(1 − e^(−2t))."""
    problem = {"model": {"kind": "linear", "relaxation": 1}, "method": "ramp", "target": {"control": 1}}
    problem |= {"duration": 2, "window": 2.1, "noise": {"diffusion": 0.02}, "final": {"lower": 0.3}}
    waveform = validate(WaveformRequest, {**problem, "output": {"sample_rate": 1.25}}).waveform()
    mean = 0.0
    for control in waveform.samples()[:-1, 0]:
        mean = control + (mean - control) * np.exp(-0.8)
    exact = special.ndtr((0.3 - mean) / np.sqrt(0.02 * -np.expm1(-4.8)))
    assert waveform.failure_probability == pytest.approx(exact, rel=1e-2)


def test_samples_that_break_the_cap_say_so():
    problem = well_crossing()
    solution = solve(problem, Stochastic(max_failure=0.01))
    coarse, fine = (sample(problem, solution, Device(rate)) for rate in (1, 100))
    assert_agrees(simulated(problem, coarse, 200_000), coarse.failure_probability)
    assert coarse.failure_probability > 0.012
    assert "riskier_samples" in codes(coarse)
    assert (fine.failure_probability, codes(fine)) == (pytest.approx(0.01, rel=0.01), [])


def test_too_many_steps_are_extrapolated_from_fewer_or_else_flagged(monkeypatch):
    problem = stiffening(2, 2)
    solution = solve(problem, Stochastic())
    whole = sample(problem, solution, Device(250))
    monkeypatch.setattr(noise, "MOST_VALUES", 100)
    assert sample(problem, solution, Device(250)).mean_cost == pytest.approx(whole.mean_cost, rel=1e-4)
    monkeypatch.setattr(noise, "MOST_VALUES", 2)
    unsure = sample(problem, solution, Device(12))
    assert (unsure.cost, unsure.mean_cost, codes(unsure)) == (None, None, ["samples_not_scored"])


def test_a_plain_traps_mean_work_is_its_noise_free_work():
    waveform = validate(WaveformRequest, {**PULL, "output": {"sample_rate": 1e4}}).waveform()
    assert (waveform.mean_cost, waveform.failure_probability) == (waveform.cost, 0)


def test_without_noise_there_are_no_means():
    problem = replace(well_crossing(), conditions=Conditions())
    waveform = sample(problem, solve(problem, Ramp()), Device(10))
    assert (waveform.mean_cost, waveform.failure_probability) == (None, None)


def test_the_hairpins_calibration_becomes_volts_in_one_command(tmp_path):
    wells = "-4.183*log(exp(-0.054557*x^2) + exp(-0.054557*(x - 28)^2))"
    trap = {
        "stiffness_pn_per_nm": 1.5,
        "temperature_k": 302.97,
        "drag_pn_s_per_nm": 4.183e-7,
        "potential": wells,
    }
    problem = {
        "model": {"kind": "trap", **trap},
        "target": {"control": 40},
        "duration": 1e-5,
        "method": "stochastic",
    }
    device = ["--waveform", str(tmp_path / "pull.csv"), "--sample-rate", "1e7", "--gain", "0.1"]
    done = CliRunner().invoke(app, ["solve", "-", *device], input=json.dumps(problem))
    assert (done.exit_code, done.stderr) == (0, "")
    summary, rows = (
        json.loads(done.stdout),
        list(csv.reader((tmp_path / "pull.csv").read_text().splitlines())),
    )
    assert (rows[0], len(rows), rows[-1][1]) == (["time", "x (V)"], 102, "4")
    # The least mean work, from an independent Fokker–Planck optimisation, extrapolated in both steps.
    assert summary["ideal_cost_kt"] == pytest.approx(21.48, abs=0.01)

    library = hairpin(1e-5)
    work = simulated(library, sample(library, solve(library, Stochastic()), Device(1e7)), 100_000).work
    assert summary["mean_cost"] == pytest.approx(work.mean, abs=4 * work.std / 100_000**0.5)
    assert summary["mean_cost_kt"] == summary["cost_kt"] > summary["ideal_cost_kt"]

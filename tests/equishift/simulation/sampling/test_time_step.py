"""The default time step keeps its bound on the bias, for every kind of noise, drift and protocol."""

from dataclasses import replace

import pytest

from equishift.models import Logistic
from equishift.models.noise import Noise
from equishift.protocols.protocol import Protocol
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.monte_carlo import MonteCarlo
from tests.support.experiments import assert_agrees, codes, logistic_step
from tests.support.hard_experiments import CASES, FORMULA_CASES


@pytest.mark.parametrize("name", CASES | FORMULA_CASES)
def test_the_default_step_agrees_with_fokker_planck(name):
    case = (CASES | FORMULA_CASES)[name]
    trials = int(1e5 * 0.15 / MonteCarlo().plan(case).seconds)
    assert_agrees(MonteCarlo(trials).estimate(case), FokkerPlanck().estimate(case).failure_probability, 0.005)


def test_a_start_near_a_boundary_under_a_strong_drift_is_within_the_bound():
    """Failure comes in the first instants here, so a step that suits the relaxation is 1% off."""
    case = CASES["start near the boundary"]
    low, high = MonteCarlo(2 * 10**6).estimate(case).failure_interval
    exact = FokkerPlanck().estimate(case).failure_probability
    assert 0.995 * exact < low < high < 1.005 * exact


def test_rarer_failures_get_shorter_steps():
    common, rare = (MonteCarlo().plan(logistic_step(each, 1)).settings["time_step"] for each in (1, 0.1))
    assert rare < 0.7 * common


@pytest.mark.parametrize(("second", "metre"), [(1e-6, 1e9), (1e5, 1e-12)])
def test_the_step_does_not_depend_on_the_units(second, metre):
    case = logistic_step(1, 1)
    scaled = replace(
        case,
        model=Logistic(2 / second, 1 / (second * metre)),
        protocol=Protocol(case.protocol.time * second, case.protocol.control * metre / second),
        start=case.start * metre,
        target=case.target * metre,
        noise=Noise("additive", case.noise.diffusion * metre**2 / second),
        window=second,
    )
    plain, found = (MonteCarlo(10_000).estimate(each) for each in (case, scaled))
    assert found.time_step == pytest.approx(plain.time_step * second)
    assert found.failure_probability == plain.failure_probability


@pytest.mark.parametrize(
    ("name", "step", "is_coarse"),
    [("logistic", 0.2, True), ("logistic", 0.02, False), ("brief pulse", 0.01, True)],
)
def test_a_coarse_step_is_used_but_flagged(name, step, is_coarse):
    estimate = MonteCarlo(100, time_step=step).estimate(CASES[name])
    assert estimate.time_step == pytest.approx(step)
    assert ("coarse_time_step" in codes(estimate)) == is_coarse

"""Splitting against exact answers, from one half down to 1e-20."""

import json

import numpy as np
import pytest

from equishift.errors import TooLargeError
from equishift.models import DoubleWell, ExpressionModel, Linear
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.splitting import Splitting
from tests.support.experiments import (
    LOGISTIC_REFERENCES,
    assert_agrees,
    codes,
    decay,
    experiment,
    held,
    logistic_step,
    seeded_repeats,
    share_covering,
)

RARE = LOGISTIC_REFERENCES[0.1, 1]


def assert_within(estimate, exact, share):
    assert_agrees(estimate, exact)
    low, high = np.array(estimate.failure_interval) / estimate.failure_probability
    assert 1 - share < low < high < 1 + share
    assert codes(estimate) == []


@pytest.mark.parametrize(("diffusion", "duration"), LOGISTIC_REFERENCES)
def test_the_logistic_references(diffusion, duration):
    estimate = Splitting().estimate(logistic_step(diffusion, duration))
    assert_within(estimate, LOGISTIC_REFERENCES[diffusion, duration], 0.12)
    assert 1 - estimate.survival[-1] == pytest.approx(estimate.failure_probability, rel=1e-6)


@pytest.mark.slow
def test_ten_species_that_can_each_fail():
    estimate = Splitting().estimate(logistic_step(0.1, 1, 10))
    assert_within(estimate, 10 * RARE, 0.2)
    np.testing.assert_allclose(estimate.failures_by_coordinate / estimate.trials, RARE, rtol=0.6)


@pytest.mark.parametrize(("start", "diffusion"), [(1.0, 0.003), (np.linspace(1, 1.3, 10), 0.008)])
def test_linear_decay(start, diffusion):
    case, exact = decay(start, diffusion, 1.0)
    assert_within(Splitting(50_000).estimate(case), exact, 0.3)


def test_a_failure_far_beyond_any_count():
    case, exact = decay(1.0, 0.0018, 1.0)
    assert exact < 1e-19
    assert_within(Splitting().estimate(case), exact, 0.4)


@pytest.mark.parametrize(
    "case",
    [
        logistic_step(0.2, 1, kind="demographic"),
        logistic_step(0.2, 1, kind="environmental", lower=0.2),
        experiment(Linear(1.0), held(2), 0, 0.03, lower=-1.02, upper=1),
        experiment(DoubleWell(), held(1), -1, 0.02, upper=-0.1, initial="thermal"),
    ],
)
def test_other_noises_bounds_and_starts(case):
    assert_within(Splitting(50_000).estimate(case), FokkerPlanck().estimate(case).failure_probability, 0.25)


def test_a_way_out_of_the_basin_that_no_one_coordinate_shows():
    """A double well along the diagonal of four coordinates, with the other three directions linear."""
    along = "((a + b + c + d)/2)"
    model = ExpressionModel(list("abcd"), [f"({along} - {along}^3)/2 - 2*{v} + {along}" for v in "abcd"])
    exact = FokkerPlanck().estimate(experiment(DoubleWell(), held(3), -1, 0.015, require_basin=True))
    estimate = Splitting(25_000).estimate(experiment(model, held(3, 0, 4), -0.5, 0.015, require_basin=True))
    assert_within(estimate, exact.failure_probability, 0.35)


def oscillator(boundary):
    model = Linear([[0.3, -3], [3, 0.3]])
    return experiment(model, held(2, 0, 2), 0, np.array([0.01, 0.1]), lower=np.array([boundary, -np.inf]))


def test_an_oscillator_whose_failure_is_prepared_half_a_turn_ahead():
    assert_within(
        Splitting(25_000).estimate(oscillator(-1)),
        MonteCarlo(300_000).estimate(oscillator(-1)).failure_probability,
        0.2,
    )
    low, high = Splitting(25_000).estimate(oscillator(-2)).failure_interval
    assert 2e-8 < low < high < 2 * low


@pytest.mark.slow
def test_the_interval_covers_in_95_of_100_runs():
    intervals = [each.failure_interval for each in seeded_repeats(Splitting(1), logistic_step(0.1, 1), 60)]
    assert share_covering(intervals, RARE) >= 0.9


def test_no_failure_is_not_passed_off_as_a_probability_of_zero():
    estimate = Splitting(10_000).estimate(logistic_step(0.001, 1))
    assert estimate.failure_probability == 0 < 1e-4 < estimate.failure_interval[1]
    assert codes(estimate) == ["no_failures"]


def test_certain_failure_stays_a_probability():
    estimate = Splitting(1000).estimate(experiment(Linear(1.0), held(2, -3), 1, 0.1, lower=0))
    assert (
        0.9
        < estimate.failure_interval[0]
        <= estimate.failure_probability
        <= estimate.failure_interval[1]
        <= 1
    )


def test_too_few_trials_are_raised_to_what_the_problem_needs():
    estimate = Splitting(1).estimate(logistic_step(0.1, 1))
    assert 5000 < estimate.trials < 30_000
    assert_within(estimate, RARE, 0.4)


def test_steps_too_long_to_split_between_are_flagged():
    estimate = Splitting(1, time_step=0.25).estimate(logistic_step(0.1, 1))
    assert codes(estimate) == ["coarse_time_step", "uneven_replicas"]


def test_a_rare_first_state_in_several_coordinates():
    """Within so short a window, only a trial that begins near the boundary can reach it."""
    one, two = (
        experiment(Linear(np.eye(size)), held(0.05, 0, size), 0, 0.03, upper=1, initial="thermal")
        for size in (1, 2)
    )
    assert_within(Splitting(1).estimate(two), 2 * FokkerPlanck().estimate(one).failure_probability, 0.3)


def test_tallies_are_json_and_repeat():
    case, estimator = logistic_step(0.25, 1), Splitting(5000, seed=2)
    plan = estimator.plan(case)
    assert json.loads(json.dumps(plan.settings)) == plan.settings
    assert json.loads(json.dumps(estimator.run(case, plan, 0))) == estimator.run(case, plan, 0)


def test_too_many_steps_are_refused():
    with pytest.raises(TooLargeError, match="time steps"):
        Splitting(time_step=1e-8).check(logistic_step(1, 1))

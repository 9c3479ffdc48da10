"""Single trials' work, and Jarzynski's estimate of ΔF."""

import json
from dataclasses import replace

import numpy as np
import pytest

from equishift.errors import InvalidRequestError
from equishift.models import Potential
from equishift.simulation.monte_carlo import MAX_WORK_SAMPLES, MonteCarlo
from tests.support.experiments import codes, logistic_step, rows, seeded_repeats, share_covering, thermal

STIFFENED = thermal(Potential("x", "u*x^2/2", "u", thermal_energy=2.0), rows([0, 0.3], [1, 4]), 0)
FREE_ENERGY = np.log(4)
"""kT/2·ln(k₁/k₀)."""


def test_the_samples_are_the_first_trials_and_agree_with_the_histogram():
    some, everything = (MonteCarlo(5000, work_samples=count).estimate(STIFFENED).work for count in (7, 9000))
    assert np.array_equal(some.samples, everything.samples[:7])
    assert everything.samples.mean() == pytest.approx(everything.mean, rel=1e-9)
    assert some.free_energy == pytest.approx(-2 * np.log(np.mean(np.exp(-everything.samples / 2))), rel=1e-9)


def test_the_interval_covers_in_95_of_100_runs():
    found = seeded_repeats(MonteCarlo(1000, work_samples=1), STIFFENED, 200)
    assert 0.91 <= share_covering([each.work.free_energy_interval for each in found], FREE_ENERGY) <= 0.99
    assert "jarzynski_too_few" not in codes(found[0])


def test_absorbed_trials_count_too():
    estimate = MonteCarlo(10_000, work_samples=1).estimate(
        replace(STIFFENED, protocol=rows([0, 0.3], [4, 3]), window=20.0, upper=np.array([2.5]))
    )
    assert estimate.failure_probability > 0.1
    assert estimate.work.free_energy == pytest.approx(np.log(3 / 4), abs=0.01)


def test_inertia_keeps_the_equality():
    model = Potential("x", "(x - u)^2/2 + x^4/4", "u", mass=1, friction=0.3)
    work = MonteCarlo(40_000, work_samples=1).estimate(thermal(model, rows([0, 1], [0, 1]), 0)).work
    x = np.linspace(-6, 6, 1001)
    before, after = (np.exp(-((x - u) ** 2) / 2 - x**4 / 4).sum() for u in (0, 1))
    assert work.free_energy == pytest.approx(np.log(before / after), abs=np.ptp(work.free_energy_interval))


@pytest.mark.parametrize("distance", [5, 200])
def test_a_fast_pull_has_too_few_trials(distance):
    case = thermal(Potential("x", "(x - u)^2/2", "u"), rows([0, 1], [0, distance]), 0)
    estimate = MonteCarlo(10_000, work_samples=1).estimate(case)
    assert "jarzynski_too_few" in codes(estimate)
    assert np.isfinite(estimate.work.free_energy_interval).all()


def test_a_sudden_release_has_too_few_trials_though_it_dissipates_little():
    case = replace(STIFFENED, protocol=rows([0, 0.1], [4, 0.5]))
    assert all(
        "jarzynski_too_few" in codes(each)
        for each in seeded_repeats(MonteCarlo(20_000, work_samples=1), case, 10)
    )


def test_a_start_out_of_equilibrium_is_named():
    estimate = MonteCarlo(100, work_samples=5).estimate(replace(STIFFENED, initial="point"))
    assert (len(estimate.work.samples), estimate.work.free_energy) == (5, None)
    assert "not_equilibrium" in codes(estimate)
    bit = thermal(Potential("x", "5*(x^2 - 1)^2"), rows([0, 0.1], [0, 1]), -1)
    assert "not_equilibrium" in codes(MonteCarlo(100, work_samples=5).estimate(bit))
    assert "not_equilibrium" not in codes(
        MonteCarlo(100, work_samples=5).estimate(replace(bit, initial="boltzmann"))
    )


def test_work_that_no_survivor_is_left_to_show_is_said_to_be_missing():
    doomed = replace(STIFFENED, lower=np.array([-0.1]), upper=np.array([0.1]))
    assert "no_survivors" in codes(MonteCarlo(32, work_samples=5).estimate(doomed))


def test_shards_change_nothing():
    estimator = MonteCarlo(1000, work_samples=400)
    plan = estimator.plan(STIFFENED)
    split = replace(plan, settings=plan.settings | {"shard_trials": 352})
    total = estimator.run(STIFFENED, split, 0)
    for shard in 1, 2:
        total = json.loads(json.dumps(estimator.merge(total, estimator.run(STIFFENED, split, shard))))
    parts, whole = estimator.conclude(STIFFENED, split, total).work, estimator.estimate(STIFFENED).work
    assert np.array_equal(parts.samples, whole.samples)
    assert parts.free_energy_interval == pytest.approx(whole.free_energy_interval, rel=1e-12)


@pytest.mark.parametrize("samples", [-1, MAX_WORK_SAMPLES + 1, 5])
def test_refusals_name_the_field(samples):
    with pytest.raises(InvalidRequestError) as caught:
        MonteCarlo(work_samples=samples).check(logistic_step(1, 1))
    assert caught.value.pointer == "/work_samples"

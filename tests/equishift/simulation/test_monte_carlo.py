"""Plain Monte Carlo against exact answers, and what a run shows."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from equishift.errors import InvalidRequestError, TooLargeError
from equishift.models import DoubleWell, ExpressionModel, Linear, Logistic, LotkaVolterra, Trap
from equishift.simulation.kernel.advance import advance
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.sampling.simulator import Simulator
from tests.support.experiments import (
    LOGISTIC_REFERENCES,
    any_of,
    assert_agrees,
    codes,
    decay,
    experiment,
    held,
    logistic_step,
    rows,
    seeded_repeats,
    share_covering,
)

REFERENCE = LOGISTIC_REFERENCES[1, 1]
BEAD = {"temperature_k": 298.15, "bead_diameter_um": 4.89, "viscosity_pa_s": 0.00089}


@pytest.mark.parametrize(
    ("diffusion", "duration", "trials"),
    [(1, 0.1, 10**7), (1, 0.3, 3 * 10**6), (1, 1, 10**6), (1, 3, 300_000), (0.25, 1, 2 * 10**6)],
)
def test_the_logistic_references(diffusion, duration, trials):
    estimate = MonteCarlo(trials).estimate(logistic_step(diffusion, duration))
    assert_agrees(estimate, LOGISTIC_REFERENCES[diffusion, duration])


def test_ten_logistic_species():
    assert_agrees(
        MonteCarlo().estimate(logistic_step(1, 0.3, 10)), any_of([LOGISTIC_REFERENCES[1, 0.3]] * 10)
    )


@pytest.mark.parametrize("start", [1.0, np.linspace(1.2, 2, 10)])
def test_linear_decay_and_its_survival_over_time(start):
    case, exact = decay(start, 0.3, 0.5)
    estimate = MonteCarlo(200_000).estimate(case)
    assert_agrees(estimate, exact)
    survival = [1 - decay(start, 0.3, time)[1] for time in estimate.time[1:]]
    np.testing.assert_allclose(estimate.survival, [1, *survival], atol=0.004)
    assert estimate.failures_by_coordinate.sum() == round(estimate.failure_probability * estimate.trials)


def test_the_reference_is_missed_without_the_bridge():
    case, estimator = logistic_step(1, 1), MonteCarlo(200_000, time_step=1 / 25)
    assert_agrees(estimator.estimate(case), REFERENCE)

    simulator = Simulator(case, estimator.plan(case).settings | {"stages": 25})
    batch, failed = simulator.launch(open_streams(0, 0, 200_000), 200_000), False
    for one_step in simulator.timetable.stages():
        advance(simulator.system.unbounded(), one_step, batch)
        failed |= batch.state[0] <= 0
    assert np.mean(failed) < 0.8 * REFERENCE


def test_the_interval_covers_in_95_of_100_runs():
    intervals = [each.failure_interval for each in seeded_repeats(MonteCarlo(2000), logistic_step(1, 1), 400)]
    assert 0.93 <= share_covering(intervals, REFERENCE) <= 0.985


@pytest.mark.parametrize(("copies", "better"), [(1, "fokker_planck"), (2, "splitting")])
def test_no_failures_leave_an_interval_and_a_pointer(copies, better):
    estimate = MonteCarlo(1000).estimate(logistic_step(0.1, 1, copies))
    assert estimate.failure_interval == (0, pytest.approx(1 - 0.025 ** (1 / 1000)))
    assert better in next(notice.message for notice in estimate.warnings if notice.code == "few_failures")


def test_certain_failure_leaves_finite_rows_and_no_work():
    estimate = MonteCarlo(100).estimate(experiment(Linear(1.0), held(5, -3), 1, 0.01, lower=0))
    assert (estimate.failure_probability, estimate.failure_interval[1], estimate.survival[-1]) == (1, 1, 0)
    assert np.isfinite([estimate.mean, estimate.std]).all()
    assert estimate.work is None


def test_the_weakest_coordinate_is_blamed():
    estimate = MonteCarlo(20_000).estimate(logistic_step(np.array([0.1, 1, 0]), 1, 3))
    assert estimate.failures_by_coordinate.tolist() == [0, round(20_000 * estimate.failure_probability), 0]


def test_a_blow_up_is_a_failure_and_is_named():
    estimate = MonteCarlo(5000).estimate(experiment(ExpressionModel("q", "q^2 - 1"), held(3), -1, 1.0))
    assert estimate.blown_up == round(5000 * estimate.failure_probability) > 300
    assert estimate.failures_by_coordinate.tolist() == [0]
    assert "blown_up" in codes(estimate)
    assert np.isfinite([estimate.mean, estimate.std]).all()


@pytest.mark.parametrize("kind", ["additive", "demographic", "environmental"])
def test_an_absent_species_stays_non_negative_and_fails_nothing(kind):
    model = LotkaVolterra([2, -1], [[-1, -0.1], [-0.1, -1]])
    case = experiment(model, rows([0, 2], [0, 0.01], 2), [2, 0], 0.05, kind, lower=[0, -np.inf])
    estimator = MonteCarlo(2048)
    simulator = Simulator(case, estimator.plan(case).settings)
    batch = simulator.launch(open_streams(0, 0, 2048), 2048)
    for stage in simulator.timetable.stages():
        advance(simulator.system, stage, batch)
        assert batch.state[1].min() >= 0
    assert batch.state[1].mean() > 0.003
    assert estimator.estimate(case).failure_probability == 0


def test_an_expression_gives_the_same_trials_as_its_built_in_twin():
    case, estimator = logistic_step(1, 1), MonteCarlo(20_000, time_step=0.02)
    twin = estimator.estimate(replace(case, model=ExpressionModel("q", "2*q - q^2")))
    assert np.array_equal(twin.survival, estimator.estimate(case).survival)


def test_the_split_into_shards_changes_nothing():
    case, estimator = logistic_step(1, 1, 2, "demographic", initial="thermal"), MonteCarlo(1000, seed=3)
    plan = estimator.plan(case)
    split = replace(plan, settings=json.loads(json.dumps(plan.settings | {"shard_trials": 352})))
    total = estimator.run(case, split, 0)
    for shard in 1, 2:
        total = json.loads(json.dumps(estimator.merge(total, estimator.run(case, split, shard))))
    whole = estimator.run(case, plan, 0)
    assert all(total[name] == whole[name] for name in ("trials", "absorbed", "alive", "work_counts"))
    np.testing.assert_allclose(total["squares"], whole["squares"], rtol=1e-12)


def test_one_seed_gives_common_random_numbers():
    weaker, stronger = (MonteCarlo(20_000, 0, 0.02).estimate(logistic_step(each, 1)) for each in (1, 1.002))
    assert 0 < stronger.failure_probability - weaker.failure_probability < 6e-4


def test_memory_does_not_grow_with_the_trials():
    peaks = []
    for trials in 10**5, 10**5, 2 * 10**6:
        tracemalloc.start()
        MonteCarlo(trials, time_step=0.25).estimate(logistic_step(1, 1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_the_mean_and_spread_of_a_linear_system():
    case = experiment(Linear(2.0), rows([0, 0, 1], [0, 3, 3]), 0, 0.5, window=2.0)
    estimate = MonteCarlo(200_000).estimate(case)
    np.testing.assert_allclose(estimate.mean[:, 0], -1.5 * np.expm1(-2 * estimate.time), atol=0.005)
    np.testing.assert_allclose(estimate.std[:, 0], np.sqrt(-np.expm1(-4 * estimate.time)) / 2, atol=0.004)
    assert estimate.time[-1] == 2
    assert codes(estimate) == []


def test_strong_noise_is_flagged_and_weak_noise_is_not():
    assert "strong_noise" in codes(MonteCarlo(20_000).estimate(logistic_step(1, 1)))
    assert "strong_noise" not in codes(MonteCarlo(20_000).estimate(logistic_step(0.01, 1)))


def test_without_noise_the_work_is_that_of_the_path():
    ramp = experiment(Logistic(2, 1), rows([0, 1], [0, 3]), 2, 0)
    work = MonteCarlo(10).estimate(ramp).work
    assert (work.mean, work.std) == (pytest.approx(-6.90738590, rel=1e-4), pytest.approx(0, abs=1e-9))


def drag(distance, trials, **fields):
    """Return the trap and the estimate of its least-work protocol, which jumps at both ends."""
    trap = Trap(0.1287225353, **BEAD, **fields)
    jump = distance / (2 + 1e-3 * trap.gain[0])
    protocol = rows([0, 0, 1e-3, 1e-3], [0, jump, distance - jump, distance])
    return trap, MonteCarlo(trials).estimate(experiment(trap, protocol, 0, trap.diffusion, initial="thermal"))


def test_the_work_on_a_bead_has_a_variance_of_twice_kt_times_its_mean():
    trap, estimate = drag(100, 400_000)
    work = estimate.work
    assert work.mean == pytest.approx(250.51928, rel=1e-3)
    assert work.std**2 == pytest.approx(2 * trap.thermal_energy * work.mean, rel=0.008)
    assert work.counts.sum() == 400_000
    below = np.cumsum(work.counts) / 400_000
    np.testing.assert_allclose(below, stats.norm.cdf(work.edges[1:], work.mean, work.std), atol=0.003)


@pytest.mark.parametrize("potential", [None, "2e-4*x^4"])
def test_jarzynskis_equality(potential):
    trap, estimate = drag(10, 400_000, potential=potential)
    x = np.linspace(-80, 80, 2001)[:, None]
    before, after = (np.exp(-trap.energy(x, u) / trap.thermal_energy).sum() for u in (0, 10))
    middles = (estimate.work.edges[1:] + estimate.work.edges[:-1]) / 2
    average = np.average(np.exp(-middles / trap.thermal_energy), weights=estimate.work.counts)
    assert average == pytest.approx(after / before, rel=0.01)
    assert np.exp(-estimate.work.mean / trap.thermal_energy) < 0.8 * after / before


def test_a_thermal_start_has_the_stationary_covariance():
    matrix, diffusion = np.array([[1.0, -3.0], [0.5, 2.0]]), np.array([0.1, 0.4])
    estimate = MonteCarlo().estimate(
        experiment(Linear(matrix), held(1, 0, 2), 0, diffusion, initial="thermal")
    )
    exact = np.sqrt(linalg.solve_continuous_lyapunov(matrix, 2 * np.diag(diffusion)).diagonal())
    np.testing.assert_allclose(estimate.std[[0, -1]], [exact, exact], rtol=0.01)


@pytest.mark.parametrize("model", [DoubleWell(), ExpressionModel(["x", "y"], ["x - x^3", "-2 - 2*y"])])
def test_a_thermal_start_has_boltzmanns_law_within_its_own_well(model):
    case = experiment(model, held(0.01, 0, model.size), -1, 0.1, initial="thermal")
    estimate = MonteCarlo(20_000).estimate(case)
    mass, first = (
        integrate.quad(lambda q, k=k: q**k * np.exp((q**2 / 2 - q**4 / 4) / 0.1), -4, 0)[0] for k in (0, 1)
    )
    assert estimate.mean[0, 0] == pytest.approx(first / mass, abs=0.008)


@pytest.mark.parametrize(
    ("settings", "error", "pointer"),
    [
        ({"trials": 0}, InvalidRequestError, "/trials"),
        ({"trials": 1e5}, InvalidRequestError, "/trials"),
        ({"trials": 10**11}, TooLargeError, "/trials"),
        ({"seed": -1}, InvalidRequestError, "/seed"),
        ({"time_step": 0.0}, InvalidRequestError, "/time_step"),
        ({"time_step": 1e-12}, TooLargeError, "/time_step"),
        ({"time_step": 5e-324}, TooLargeError, "/time_step"),
        ({"time_step": 1e-6, "trials": 10**9}, TooLargeError, "/trials"),
    ],
)
def test_refusals_name_the_field(settings, error, pointer):
    with pytest.raises(error) as caught:
        MonteCarlo(**settings).check(logistic_step(1, 1))
    assert caught.value.pointer == pointer


@pytest.mark.parametrize("copies", [1, 200])
def test_shards_are_short(copies):
    plan = MonteCarlo(10**8).plan(logistic_step(1, 1, copies))
    assert 2 < plan.seconds / plan.shards < 3.1

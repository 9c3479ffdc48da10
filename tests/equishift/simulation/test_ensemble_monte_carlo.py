"""Monte Carlo over many members gives each one the answer that it would get alone."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from equishift.models import ExpressionModel, Linear, LotkaVolterra, Perturbation, Potential
from equishift.simulation.ensemble import EnsembleMonteCarlo
from equishift.simulation.monte_carlo import MonteCarlo
from tests.support.experiments import codes, experiment, held, rows, thermal

WELL = ExpressionModel("q", "a*q - q^3 + u", {"a": 1}, controls="u")
PUSH = rows([0, 0, 3, 3], [0, 0.7, 0.7, 0])


def well(a, diffusion=0.05):
    model = WELL.with_parameters({"a": a})
    return experiment(model, PUSH, -np.sqrt(a), diffusion, target=np.sqrt(a), require_basin=True)


def rivals(strength):
    model = LotkaVolterra(
        [1, 1], [[-1, -strength], [-2, -1]], controls=[Perturbation("u", [-0.3, 0], [0, 0.4])]
    )
    return experiment(model, PUSH, [1, 0], 0.1, "environmental", target=[0, 1], require_basin=True)


def assert_each_as_alone(members, trials):
    found = EnsembleMonteCarlo(trials * len(members)).estimate(members)
    assert found.member_trials.tolist() == [trials] * len(members)
    assert found.failure_probability == found.member_failures.sum() / found.trials
    for failures, member in zip(found.member_failures, members, strict=True):
        alone = round(MonteCarlo(trials, seed=1).estimate(member).failure_probability * trials)
        assert stats.fisher_exact([[failures, trials - failures], [alone, trials - alone]]).pvalue > 1e-3
    return found


@pytest.mark.parametrize(
    "members",
    [
        [well(0.64), well(1.0, 0.2), well(1.44)],
        [rivals(1.1), rivals(1.3), rivals(2)],
        [well(1), replace(well(1), model=ExpressionModel("q", "tanh(9*q) - q + u", controls="u")), well(1.2)],
        [replace(well(a), initial="thermal", final_upper=1.2) for a in (0.8, 1.2)],
    ],
)
def test_each_member_fails_as_often_as_it_does_alone(members):
    assert np.ptp(assert_each_as_alone(members, 5000).member_failures) > 100


def test_a_thousand_thermal_members_have_their_own_gaussians():
    spring, stiffnesses = Potential("x", "k*(x - u)^2/2", "u", {"k": 1}), np.linspace(0.5, 2, 1000)
    members = [thermal(spring.with_parameters({"k": k}), held(0.1), 0, final_upper=1) for k in stiffnesses]
    found = EnsembleMonteCarlo(100_000).estimate(members)
    expected = 100 * special.ndtr(-np.sqrt(stiffnesses))
    scores = (found.member_failures - expected) / np.sqrt(expected * (1 - expected / 100))
    assert [scores[:500].mean(), scores[500:].mean(), scores.std()] == pytest.approx([0, 0, 1], abs=0.15)
    assert found.std[0, 0] ** 2 == pytest.approx(np.mean(1 / stiffnesses), rel=0.02)


def test_without_noise_each_member_runs_once_and_the_answer_is_exact():
    found = EnsembleMonteCarlo().estimate([well(a, 0.0) for a in (0.5, 0.8, 1.6, 2.0)])
    assert (found.member_trials.tolist(), found.member_failures.tolist()) == ([1] * 4, [0, 0, 1, 1])
    assert found.failure_interval == (0.5, 0.5)


def test_a_member_that_blows_up_is_counted_and_a_stiff_one_is_not_taken_for_it():
    model = ExpressionModel("q", "b*q^2 - k*q + u", {"b": 0, "k": 1}, controls="u")
    patches = [{"b": 0.1, "k": 1}] * 4 + [{"b": 5, "k": 1}, {"b": 0.1, "k": 400}, {"b": -4000, "k": 1}]
    patches += patches[:2]
    members = [experiment(model.with_parameters(each), PUSH, 0, 1e-9, final_lower=1e-3) for each in patches]
    found = EnsembleMonteCarlo(90).estimate(members)
    assert found.member_blown_up.tolist() == found.member_failures.tolist() == [0, 0, 0, 0, 10, 0, 0, 0, 0]
    assert "blown_up" in codes(found)


def test_a_member_that_cannot_be_simulated_does_not_sink_the_rest():
    members = [
        experiment(Linear(rate), held(1), 0, 1.0, upper=1, initial="thermal") for rate in (1, 1e12, 1, -1, 1)
    ]
    found = EnsembleMonteCarlo(500).estimate(members)
    assert {index: error.code for index, error in found.member_errors.items()} == {
        1: "too_large",
        3: "unstable_start",
    }
    assert found.member_trials.tolist() == [100, 0, 100, 0, 100]


def test_a_member_whose_target_is_unstable_fails():
    members = [well(1), replace(well(1), target=np.zeros(1))]
    assert EnsembleMonteCarlo(200).estimate(members).member_failures[1] == 100


def test_the_split_into_shards_changes_nothing():
    members, estimator = [well(a) for a in np.linspace(0.8, 1.4, 7)], EnsembleMonteCarlo(700)
    plan = estimator.plan(members)
    settings = plan.settings | {"edges": [0, 3, 7], "part_trials": 64}
    split = replace(plan, settings=json.loads(json.dumps(settings)))
    total = estimator.run(members, split, 0)
    for shard in 1, 2, 3:
        total = json.loads(json.dumps(estimator.merge(total, estimator.run(members, split, shard))))
    whole = estimator.run(members, plan, 0)
    assert all(total[name] == whole[name] for name in ("member_trials", "member_failures", "alive"))

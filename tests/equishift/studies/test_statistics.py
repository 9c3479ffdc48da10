"""The interval over an ensemble's members, and the parameters that predict their failure."""

import numpy as np
import pytest
from scipy import stats

from equishift.simulation.tallies import binomial_interval
from equishift.studies.ensembles.predictors import find_predictors
from equishift.studies.ensembles.strata import stratified_interval


@pytest.mark.parametrize(
    ("rates", "trials"),
    [
        ([0.3] * 3, 500),
        ([0.001, 0.01, 0.2], 1000),
        ([0.0] * 60 + [1.0] * 35 + [0.5] * 5, 20),
        ([0.002] * 50 + [0.999] * 50, 10),
        ([0.01] * 50 + [1.0] * 50, 10),
        ([1e-3] * 1000, 2),
        ([0.5] * 10, 2),
        (np.linspace(0, 1, 200), 1),
        (np.linspace(0, 1, 200), 3),
    ],
)
def test_the_interval_covers_the_members_mean(rates, trials):
    draws = np.random.default_rng(0).binomial(trials, rates, (1500, len(rates))).astype(float)
    low, high = np.array([stratified_interval(each, np.full(len(rates), float(trials))) for each in draws]).T
    assert np.mean((low <= np.mean(rates)) & (np.mean(rates) <= high)) >= 0.94


def test_members_that_are_sure_either_way_add_no_width():
    failures, trials = np.array([0.0, 1000.0] * 50), np.full(100, 1000.0)
    low, high = stratified_interval(failures, trials)
    # No failure in n trials leaves a rate of up to 3.689/n; the pooled binomial interval is 80 times wider.
    assert (low, high) == pytest.approx((0.5 - 3.689e-5, 0.5 + 3.689e-5), abs=1e-8)


def test_like_members_get_the_binomial_interval():
    interval = stratified_interval(np.array([3.0, 1.0, 2.0]), np.full(3, 1e4))
    assert interval == pytest.approx(binomial_interval(6, 30_000), rel=1e-3)


def test_the_parameters_that_matter_come_first_and_no_other_is_significant():
    values = np.random.default_rng(1).standard_normal((40, 300))
    failure = ((values[7] < -0.8) | (np.abs(values[21]) > 1.3)).astype(float)
    first, second, third, *_ = find_predictors({f"p{i}": row for i, row in enumerate(values)}, failure)
    assert {(each.parameter, each.fails_when) for each in (first, second)} == {
        ("p7", "low"),
        ("p21", "extreme"),
    }
    assert second.p_value < 1e-6 < 0.05 < third.p_value
    low = first if first.parameter == "p7" else second
    assert low.correlation == pytest.approx(-stats.spearmanr(values[7], failure).statistic)
    assert low.mean_in_failures == pytest.approx(values[7][failure == 1].mean())


def test_nothing_predicts_where_all_members_fare_alike():
    assert find_predictors({"a": np.arange(5.0)}, np.zeros(5)) == ()

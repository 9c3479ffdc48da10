"""`simulate`, `sweep`, `find_duration` and `escape_times`, against references and against the routes."""

from dataclasses import replace

import numpy as np
import pytest

from equishift import (
    Conditions,
    EquishiftError,
    Problem,
    Start,
    Target,
    costs,
    escape_times,
    find_duration,
    methods,
    models,
    simulate,
    sweep,
)
from equishift.estimators import FokkerPlanck, MonteCarlo, SimulatedEscape, Splitting
from equishift.studies.records import as_record
from schemas.errors import error_document
from tests.support.experiments import LOGISTIC_REFERENCES
from tests.support.studies import LOGISTIC, STEP, answer

PROBLEM = Problem(models.Logistic(2, 1), Target(control=0.2), 1, conditions=Conditions(diffusion=1))
UNIVERSAL = methods.Universal()


def assert_same(result, request):
    expected = answer(request)
    assert as_record(result, error_document) | {"estimator": expected["estimator"]} == expected


@pytest.mark.parametrize(
    ("estimator", "fields"),
    [
        (MonteCarlo(4000, seed=3), {"trials": 4000, "seed": 3}),
        (FokkerPlanck(), {"estimator": "fokker_planck"}),
        (Splitting(4000), {"estimator": "splitting", "trials": 4000}),
    ],
)
def test_a_simulation_is_right_and_is_the_routes(estimator, fields):
    found = simulate(PROBLEM, UNIVERSAL, estimator)
    low, high = found.failure_interval
    assert abs(found.failure_probability - LOGISTIC_REFERENCES[1, 1]) < high - low < 0.03
    assert found.survival.shape == found.time.shape
    assert [as_record(found)] == answer(STEP | {"duration": 1} | fields)["points"]


def test_the_defaults_are_the_routes():
    request = {"model": LOGISTIC, "target": {"control": 0.2}, "duration": 1, "noise": {"diffusion": 1}}
    assert [as_record(simulate(PROBLEM))] == answer(request)["points"]


def test_a_sweep_is_the_routes_and_spares_the_values_with_an_answer():
    result = sweep(PROBLEM, "target.control", [0.2, -2], UNIVERSAL, FokkerPlanck())
    expected = [LOGISTIC_REFERENCES[1, 1], np.nan]
    assert result.column("failure_probability") == pytest.approx(expected, rel=1e-3, nan_ok=True)
    assert result.points[1].error.code == "stability_lost"
    swept = {"sweep": {"field": "target.control", "values": [0.2, -2]}}
    assert_same(result, STEP | {"duration": 1, "estimator": "fokker_planck"} | swept)


def test_a_sweep_reaches_the_conditions_the_method_the_estimator_and_the_model():
    def risks(field, values, problem=PROBLEM, estimator=FokkerPlanck()):  # noqa: B008
        return sweep(problem, field, values, UNIVERSAL, estimator).column("failure_probability")

    assert risks("conditions.diffusion", [0.25]) == pytest.approx(LOGISTIC_REFERENCES[0.25, 1], rel=1e-3)
    assert (
        risks("method.steps", [3])
        == simulate(PROBLEM, methods.Universal(3), FokkerPlanck()).failure_probability
    )
    assert len(set(risks("estimator.seed", [1, 2, 1], estimator=MonteCarlo(2000)))) == 2
    formula = models.ExpressionModel("q", "r*q - q^2", {"r": 5}, nonnegative=True)
    by_path = risks("model.parameters.r", [2], replace(PROBLEM, model=formula))
    by_function = risks(lambda problem, rate: replace(problem, model=models.Logistic(rate, 1)), [2])
    assert [*by_path, *by_function] == pytest.approx([LOGISTIC_REFERENCES[1, 1]] * 2, rel=1e-3)


def test_only_a_method_that_ignores_the_noise_is_warned_that_it_is_strong():
    def codes(method):
        return [each.code for each in simulate(PROBLEM, method, FokkerPlanck()).warnings]

    assert "strong_noise" in codes(UNIVERSAL)
    assert "strong_noise" not in codes(methods.Stochastic())


def test_a_duration_search_is_the_routes():
    shares = []
    choice = find_duration(PROBLEM, 0.95, (0.4, 3), UNIVERSAL, MonteCarlo(1000), on_progress=shares.append)
    assert 0.4 < choice.duration < 1
    assert shares == sorted(shares)
    assert_same(choice, STEP | {"trials": 1000, "min_success_rate": 0.95, "between": [0.4, 3]})


def test_a_duration_search_says_when_the_mean_cost_would_choose_otherwise():
    """At rest, 1 − 3x² costs τ without noise. With it, the variance of x is 1 − e^(−2t)."""
    model = models.ExpressionModel("x", "u - x", controls="u")
    problem = Problem(
        model,
        Target(control=0),
        cost=costs.ExpressionCost("1 - 3*x^2"),
        conditions=Conditions(diffusion=1),
    )
    choice = find_duration(problem, 0.9, (1, 2), methods.Ramp(), FokkerPlanck())
    assert (choice.duration, choice.cheapest.cost) == pytest.approx((1, 1))
    assert choice.curve[-1].mean_cost == pytest.approx(2 - 3 * (2 - (1 - np.exp(-4)) / 2), rel=1e-3)
    [warning] = [each for each in choice.warnings if each.code == "cheaper_on_average"]
    assert "and 2, which is safe enough too" in warning.message


def test_escape_times_are_right_and_are_the_routes():
    """The times are from the backward Kolmogorov equation, solved by SciPy's quadrature."""
    times = escape_times(PROBLEM, [0, 3, -2])
    assert times.mean_times == pytest.approx([7.025699, 3027.351, np.nan], rel=1e-6, nan_ok=True)
    request = {"model": LOGISTIC, "noise": {"diffusion": 1}}
    assert_same(times, request | {"controls": [0, 3, -2]})
    sampled = escape_times(PROBLEM, [0], SimulatedEscape())
    assert_same(sampled, request | {"controls": [0], "estimator": "monte_carlo"})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: simulate(replace(PROBLEM, conditions=Conditions())), "noise is missing"),
        (lambda: sweep(PROBLEM, "duraton", [1]), "'duration'"),
        (lambda: sweep(PROBLEM, "model.crowding", [1]), "function"),
        (lambda: sweep(PROBLEM, "duration", []), "at least 1"),
        (lambda: find_duration(PROBLEM, 99, (1, 2)), "below 1"),
        (lambda: find_duration(PROBLEM, 0.9, (2, 1)), "shorter"),
        (lambda: escape_times(PROBLEM, []), "at least 1"),
        (lambda: escape_times(PROBLEM, [0], Splitting()), "SimulatedEscape"),
        (lambda: escape_times(replace(PROBLEM, start=Start(state=1, at_rest=False)), [0]), "at rest"),
    ],
)
def test_a_refusal_names_its_cause(call, words):
    with pytest.raises(EquishiftError, match=words):
        call()

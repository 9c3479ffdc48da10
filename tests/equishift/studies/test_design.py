"""Designs from the library, against references that owe nothing to sampled gradients."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from equishift import (
    Conditions,
    Ensemble,
    Limits,
    Near,
    Problem,
    Start,
    Target,
    costs,
    design,
    estimators,
    methods,
    models,
    simulate,
    solve,
)
from equishift.errors import DegenerateCostError, InvalidRequestError, TooLargeError
from equishift.simulation.tallies import binomial_interval
from equishift.studies.designs.checks import aim_for
from tests.support.designs import exact_failure, inertial_erasure, rotated_wells

WELL = Problem(
    models.ExpressionModel("q", "a*q - q^3", {"a": 1}),
    Target(0, 1),
    5,
    costs.Effort(),
    Start(state=-1),
    conditions=Conditions(0.05, final_lower=0),
)


def quickly(problem, cap=None, trials=4000, seed=0, minimise="cost", **options):
    return design(problem, methods.Stochastic(cap, minimise), estimators.MonteCarlo(trials, seed), **options)


def codes(found):
    return {warning.code for warning in found.warnings}


@pytest.fixture(scope="module")
def two_wells():
    return quickly(rotated_wells(2), 0.05, trials=8000)


def test_a_sampled_design_holds_its_cap_at_about_the_least_cost_for_its_true_risk(two_wells):
    risk = exact_failure(two_wells.protocol.protocol)
    assert two_wells.cap_held
    assert risk < 0.05
    assert risk == pytest.approx(two_wells.check.failure_probability, abs=0.008)
    each = solve(rotated_wells(1), methods.Stochastic(1 - np.sqrt(1 - risk))).cost
    assert 0.999 < two_wells.protocol.cost / (2 * each) < 1.04


def test_a_sampled_design_claims_no_minimum_and_is_checked_on_a_finer_step(two_wells):
    assert (two_wells.is_sampled, two_wells.protocol.optimality) == (True, "unchecked")
    assert two_wells.check.time_step < two_wells.design_time_step / 1.4
    assert (
        two_wells.protocol.state.shape
        == two_wells.protocol.std.shape
        == two_wells.protocol.protocol.control.shape
    )


def test_the_gains_over_the_baselines_come_with_intervals(two_wells):
    optimum, ramp = two_wells.noise_free, two_wells.ramp
    # One well's least effort is 1.16, and fails one time in three by the Fokker–Planck equation.
    assert (optimum.arrival, optimum.mean_cost) == ("exact", pytest.approx(2 * 1.16, rel=0.002))
    low, high = optimum.success_gain_interval
    assert low - 0.01 < 1 - 0.67**2 - exact_failure(two_wells.protocol.protocol) < high + 0.01
    assert ramp.cost_gain == pytest.approx(-two_wells.protocol.cost)


@pytest.mark.parametrize(("cap", "trials"), [(0.3, 200), (0.01, 5000), (1e-4, 10**7)])
def test_a_protocol_at_its_aim_nearly_always_passes_the_check(cap, trials):
    aim = aim_for(cap, trials)
    assert binomial_interval(int(stats.binom.ppf(0.98, trials, aim)), trials)[1] <= cap
    assert aim > cap * (1 - 5 / np.sqrt(cap * trials))


def test_one_coordinate_takes_the_exact_solver_and_a_tiny_cap_the_lattice():
    found = design(WELL, methods.Stochastic(1e-6))
    assert (found.is_sampled, found.cap_held, found.check.trials) == (False, True, 0)
    # From the adjoint of the Fokker–Planck equation, extrapolated in both steps.
    assert found.protocol.cost == pytest.approx(5.857, rel=0.003)


def test_another_method_is_solved_and_checked():
    problem, estimator = replace(WELL, arrival="exact"), estimators.MonteCarlo(2000, 5)
    found = design(problem, methods.Optimal(), estimator)
    assert (found.protocol.method, found.cap_held, found.ramp) == ("optimal", None, None)
    assert (
        found.check.failure_probability == simulate(problem, methods.Optimal(), estimator).failure_probability
    )


def test_the_mean_work_in_two_coordinates_is_twice_that_in_one():
    energy = "k1*((x + y)/sqrt(2))^4/4 + k2*((x - y)/sqrt(2))^4/4"
    problem = Problem(models.Potential(["x", "y"], energy, ["k1", "k2"]), Target(5), 1, start=Start(1, 0))
    found = quickly(replace(problem, limits=Limits(lower=0.2)), trials=2000)
    # For one quartic trap the least mean work is 0.466382 and the ramp's 0.481706, by the exact solver.
    assert found.protocol.cost == pytest.approx(2 * 0.466382, rel=0.015)
    low, high = found.ramp.cost_gain_interval
    assert 0.015 < low < high < 0.045


@pytest.mark.slow
def test_limits_and_arrival_are_kept():
    problem = replace(rotated_wells(2), arrival=Near(0.15), limits=Limits(-1.6, 1.6, slew=2.5))
    protocol = (found := quickly(problem, 0.2, trials=2000)).protocol.protocol
    assert found.cap_held
    assert np.abs(protocol.control).max() <= 1.6
    assert (np.abs(np.diff(protocol.control, axis=0)) <= 2.5 * np.diff(protocol.time)[:, None] + 1e-9).all()
    played = solve(replace(problem, arrival="relax"), methods.Given(protocol.time, protocol.control))
    assert np.abs(played.state[-1] - problem.target.state).max() <= 0.15 * 1.001


def test_a_cap_out_of_reach_is_not_claimed():
    found = quickly(replace(rotated_wells(2), limits=Limits(-0.8, 0.8)), 0.02, trials=1000)
    assert (found.cap_held, "cap_not_held" in codes(found)) == (False, True)
    assert found.check.failure_probability < found.ramp.failure_probability


def test_members_without_noise_are_cured_up_to_the_cap_and_the_hopeless_are_named():
    depths = [*np.linspace(0.7, 1.3, 8), 4.0, -1.0]
    problem = replace(WELL, cost=costs.Dose(), limits=Limits(0, 1.5, hold=1), conditions=Conditions())
    found = quickly(problem, 0.3, ensemble=Ensemble(WELL.model, [{"a": a} for a in depths]))
    assert (found.cap_held, found.is_sampled) == (True, True)
    # A push of 1.5 is short of the fold of a = 4, at 3.08; and a = −1 has one well, which is not the target.
    assert 8 in found.incurable_members
    assert set(found.incurable_members) <= {8, 9}
    assert 7 in found.check.failing_members
    doses = found.protocol.protocol.control
    assert not ((doses > 0) & (doses < 0.005)).any()


@pytest.mark.parametrize(
    ("method", "estimator", "error", "pointer"),
    [
        (methods.Stochastic(1e-9), None, TooLargeError, "/method/max_failure"),
        (methods.Stochastic(1e-3), estimators.MonteCarlo(1000), InvalidRequestError, "/trials"),
        (methods.Stochastic(minimise="failure"), None, InvalidRequestError, "/limits"),
        (methods.Stochastic(), None, DegenerateCostError, "/method/max_failure"),
    ],
)
def test_what_cannot_be_done_is_refused_with_a_remedy(method, estimator, error, pointer):
    with pytest.raises(error) as refusal:
        design(rotated_wells(2), method, estimator)
    assert refusal.value.pointer == pointer
    assert refusal.value.facts["remedies"]


@pytest.mark.slow
def test_four_rotated_wells_come_within_3_percent_of_four_times_one():
    found = quickly(rotated_wells(4), 1 - 0.99**4, trials=100_000)
    # One well needs 2.6932 for a risk of 0.01, by the exact solver.
    assert found.cap_held
    assert found.protocol.cost < 1.03 * 4 * 2.6932


@pytest.mark.slow
def test_three_members_come_within_3_percent_of_their_reference():
    found = quickly(
        WELL, 0.01, trials=150_000, ensemble=Ensemble(WELL.model, [{"a": a} for a in (0.64, 1, 1.44)])
    )
    assert found.cap_held
    assert found.protocol.cost == pytest.approx(3.853, rel=0.03)


@pytest.mark.slow
def test_a_rough_search_already_erases_a_bit_with_inertia():
    found = quickly(inertial_erasure(), trials=4000, minimise="failure")
    assert found.ramp.failure_probability == pytest.approx(0.5, abs=0.03)
    assert found.check.failure_probability < 0.02

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special

from equishift import Problem, Protocol, Start, Target
from equishift.costs import Effort
from equishift.errors import InvalidRequestError, NotConvergedError, TooLargeError
from equishift.models import DoubleWell, ExpressionModel, Linear, Logistic, Periodic, Potential
from equishift.protocols.conditions import Conditions
from equishift.protocols.move import Move
from equishift.simulation import fokker_planck
from equishift.simulation.density.evolution import Mesh
from equishift.simulation.fokker_planck import FLOOR, FokkerPlanck
from equishift.simulation.setup import experiment_of
from tests.support import noisy_problems as noisy
from tests.support.experiments import LOGISTIC_REFERENCES, decay, experiment, held, logistic_step, rows


def solve(question):
    return FokkerPlanck().estimate(question)


def assert_exact(question, exact, digits=0.0):
    """The interval must hold the exact value, known to the relative error `digits`, and be narrow."""
    estimate = solve(question)
    low, high = estimate.failure_interval
    assert low * (1 - digits) <= exact <= high * (1 + digits)
    assert estimate.error_estimate <= 1e-3 * exact
    return estimate


def codes(estimate):
    return [warning.code for warning in estimate.warnings]


@pytest.mark.parametrize(("diffusion", "duration"), LOGISTIC_REFERENCES)
def test_logistic_references(diffusion, duration):
    assert_exact(logistic_step(diffusion, duration), LOGISTIC_REFERENCES[diffusion, duration], digits=2e-6)


@pytest.mark.parametrize(
    ("start", "diffusion", "duration"),
    [(1, 1, 1), (1, 0.003, 1), (1e-3, 1, 1), (1e-6, 1e-13, 0.5), (1e6, 1e11, 0.5)],
)
def test_decay_towards_a_boundary_down_to_1e_12_and_at_any_scale(start, diffusion, duration):
    assert_exact(*decay(start, diffusion, duration))


def test_the_error_estimate_holds_on_random_problems():
    random = np.random.default_rng(0)
    for duration, exponent in zip(10 ** random.uniform(-2, 0, 12), random.uniform(0.1, 14, 12), strict=True):
        assert_exact(*decay(1, 1 / (2 * exponent * math.expm1(2 * duration)), duration))


def test_survival_follows_the_exact_curve():
    estimate = solve(decay(1, 0.3, 2)[0])
    exact = special.erf(1 / np.sqrt(0.6 * np.expm1(2 * estimate.time[1:])))
    assert (estimate.time[0], estimate.time[-1], estimate.survival[0]) == (0, 2, 1)
    np.testing.assert_allclose(estimate.survival[1:], exact, atol=2e-5)


def test_the_scheme_is_of_second_order():
    question, exact = decay(1, 0.1, 1)
    mesh = Mesh.of(question)
    errors = np.array([mesh.evolve(parts).failure - exact for parts in (4, 8, 16)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.05)


@pytest.mark.parametrize(("diffusion", "inflow"), [(1, 0), (0.04, 0), (0.5, 0.25), (0.5, 0.49), (0.5, -0.3)])
def test_demographic_noise_reaches_zero_as_feller_found(diffusion, inflow):
    protocol = rows([0, 0, 1], [1, inflow, inflow])
    exact = special.gammaincc(1 - inflow / diffusion, 1 / (diffusion * math.expm1(1)))
    assert_exact(experiment(Linear(1), protocol, 1, diffusion, "demographic", 0, target=inflow), exact)


@pytest.mark.parametrize(("kind", "control"), [("demographic", 0.6), ("environmental", 0.0)])
def test_a_boundary_that_cannot_be_reached_absorbs_nothing(kind, control):
    protocol = rows([0, 0, 1], [1, control, control])
    estimate = solve(experiment(Linear(1), protocol, 1, 0.5, kind, 0, target=control))
    assert estimate.failure_interval == (0, FLOOR)
    assert estimate.mean[-1, 0] == pytest.approx(control + (1 - control) / math.e, rel=1e-4)


@pytest.mark.parametrize(("diffusion", "threshold"), [(1, 0.1), (0.05, 0.06)])
def test_environmental_noise_is_brownian_motion_in_the_logarithm(diffusion, threshold):
    drift, width, depth = -1 - diffusion, math.sqrt(2 * diffusion), math.log(threshold)
    reflected = math.exp(drift * depth / diffusion) * special.ndtr((depth + drift) / width)
    question = experiment(
        Linear(1), rows([0, 0, 1], [1, 0, 0]), 1, diffusion, "environmental", threshold, target=0
    )
    assert_exact(question, special.ndtr((depth - drift) / width) + reflected)


def test_two_boundaries_and_a_window_far_longer_than_the_relaxation():
    """For F = −q between ±b, the survival decays at the rate λ at which ₁F₁(−λ/2; ½; b²/2D) vanishes."""
    height, window = 20.0, 1e7
    terms = np.arange(1, 200)
    rate = 2 / np.sum(
        np.exp(terms * np.log(height) + special.gammaln(0.5) - special.gammaln(terms + 0.5)) / terms
    )
    question = experiment(Linear(1), held(1), 0, 0.5 / height, lower=-1, upper=1, window=window)
    assert_exact(question, -math.expm1(-rate * window), digits=1e-6)


def test_moments_of_a_dragged_particle_with_open_bounds():
    estimate = solve(experiment(Linear(1), rows([0, 2], [0, 3]), 0, 0.2, target=3, require_basin=True))
    time = estimate.time
    assert (estimate.failure_probability, codes(estimate)) == (0, ["below_resolution"])
    np.testing.assert_allclose(estimate.mean[:, 0], 1.5 * (time + np.expm1(-time)), atol=1e-4)
    np.testing.assert_allclose(estimate.std[:, 0], np.sqrt(-0.2 * np.expm1(-2 * time)), atol=1e-4)


@pytest.mark.parametrize("target", [-1, 1])
def test_the_basin_is_judged_at_the_end(target):
    """After many jumps the wells are filled by their Boltzmann weights, and nothing was absorbed."""

    def weight(low, high):
        return integrate.quad(lambda q: math.exp((q**2 / 2 - q**4 / 4 + 0.2 * q) / 0.1), low, high)[0]

    left, top, right = np.sort(np.roots([-1, 0, 1, 0.2]).real)
    question = experiment(DoubleWell(), rows([0, 1], [0, 0.2]), -1, 0.1, require_basin=True, window=1e4)
    question = replace(question, target=np.array([left if target < 0 else right]))
    estimate = assert_exact(question, (weight(top, 4) if target < 0 else weight(-4, top)) / weight(-4, 4))
    assert estimate.survival[-1] == 1


def test_a_thermal_start_is_stationary_and_stays_in_its_well():
    at_rest = solve(experiment(Linear(2), held(1), 0, 0.5, initial="thermal"))
    np.testing.assert_allclose(at_rest.std, 0.5, rtol=1e-4)

    def moment(power):
        return integrate.quad(lambda q: q**power * math.exp((q**2 / 2 - q**4 / 4) / 0.1), -4, 0)[0]

    in_well = solve(experiment(DoubleWell(), held(1), -1, 0.1, initial="thermal", require_basin=True))
    assert in_well.mean[0, 0] == pytest.approx(moment(1) / moment(0), rel=1e-4)


def test_a_thermal_start_next_to_a_boundary():
    """Of a Gaussian cut off at its centre, the share (2/π)·arcsin(e^−t) survives."""
    question = experiment(Linear(1), held(1), 0, 1, lower=-1e-7, initial="thermal")
    assert_exact(question, 1 - 2 / math.pi * math.asin(1 / math.e), digits=1e-6)


@pytest.mark.parametrize(("kind", "power"), [("additive", 0), ("demographic", 1), ("environmental", 2)])
def test_a_population_without_a_boundary_settles_to_its_stationary_law(kind, power):
    inflow, diffusion = 0.2, 0.5
    exponent = {
        "additive": lambda q: q**2 - q**3 / 3 + inflow * q,
        "demographic": lambda q: 2 * q - q**2 / 2 + inflow * math.log(q),
        "environmental": lambda q: 2 * math.log(q) - q - inflow / q,
    }[kind]
    total, first = (
        integrate.quad(
            lambda q, k=k: q ** (k - power) * math.exp(exponent(q) / diffusion), 0, 40, points=[1, 4]
        )[0]
        for k in (0, 1)
    )
    estimate = solve(logistic_step(diffusion, 1, kind=kind, lower=-np.inf, window=1e3))
    assert estimate.mean[-1, 0] == pytest.approx(first / total, rel=1e-3)


def test_a_population_that_died_out_is_outside_the_basin():
    question = experiment(Logistic(2, 1), held(2), 2, 0.7, "demographic")
    absorbed = solve(replace(question, lower=np.zeros(1))).failure_probability
    assert_exact(replace(question, require_basin=True), absorbed, digits=1e-4)


def test_jumps_within_the_protocol_and_a_drift_with_many_wells():
    """The periodic potential is symmetric about its wells, so mirrored protocols fail equally often."""
    time, control = [0, 0.3, 0.3, 0.8, 0.8, 1], np.array([0, 0.2, 0.9, 0.9, -0.5, 0])
    forth, back = (
        solve(experiment(Periodic(), rows(time, sign * control), 0.5, 0.02, require_basin=True))
        for sign in (1, -1)
    )
    assert 1e-4 < forth.failure_probability == pytest.approx(back.failure_probability, rel=1e-4)
    assert {0.3, 0.8} <= set(Mesh.of(experiment(Periodic(), rows(time, control), 0.5, 0.02)).times)


def test_leaving_the_drifts_domain_is_a_failure_and_is_said():
    question = experiment(ExpressionModel("x", "1 - sqrt(x)"), held(2), 1, 0.3)
    estimate = assert_exact(question, solve(replace(question, lower=np.zeros(1))).failure_probability, 1e-4)
    assert "blown_up" in codes(estimate)


def test_very_weak_noise_gives_a_bound_and_no_unresolved_moments():
    estimate = solve(logistic_step(1e-12, 1))
    assert (estimate.failure_interval, estimate.std) == ((0, FLOOR), None)


def test_a_brief_crossing_is_not_missed_under_very_weak_noise(monkeypatch):
    monkeypatch.setattr(fokker_planck, "_MAX_NODE_STEPS", 1e5)
    pulse = rows([0, 0.5, 0.5, 0.5001, 0.5001, 0.5002, 0.5002, 1], [0, 0, 2e4, 2e4, -2e4, -2e4, 0, 0])
    assert solve(experiment(Linear(1), pulse, 0, 1e-6, upper=1.8)).failure_probability > 0.999


def test_an_unfinished_refinement_is_never_passed_off_as_accurate(monkeypatch):
    monkeypatch.setattr(fokker_planck, "_MAX_NODE_STEPS", 1e5)
    question, exact = decay(1, 0.01, 1)
    estimate = solve(question)
    assert "low_accuracy" in codes(estimate)
    assert estimate.failure_interval[0] < exact < estimate.failure_interval[1]
    with pytest.raises(NotConvergedError, match="monte_carlo"):
        solve(decay(1, 1e-6, 5)[0])


def test_a_given_time_step_is_an_upper_limit():
    assert FokkerPlanck(1e-3).estimate(logistic_step(1, 1)).time_step <= 1e-3
    with pytest.raises(TooLargeError):
        FokkerPlanck(1e-9).check(logistic_step(1, 1))


@pytest.mark.parametrize(
    ("question", "pointer"),
    [
        (logistic_step(1, 1, copies=2), "/estimator"),
        (logistic_step(0, 1), "/noise/diffusion"),
        (experiment(DoubleWell(), held(1), -1, 0.1, "environmental"), "/noise/kind"),
        (experiment(Linear(1), rows([0, 1], [1, -1]), 1, 0.1, "demographic"), "/noise/kind"),
    ],
)
def test_what_the_lattice_cannot_stand_for_is_refused(question, pointer):
    with pytest.raises(InvalidRequestError) as refusal:
        FokkerPlanck().check(question)
    assert refusal.value.pointer == pointer


def under(problem, protocol):
    return experiment_of(Move.from_problem(problem, crosses_folds=True), protocol)


def test_a_named_control_and_final_bounds_against_the_gaussian_law():
    """Under E = u·x²/2 the variance obeys σ²′ = 2 − 2uσ²."""
    problem = noisy.stiffening(2, 3, conditions=Conditions(final_lower=-2, final_upper=3))
    path = integrate.solve_ivp(lambda t, v: 2 - 2 * (1 + 2 * t) * v, (0, 1), [1.0], rtol=1e-11, atol=1e-12)
    exact = special.ndtr(np.array([-2, -3]) / math.sqrt(path.y[0, -1])).sum()
    assert_exact(under(problem, rows([0, 1], [1, 3])), exact)


def test_a_start_over_all_wells_fills_them_by_their_weights():
    model = Potential("x", "8*(x^2 - 1)^2 - u*x", "u")
    conditions = Conditions(initial="boltzmann", final_lower=0)
    problem = Problem(model, Target(control=2), 0.1, start=Start(control=2), conditions=conditions)
    left, right = (
        integrate.quad(lambda x: math.exp(2 * x - 8 * (x**2 - 1) ** 2), *ends)[0]
        for ends in ((-3, 0), (0, 3))
    )
    assert_exact(under(problem, held(0.1, 2)), left / (left + right))


def test_a_start_that_is_not_at_rest():
    start, conditions = Start(state=1, at_rest=False), Conditions(0.1, lower=0, require_basin=False)
    problem = Problem(Linear(1), Target(control=0), 1, start=start, conditions=conditions)
    assert_exact(under(problem, held(1)), decay(1, 0.1, 1)[1])


@pytest.mark.parametrize(
    ("kind", "lower", "amplitude"), [("demographic", 0, "sqrt(1.4*x)"), ("environmental", 0.5, "sqrt(1.4)*x")]
)
def test_a_formula_for_the_noise_is_the_kind_that_it_spells(kind, lower, amplitude):
    model = ExpressionModel("x", "x*(2 - x) - h*x", controls="h", nonnegative=True)
    named, spelt = (
        under(Problem(model, Target(control=0.5), 1, Effort(), conditions=each), rows([0, 1], [0, 0.5]))
        for each in (Conditions(0.7, kind, lower), Conditions(None, "expression", lower, amplitude=amplitude))
    )
    assert_exact(spelt, solve(named).failure_probability, digits=1e-4)


def test_noise_that_vanishes_at_both_ends_settles_to_wrights_beta_law():
    conditions = Conditions(noise="expression", amplitude="sqrt(0.2*x*(1 - x))", final_lower=0.3, window=30)
    model = ExpressionModel("x", "0.3*(1 - x) - 0.4*x")
    problem = Problem(model, Target(control=0), 1, conditions=conditions)
    assert_exact(under(problem, held(1)), special.betainc(3, 4, 0.3), digits=1e-5)


def test_a_control_that_flickers_acts_by_the_mean_of_its_drift_and_not_by_its_own():
    model, conditions = ExpressionModel("x", "u^2 - x", controls="u"), Conditions(0.05, final_upper=0.9)
    flicker = Protocol.staircase(
        np.linspace(0, 1, 4001), np.resize([1.0, -1.0], (4000, 1)), np.zeros(1), np.zeros(1)
    )
    exact = special.ndtr((-math.expm1(-1) - 0.9) / math.sqrt(-0.05 * math.expm1(-2)))
    assert_exact(under(Problem(model, Target(control=0), 1, Effort(), conditions=conditions), flicker), exact)


def test_a_force_that_jumps():
    model = Potential("x", "x^2/2 + 2*abs(x - c)", "c")
    start, conditions = Start(control=0, state=0.3, at_rest=False), Conditions(final_upper=1, window=20)
    problem = Problem(model, Target(control=0), 1, start=start, conditions=conditions)
    move = replace(Move.from_problem(replace(problem, model=Potential("x", "(x - c)^2", "c"))), model=model)
    assert_exact(experiment_of(move, held(1)), special.ndtr(-3) / special.ndtr(-2) / 2, digits=2e-4)

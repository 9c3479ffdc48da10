"""The optimum under noise, against closed forms and against values from another lattice code.

Unless a source is named, a reference is from Scharfetter–Gummel rates with Crank–Nicolson steps and L-BFGS,
extrapolated in both steps and good to about its last digit.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, special

from equishift import Problem, Start, Target, solve
from equishift.costs import Effort
from equishift.methods import Optimal, Stochastic
from equishift.models import ExpressionModel, Linear, Logistic, Trap
from equishift.protocols.conditions import Conditions
from equishift.protocols.move import Move
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.setup import build_experiment
from tests.support import noisy_problems as noisy
from tests.support.experiments import assert_agrees, codes


def simulate(problem, solution, trials):
    return MonteCarlo(trials, seed=1).estimate(build_experiment(problem.model, solution, problem.conditions))


def assert_mean_work(problem, solution, trials=8_000):
    work = simulate(problem, solution, trials).work
    assert abs(work.mean - solution.cost) <= 4 * work.std / np.sqrt(trials) + 3e-3 * abs(solution.cost)


@pytest.mark.parametrize(
    ("problem", "ramp", "least", "digit"),
    [
        # Schmiedl and Seifert's closed form (2007).
        (noisy.stiffening(2, 2), 0.412466, 0.40291836, 1e-6),
        (noisy.stiffening(4, 5), 0.481706, 0.466382, 1e-6),
        (noisy.biased_well(), 16.111, 10.609, 1e-3),
        (noisy.hairpin(1e-6), 124.26, 104.71, 1e-2),
        (noisy.hairpin(1e-5), 24.80, 21.48, 1e-2),
    ],
)
def test_least_mean_work(problem, ramp, least, digit):
    solution = solve(problem, Stochastic())
    assert solution.in_kt(solution.cost) == pytest.approx(least, abs=digit / 2 + 1e-4 * least)
    assert solution.in_kt(solution.ramp_cost) == pytest.approx(ramp, abs=digit / 2 + 1e-4 * ramp)
    assert (solution.mean_cost, solution.optimality, codes(solution)) == (solution.cost, "minimum", [])
    assert solution.error_estimate <= 1e-4 * solution.cost
    assert solution.protocol.time[solution.protocol.jumps].tolist() == [0, problem.duration]
    assert_mean_work(problem, solution)


@pytest.mark.parametrize("duration", [0.03, 1])
def test_a_slow_pull_dissipates_as_linear_response_says(duration):
    solution = solve(noisy.hairpin(duration), Stochastic())
    model, free = noisy.hairpin_trap(), []
    for control in (0.0, 40.0):
        x = np.linspace(-30, 70, 5001)
        free.append(-special.logsumexp(-model.energy(x[:, None], np.array([control])) / model.thermal_energy))
    assert solution.in_kt(solution.free_energy_change) == pytest.approx(free[1] - free[0], rel=1e-6)
    assert solution.in_kt(solution.dissipated_work) * duration == pytest.approx(1.732e-4, rel=3e-3)
    ramp = solution.in_kt(solution.ramp_cost - solution.free_energy_change)
    assert ramp * duration == pytest.approx(3.304e-4, rel=5e-3)


@pytest.mark.parametrize(
    ("problem", "cap", "least", "digit"),
    [
        (noisy.erasure(), 0.01, 4.77, 1e-2),
        (noisy.well_crossing(), 0.01, 2.6932, 1e-4),
        (noisy.well_crossing(), 1e-6, 5.857, 1e-3),
        (noisy.rescue(), 1e-3, 7.293, 1e-3),
    ],
)
def test_least_cost_at_a_risk(problem, cap, least, digit):
    solution = solve(problem, Stochastic(cap))
    assert solution.cost == pytest.approx(least, abs=digit / 2 + 1e-4 * least)
    assert 0.998 * cap < solution.failure_probability + solution.failure_error <= cap
    assert (solution.optimality, codes(solution)) == ("minimum", [])
    if cap >= 1e-3:
        assert_agrees(simulate(problem, solution, 20_000), solution.failure_probability, bias=0.01)


def test_the_ramps_risk_is_that_of_no_control():
    assert solve(noisy.rescue(), Stochastic(0.05)).ramp_failure_probability == pytest.approx(
        0.08919, rel=1e-3
    )


@pytest.mark.slow
def test_an_ensemble_of_three_wells():
    wells = [(ExpressionModel("q", f"{a}*q - q^3"), -np.sqrt(a)) for a in (1, 0.64, 1.44)]
    moves = [Move.from_problem(noisy.well_crossing(model=model, start=start)) for model, start in wells]
    assert Stochastic(0.01).design_over(moves).statistics.mean_cost == pytest.approx(3.853, abs=1e-3)


def test_the_underdamped_trap():
    """The reference is a quadratic programme for the mean, which is all that the work depends on."""
    problem = noisy.underdamped_trap()
    solution = solve(problem, Stochastic())
    assert solution.cost == pytest.approx(3.115913, rel=2e-5)
    assert solution.free_energy_change == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(solution.std, 1, rtol=1e-6)


@pytest.mark.parametrize("cap", [0.5, 1e-9])
@pytest.mark.parametrize("lower", [None, -50])
def test_a_gaussian_cap_has_a_closed_form_by_the_moments_and_on_the_lattice(cap, lower):
    """For q′ = −q + u the least effort to move the last mean by d is 2d²/(1 − e^−2τ), and σ is fixed."""
    conditions = Conditions(0.1, lower=lower, final_lower=0.5)
    solution = solve(
        Problem(Linear(1), Target(control=0), 1, Effort(), conditions=conditions), Stochastic(cap)
    )
    spread = -np.expm1(-2)
    distance = 0.5 - special.ndtri(cap) * np.sqrt(0.1 * spread)
    assert solution.cost == pytest.approx(2 * distance**2 / spread, rel=2e-4)
    assert solution.state[-1, 0] == pytest.approx(distance, rel=2e-4)
    assert solution.std[-1, 0] == pytest.approx(np.sqrt(0.1 * spread), rel=1e-3)


def test_independent_copies_share_a_cap_evenly():
    """Two independent coordinates, each bounded, fail together as 1 − (1 − p)²."""
    conditions = Conditions(0.1, final_lower=[0.5, 0.5, None])
    problem = Problem(Linear(np.eye(3)), Target(control=0), 1, Effort(), conditions=conditions)
    distance = 0.5 - special.ndtri(1 - np.sqrt(1 - 0.02)) * np.sqrt(-0.1 * np.expm1(-2))
    assert solve(problem, Stochastic(0.02)).cost == pytest.approx(4 * distance**2 / -np.expm1(-2), rel=2e-4)


def test_position_and_stiffness_together_separate():
    """At best the mean and the deviation both move at constant speed (Schmiedl and Seifert, 2007)."""
    trap = Trap(0.1, 298, drag_pn_s_per_nm=1e-5, controls=["position", "stiffness"])
    solution = solve(Problem(trap, Target(control=[30, 0.3]), 1e-4), Stochastic())
    drag, kt, tau = 1e-5, trap.thermal_energy, 1e-4
    first = np.sqrt(kt / 0.1)

    def spread_work(last):
        change = (0.3 * last**2 - 0.1 * first**2) / 2 - kt * np.log(last / first)
        return drag * (last - first) ** 2 / tau + change

    least = optimize.minimize_scalar(spread_work, bounds=(1, 10), options={"xatol": 1e-10}).fun
    assert solution.cost == pytest.approx(least + 30**2 / (tau / drag + 2 / 0.3), rel=1e-4)
    assert solution.free_energy_change == pytest.approx(kt / 2 * np.log(3))


def test_the_answer_tends_to_the_noise_free_one_in_proportion_to_the_noise():
    problem = Problem(Logistic(2, 1), Target(control=3), 1)
    free = solve(problem, Optimal()).cost
    noises = np.array([0.1, 0.03, 1e-3, 1e-6])
    costs = [solve(replace(problem, conditions=Conditions(each)), Stochastic()).cost for each in noises]
    # The first two are found on the lattice, and the others by the expansion in the noise.
    slopes = (np.array(costs) - free) / noises
    np.testing.assert_allclose(slopes, slopes[-1], rtol=5e-3)
    assert solve(replace(problem, conditions=Conditions(0)), Stochastic()).cost == pytest.approx(free)


def test_the_density_is_normalised_and_has_the_mean_path():
    solution = solve(noisy.biased_well(), Stochastic())
    density = solution.density
    masses = density.values * (density.state[1] - density.state[0])
    np.testing.assert_allclose(masses.sum(axis=1), 1, atol=1e-3)
    path = np.interp(density.time, solution.protocol.time, solution.state[:, 0])
    np.testing.assert_allclose(masses @ density.state, path, atol=0.02)


def test_free_energy_from_a_start_within_one_well():
    """ΔF runs from the start's own basin to the whole line, so that the dissipated work is never negative."""
    problem = replace(noisy.biased_well(), start=Start(0, -1), target=Target(control=0.05))

    def weight(tilt, high):
        return integrate.quad(lambda x: np.exp(-16 * ((x**2 - 1) ** 2 / 4 - tilt * x)), -3, high)[0]

    change = solve(problem, Stochastic()).free_energy_change
    assert change == pytest.approx(np.log(weight(0, 0) / weight(0.05, 3)), rel=1e-4)

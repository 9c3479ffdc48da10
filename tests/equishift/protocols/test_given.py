"""A recorded curve is always played, and what is said of it is true."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from equishift import Conditions, Limits, Near, Problem, Start, Target, solve
from equishift.costs import Effort
from equishift.errors import InfeasibleError
from equishift.methods import Given, Optimal
from equishift.models import DoubleWell, Linear, Logistic, LotkaVolterra, Periodic, Potential, Trap
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.setup import build_experiment

HAIRPIN = Trap(
    1.5,
    302.97,
    drag_pn_s_per_nm=4.183e-7,
    potential="-4.183*log(exp(-0.054557*x^2) + exp(-0.054557*(x - 28)^2))",
)
RIVALS = LotkaVolterra([0.7, 0.9], [[-0.3, -1.1], [-0.8, -0.7]])
CURE = Problem(RIVALS, Target(state=[0, 1.285714]), cost=Effort(), start=Start(state=[2.333333, 0]))


def codes(solution):
    return [each.code for each in solution.warnings]


def pulse(height, size=2):
    dose = height * np.eye(size)[1]
    return Given([0, 0, 1, 1, 30], [0 * dose, dose, dose, 0 * dose, 0 * dose])


def test_a_pull_across_a_fold_is_played():
    solution = solve(Problem(DoubleWell()), Given([0, 20], [0, 1]))
    path = solve_ivp(
        lambda t, z: [z[0] - z[0] ** 3 + t / 20, -z[0] / 20], [0, 20], [-1, 0], rtol=1e-11, atol=1e-13
    )
    assert [solution.state[-1, 0], solution.cost] == pytest.approx(path.y[:, -1], rel=1e-7)
    # The real root of q³ = q + 1.
    assert solution.target.state == pytest.approx([1.324717957])
    assert codes(solution) == ["fold_crossed"]


@pytest.mark.parametrize(("far", "crosses"), [(40, True), (10, False)])
def test_a_fold_is_seen_in_the_middle_of_a_cycle(far, crosses):
    solution = solve(Problem(HAIRPIN), Given([0, 1e-3, 2e-3], [0, far, 0]))
    assert ("fold_crossed" in codes(solution)) == crosses
    assert "worse_than_ramp" not in codes(solution)


@pytest.mark.parametrize(("model", "last"), [(Periodic(), 2), (Logistic(2, 1), -2)])
def test_a_curve_that_ends_where_nothing_rests_is_played(model, last):
    solution = solve(Problem(model), Given([0, 0.5], [0, last]))
    path = solve_ivp(lambda t, q: model.drift(q) + 2 * last * t, [0, 0.5], solution.start.state, rtol=1e-10)
    assert solution.state[-1] == pytest.approx(path.y[:, -1], rel=1e-5)
    assert codes(solution) == ["fold_crossed", "target_not_reached"]


@pytest.mark.parametrize("target", [Target(5), Target(state=5), Target(5, 4)])
def test_a_curve_jumps_to_its_target_at_the_end(target):
    trap = Trap(1, 300, drag_pn_s_per_nm=1)
    ended = solve(Problem(trap, target), Given([0, 0, 0.75], [0, 2, 3]))
    short = solve(Problem(trap), Given([0, 0, 0.75], [0, 2, 3]))
    x = short.state[-1, 0]
    assert (ended.protocol.time[-2:].tolist(), ended.protocol.control[-2:, 0].tolist()) == (
        [0.75] * 2,
        [3, 5],
    )
    assert ended.cost == pytest.approx(short.cost + ((5 - x) ** 2 - (3 - x) ** 2) / 2)


@pytest.mark.parametrize(("least", "expected"), [(0, []), (-0.01, ["negative_stiffness"])])
def test_a_trap_cannot_repel(least, expected):
    trap = Trap(0.1, 300, drag_pn_s_per_nm=1e-5, controls=["position", "stiffness"])
    curve = Given([0, 1e-5, 2e-5], [[0, 0.1], [-5, least], [0, 0.1]])
    assert [code for code in codes(solve(Problem(trap), curve)) if "negative" in code] == expected


def test_a_well_that_moves_far_away_is_played():
    well = Potential("x", "-5*exp(-(x - u)^2/2)", "u")
    solution = solve(Problem(well, start=Start(state=0)), Given([0, 1], [0, 300]))
    path = solve_ivp(
        lambda t, x: -5 * (x - 300 * t) * np.exp(-((x - 300 * t) ** 2) / 2), [0, 0.1], [0], max_step=1e-4
    )
    assert solution.state[-1] == pytest.approx(path.y[:, -1], rel=1e-6)


def test_a_cure_is_not_compared_with_a_ramp_that_never_arrives():
    assert codes(solve(CURE, pulse(3))) == ["fold_crossed"]


def test_a_failed_dose_returns_to_its_start_and_the_advice_works():
    (warning,) = solve(CURE, pulse(0.05)).warnings
    assert "returns to its start" in warning.message
    assert "`cost: effort` and `arrival: near`" in warning.message
    assert solve(replace(CURE, arrival="near", duration=30), Optimal()).optimality == "minimum"


@pytest.mark.parametrize(("tolerance", "expected"), [(0.4, []), (0.3, ["target_not_reached"])])
def test_a_curve_is_held_to_the_arrival_near(tolerance, expected):
    # The state ends e⁻¹ = 0.368 short.
    problem = Problem(Linear(1), cost=Effort(0), arrival=Near(tolerance))
    assert codes(solve(problem, Given([0, 0, 1], [0, 1, 1]))) == expected


def test_a_curve_is_held_to_its_hold():
    problem = Problem(Linear(1), cost=Effort(), limits=Limits(hold=1))
    assert solve(problem, Given([0, 0, 1, 1, 1.5, 1.5], [0, 2, 2, 1, 1, 0])).cost == pytest.approx(4.5)
    for curve in Given([0, 1], [0, 1]), Given([0, 0.5, 0.5, 1], [0, 0, 1, 1]):
        with pytest.raises(InfeasibleError, match="`hold`"):
            solve(problem, curve)


@pytest.mark.parametrize(("height", "failure"), [(0.05, 1), (3, 0)])
@pytest.mark.parametrize("upper", [None, 100])
def test_a_move_between_basins_must_end_in_the_targets_whatever_absorbs(height, failure, upper):
    model = LotkaVolterra([0.7, 0.9, 1], [[-0.3, -1.1, 0], [-0.8, -0.7, 0], [0, 0, -1]])
    problem = Problem(model, Target(state=[0, 9 / 7, 1]), cost=Effort(), start=Start(state=[7 / 3, 0, 1]))
    conditions = Conditions(0.001, "environmental", upper=upper)
    experiment = build_experiment(model, solve(problem, pulse(height, 3)), conditions)
    assert MonteCarlo(200, 0, None).estimate(experiment).failure_probability == failure

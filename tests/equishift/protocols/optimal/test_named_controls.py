"""Named controls, doses, held controls and near arrivals, against closed forms and SciPy's optimisers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

from equishift import EquishiftError, Limits, Near, Problem, Start, Target, solve
from equishift.costs import Bilinear, Dose, Effort, ExpressionCost
from equishift.methods import Optimal
from equishift.models import DoubleWell, ExpressionModel, Linear, LotkaVolterra, Perturbation, Potential
from tests.support.named_problems import named_problem
from tests.support.optimal import assert_admissible, finer_cost, scipy_path

UNIT = ExpressionModel("x", "u - x", controls="u")
SPRING = ExpressionModel(["x", "v"], ["v", "u - x - 0.1*v"], controls="u")
RELEASED = Start(state=[2, 0], at_rest=False)


def optimal(problem):
    solution = solve(problem, Optimal())
    assert_admissible(problem, solution)
    return solution


def refusal(problem):
    with pytest.raises(EquishiftError) as caught:
        solve(problem, Optimal())
    return caught.value


@pytest.mark.parametrize(
    "seed", [*range(20, 30), *(pytest.param(each, marks=pytest.mark.slow) for each in range(50, 70))]
)
def test_seeded_problems_converge_and_play_as_reported(seed):
    problem, _ = named_problem(seed)
    solution = optimal(problem)
    assert solution.optimality == "minimum"
    assert finer_cost(problem) >= solution.cost - 1.5 * solution.error_estimate
    states, _ = scipy_path(problem.model.velocity, solution, lambda q, u: 0)
    assert states == pytest.approx(solution.state, abs=1e-6 * np.ptp(states))


def test_a_named_control_that_is_added_gives_the_added_answer():
    named = ExpressionModel("x", "2*x - x^2 + u", controls="u")
    problem = Problem(named, Target(control=3), 1, ExpressionCost("dx*du"), Start(state=2))
    added = replace(problem, model=ExpressionModel("x", "2*x - x^2"), cost=Bilinear(eta=1))
    assert optimal(problem).cost == pytest.approx(optimal(added).cost, rel=1e-6)


def test_a_near_arrival_stops_at_the_edge_of_its_tolerance():
    solution = optimal(Problem(UNIT, Target(control=1), 1, Effort(), arrival=Near(0.1)))
    assert solution.cost == pytest.approx(-2 * 0.9**2 / np.expm1(-2), rel=1e-5)


@pytest.mark.parametrize("cost", [Effort(), Dose()])
def test_a_system_that_arrives_by_itself_is_left_alone(cost):
    solution = optimal(Problem(UNIT, Target(control=0), 10, cost, Start(state=2, at_rest=False), "near"))
    assert (solution.cost, solution.warnings[-1].code) == (0, "trivial_protocol")
    assert not solution.protocol.control.any()


def test_a_tolerance_that_reaches_into_another_basin_is_narrowed():
    solution = optimal(Problem(DoubleWell(), Target(state=1), 5, Effort(), arrival=Near(1.5)))
    assert solution.state[-1, 0] > 0
    assert (solution.optimality, solution.warnings[-1].code) == ("unchecked", "tolerance_narrowed")


def test_a_held_control_has_the_least_norm_of_its_levels():
    edges = np.array([0, 0.3, 0.6, 0.9, 1])
    solution = optimal(
        Problem(UNIT, Target(control=1), 1, Effort(), arrival="exact", limits=Limits(hold=0.3))
    )
    effects, widths = np.diff(np.exp(edges - 1)), np.diff(edges)
    assert solution.cost == pytest.approx(1 / (effects**2 / widths).sum(), rel=1e-6)
    assert solution.protocol.at(edges[:-1] + 0.05)[:, 0] == pytest.approx(
        solution.cost * effects / widths, rel=1e-5
    )


def least_fuel(stretches):
    """Return the least dose that stops the spring, by a linear programme on exact steps."""
    step = expm(np.array([[0, 1, 0], [-1, -0.1, 1], [0, 0, 0]]) * 10 / stretches)
    effects = np.array([np.linalg.matrix_power(step[:2, :2], k) @ step[:2, 2] for k in range(stretches)]).T
    free = np.linalg.matrix_power(step[:2, :2], stretches) @ [2, 0]
    return linprog(
        np.full(2 * stretches, 10 / stretches), A_eq=np.hstack([effects, -effects]), b_eq=-free, bounds=(0, 1)
    ).fun


def test_a_dose_of_either_sign_solves_the_linear_programme():
    problem = Problem(SPRING, Target(control=0), 10, Dose(), RELEASED, "exact", Limits(-1, 1, hold=0.5))
    assert optimal(problem).cost == pytest.approx(least_fuel(20), rel=1e-6)


@pytest.mark.parametrize("cost", [Dose(), ExpressionCost("abs(u)")])
def test_the_least_fuel_is_bang_off_bang_with_true_jumps(cost):
    solution = optimal(Problem(SPRING, Target(control=0), 10, cost, RELEASED, "exact", Limits(-1, 1)))
    assert solution.cost == pytest.approx(least_fuel(1000), rel=1e-4)
    control = solution.protocol.control[:, 0]
    assert len(solution.protocol.jumps) == 4
    assert np.abs(control - np.round(control)).max() < 0.02


def test_a_dose_under_a_slew_limit_is_rounded_and_converges():
    # The control waits, rises to a peak h at the slew limit, and falls to 1. The dose is the area under that.
    solution = optimal(Problem(UNIT, Target(control=1), 2, Dose(), arrival="exact", limits=Limits(slew=10)))
    states, dose = scipy_path(UNIT.velocity, solution, lambda q, u: abs(u[0]))
    assert (states[-1, 0], dose) == pytest.approx((1, solution.cost), rel=1e-6)
    assert solution.cost == pytest.approx(solution.protocol.control.max() ** 2 / 10 - 0.05, rel=5e-3)


def test_the_greatest_harvest_rides_the_turnpike():
    # Fishing at the full rate takes the stock to ½ by t = 1. It stays there, and is then fished down.
    model = ExpressionModel("x", "x*(1 - x) - h*x", controls="h", nonnegative=True)
    problem = Problem(
        model, Target(control=0), 10, ExpressionCost("-h*x"), Start(state=1), limits=Limits(0, 1)
    )
    solution = optimal(problem)
    assert solution.cost == pytest.approx(-2 * np.log(2) - 7 / 4, rel=1e-4)
    assert solution.protocol.time[solution.protocol.jumps] == pytest.approx([0, 1, 8, 10], abs=0.02)


def test_a_jump_costs_the_change_of_an_energy_that_is_not_harmonic():
    model = Potential("x", "-5*exp(-(x - u)^2/2)", "u")
    solution = optimal(Problem(model, Target(control=4), 3, start=Start(state=0)))
    # The bead moves at a constant speed, and the last jump leaves it some way behind the trap.
    ends = np.linspace(0, 4, 400_001)
    assert solution.cost == pytest.approx(
        (ends**2 / 3 + 5 - 5 * np.exp(-((4 - ends) ** 2) / 2)).min(), rel=1e-6
    )


def test_the_work_in_a_narrow_well_that_is_moved_far():
    model = Potential("x", "-5*exp(-(x - u)^2/2)", "u")
    solution = optimal(Problem(model, Target(30, 30), 20, start=Start(state=0), arrival="exact"))
    assert solution.cost == pytest.approx(30**2 / 20, rel=1e-6)


def test_a_kink_in_the_drift_that_is_never_reached_costs_nothing():
    model = ExpressionModel("x", "min(u, 3) - x", controls="u")
    solution = optimal(Problem(model, Target(control=1), 1, Effort(), arrival="exact"))
    assert solution.cost == pytest.approx(-2 / np.expm1(-2), rel=1e-4)


def test_a_species_may_be_seeded_through_another_that_is_absent_at_both_ends():
    model = ExpressionModel(["a", "b"], ["u - a", "a + b*(b - 0.3)*(1 - b)"], controls="u", nonnegative=True)
    problem = Problem(model, Target(state=[0, 1]), 25, Dose(), Start(state=0), "near", Limits(0, 1, hold=5))
    assert 0.3 < optimal(problem).cost < 0.5


@pytest.mark.parametrize(
    ("problem", "infimum"),
    [
        (Problem(UNIT, Target(control=1), 1, Dose(), arrival="exact", limits=Limits(lower=0)), 1),
        # Gomez-Marin, Schmiedl and Seifert (2008)
        (Problem(Potential("x", "(x - u)^2/2", "u", friction=1 / 7, mass=1), Target(control=5), 1), 25 / 9),
    ],
)
def test_a_least_cost_that_takes_an_impulse_is_refused_with_limits_that_work(problem, infimum, monkeypatch):
    monkeypatch.setattr("equishift.protocols.optimal.remedies._SECONDS_EACH", 20)
    error = refusal(problem)
    assert (error.code, "spike" in error.detail) == ("unbounded_cost", True)
    assert infimum < optimal(replace(problem, limits=Limits(**error.facts["remedies"][0]["limits"]))).cost


def test_a_root_of_the_state_keeps_the_iterates_above_zero():
    # Torricelli's tank. A cheap control would drain it through the bottom, where the drift has no value.
    model = ExpressionModel("h", "u - sqrt(h)", controls="u")
    problem = Problem(model, Target(control=1), 3, ExpressionCost("u^2 + 5*h"), Start(1, 1), "exact")
    assert 0 <= optimal(problem).state.min() < 0.1


def test_a_species_that_nothing_adds_cannot_appear():
    model = LotkaVolterra(1, [[-1, -1.5], [-1.5, -1]], controls=[Perturbation("drug", [-1, 0])])
    error = refusal(Problem(model, Target(state=[0, 1]), 10, Dose(), Start(state=[1, 0]), "near"))
    assert (error.code, "adds any" in error.detail) == ("infeasible", True)


def test_a_target_beyond_the_limits_of_a_linear_system_is_infeasible():
    error = refusal(Problem(UNIT, Target(control=1), 1, Dose(), arrival=Near(0.1), limits=Limits(0, 1.2)))
    assert (error.code, error.facts["closest_state"]) == (
        "infeasible",
        pytest.approx([-1.2 * np.expm1(-1)], rel=1e-4),
    )


def test_a_direction_that_the_controls_cannot_move_is_named():
    problem = Problem(
        Linear(np.eye(2)),
        Target(control=[1, 0]),
        1,
        Effort(),
        Start(state=[0, 1], at_rest=False),
        "exact",
        Limits([None, 0], [None, 0]),
    )
    assert "controllability" in refusal(problem).detail

"""Problems with several minima, or none within easy reach, confirmed by SciPy on their own drifts."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

from equishift import EquishiftError, solve
from equishift.budget import time_budget
from equishift.methods import Optimal
from equishift.protocols.optimal import allowance, minima, refinement, search
from tests.support import hard_problems as hard
from tests.support.gut import needs_gut
from tests.support.hard_problems import CASES, Case
from tests.support.optimal import assert_admissible, scipy_path

LINKS = dict(
    zip(
        [
            (0, 1),
            (0, 2),
            (0, 4),
            (0, 5),
            (0, 6),
            (0, 8),
            (0, 9),
            (1, 3),
            (3, 4),
            (3, 8),
            (4, 8),
            (4, 9),
            (5, 6),
            (5, 7),
            (5, 8),
            (5, 9),
            (6, 9),
            (7, 9),
            (8, 9),
        ],
        [
            0.3125,
            0.21,
            0.2311,
            0.0704,
            0.1047,
            0.1303,
            0.1141,
            0.0125,
            0.2089,
            0.0338,
            0.2781,
            0.0718,
            0.1799,
            0.3009,
            0.0007,
            0.0527,
            0.235,
            0.1483,
            0.1729,
        ],
        strict=True,
    )
)


@cache
def solved(name):
    return solve(CASES[name].problem(), Optimal())


def confirmed_cost(case, solution):
    """Check the answer's limits and arrival, and return its cost by SciPy."""
    assert_admissible(case.problem(), solution)
    states, running = scipy_path(
        lambda q, u: case.drift(np.maximum(q, case.floor), u, np),
        solution,
        lambda q, u: case.running(q, u, np),
    )
    assert states == pytest.approx(solution.state, abs=1e-6 * np.ptp(states))
    assert running + case.terminal(states[-1]) == pytest.approx(solution.cost, rel=1e-7)
    return running + case.terminal(states[-1])


def refusal(case, **changes):
    with pytest.raises(EquishiftError) as caught:
        solve(Case(case.request | changes, case.drift, 0).problem(), Optimal())
    return caught.value


@pytest.mark.parametrize("name", CASES)
def test_the_good_minimum_is_found(name):
    solution = solved(name)
    assert solution.optimality == "minimum"
    assert confirmed_cost(CASES[name], solution) == pytest.approx(CASES[name].least, rel=1e-4)


def test_the_search_reports_its_starts_and_minima():
    assert (solved("harvest").starts, solved("harvest").minima) == (1, 1)
    for name in ("duffing", "allen-cahn", "daily inducer"):
        assert solved(name).starts >= solved(name).minima >= 2


@pytest.mark.parametrize("name", ["duffing", "pulsed inoculation"])
def test_ending_starts_beside_known_minima_saves_iterations_and_loses_no_minimum(name, monkeypatch):
    usual = solved(name)
    monkeypatch.setattr(minima.Minima, "on_mesh", lambda self, time: [])
    full = solve(CASES[name].problem(), Optimal())
    assert (usual.cost, usual.starts, usual.minima) == (full.cost, full.starts, full.minima)
    assert usual.iterations < full.iterations


def test_a_search_can_be_repeated_to_the_last_digit():
    assert np.array_equal(solve(CASES["duffing"].problem(), Optimal()).state, solved("duffing").state)


@needs_gut
def test_the_gut_gets_no_drug_and_three_days_of_transplant():
    doses = solved("gut dosing").protocol.at(np.arange(30) + 0.5)
    assert not doses[:, 0].any()
    assert doses[:3, 1] == pytest.approx([2, 2, 1.272], abs=1e-3)
    assert not doses[3:-1, 1].any()


@needs_gut
def test_the_gut_is_treated_from_a_measured_sample():
    start = {"state": [each + 0.01 for each in hard.DIFFICILE], "at_rest": False}
    case = Case(CASES["gut dosing"].request | {"start": start}, CASES["gut dosing"].drift, 0, hard.dose)
    solution = solve(case.problem(), Optimal())
    assert solution.state[0].tolist() == start["state"]
    assert confirmed_cost(case, solution) < 7


def test_an_inducer_that_saturates_works_in_molar_units_and_from_an_empty_cell():
    def molar(q, u, m):
        return hard.induced_toggle(q, [u[0] / 3e-5], m)

    def least(drift, model):
        start = {"state": [0, 0], "at_rest": False}
        case = Case(CASES["inducer"].request | {"model": model, "start": start}, drift, 0)
        return confirmed_cost(case, solve(case.problem(), Optimal()))

    usual = least(hard.induced_toggle, CASES["inducer"].request["model"])
    assert least(molar, hard.expression(["U", "V"], molar, ["I"])) == pytest.approx(
        usual * 9e-10, rel=1e-4, abs=0
    )


def test_an_inertial_pull_switches_between_its_limits_by_true_jumps():
    protocol = solved("inertia").protocol
    assert len(protocol.jumps) == 4
    assert protocol.control[[protocol.jumps[1], protocol.jumps[2] + 1], 0] == pytest.approx(
        [34, -34], rel=0.02
    )


def test_concentrations_go_negative_only_if_they_are_allowed_to():
    request = CASES["concentrations"].request
    case = Case(request | {"model": request["model"] | {"nonnegative": False}}, hard.cubic_toggle, 0)
    assert solve(case.problem(), Optimal()).state.min() < -0.5
    assert solved("concentrations").state.min() >= 0


@pytest.mark.parametrize(("name", "code"), [("inoculation", "infeasible"), ("adding only", "not_converged")])
def test_what_can_only_be_approached_gets_the_remedy_of_a_near_arrival(name, code, monkeypatch):
    monkeypatch.setattr("equishift.protocols.optimal.remedies._SECONDS_EACH", 20)
    monkeypatch.setattr(search, "_MOST_STARTS", 6)
    error = refusal(CASES[name], arrival="exact")
    assert (error.code, error.facts["remedies"][0]) == (code, {"arrival": {"kind": "near"}})
    case = Case(CASES[name].request | error.facts["remedies"][0], CASES[name].drift, 0)
    assert 0 < confirmed_cost(case, solve(case.problem(), Optimal())) <= CASES[name].least * 1.001


def test_a_swing_up_that_was_not_found_is_not_called_infeasible(monkeypatch):
    monkeypatch.setattr(search, "_MOST_STARTS", 6)
    monkeypatch.setattr("equishift.protocols.optimal.remedies._SECONDS_EACH", 0)
    error = refusal(CASES["weak torque"], limits={"lower": -0.05, "upper": 0.05})
    assert (error.code, "may exist" in error.detail) == ("not_converged", True)


def test_two_drivers_steer_ten_weakly_coupled_coordinates():
    matrix = np.eye(10)
    for (i, j), pull in LINKS.items():
        matrix[i, j] = matrix[j, i] = -pull
    pins = [None] * 2 + [0] * 8
    request = hard.crossing(
        {"kind": "linear", "relaxation": matrix.tolist()}, 0, 0, 3, lower=pins, upper=pins
    )
    case = Case(request | {"target": {"control": [1, 1] + [0] * 8}}, lambda q, u, m: u - matrix @ q, 0)
    # xᵀW⁻¹x, with the Gramian W as R·Rᵀ by Gauss's rule: R has only the root of its condition number.
    roots, weights = np.polynomial.legendre.leggauss(40)
    factor = np.hstack(
        [np.sqrt(1.5 * w) * expm(-1.5 * (1 + t) * matrix)[:, :2] for t, w in zip(roots, weights, strict=True)]
    )
    least = np.square(np.linalg.lstsq(factor, np.linalg.inv(matrix)[:, :2].sum(axis=1))[0]).sum()
    assert least > 1e5
    assert confirmed_cost(case, solve(case.problem(), Optimal())) == pytest.approx(least, rel=2e-6)


@pytest.mark.parametrize(
    ("size", "drift"),
    [
        (50, lambda q, m: [-each + 0.1 * m.tanh(sum(q) / 50) for each in q]),
        (1, lambda q, m: [-q[0] * np.prod([m.cos(q[0] / k) for k in range(10, 110)])]),
    ],
    ids=["mean field", "long product"],
)
def test_formulas_whose_derivatives_would_swell_are_solved_in_a_few_steps(size, drift):
    model = hard.expression([f"x{i}" for i in range(size)], hard.added(drift))
    request = {
        "model": model,
        "start": {"state": 0},
        "target": {"control": 0.1},
        "duration": 1,
        "samples": 12,
    }
    solution = solve(Case(request, drift, 0).problem(), Optimal())
    states, _ = scipy_path(lambda q, u: drift(q, np) + u, solution, lambda q, u: 0)
    assert states == pytest.approx(solution.state, abs=1e-9)
    # Both are all but linear here, with the rate M, so each coordinate's least work is ε²/M·(1/(2 + M) − ½).
    rate = 0.9 if size > 1 else 1.0
    assert solution.cost == pytest.approx(size * 0.01 / rate * (1 / (2 + rate) - 0.5), rel=1e-4)
    assert solution.iterations < 10


@pytest.mark.parametrize(("module", "code"), [(search, "search_cut_short"), (refinement, "reduced_accuracy")])
def test_when_time_runs_short_the_best_so_far_is_returned(module, code, monkeypatch):
    monkeypatch.setattr(module, "BudgetShare", lambda share: allowance.BudgetShare(0))
    with time_budget(100):
        solution = solve(CASES["duffing"].problem(), Optimal())
    assert code in [warning.code for warning in solution.warnings]
    assert confirmed_cost(CASES["duffing"], solution) > solved("duffing").cost


@pytest.mark.slow
def test_a_control_that_would_switch_ever_faster_says_so():
    case = Case(CASES["daily inducer"].request | {"limits": {"lower": 0}}, hard.induced_toggle, 0, hard.dose)
    solution = solve(case.problem(), Optimal())
    assert (solution.optimality, solution.warnings[-1].code) == ("unchecked", "chattering")
    assert confirmed_cost(case, solution) < CASES["daily inducer"].least

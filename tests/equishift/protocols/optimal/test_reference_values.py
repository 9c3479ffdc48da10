"""Least costs that are known from closed forms or from other software."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar

from equishift import Limits, Problem, Start, Target, solve
from equishift.costs import Bilinear, Effort, ExpressionCost, Work
from equishift.methods import Optimal
from equishift.models import DoubleWell, Linear, Logistic, Periodic, Trap
from tests.support.gut import DIFFICILE, HEALTHY, gut_model, needs_gut
from tests.support.optimal import assert_admissible, scipy_path

UNIT = Linear(1)
COUPLED = Linear([[3, 1, -0.5], [-0.4, 2, 0.6], [0.2, -0.7, 1.5]])
COUPLED_COST = Bilinear(nu=[1, 0.5, 2], alpha=[0.2, 0, 0.4], gamma=[-0.3, 0.1, 0], eta=[1, 2, 0.5])
TRAP = Trap(0.1287225353, 298.15, bead_diameter_um=4.89, viscosity_pa_s=0.00089)


def move(model, cost, control, duration=1.0, **more):
    return Problem(model, Target(control=control), duration, cost, **more)


def optimal(problem):
    solution = solve(problem, Optimal())
    assert_admissible(problem, solution)
    assert solution.optimality == "minimum"
    return solution


def assert_costs(solution, least, tolerance=1e-6, known_to=0.0):
    """Check the cost, and that the estimate both covers its error and meets the promise."""
    assert abs(solution.cost - least) <= solution.error_estimate + known_to
    assert solution.error_estimate <= tolerance * abs(least)


@pytest.mark.parametrize(
    ("problem", "least"),
    [
        # Schmiedl and Seifert (2007): ε²/(2 + Mτ), of which the work leaves out ε²/2M.
        (move(UNIT, Bilinear(eta=1), 5), 25 / 3),
        (move(UNIT, Work(), 1), -1 / 6),
        (move(Linear(2), Bilinear(gamma=-1), 1), -0.125),
        # The linear Euler–Lagrange equation with its natural boundary condition: see docs/mathematics.md.
        (move(UNIT, Bilinear(nu=1, eta=1), 1), 0.39191691),
        (move(UNIT, Bilinear(nu=-0.5, eta=1), 1), 0.26798129),
        (move(COUPLED, COUPLED_COST, [1, -0.5, 0.3], 0.8), 0.40248347),
        (move(Linear([[2, -1], [-1, 2]]), Bilinear(eta=1), [1, 0.5]), 0.4),
        # With u = q′ + q the cost is q″²/2, so q is a cubic.
        (move(UNIT, ExpressionCost("(dq - du)^2/2"), 1), 3 / 14),
        # The inverse of the controllability Gramian, 2/(1 − e⁻²).
        (move(UNIT, Effort(), 1, arrival="exact"), 2.31303529),
        # The least work takes a straight line in q, and the least η cost a constant speed in ∫√M dq. What is
        # left is a minimum over q(τ) alone, which `test_the_decimals_of_the_nonlinear_references` finds.
        (move(Logistic(2, 1), Work(), 3), -7.01350612),
        (move(Logistic(2, 1), Bilinear(eta=1), 3), 1.92549966),
        (move(Periodic(), Work(), 0.8, 0.5), -0.43151376),
        (move(DoubleWell(), Work(), 0.3, 2), 0.28385040),
    ],
)
def test_least_cost(problem, least):
    assert_costs(optimal(problem), least, known_to=5e-9)


def test_the_decimals_of_the_nonlinear_references():
    def least_work(drift, start, control, duration):
        def work(end):
            return (end - start) ** 2 / duration - quad(drift, start, end)[0] - control * end

        return minimize_scalar(work, (start, start + 0.1)).fun

    def eta_cost(end):
        length = quad(lambda q: np.sqrt(2 * q - 2), 2, end)[0]
        return length**2 + (2 * end - end**2 + 3) ** 2 / 2

    assert least_work(lambda q: 2 * q - q**2, 2, 3, 1) == pytest.approx(-7.01350612, abs=5e-9)
    assert least_work(lambda q: np.sin(2 * np.pi * q), 0.5, 0.8, 0.5) == pytest.approx(-0.43151376, abs=5e-9)
    assert least_work(lambda q: q - q**3, -1, 0.3, 2) == pytest.approx(0.28385040, abs=5e-9)
    best = minimize_scalar(eta_cost, (2.5, 2.7))
    assert (best.fun, best.x) == (pytest.approx(1.92549966, abs=5e-9), pytest.approx(2.6732493, abs=1e-7))


def test_least_cost_under_a_slew_limit():
    # No closed form: the value is that of a finely discretised programme, solved by other software.
    solution = optimal(move(UNIT, Bilinear(eta=1), 1, limits=Limits(slew=2)))
    assert_costs(solution, 0.3475531, 1e-4, known_to=5e-8)
    assert len(solution.protocol.jumps) == 0


def test_least_effort_under_an_amplitude_limit():
    # Pontryagin: u = min(1.8, c·eᵗ), with c set by the arrival.
    solution = optimal(move(UNIT, Effort(), 1, arrival="exact", limits=Limits(upper=1.8)))
    assert_costs(solution, 2.34886720, 1e-4)
    assert solution.protocol.control.max() == pytest.approx(1.8, abs=1e-5)


def test_the_trap():
    # Schmiedl and Seifert (2007), with s = τ·k/ζ and Stokes's ζ = 3πηd: the least work is kΔ²/(2 + s),
    # after a jump of Δ/(2 + s). A ramp's is kΔ²(s − 1 + e⁻ˢ)/s².
    solution = optimal(move(TRAP, Work(), 100, 1e-3))
    assert_costs(solution, 250.51928, known_to=5e-6)
    assert solution.in_kt(solution.cost) == pytest.approx(60.858754, rel=1e-7)
    assert solution.ramp_cost == pytest.approx(285.14003, rel=1e-7)
    assert solution.protocol.control[1, 0] == pytest.approx(19.46196, rel=1e-6)


@pytest.mark.parametrize(
    ("problem", "after_first", "before_last"),
    [
        (move(UNIT, Bilinear(eta=1), 5), 5 / 3, 10 / 3),
        (move(UNIT, Bilinear(nu=1, eta=1), 1), 0.18393972, 0.5),
        (move(COUPLED, COUPLED_COST, [1, -0.5, 0.3], 0.8), [0.19599561, -0.09150407, -0.02468687], None),
    ],
)
def test_the_ends_are_true_jumps(problem, after_first, before_last):
    protocol = optimal(problem).protocol
    assert protocol.jumps.tolist() == [0, len(protocol.time) - 2]
    assert protocol.control[1] == pytest.approx(after_first, abs=1e-4)
    assert before_last is None or protocol.control[-2] == pytest.approx(before_last, abs=1e-4)


def test_only_the_coordinates_whose_cost_is_affine_in_the_rate_jump():
    cost = ExpressionCost(["-q*du", "(dq - du)^2/2"])
    solution = optimal(move(Linear(np.eye(2)), cost, [1, 1]))
    assert_costs(solution, -1 / 6 + 3 / 14, tolerance=1e-6)
    assert solution.protocol.control[1] == pytest.approx([1 / 3, 0], abs=1e-6)


def test_the_logistic_paths():
    # The ramp's work is SciPy's, as the last line checks.
    assert optimal(move(Logistic(2, 1), Bilinear(eta=1), 3)).state[-1, 0] == pytest.approx(
        2.6732493, abs=1e-6
    )
    least_work = optimal(move(Logistic(2, 1), Work(), 3))
    assert least_work.ramp_cost == pytest.approx(-6.90738590, abs=1e-8)
    time, state = least_work.protocol.time, least_work.state[:, 0]
    assert state == pytest.approx(2 + time * (state[-1] - 2), abs=1e-5)
    ramp = solve_ivp(
        lambda t, y: [2 * y[0] - y[0] ** 2 + 3 * t, -3 * y[0]], (0, 1), [2, 0], rtol=1e-11, atol=1e-12
    )
    assert ramp.y[1, -1] == pytest.approx(-6.90738590, abs=1e-8)


@pytest.mark.parametrize("rate", [1e-6, 1e-2, 1e2, 1e4])
def test_moves_far_faster_and_slower_than_the_system(rate):
    model = Linear(rate)
    assert_costs(optimal(move(model, Work(), 1)), -1 / (4 + 2 * rate))
    assert_costs(optimal(move(model, Bilinear(eta=1), 1)), 1 / (2 + rate))
    assert_costs(optimal(move(model, Effort(), 1, arrival="exact")), -2 / (rate * np.expm1(-2 * rate)))


def test_a_move_that_is_tiny_beside_the_state():
    solution = optimal(move(Logistic(2, 1), Effort(), 1e-9, arrival="exact"))
    assert solution.cost == pytest.approx(-1e-18 / np.expm1(-4), rel=1e-5, abs=0)


def test_a_slew_limit_too_high_to_resolve_keeps_an_honest_estimate():
    assert_costs(optimal(move(UNIT, Work(), 1, limits=Limits(slew=1e9))), -1 / 6)


def test_a_coordinate_with_no_actuator_is_steered_through_the_others():
    matrix, pin = np.array([[2.0, -1], [-1, 2]]), [None, 0]
    solution = optimal(move(Linear(matrix), Effort(), [1, 0], arrival="exact", limits=Limits(pin, pin)))
    rates, modes = np.linalg.eigh(matrix)
    sums = rates[:, None] + rates
    gramian = modes @ (np.outer(modes[0], modes[0]) * -np.expm1(-sums) / sums) @ modes.T
    assert_costs(solution, solution.target.state @ np.linalg.solve(gramian, solution.target.state))


def test_a_least_cost_of_almost_zero_is_found_to_the_accuracy_that_it_states():
    # q′ = u′/2 makes u grow as e^t, which starts from nothing at a cost of about e^(−2τ).
    solution = optimal(move(UNIT, ExpressionCost("(dq - du/2)^2"), 1, 40))
    assert solution.cost <= solution.error_estimate <= 1e-6 * solution.ramp_cost
    assert [warning.code for warning in solution.warnings] == ["reduced_accuracy"]


def test_a_system_that_rings_is_pushed_in_step_all_the_way():
    solution = optimal(move(Linear([[0.1, 30], [-30, 0.1]]), Effort(), [1, 0], 10, arrival="exact"))
    assert_costs(solution, -0.2 / (900.01 * np.expm1(-2)))


@pytest.mark.parametrize("duration", [27, 30, 36])
def test_a_crossing_whose_timing_hardly_matters_converges(duration):
    assert solve(crossing(DoubleWell(), 1, duration, Effort()), Optimal()).cost == pytest.approx(1, abs=1e-6)


def test_bang_bang():
    # The least ∫u waits, since what it adds decays, and then pushes at the limit for log(3/2).
    solution = optimal(move(UNIT, ExpressionCost("u"), 1, arrival="exact", limits=Limits(0, 3)))
    assert_costs(solution, 3 * np.log(1.5), 1e-4)
    switch = solution.protocol.jumps[-2]
    assert solution.protocol.time[switch] == pytest.approx(1 - np.log(1.5), abs=1e-4)
    assert solution.protocol.control[switch : switch + 2, 0] == pytest.approx([0, 3], abs=0.01)


def test_a_cost_with_a_kink():
    solution = optimal(move(UNIT, ExpressionCost("abs(u)"), 1, arrival="exact", limits=Limits(-3, 3)))
    assert_costs(solution, 3 * np.log(1.5), 1e-4)


def test_a_path_that_rests_on_a_kink():
    # Pontryagin: u = max(0, λ·e^(t − τ) − 1)/2, and arrival needs (λ − 1)²/4λ = 1.
    solution = optimal(move(UNIT, ExpressionCost("abs(u) + u^2"), 1, 4, arrival="exact"))
    costate = 3 + np.sqrt(8)
    assert_costs(solution, (costate**2 - 1) / 8 - np.log(costate) / 4, 1e-4)


def crossing(model, state, duration, cost):
    return Problem(model, Target(state=state), duration, cost, arrival="exact")


@pytest.mark.parametrize(("model", "state", "distance"), [(DoubleWell(), 1, 2), (Periodic(), 1.5, 1)])
def test_the_least_work_to_the_next_well_is_the_drag_alone(model, state, distance):
    assert_costs(optimal(crossing(model, state, 1.5, Work())), distance**2 / 1.5)


@pytest.mark.parametrize(
    ("model", "state", "duration", "barrier"),
    [(DoubleWell(), 1, 100, 1 / 4), (Periodic(), 1.5, 10, 1 / np.pi)],
)
def test_the_least_effort_of_a_slow_crossing_is_four_times_the_barrier(model, state, duration, barrier):
    solution = optimal(crossing(model, state, duration, Effort()))
    assert_costs(solution, 4 * barrier)
    assert [warning.code for warning in solution.warnings] == ["sensitive_protocol", "idle_time"]
    assert scipy_path(model.velocity, solution, lambda q, u: 0)[0][-1] == pytest.approx(state, abs=1e-6)


def test_a_crossing_may_leave_its_last_stretch_to_relaxation():
    # Staying at home is cheaper, but misses the target. Beyond the barrier, W = (q + 1)²/τ + (q² − 1)²/4.
    solution = optimal(Problem(DoubleWell(), Target(state=1), 20))
    end = (1 + np.sqrt(1 - 8 / 20)) / 2
    assert_costs(solution, (end + 1) ** 2 / 20 + (end**2 - 1) ** 2 / 4)
    assert solution.state[-1, 0] == pytest.approx(end, abs=1e-5)


def test_a_crossing_really_arrives():
    solution = optimal(crossing(DoubleWell(), 1, 10, Effort()))
    states, effort = scipy_path(DoubleWell().velocity, solution, lambda q, u: u @ u)
    assert states[-1] == pytest.approx(1, abs=1e-6)
    assert effort == pytest.approx(solution.cost, rel=1e-9)
    assert not solution.warnings


@needs_gut
def test_the_gut_goes_from_c_difficile_to_healthy():
    # CasADi with IPOPT finds 0.19937.
    model = gut_model()
    solution = optimal(Problem(model, Target(state=HEALTHY), 30, Effort(), Start(state=DIFFICILE), "exact"))
    states, effort = scipy_path(model.velocity, solution, lambda q, u: u @ u)
    assert 0.1993 < effort <= 0.1994
    assert effort == pytest.approx(solution.cost, rel=1e-9)
    assert states[-1] == pytest.approx(HEALTHY, abs=1e-6)
    assert states.min() >= 0

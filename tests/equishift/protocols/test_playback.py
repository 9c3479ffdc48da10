"""Costs and paths against closed forms and an independent integrator, and the warnings drawn from them."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from equishift.budget import time_budget
from equishift.costs import Bilinear, ExpressionCost
from equishift.equilibria import Start, Target
from equishift.errors import InfeasibleError, InvalidRequestError, TargetNotReachedError, TimeLimitError
from equishift.models import DoubleWell, ExpressionModel, Linear, Logistic, LotkaVolterra
from equishift.paths.integrate import Persistence, integrate
from equishift.protocols.given import Given
from equishift.protocols.problem import Limits, Problem
from equishift.protocols.protocol import Protocol
from equishift.protocols.ramp import Ramp
from equishift.protocols.solve import solve


def codes(solution):
    return {warning.code for warning in solution.warnings}


@pytest.mark.parametrize("length", [1e-6, 1, 1e6])
@pytest.mark.parametrize("time", [1e-6, 1, 1e6])
def test_logistic_ramp_in_any_units(length, time):
    solution = solve(
        Problem(Logistic(2 / time, 1 / (length * time)), Target(3 * length / time), time), Ramp()
    )
    assert solution.cost * time / length**2 == pytest.approx(-6.90738590, abs=1e-8)


@pytest.mark.parametrize("rate", [1e-3, 1, 1e4, 1e9])
def test_linear_ramp_at_any_stiffness(rate):
    solution = solve(Problem(Linear(rate), Target(1), 1, Bilinear(eta=1), samples=2), Ramp())
    exact = (rate + np.expm1(-rate)) / rate**2
    assert (solution.cost, solution.state[-1, 0]) == pytest.approx((exact, exact), rel=1e-9, abs=0)
    assert not solution.warnings


def test_a_thousand_turns_of_a_weakly_damped_spiral():
    rate = 1e-4 + 1j
    model, duration = Linear([[rate.real, -rate.imag], [rate.imag, rate.real]]), 6000
    solution = solve(Problem(model, Target([1, 0]), duration, samples=2), Ramp())
    exact = (1 + np.expm1(-rate * duration) / (rate * duration)) / rate
    assert solution.state[-1] == pytest.approx([exact.real, exact.imag], abs=1e-7)


def test_a_rough_curve_agrees_with_an_independent_integration():
    model = LotkaVolterra([1, -0.4], [[-1, -0.6], [0.8, -0.3]])
    time = np.array([0, 0, 0.7, 0.7, 2, 2.1, 5, 5])
    control = np.random.default_rng(0).uniform(0, 0.3, (8, 2))
    solution = solve(Problem(model, cost=ExpressionCost("exp(u)*dq*du + q*u^2 + dq^2")), Given(time, control))

    unknowns = np.append(solution.start.state, 0)
    for (t0, u0), (t1, u1) in pairwise(zip(time, control, strict=True)):
        width = (t1 - t0) or 1e-11  # a jump as the very fast ramp that defines it

        def slopes(t, y, u0=u0, du=(u1 - u0) / width):
            u = u0 + t * du
            dq = model.drift(y[:2]) + u
            return [*dq, np.sum(np.exp(u) * dq * du + y[:2] * u**2 + dq**2)]

        unknowns = solve_ivp(slopes, (0, width), unknowns, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert [*solution.state[-1], solution.cost] == pytest.approx(unknowns, abs=1e-9)


def test_a_cost_that_varies_faster_than_the_path_is_resolved():
    solution = solve(Problem(Linear(1), Target(1), 1, ExpressionCost("sin(200*u)"), samples=2), Ramp())
    assert solution.cost == pytest.approx((1 - np.cos(200)) / 200, abs=1e-9)


def test_steps_are_of_fifth_order():
    def error(steps):
        time, control = np.linspace(0, 0.32, steps + 1), np.zeros((steps + 1, 1))
        path = integrate(Logistic(2, 1), None, np.array([0.5]), time, control, Persistence(1.0, 9, 0))
        return abs(path.end_state[0] - 2 / (1 + 3 * np.exp(-0.64)))

    assert np.log2(error(10) / error(20)) == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize(
    ("formula", "code"), [("1/(u - 0.43212345)^2", "inaccurate_cost"), ("log(u - 0.5)", "infinite_cost")]
)
def test_a_singular_cost_is_not_passed_off_as_right(formula, code):
    assert code in codes(solve(Problem(Linear(1), Target(1), 1, ExpressionCost(formula)), Ramp()))


def test_warns_of_a_population_that_dips_below_zero_between_rows():
    solution = solve(Problem(Logistic(2, 1)), Given([0, 0, 0.2, 0.2], [0, -60, 70, 0]))
    assert solution.state.min() > 0
    assert "negative_population" in codes(solution)


def test_warns_when_the_system_would_relax_elsewhere():
    push = Given([0, 0, 4, 4], [0, 1, 1, 0])
    assert "target_not_reached" in codes(solve(Problem(DoubleWell()), push))
    assert "target_not_reached" not in codes(solve(Problem(DoubleWell(), Target(state=1)), push))


@pytest.mark.parametrize("model", [Logistic(2, 1), ExpressionModel("x", "1 - sqrt(x)")])
def test_a_path_that_runs_away_is_an_error(model):
    with pytest.raises(TargetNotReachedError, match="runs away"):
        solve(Problem(model), Given([0, 0, 9, 9], [0, -5, -5, 0]))


def test_a_given_curve_is_returned_as_it_is_and_starts_at_rest():
    solution = solve(Problem(Logistic(2, 1)), Given([0, 1, 1], [3, 3, 8]))
    assert solution.protocol.time.tolist() == [0, 1, 1]
    assert (solution.start.state[0], solution.target.state[0], solution.cost) == pytest.approx((3, 4, -15))


@pytest.mark.parametrize(
    ("fields", "time", "control", "error", "pointer"),
    [
        ({}, [1, 2], [0, 1], InvalidRequestError, "/method/time"),
        ({}, [0, 2, 1, 3], [0, 1, 1, 1], InvalidRequestError, "/method/time/2"),
        ({}, [0, 1], [0, 1, 2], InvalidRequestError, "/method/control"),
        ({}, [0, 1], [[0], [1, 2]], InvalidRequestError, "/method/control/1"),
        ({"duration": 2}, [0, 1], [0, 1], InvalidRequestError, "/duration"),
        ({"target": Target(2), "limits": Limits(slew=9)}, [0, 1], [0, 1], InfeasibleError, "/limits/slew"),
        ({"start": Start(0.5)}, [0, 1], [0, 1], InvalidRequestError, "/start/control"),
        ({"arrival": "exact"}, [0, 1], [0, 1], InvalidRequestError, "/arrival"),
        ({"limits": Limits(upper=1.5)}, [0, 1, 2], [0, 2, 1], InfeasibleError, "/limits/upper"),
        ({"limits": Limits(slew=99)}, [0, 0, 2], [0, 1, 1], InfeasibleError, "/limits/slew"),
    ],
)
def test_bad_given_curves(fields, time, control, error, pointer):
    with pytest.raises(error) as caught:
        solve(Problem(Linear(1), **fields), Given(time, control))
    assert caught.value.pointer == pointer


@pytest.mark.parametrize("limits", [Limits(upper=0.5), Limits(lower=0.1), Limits(slew=0.9)])
def test_ends_that_break_the_limits_are_infeasible(limits):
    with pytest.raises(InfeasibleError):
        solve(Problem(Linear(1), Target(1), 1, limits=limits), Ramp())


def test_a_spent_budget_stops_a_solve():
    with time_budget(0), pytest.raises(TimeLimitError):
        solve(Problem(Linear(1), Target(1), 1), Ramp())


def test_a_protocol_is_read_on_either_side_of_a_jump():
    protocol = Protocol(np.array([0.0, 0, 1, 1, 2]), np.array([[0.0], [1], [3], [5], [7]]))
    times = np.array([-1, 0, 0.5, 1, 2, 9])
    assert protocol.at(times)[:, 0].tolist() == [0, 1, 2, 5, 7, 7]
    assert protocol.at(times, "before")[:, 0].tolist() == [0, 0, 2, 3, 7, 7]
    assert protocol.subdivided(9).at(times) == pytest.approx(protocol.at(times))

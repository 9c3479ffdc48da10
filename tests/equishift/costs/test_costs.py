"""What a curve costs on models with named controls, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from equishift import Limits, Problem, Start, Target, solve
from equishift.costs import Bilinear, Dose, Effort, ExpressionCost, Work
from equishift.costs.base import stack_points
from equishift.errors import InvalidRequestError
from equishift.methods import Given, Iterative, Ramp
from equishift.models import ExpressionModel, Linear, Potential, Trap

FISHERY = ExpressionModel(
    ["x", "y"], ["r*x*(1 - x) - h*x", "x - y"], {"r": 1}, controls="h", nonnegative=True
)


@pytest.mark.parametrize(
    ("cost", "definition"),
    [
        (Effort(3), lambda x, y, dx, h, dh: 3 * (h - 0.1) ** 2),
        (Dose(2), lambda x, y, dx, h, dh: 2 * abs(h - 0.1)),
        (
            ExpressionCost("-p*h*x + r*y^2 + dx*dh", {"p": 4}),
            lambda x, y, dx, h, dh: -4 * h * x + y**2 + dx * dh,
        ),
        (ExpressionCost("u^2"), lambda x, y, dx, h, dh: h**2),
        (ExpressionCost("q"), lambda x, y, dx, h, dh: x + y),
    ],
)
def test_costs_on_two_coordinates_and_one_control(cost, definition):
    def slopes(t, z):
        (x, y, _), h = z, np.interp(t, [0, 1, 2], [0.1, 0.5, -0.1])
        dx = x * (1 - x - h)
        return [dx, x - y, definition(x, y, dx, h, 0.4 if t < 1 else -0.6)]

    expected = solve_ivp(slopes, [0, 2], [0.9, 0.9, 0], rtol=1e-11, atol=1e-13).y[:, -1]
    solution = solve(Problem(FISHERY, cost=cost), Given([0, 1, 2], [0.1, 0.5, -0.1]))
    assert [*solution.state[-1], solution.cost] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("mass", [None, 2])
def test_a_jump_costs_the_change_of_the_energy(mass):
    model = Potential("x", "a*(x^2 - 1)^2 - b*x + exp(a*b)", ["a", "b"], mass=mass)
    start = Start([1, 0], [0.5, 3][: model.size], at_rest=False)
    solution = solve(Problem(model, start=start), Given([0, 0, 1], [[1, 0], [2, 1], [2, 1]]))
    assert solution.cost == pytest.approx(0.75**2 - 0.5 + np.exp(2) - 1, rel=1e-9)


def test_work_on_a_trap_is_the_same_however_its_controls_are_named():
    def work(controls, target):
        trap = Trap(0.1, 300, drag_pn_s_per_nm=1e-5, potential="sin(x/9)", controls=controls)
        return solve(Problem(trap, Target(target), 1e-4), Ramp()).cost

    named = work(["stiffness", "position"], {"position": 50})
    assert [work(None, 50), work("position", 50)] == pytest.approx([named] * 2, rel=1e-8)


def test_a_held_ramp_is_a_staircase():
    solution = solve(Problem(Linear(1), Target(5), 2.5, Dose(), limits=Limits(hold=1)), Ramp())
    assert solution.protocol.at(np.array([0.01, 0.99, 1.5, 2.4]))[:, 0].tolist() == [1, 1, 3, 4.5]
    assert solution.cost == pytest.approx(6.25)


def test_a_coupled_cost_has_its_derivatives():
    cost = ExpressionCost("x*y^2*dh + sin(h*dy)").lagrangian(FISHERY, np.ones(2), np.zeros(1))
    point = stack_points(np.array([0.3, 0.7]), np.array([0.2, -0.4]), np.array([0.5]), np.array([0.9]))
    nudges = 1e-6 * np.eye(8)[cost.coupled].reshape(-1, 2, 4)
    after, before = cost.expand(point + nudges), cost.expand(point - nudges)
    slopes = (after.value - before.value).sum(axis=-1) / 2e-6
    bends = (after.gradient - before.gradient).reshape(-1, 8)[:, cost.coupled] / 2e-6
    assert cost.expand(point).gradient.ravel()[cost.coupled] == pytest.approx(slopes)
    assert cost.coupling(point) == pytest.approx(bends, abs=1e-8)
    assert cost.allows_jumps.all()


def test_q_and_u_keep_their_meaning_where_the_control_is_added():
    model = ExpressionModel(["u", "v"], ["-u", "-v"])
    costs = [Effort(), ExpressionCost("u^2"), ExpressionCost("u_u^2 + u_v^2")]
    assert [solve(Problem(model, Target([1, 2]), 3, cost), Ramp()).cost for cost in costs] == pytest.approx(
        [5] * 3
    )


def test_the_papers_method_reads_a_cost_in_the_models_own_names():
    own, paper = (
        solve(Problem(ExpressionModel("x", "-x"), Target(1), 1, cost), Iterative()).cost
        for cost in (ExpressionCost("x*u + dx*du"), Bilinear(nu=1, eta=1))
    )
    assert own == pytest.approx(paper, rel=1e-9)


@pytest.mark.parametrize(
    ("cost", "method", "words"),
    [
        (Work(), Ramp(), "needs an energy"),
        (Bilinear(eta=1), Ramp(), "pairs each coordinate"),
        (ExpressionCost("q*u"), Ramp(), "do not come in pairs"),
        (ExpressionCost("q*h"), Ramp(), "as in `x`"),
        (ExpressionCost("x*hh"), Ramp(), "Unknown name 'hh'"),
        (Effort(), Iterative(), "named controls"),
    ],
)
def test_combinations_with_no_meaning(cost, method, words):
    with pytest.raises(InvalidRequestError, match=words):
        solve(Problem(FISHERY, Target(0.2), 1, cost), method)

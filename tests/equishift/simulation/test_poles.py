"""Drifts that are infinite somewhere: polymers at full length, charges, logarithmic walls."""

import numpy as np
import pytest
from scipy import integrate

from equishift import Conditions, Problem, Start, Target, find_equilibria, simulate, solve
from equishift.errors import InvalidRequestError
from equishift.estimators import MonteCarlo
from equishift.methods import Ramp, Stochastic
from equishift.models import ExpressionModel, Potential
from equishift.models.poles import past_pole
from tests.support.experiments import codes

CHAIN = "50*(1/(4*(1 - x/10)) - x/40 + x^2/200) + (x - u)^2"
LOGARITHMIC = "u*x^2/2 - 2*log(x)"


def pull(energy, first, last, state, variables="x", **conditions):
    model = Potential(variables.split(), energy, "u")
    return Problem(model, Target(last), 1, start=Start(first, state), conditions=Conditions(**conditions))


# From Scharfetter–Gummel rates on 1,500 even nodes or more that stop short of the pole, in 3,000 steps.
@pytest.mark.parametrize(
    ("energy", "first", "last", "state", "ramp", "least"),
    [
        (CHAIN, 3, 20, 2.1, 230.434, 223.972),
        (LOGARITHMIC, 1, 3, 1.4, 2.12225, 2.04394),
        ("(x - u)^2/2 - 8*log(1 - x^2/16)", 0, 6, 0, 14.2300, 13.7030),
        ("(x - u)^2/2 + 1/x", 1, 3, 1.5, 0.143373, 0.058447),
    ],
)
def test_the_density_stays_on_its_own_side(energy, first, last, state, ramp, least):
    solution = solve(pull(energy, first, last, state), Stochastic())
    assert (solution.ramp_cost, solution.cost) == pytest.approx((ramp, least), rel=1e-4)
    assert solution.failure_probability < 1e-12


def test_a_pole_that_moves_with_the_control_bounds_the_start():
    """A pull too fast for any motion costs the mean change of the energy."""
    tether = "3*((x - 1)^2 - 1)^2 + 12.5/(1 - (u - x)/10)"

    def energy(x, u):
        return 3 * ((x - 1) ** 2 - 1) ** 2 + 12.5 / (1 - (u - x) / 10)

    def weighted(function):
        return integrate.quad(lambda x: function(x) * np.exp(-energy(x, 2)), -2, 4)[0]

    jump = weighted(lambda x: energy(x, 3) - energy(x, 2)) / weighted(lambda x: 1)
    model, conditions = Potential("x", tether, "u"), Conditions(initial="boltzmann")
    problem = Problem(model, Target(3), 1e-6, start=Start(2, 2), conditions=conditions)
    assert solve(problem, Ramp()).mean_cost == pytest.approx(jump, rel=1e-4)


@pytest.mark.parametrize(("variables", "state"), [("x", 2.1), ("x y", [2.1, 0])])
def test_trials_start_on_their_own_side(variables, state):
    energy = CHAIN + " + y^2/2" * ("y" in variables)
    work = simulate(pull(energy, 3, 20, state, variables, initial="boltzmann"), Ramp(), MonteCarlo(4000)).work
    assert work.mean == pytest.approx(230.434, abs=4 * work.std / np.sqrt(4000))


def test_steps_over_a_pole_are_not_passed_off_as_failures():
    """This is the radius of a diffusion in three dimensions, which never reaches 0."""
    found = simulate(pull(LOGARITHMIC, 1, 3, 1.4), Ramp(), MonteCarlo(5000))
    assert found.failure_interval[0] == 0
    assert "stepped_over_pole" in codes(found)


def test_no_state_is_stable_where_the_energy_is_undefined():
    [state] = find_equilibria(Potential("x", LOGARITHMIC, "u"), 1).found
    assert state.state == pytest.approx([np.sqrt(2)])


def test_a_start_where_the_energy_is_undefined_is_refused():
    with pytest.raises(InvalidRequestError, match="energy has no value"):
        solve(pull(LOGARITHMIC, 1, 3, -1.4), Ramp())


@pytest.mark.parametrize(
    ("drift", "is_pole"),
    [
        ("1/x", True),
        ("x^-2 + x", True),
        ("tan(x + pi/2)", True),
        ("sin(x)/x", False),
        ("x/(1 - exp(-x))", False),
    ],
)
def test_a_removable_singularity_is_no_pole(drift, is_pole):
    states = np.array([[2.0], [0.1], [-0.1], [-1.5]])
    found = past_pole(ExpressionModel("x", drift), np.ones(1), states, np.zeros(1))
    assert found.tolist() == [False, False, is_pole, is_pole]

"""Least-action paths against closed forms."""

import math

import numpy as np
import pytest

from equishift.models import ExpressionModel, Linear, Logistic
from equishift.simulation.sampling.deviations import Deviations
from equishift.simulation.sampling.least_action import Guesses, minimise_action
from equishift.simulation.sampling.simulator import Simulator, settings_for
from equishift.simulation.sampling.time_step import choose_step
from tests.support.experiments import experiment, held


def least_action(case, end, nodes, bend=0.0):
    """Return the action of taking the first coordinate to `end`, from a straight guess that `bend` bows."""
    space = Deviations(Simulator(case, settings_for(case, choose_step(case, 30), None, 20)))
    first, share = np.eye(case.model.size)[0], np.linspace(0, 1, nodes)[:, None]
    last = space.of(case.window, np.where(first, end, case.start))
    path = share**4 * last + bend * np.sin(math.pi * share**4) * (1 - first)
    guess = case.window * share[:, 0], path, np.ones(nodes - 1), last, first / last[0], False
    guesses = Guesses(*(np.array([each]) for each in guess))
    return minimise_action(space, guesses, np.ones(len(first)), np.full(len(first), 1e-9)).costs.sum()


def test_a_linear_drift_converges_at_second_order():
    """The last state is normal, with the variance D(1 − e^(−2t))."""
    case, exact = experiment(Linear(1.0), held(1), 0, 100.0), 1 / (200 * -math.expm1(-2))
    coarse, fine = (least_action(case, 1, nodes) / exact - 1 for nodes in (5, 9))
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("kind", "climb"), [("demographic", 1.5**2 / 2), ("environmental", 2 * math.log(4) - 1.5)]
)
def test_noise_that_grows_with_the_population(kind, climb):
    """Given time, the action of falling from 2 to 0.5 is ∫f/(D·g²) dq, with g² = q or q²."""
    case = experiment(Logistic(2, 1), held(5), 2, 0.1, kind)
    assert least_action(case, 0.5, 100) == pytest.approx(climb / 0.1, rel=0.02)


def test_a_gradient_drift_climbs_its_potential_and_a_twisted_one_finds_a_way_round():
    """Maier and Stein's drift is a gradient at β = 1. Along the axis it costs 1/4D at any β."""

    def action(beta):
        model = ExpressionModel(["x", "y"], [f"x - x^3 - {beta}*x*y^2", "-(1 + x^2)*y"])
        return least_action(experiment(model, held(10, 0, 2), np.array([-1.0, 0]), 0.01), 0, 100, bend=0.3)

    assert action(1) == pytest.approx(25, rel=0.01)
    assert action(10) < 19

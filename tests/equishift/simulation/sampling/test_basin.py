"""Which states relax to the target."""

import numpy as np
import pytest

from equishift.equilibria import relax, relaxes_to
from equishift.errors import UnstableTargetError
from equishift.models import DoubleWell, ExpressionModel, LotkaVolterra, Periodic
from equishift.simulation.sampling.basin import Basin
from equishift.simulation.sampling.simulator import system_of
from tests.support.experiments import experiment, held
from tests.support.gut import DIFFICILE, HEALTHY, gut_model, needs_gut


def basin_of(model, centre, spread=0.1):
    case = experiment(model, held(1, 0, model.size), centre, 0.1)
    return Basin(model, system_of(case), case.start, np.zeros(model.size), np.zeros(model.size) + spread)


@pytest.mark.parametrize(
    ("model", "centre", "edges"),
    [
        (DoubleWell(), -1, (-np.inf, 0)),
        (Periodic(), 0.5, (0, 1)),
        (ExpressionModel("q", "q^2 - 1"), -1, (-np.inf, 1)),
        (ExpressionModel("q", "-tanh(q)"), 0, (-np.inf, np.inf)),
        (ExpressionModel("q", "-q*exp(-q^2)*(2 - q)"), 0, (-2.5, 2)),
    ],
)
def test_a_line_is_cut_at_its_unstable_points(model, centre, edges):
    near = np.outer([-1e-4, 1e-4], [1, 1, 1]) + np.array([0, 1, 2])
    states = np.concatenate([np.linspace(-2.49, 30.003, 301), near.ravel()])
    expected = (states > edges[0]) & (states < edges[1])
    assert np.array_equal(basin_of(model, centre).contains(states[None]), expected)


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_rivals_are_divided_by_the_diagonal_in_any_units(unit):
    model = LotkaVolterra([1, 1], np.array([[-1, -2], [-2, -1]]) / [1, unit])
    states = np.random.default_rng(0).uniform(0, 2, (2, 5000))
    basin = basin_of(model, np.array([1.0, 0.0]), np.array([0.1, 0.1 * unit]))
    assert np.array_equal(basin.contains(states * [[1], [unit]]), states[0] > states[1])


def test_a_tiny_population_recovers_and_an_extinct_one_does_not():
    model = LotkaVolterra([1.5, 1.5], [[-1, -0.5], [-0.5, -1]])
    states = np.array([[1.5, 1.5, 20.0], [1e-60, 0.0, 1e-9]])
    assert basin_of(model, 1.0).contains(states).tolist() == [True, False, True]


def test_a_limit_cycle_is_outside():
    gain = "(x^2 + y^2 - 1)*(4 - x^2 - y^2)/4"
    model = ExpressionModel(["x", "y"], [f"x*{gain} - y", f"y*{gain} + x"])
    states = np.array([[0.5, 0.99, 1.01, 3.0], [0.0] * 4])
    assert basin_of(model, 0.0).contains(states).tolist() == [True, True, False, False]


def test_an_unstable_target_is_refused():
    with pytest.raises(UnstableTargetError, match="require_basin"):
        basin_of(DoubleWell(), 0.0)


@needs_gut
def test_the_gut_model_agrees_with_relaxing_each_state_alone():
    model, random = gut_model(), np.random.default_rng(0)
    healthy = relax(model, np.array(HEALTHY), np.zeros(11))
    share = random.uniform(size=60) ** 2
    states = np.outer(HEALTHY, share) + np.outer(DIFFICILE, 1 - share) + 1e-6
    states *= np.exp(random.normal(size=states.shape))
    inside = basin_of(model, healthy.state).contains(states)
    assert inside.tolist() == [relaxes_to(model, state.copy(), healthy) for state in states.T]
    assert 5 < inside.sum() < 55

"""Single steps against plain NumPy and exact laws, and the weak order of many."""

import numpy as np
import pytest
from scipy import special, stats

from equishift.models import ExpressionModel, Linear, Logistic, LotkaVolterra
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.block import ALIVE, BLOWN_UP
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.time_grid import hold
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.sampling.simulator import system_of
from tests.support.experiments import experiment, held, logistic_step, rows

FORMULAS = [
    "x*(2 - x) + 3",
    "y",
    "7",
    "2*x - x^2 + 3*x*y - y^3*x + y/x + x*sin(y) - 4*y + 1",
    "x^5/(1 + y^2) - x*y*(x + y)",
    "sin(40*x) + cos(x*y)",
    "exp(-30*x) + exp(3*y)",
    "log(x) + log10(y^2) + sqrt(x)",
    "x^y + 2^x + x^0.3",
    "y^(2 + 0*x) + (-x)^(3*y/y)",
    "tanh(y) + 1e6*tanh(1e-6*y) + tanh(900*y)",
    "abs(y) + min(x, y) - max(x, 2*y)",
    "tan(y/2) + asin(y/2) + acos(y/2) + atan(y) + sinh(y) + cosh(y)",
]


def step_from(states, model, diffusion=0.0, kind="additive", control=0.0, step=1.0, steps=1, **bounds):
    """Return the trials after some steps from `states`, which stand in columns."""
    system = system_of(experiment(model, held(1, control, model.size), 1, diffusion, kind, **bounds))
    batch = new_batch(states, open_streams(0, 0, states.shape[1]), states.shape[1])
    advance(system, hold(np.full(model.size, control), step, steps), batch)
    return batch


def assert_heun(model, states, step):
    predicted = states + step * model.velocity(states, 0.1)
    expected = (model.velocity(states, 0.1) + model.velocity(predicted, 0.1)) / 2
    found = (step_from(states.T, model, control=0.1, step=step).state.T - states) / step
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-15 / step)


@pytest.mark.parametrize("formula", FORMULAS)
def test_every_function_of_the_tape_in_lanes(formula):
    random = np.random.default_rng(0)
    states = np.column_stack([random.uniform(0.01, 3, 320), random.uniform(-1.5, 1.5, 320), np.zeros(320)])
    assert_heun(ExpressionModel(["x", "y", "z"], ["0", "0", formula]), states, 0.125)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 50])
def test_matrix_drifts_of_every_shape(size):
    random = np.random.default_rng(size)
    matrix, states = random.normal(size=(size, size)), random.uniform(1, 2, (64, size))
    assert_heun(Linear(matrix), states, 1e-3)
    assert_heun(LotkaVolterra(random.normal(size=size), matrix), states, 1e-3)


def test_many_registers_are_reused():
    names = [f"x{i}" for i in range(30)]
    drift = [" + ".join(f"sin({name}*{other})" for other in names[i:]) for i, name in enumerate(names)]
    model = ExpressionModel(names, drift)
    assert len(model.packed.tape.code) > 900
    assert model.packed.tape.registers < 100
    assert_heun(model, np.random.default_rng(0).normal(size=(32, 30)), 0.01)


@pytest.mark.parametrize("inflow", [0.0, 0.1, 0.45, 0.5, 1.0, 1.7, 40.0])
def test_a_demographic_step_has_the_law_of_a_squared_bessel_process(inflow):
    ends = step_from(np.full((1, 40_000), 0.3), Linear(0.0), 0.5, "demographic", inflow).state[0]
    random = np.random.default_rng(0)
    exact = 0.5 * random.gamma(random.poisson(0.3 / 0.5, 200_000) + inflow / 0.5)
    assert stats.ks_2samp(ends, exact).pvalue > 1e-3


@pytest.mark.parametrize("inflow", [-1.0, 0.0, 0.3, 0.49, 0.5, 2.0])
def test_a_demographic_step_reaches_zero_as_often_as_the_process_does(inflow):
    batch = step_from(np.full((1, 200_000), 0.3), Linear(0.0), 0.5, "demographic", inflow, lower=0)
    exact = special.gammaincc(1 - inflow / 0.5, 0.3 / 0.5) if inflow < 0.5 else 0.0
    assert stats.binomtest(np.count_nonzero(batch.fate == 0), 200_000, exact).pvalue > 1e-3


@pytest.mark.parametrize("model", [ExpressionModel(["x", "y"], ["0", "x - y"]), Linear([[0, 0], [-1, 1]])])
def test_inflow_from_another_coordinate_keeps_demographic_noise_from_zero(model):
    batch = step_from(np.full((2, 6400), 0.6), model, [0, 0.5], "demographic", 0, 0.05, 100, lower=0)
    assert np.all(batch.fate == ALIVE)
    assert batch.state[1].var() == pytest.approx(0.3, rel=0.1)


def test_a_reflected_step_has_the_law_of_reflected_brownian_motion():
    ends = step_from(np.full((1, 64_000), 0.2), LotkaVolterra(0.0, 0.0), 0.5, control=-0.4).state[0]

    def distribution(x):
        return special.ndtr(x - 0.2 + 0.4) - np.exp(-0.8 * x) * special.ndtr(-x - 0.2 + 0.4)

    assert stats.kstest(ends, distribution).pvalue > 1e-3


def test_an_environmental_step_is_lognormal():
    ends = step_from(np.full((1, 64_000), 2.0), Linear(0.0), 0.5, "environmental").state[0]
    assert stats.kstest(np.log(ends / 2), stats.norm(-0.5, 1).cdf).pvalue > 1e-3


def test_a_population_that_underflows_under_environmental_noise_is_alive():
    batch = step_from(np.ones((1, 32)), Logistic(1, 1), 5.0, "environmental", 0, 0.02, 20_000, lower=0)
    assert np.all(batch.fate == ALIVE)
    assert batch.state.max() < 1e-100


def test_a_drift_that_is_undefined_past_the_boundary_is_absorbed_there():
    model = ExpressionModel("q", "sqrt(q) - q")
    absorbed = step_from(np.ones((1, 640)), model, 0.5, step=0.02, steps=100, lower=0)
    unbounded = step_from(np.ones((1, 640)), model, 0.5, step=0.02, steps=100)
    assert set(absorbed.fate) == {ALIVE, 0}
    assert set(unbounded.fate) == {ALIVE, BLOWN_UP}


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize("kind", ["additive", "demographic", "environmental"])
def test_the_weak_order_is_two(kind):
    """The start is an equilibrium, so all of the error comes from how the noise meets the drift."""
    case = experiment(Logistic(2, 1), held(1), 2, 0.1, kind)
    exact = FokkerPlanck().estimate(case).std[-1, 0]
    errors = [MonteCarlo(3 * 10**6, 1, 1 / steps).estimate(case).std[-1, 0] - exact for steps in (3, 6, 12)]
    assert orders(errors) == pytest.approx([2, 2], abs=0.45)


def test_the_failure_probability_converges_at_second_order():
    case = experiment(Linear(1.0), rows([0, 1], [0, 1.5]), 0, 0.1, upper=0.8)
    exact = FokkerPlanck().estimate(case).failure_probability
    errors = [
        MonteCarlo(4 * 10**6, 0, 1 / steps).estimate(case).failure_probability - exact for steps in (2, 4, 8)
    ]
    assert orders(errors) == pytest.approx([2, 2], abs=0.45)


def test_the_step_for_one_coordinate_agrees_with_the_general_one():
    one = MonteCarlo(200_000).estimate(logistic_step(1, 1))
    two = MonteCarlo(200_000).estimate(logistic_step(np.array([1, 0]), 1, copies=2))
    assert two.failure_probability == pytest.approx(one.failure_probability, rel=0.03)
    assert two.work.std == pytest.approx(one.work.std, rel=0.01)


def test_a_community_written_out_in_full_takes_one_operation_for_each_species():
    names = list("abcde")
    drift = [
        f"2*{name}" + "".join(f" - 0.{k + 1}*{name}*{other}" for k, other in enumerate(names))
        for name in names
    ]
    model = ExpressionModel(names, drift)
    assert len(model.packed.tape.code) == 5
    assert_heun(model, np.random.default_rng(0).uniform(size=(32, 5)), 0.01)

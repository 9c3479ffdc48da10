"""Noise amplitudes that are formulas: their weak order, and their edges."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, linalg, special

from equishift.models import ExpressionModel, Linear, Logistic
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.time_grid import hold
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.sampling.packing import system_of
from tests.support.experiments import assert_agrees, experiment, held, rows, with_formulas
from tests.support.hard_experiments import CASES


def exact_moment(powers, duration):
    """Return E[xᵃyᵇ] from (1, 1) for dx = −x dt + 0.6·y dW₁ and dy = −y dt + 0.6·x dW₂, exactly."""
    basis = [each for each in product(range(5), repeat=2) if sum(each) == sum(powers)]
    generator = -sum(powers) * np.eye(len(basis))
    for row, (a, b) in enumerate(basis):
        if a >= 2:
            generator[row, basis.index((a - 2, b + 2))] += 0.18 * a * (a - 1)
        if b >= 2:
            generator[row, basis.index((a + 2, b - 2))] += 0.18 * b * (b - 1)
    return linalg.expm(duration * generator).sum(axis=1)[basis.index(powers)]


def ends(case, steps, trials):
    batch = new_batch(case.start, open_streams(0, 0, trials), trials)
    advance(system_of(case), hold(case.protocol.control[0], case.window / steps, steps), batch)
    return batch.state


def test_noise_that_does_not_commute_is_of_weak_order_two():
    case = with_formulas(experiment(Linear(np.eye(2)), held(1, 0, 2), 1, 0), "0.6*q2", "0.6*q1")
    coarse, fine = (ends(case, steps, 2**21) for steps in (2, 4))
    errors = [np.mean(states**2) - exact_moment((2, 0), 1) for states in (coarse, fine)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.4)
    assert np.mean(fine.prod(axis=0) ** 2) == pytest.approx(exact_moment((2, 2), 1), abs=5e-4)


def test_one_step_has_the_moments_that_the_levy_area_gives():
    """dx = y dW₁ and dy = x dW₂ are uncorrelated, of variance h + h²/2. Without the area each is h²/4 off."""
    x, y = ends(
        with_formulas(experiment(Linear(np.zeros((2, 2))), held(1, 0, 2), 1, 0), "q2", "q1"), 1, 2**20
    )
    assert np.mean((x - 1) * (y - 1)) == pytest.approx(0, abs=0.01)
    assert [x.var(), y.var()] == pytest.approx([1.5, 1.5], rel=0.01)


def test_a_nonlinear_amplitude_is_of_weak_order_two():
    """x = sinh(W) solves dx = x/2 dt + √(1 + x²) dW, so E[x²] = (e²ᵗ − 1)/2."""
    case = with_formulas(experiment(ExpressionModel("x", "x/2"), held(1), 0, 0), "sqrt(1 + x^2)")
    errors = [np.mean(ends(case, steps, 2**22) ** 2) - np.expm1(2) / 2 for steps in (2, 4)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize(
    "name", [name for name in CASES if name.startswith(("demographic", "environmental"))]
)
def test_a_formula_fails_as_often_as_the_noise_that_it_spells(name):
    case = CASES[name]
    diffusion = 2 * case.noise.diffusion[0]
    formula = f"sqrt({diffusion}*q)" if case.noise.kind == "demographic" else f"sqrt({diffusion})*q"
    estimate = MonteCarlo(30_000).estimate(with_formulas(case, formula))
    assert_agrees(estimate, FokkerPlanck().estimate(case).failure_probability, 0.005)


def test_an_allele_is_lost_as_often_as_kimura_says():
    """Under selection s, an allele at p is lost with the probability 1 − (1 − e^(−sp/D))/(1 − e^(−s/D))."""
    case = experiment(ExpressionModel("p", "p*(1 - p)"), held(14), 0.2, 0, lower=0)
    estimate = MonteCarlo(20_000).estimate(with_formulas(case, "sqrt(p*(1 - p))"))
    assert_agrees(estimate, 1 - np.expm1(-0.4) / np.expm1(-2))
    assert (estimate.blown_up, estimate.mean[-1, 0]) == (0, pytest.approx(1, abs=1e-3))


@pytest.mark.parametrize("formula", ["sqrt(q)", "0.5*q"])
def test_zero_is_never_reached_where_the_true_process_cannot(formula):
    case = experiment(Logistic(-1, 1), held(5, 0.55 * ("sqrt" in formula)), 0.4, 0, lower=0)
    assert MonteCarlo(5000).estimate(with_formulas(case, formula)).failure_probability == 0


def test_a_control_can_set_the_temperature():
    model = ExpressionModel("x", "-x", controls="T")
    case = experiment(model, rows([0, 0.4, 0.5, 0.6, 1], [0, 0, 3, 0, 0]), 0, 0, final_upper=0.3)
    variance = integrate.quad(
        lambda t: (3 - 30 * abs(t - 0.5)) ** 2 * np.exp(2 * t - 2), 0.4, 0.6, points=[0.5]
    )[0]
    assert_agrees(
        MonteCarlo(200_000).estimate(with_formulas(case, "T")), special.ndtr(-0.3 / np.sqrt(variance))
    )


def test_heating_scales_the_variance_of_a_formula():
    case = with_formulas(experiment(Linear(0.0), held(1, 2.0), 0, 0), "u_q")
    batch = new_batch(case.start, open_streams(0, 0, 20_000), 20_000)
    advance(system_of(case).heated(3), hold(np.array([2.0]), 1, 1), batch)
    assert batch.state.var() == pytest.approx(12, rel=0.04)

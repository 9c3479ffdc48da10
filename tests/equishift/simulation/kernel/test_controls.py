"""Named controls, amounts, inertia, work and final bounds, against exact answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

from equishift.models import ExpressionModel, Linear, Logistic, LotkaVolterra, Perturbation, Potential, Trap
from equishift.protocols.protocol import Protocol
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.time_grid import hold
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.sampling.packing import system_of
from equishift.simulation.simulated_escape import Escape, SimulatedEscape
from tests.support.experiments import (
    LOGISTIC_REFERENCES,
    assert_agrees,
    codes,
    experiment,
    held,
    logistic_step,
    rows,
    thermal,
)

DOSED = LotkaVolterra(
    [1, 0.5, -0.2],
    [[-1, -0.2, 0], [0.1, -1, -0.3], [0, 0.4, -1]],
    controls=[Perturbation("drug", [-2, 0.3, 0]), Perturbation("transplant", [0, 0, -0.1], [0, 0.2, 0.8])],
)
TOGGLE = ExpressionModel(
    ["U", "V"], ["156.25/(1 + V^2.5) - U", "15.6/(1 + U/(1 + I)^2) - V"], controls="I", nonnegative=True
)
ONE_SPECIES = LotkaVolterra(
    1.0, -1.0, controls=[Perturbation("harvest", -1), Perturbation("stock", inflow=2)]
)
TWO_KNOBS = ExpressionModel("x", "-k*(x - c) + sin(c)", controls=["k", "c"])


@pytest.mark.parametrize("model", [DOSED, TOGGLE, ONE_SPECIES, TWO_KNOBS])
def test_a_noise_free_path_under_named_controls_converges_at_second_order(model):
    random = np.random.default_rng(0)
    protocol = Protocol(np.array([0, 0.5, 0.5, 1.25, 2]), random.uniform(0, 2, (5, model.control_size)))
    start = state = random.uniform(1, 2, model.size)
    for span in (0, 0.5), (0.5, 1.25), (1.25, 2):
        state = integrate.solve_ivp(
            lambda t, q: model.velocity(q, protocol.at(np.array(t))), span, state, rtol=1e-11, atol=1e-11
        ).y[:, -1]
    case = experiment(model, protocol, start, 0.0, lower=-1)
    errors = [
        np.abs(MonteCarlo(1, 0, step).estimate(case).mean[-1] - state).max() for step in (1 / 64, 1 / 128)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)
    np.testing.assert_allclose(MonteCarlo(1).estimate(case).mean[-1], state, rtol=2e-3)


@pytest.mark.parametrize(
    "model",
    [
        ExpressionModel("q", "2*q - q^2 + u", controls="u", nonnegative=True),
        LotkaVolterra(2.0, -1.0, controls=[Perturbation("u", inflow=1)]),
    ],
)
@pytest.mark.parametrize("kind", ["additive", "demographic", "environmental"])
def test_a_named_inflow_fails_as_often_as_an_added_one(model, kind):
    added = logistic_step(1, 1, kind=kind, lower=0.3 * (kind == "environmental"))
    plain, named = (MonteCarlo(40_000).estimate(replace(added, model=each)) for each in (added.model, model))
    assert_agrees(named, plain.failure_probability)
    assert named.work is None
    assert plain.work is not None


@pytest.mark.parametrize("kind", ["demographic", "environmental"])
@pytest.mark.parametrize("trickle", [1e-7, 1e-30])
def test_an_inflow_never_kills_a_rare_species(trickle, kind):
    protocol = rows([0, 5, 5.2, 6], [trickle, trickle, 0.1, 0.1])
    # Demographic noise cannot reach 0 while the inflow is at least D.
    diffusion = 1e-3 if kind == "environmental" else trickle / 2
    case = experiment(Logistic(-1, 1), protocol, trickle, diffusion, kind, lower=0)
    assert MonteCarlo(320).estimate(case).failure_probability == 0


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("begin", [1.013, 1.047])
def test_a_short_small_pulse_founds_a_population_on_time(begin, named):
    model = LotkaVolterra(2.0, -1.0, controls=[Perturbation("u", inflow=1)] * named)
    protocol = rows([0, begin, begin + 1e-4, begin + 2e-4, 11], [0, 0, 1e-5, 0, 0])
    exact = 2 / (1 + 2e9 * np.exp(-2 * (11 - begin)))
    found = MonteCarlo(32).estimate(experiment(model, protocol, 0, 1e-9, "environmental")).mean[-1, 0]
    assert found == pytest.approx(exact, rel=0.005)


def test_a_control_that_acts_through_its_square_is_not_averaged_away():
    time = np.linspace(0, 1, 2001)
    case = experiment(
        ExpressionModel("x", "u^2 - x", controls="u"), rows(time, np.sin(40 * np.pi * time)), 0, 0.0
    )
    assert MonteCarlo(1).estimate(case).mean[-1, 0] == pytest.approx(-np.expm1(-1) / 2, rel=0.002)


def test_a_brief_stiff_dose_sets_the_step():
    model = ExpressionModel("x", "1 - (1 + u)*x", controls="u")
    case = experiment(model, rows([0, 0.37, 0.37, 0.39, 0.39, 0.4], [0, 0, 300, 300, 0, 0]), 1, 0.0)
    dosed = 1 / 301 + 300 / 301 * np.exp(-301 * 0.02)
    assert MonteCarlo(1).estimate(case).mean[-1, 0] == pytest.approx(
        1 - (1 - dosed) * np.exp(-0.01), rel=0.005
    )


def test_only_the_amounts_are_kept_from_turning_negative():
    model = ExpressionModel(["a", "b"], ["0.2 - a", "0.2 - b - 0*sqrt(a)"], nonnegative=["a"])
    estimate = MonteCarlo(40_000).estimate(experiment(model, held(6, 0, 2), 0.2, 0.25))
    reflected = stats.truncnorm(-0.4, np.inf, 0.2, 0.5)
    assert estimate.failure_probability == 0
    np.testing.assert_allclose(estimate.mean[-1], [reflected.mean(), 0.2], atol=0.008)
    np.testing.assert_allclose(estimate.std[-1], [reflected.std(), 0.5], atol=0.008)


def test_an_absent_amount_that_another_feeds_gets_its_noise():
    model = ExpressionModel(["x", "y"], ["0", "x - y"], nonnegative=True)
    case = experiment(model, held(8, 0, 2), [0.6, 0], [0, 0.5], "demographic")
    assert MonteCarlo(6400).estimate(case).std[-1, 1] ** 2 == pytest.approx(0.3, rel=0.1)


def test_inertia_is_of_second_order():
    """The state is Gaussian, and its moments are exponentials of matrices."""
    model = Potential("x", "(x - u)^2/2", "u", mass=1, friction=0.5, thermal_energy=0.01)
    matrix = np.array([[0, 1], [-1, -0.5]])
    stationary, flow = 0.01 * np.eye(2), linalg.expm(3 * matrix)
    covariance, system = stationary - flow @ stationary @ flow.T, system_of(thermal(model, held(3), 0))
    errors = []
    for steps in 4, 8, 16:
        batch = new_batch(np.array([1.0, 0.0]), open_streams(0, 0, 2**20), 2**20)
        advance(system, hold(np.zeros(1), 3 / steps, steps), batch)
        gaps = batch.state.mean(axis=1) - flow[:, 0], np.cov(batch.state) - covariance
        errors.append([np.linalg.norm(gap) for gap in gaps])
    mean_orders, covariance_orders = np.log2(np.divide(errors[:-1], errors[1:])).T
    assert mean_orders == pytest.approx([2, 2], abs=0.2)
    assert covariance_orders.min() > 1.8


HAIRPIN = Trap(
    1.5,
    302.973,
    drag_pn_s_per_nm=4.183e-7,
    potential="-4.183*log(exp(-0.054557*x^2) + exp(-0.054557*(x - 28)^2))",
)


@pytest.mark.parametrize(
    ("model", "protocol", "start", "mean"),
    [
        (Potential("x", "u*x^2/2", "u"), rows([0, 1], [1, 2]), 0, 0.412466),
        (Potential("x", "u*x^4/4", "u"), rows([0, 1], [1, 5]), 0, 0.481706),
        (Potential("x", "16*((x^2 - 1)^2/4 - u*x)", "u"), rows([0, 2], [-1, 1]), -1.324717957, 16.111),
        (HAIRPIN, rows([0, 1e-5], [0, 40]), 0, 24.80 * 4.183),
    ],
)
def test_the_mean_work_of_a_ramp(model, protocol, start, mean):
    """The references are from Fokker–Planck solves, extrapolated in the lattice and the step."""
    work = MonteCarlo(40_000).estimate(thermal(model, protocol, start)).work
    assert work.mean == pytest.approx(mean, abs=3.5 * work.std / 200 + 1e-3 * mean)


@pytest.mark.parametrize(
    "energy",
    [
        "(x - a)^2/2 + b*y^2 + x*y",
        "(x - a)^2 + (y - a - 2*b)^2",
        "abs(x - a) + exp(b*y)",
        "a*x^3 + b",
        "a*x*y + b*x",
    ],
)
@pytest.mark.parametrize("mass", [None, 2.0])
def test_without_noise_the_work_is_the_integral_of_the_force_on_the_controls(energy, mass):
    model = Potential(["x", "y"], energy, ["a", "b"], mass=mass)
    protocol = Protocol(np.array([0, 0, 1, 1.0]), np.array([[0.1, 1], [0.3, 0.5], [0.5, 1.5], [0.2, 0.7]]))
    start, slope = np.linspace(2, 0.5, model.size), protocol.control[2] - protocol.control[1]

    def rate(time, state):
        q, u = state[:-1], protocol.control[1] + time * slope
        power = (model.energy(q, u + 1e-6 * slope) - model.energy(q, u - 1e-6 * slope)) / 2e-6
        return [*model.velocity(q, u), power]

    *end, work = integrate.solve_ivp(rate, (0, 1), [*start, 0], rtol=1e-9, atol=1e-9).y[:, -1]
    for state, row in (start, 0), (np.array(end), 2):
        work += model.energy(state, protocol.control[row + 1]) - model.energy(state, protocol.control[row])
    found = MonteCarlo(1, 0, 1e-3).estimate(experiment(model, protocol, start, 0.0)).work
    assert found.mean == pytest.approx(work, rel=1e-4)


def test_final_bounds_count_the_survivors_that_end_outside():
    case = experiment(
        Linear(np.eye(2)), held(1, 0, 2), [1, 0], 0.5, final_lower=[0, -np.inf], final_upper=[1, 1]
    )
    estimate = MonteCarlo(100_000).estimate(replace(case, require_basin=True, target=np.zeros(2)))
    deviation, mean = np.sqrt(-np.expm1(-2) / 2), np.exp(-1)
    within = np.ptp(special.ndtr((np.array([0, 1]) - mean) / deviation)) * special.ndtr(1 / deviation)
    assert_agrees(estimate, 1 - within)
    assert (estimate.outside_final, estimate.outside_basin) == (round(1e5 * estimate.failure_probability), 0)
    assert estimate.survival[-1] == 1


def test_a_well_with_a_flat_bottom_has_a_basin():
    model = Potential("x", "u*(x^4/4 - x^6/24)", "u", thermal_energy=0.5)
    case = thermal(model, held(1, 1.0), 0, initial="point", require_basin=True)
    by_basin = MonteCarlo(20_000, 0, 0.005).estimate(case)
    by_bounds = MonteCarlo(20_000, 0, 0.005).estimate(
        replace(case, require_basin=False, final_lower=-2, final_upper=2)
    )
    assert by_basin.outside_basin == by_bounds.outside_final > 20


def test_the_edge_of_the_domain_is_found_under_named_controls():
    added = experiment(ExpressionModel("q", "1 - sqrt(q)"), held(2), 1, 0.3)
    named = replace(added, model=ExpressionModel("q", "u - sqrt(q)", controls="u"), protocol=held(2, 1.0))
    plain, found = (MonteCarlo(20_000).estimate(each) for each in (added, named))
    assert_agrees(found, plain.failure_probability)
    assert "blown_up" in codes(found)


def test_an_escape_time_under_a_named_control():
    """The logistic model's mean time to extinction at u = 0 and D = 1 is 7.025699, by quadrature."""
    model = ExpressionModel("q", "r*q - q^2", controls="r")
    case = logistic_step(1, 1)
    low, high = (
        SimulatedEscape(8000)
        .estimate(Escape(model, case.start, case.start, case.noise, case.lower, case.upper))
        .interval
    )
    assert low - 0.1 < 7.025699 < high + 0.1


def test_a_named_control_meets_the_reference():
    model = ExpressionModel("q", "2*q - q^2 + u", controls="u")
    assert_agrees(
        MonteCarlo(500_000).estimate(replace(logistic_step(1, 1), model=model)), LOGISTIC_REFERENCES[1, 1]
    )


def test_a_bit_is_erased_as_often_as_the_density_says():
    """A Fokker–Planck solve leaves 0.03091 of the density below 0."""
    model = Potential("x", "a*(x^2 - 1)^2 - b*x", ["a", "b"])
    protocol = Protocol(np.array([0, 0.3, 0.8, 1]), np.array([[8, 0], [1, 0], [1, 8], [8, 0.0]]))
    estimate = MonteCarlo(16_000).estimate(thermal(model, protocol, -1, initial="boltzmann", final_lower=0))
    assert_agrees(estimate, 0.03091)
    assert codes(estimate) == []

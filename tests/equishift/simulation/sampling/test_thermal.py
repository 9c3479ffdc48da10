"""First states follow the stationary law, which quadrature on a grid gives independently."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from equishift import Problem, Start, Target, methods, simulate
from equishift.errors import InvalidRequestError
from equishift.models import ExpressionModel, Linear, LotkaVolterra, Periodic, Potential, Trap
from equishift.protocols.protocol import Protocol
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.sampling.packing import system_of
from equishift.simulation.sampling.thermal import thermal_states
from equishift.simulation.sampling.time_step import choose_step
from tests.support.experiments import assert_agrees, codes, experiment, held, thermal, with_formulas

DRAWS = 32_000
ERASURE = "x^2/2 + c1^2/2 - c1*abs(x - c0) + c1*abs(c0)"


def law_of(case, record=None):
    choice = choose_step(case, 16)
    return thermal_states(case, system_of(case), choice.resolution.step, choice.spread, record)


def draws(case, count=DRAWS):
    return law_of(case).draw(open_streams(0, 0, count))


def assert_follows(values, grid, log_density):
    """Compare with a density on a grid, whose first axis is that of the values."""
    mass = special.softmax(log_density).reshape(len(grid), -1).sum(axis=1)
    assert stats.kstest(values, lambda x: np.interp(x, grid, np.cumsum(mass) - mass / 2)).pvalue > 1e-3


def sticky(stiffness, potential):
    return Trap(stiffness, 298.15, drag_pn_s_per_nm=1e-5, potential=potential)


@pytest.mark.parametrize(
    "model",
    [
        sticky([0.01, 0.2], "-16*exp(-x^2/18)"),
        sticky([0.01, 0.01], "-16*exp(-(x^2 + y^2)/18)"),
        sticky([0.01, 0.01], "-30*exp(-(x^2 + y^2)/12)"),
        sticky([0.02, 0.02], "-20*exp(-(0.8*x + 0.6*y)^2/8)"),
        pytest.param(Potential(["x", "y"], "x^2/200 + 2*(y - x^2/20)^2"), marks=pytest.mark.slow),
        Potential(["x", "y"], "(x/20)^4 + (y/10)^4"),
    ],
)
def test_a_thermal_start_in_two_coordinates_is_boltzmanns(model):
    states, grid = draws(thermal(model, held(1e-3, 0, 2), 0)), np.linspace(-100, 100, 801)
    log_density = (
        -model.energy(np.stack(np.meshgrid(grid, grid, indexing="ij"), -1), np.zeros(2))
        / model.thermal_energy
    )
    assert_follows(states[0], grid, log_density)
    assert_follows(states[1], grid, log_density.T)


@pytest.mark.parametrize(
    ("stiffness", "potential", "failure"),
    [([0.01, 0.2], "-16*exp(-x^2/18)", 0.1039), ([0.01, 0.01], "-16*exp(-(x^2 + y^2)/18)", 0.520)],
)
def test_a_bead_is_pulled_off_a_sticky_site_as_often_as_the_density_says(stiffness, potential, failure):
    """The references are Fokker–Planck solves from the Boltzmann density."""
    problem = Problem(sticky(stiffness, potential), Target(control=[20, 0]), 1e-3, start=Start(state=0))
    estimate = simulate(problem, methods.Ramp(), MonteCarlo(16_000))
    assert_agrees(estimate, failure)


@pytest.mark.parametrize("size", [8, pytest.param(40, marks=pytest.mark.slow)])
def test_one_soft_coordinate_among_many_is_found(size):
    names = [f"x{i}" for i in range(size - 1)]
    model = Potential(
        [*names, "y"], "y^2/800 - 4*exp(-y^2/18) + " + " + ".join(f"{name}^2" for name in names)
    )
    grid = np.linspace(-120, 120, 4001)
    states = draws(thermal(model, held(1, 0, size), 0), 3200)
    assert_follows(states[-1], grid, 4 * np.exp(-(grid**2) / 18) - grid**2 / 800)


@pytest.mark.slow
def test_independent_bits_fill_all_their_wells():
    names = list("abcd")
    model = Potential(names, " + ".join(f"6*({name}^2 - 1)^2" for name in names))
    states = draws(thermal(model, held(1, 0, 4), -1, initial="boltzmann"), 3200)
    assert stats.chisquare(np.bincount(2 ** np.arange(4) @ (states > 0), minlength=16)).pvalue > 1e-3


def test_an_absent_species_stays_absent():
    model = LotkaVolterra([1, -0.1, 1.2], [[-1, -0.3, -0.2], [-0.4, -1, 0.3], [-0.1, -0.5, -1]])
    start = np.insert(np.linalg.solve([[1, 0.2], [0.1, 1]], [1, 1.2]), 1, 0)
    states = draws(experiment(model, held(1, 0, 3), start, 0.01, "environmental", initial="thermal"), 64)
    assert (states[1] == 0).all()
    assert states[0].std() > 0.05


def test_a_drift_that_is_a_gradient_has_an_energy_too():
    model = ExpressionModel(["x", "y"], ["-x/400 - 4/9*x*exp(-x^2/18)", "-3*y"])
    grid = np.linspace(-120, 120, 4001)
    states = draws(experiment(model, held(1, 0, 2), 0, [1, 0.2], initial="thermal"), 6400)
    assert_follows(states[0], grid, 4 * np.exp(-(grid**2) / 18) - grid**2 / 800)


@pytest.mark.parametrize("initial", ["thermal", "boltzmann"])
@pytest.mark.parametrize("others", ["", " + 3*y^2"])
def test_boltzmann_fills_every_well_and_thermal_only_the_first(others, initial):
    model = Potential(["x", "y"][: 1 + bool(others)], "3*(x^2 - 1)^2 - 0.5*x" + others)
    left, top, _ = np.sort(np.roots([12, 0, -12, -0.5]))
    case = thermal(model, held(1, 0, model.size), [left, 0][: model.size], initial=initial)
    grid = np.linspace(-3, top if initial == "thermal" else 3, 4001)
    assert_follows(draws(case)[0], grid, 0.5 * grid - 3 * (grid**2 - 1) ** 2)


@pytest.mark.parametrize("mass", [None, 3.0])
def test_wells_that_meet_in_a_cusp_have_their_weights_and_velocities_are_maxwells(mass):
    model, control = Potential("x", ERASURE, ["c0", "c1"], mass=mass), np.array([0.07, 5.0])
    protocol = Protocol(np.array([0.0, 1.0]), np.stack([control, control]))
    states = draws(thermal(model, protocol, [-5, 0][: model.size], initial="boltzmann"), 128_000)
    assert stats.binomtest(np.count_nonzero(states[0] > 0), 128_000, special.expit(-0.7)).pvalue > 1e-3
    assert np.count_nonzero(np.abs(states[0]) < 1) < 15
    if mass:
        assert stats.kstest(states[1], stats.norm(0, mass**-0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("others", ["", " + y^2"])
def test_weighted_draws_visit_a_well_of_tiny_mass(others):
    model = Potential(["x", "y"][: 1 + bool(others)], "40*(x^2 - 1)^2 + 12*x" + others)
    start = [np.roots([160, 0, -160, 12]).min(), 0][: model.size]
    law = law_of(thermal(model, held(1, 0, model.size), start, initial="boltzmann"))
    states, weights = law.draw_weighted(open_streams(0, 0, DRAWS))
    grid = np.linspace(-2, 2, 4001)
    exact = special.softmax(-40 * (grid**2 - 1) ** 2 - 12 * grid)[grid > 0].sum()
    assert np.mean(weights * (states[0] > 0)) == pytest.approx(exact, rel=0.1, abs=0)
    assert exact < 1e-9


@pytest.mark.parametrize("inflow", [0.1, 2.0])
def test_a_density_that_is_infinite_at_zero(inflow):
    case = experiment(Linear(1.0), held(1, inflow), inflow, 0.5, "demographic", initial="thermal")
    for each in case, with_formulas(case, "sqrt(q)"):
        assert stats.kstest(draws(each)[0], stats.gamma(2 * inflow, scale=0.5).cdf).pvalue > 1e-3


def test_a_density_with_a_heavy_tail():
    case = experiment(Linear(1.0), held(1, 1.0), 1, 1.0, "environmental", initial="thermal")
    assert stats.kstest(draws(case)[0], stats.invgamma(2).cdf).pvalue > 1e-3


def test_a_boundary_cuts_a_gaussian_off():
    case = experiment(Linear(np.eye(2)), held(1, 0, 2), 0, 1.0, lower=[-0.5, -np.inf], initial="thermal")
    assert stats.kstest(draws(case)[0], stats.truncnorm(-0.5, np.inf).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("model", "start", "initial"),
    [
        (Periodic(), 0.5, "boltzmann"),
        (ExpressionModel("q", "q^2 - 1"), -1, "boltzmann"),
        (ExpressionModel("q", "-4*q*exp(-q^2)"), 0, "thermal"),
        (Potential(["x", "y"], "y^2 - 3*cos(x)"), 0, "boltzmann"),
        (Potential(["x", "y"], "y^2 + x^2 - x^3/5"), 0, "boltzmann"),
    ],
)
def test_a_law_that_cannot_be_normalised_is_refused_and_boundaries_cure_that(model, start, initial):
    case = experiment(model, held(1, 0, model.size), start, 1.0, initial=initial)
    with pytest.raises(InvalidRequestError, match="absorbing"):
        law_of(case)
    assert np.abs(draws(replace(case, lower=case.start - 4, upper=case.start + 4), 64) - start).max() < 4


def test_without_an_energy_the_dynamics_mix_for_as_long_as_it_takes():
    """A rotation keeps a round density as it is, but the drift is then no gradient."""
    pull = "(1/40 + 3*exp(-(x^2 + y^2)/2))"
    model = ExpressionModel(["x", "y"], [f"-{pull}*x - y/10", f"-{pull}*y + x/10"])
    case, grid = experiment(model, held(1, 0, 2), 0, 1.0, initial="thermal"), np.linspace(-40, 40, 401)
    law, squares = law_of(case), grid**2 + grid[:, None] ** 2
    assert law.record["is_mixed"]
    assert_follows(law.draw(open_streams(0, 0, 1024))[0], grid, 3 * np.exp(-squares / 2) - squares / 80)


def test_wells_that_the_dynamics_do_not_mix_get_a_warning(monkeypatch):
    monkeypatch.setattr("equishift.simulation.sampling.first_states.mixing._CHECK_SECONDS", 0.05)
    model = ExpressionModel(["x", "y"], ["x - x^3", "x - y"])
    case = experiment(model, held(0.1, 0, 2), -1, 0.01, initial="boltzmann")
    assert "not_mixed" in codes(MonteCarlo(32).estimate(case))
    assert "not_mixed" not in codes(MonteCarlo(32).estimate(replace(case, initial="thermal")))


def test_a_draw_depends_on_its_own_stream_alone_and_survives_json():
    case = thermal(sticky([0.01, 0.01], "-16*exp(-(x^2 + y^2)/18)"), held(1e-3, 0, 2), 0)
    law = law_of(case)
    again = law_of(case, json.loads(json.dumps(law.record)))
    whole, part = open_streams(0, 0, 4096), open_streams(0, 96, 32)
    np.testing.assert_allclose(law.draw(whole)[:, 96:128], again.draw(part), rtol=1e-12)
    assert np.array_equal(whole[:, 96:128], part)

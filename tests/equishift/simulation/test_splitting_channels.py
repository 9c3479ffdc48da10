"""Splitting where a nonlinear coupling is the way to fail, and the warnings where it cannot be sure."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special

from benchmarks.plane_reference import failure_probability
from benchmarks.splitting_cases import cases
from equishift.models import DoubleWell, ExpressionModel, Linear, Potential
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.sampling import channels
from equishift.simulation.setup import build_experiment
from equishift.simulation.splitting import Splitting
from schemas.errors import validate
from schemas.problems import ProblemRequest
from tests.support.experiments import assert_agrees, codes, experiment, held, rows

# From the backward Kolmogorov equation on the plane, by benchmarks/plane_reference.py. The last test of this
# file computes them again.
HIDDEN_CHANNEL, TWO_CHANNELS, NARROW_WINDOW = 1.73e-13, 1.68e-14, 1.98e-8


def requested(**fields):
    request = validate(
        ProblemRequest, {"method": "ramp", "cost": "effort", "target": {"control": 0}, **fields}
    )
    problem = request.problem()
    return build_experiment(problem.model, request.solve(), problem.conditions)


def formulas(variables, *drift, **fields):
    return {"kind": "expression", "variables": list(variables), "drift": list(drift), **fields}


def assert_found(case, exact, width=1.6, seed=0):
    estimate = Splitting(1, seed).estimate(case)
    low, high = estimate.failure_interval
    assert_agrees(estimate, exact)
    assert high < width * low
    assert codes(estimate) == []


def push(x, y):
    """x cannot well reach 0.7 alone, but is driven there while y lies near 0.55."""
    return f"-({x}) + 3*exp(-(({y}) - 0.55)^2/0.006)"


def narrow_window(variables="xy", drift=None, start=0.0, diffusion=0.008, upper=None):
    model = ExpressionModel(list(variables), list(drift or (push("x", "y"), "-y")))
    upper = np.array([{"x": 0.7, **(upper or {})}.get(name, np.inf) for name in variables])
    return experiment(model, held(4, 0, model.size), np.array(start), np.array(diffusion), upper=upper)


def test_a_coordinate_that_cannot_fail_drives_one_that_can():
    model, noise = formulas("xy", "-x + 6*y^8/(0.7^8 + y^8)", "-y"), {"diffusion": 0.007}
    case = requested(
        model=model, start={"state": 0}, duration=1, window=5, noise=noise, absorbing={"upper": [0.7, None]}
    )
    assert_found(case, HIDDEN_CHANNEL)


def test_two_mirrored_channels():
    model, noise = formulas("xy", "x - x^3 - 10*x*y^2", "-(1 + x^2)*y"), {"diffusion": 0.005}
    case = requested(
        model=model,
        start={"state": [-1, 0]},
        duration=1,
        window=10,
        noise=noise,
        absorbing={"upper": [0, None]},
    )
    assert_found(case, TWO_CHANNELS, seed=1)


SAME_PROBLEM = {
    "shifted": lambda: narrow_window(
        drift=(push("x - 500", "y + 30"), "-(y + 30)"), start=(500, -30), upper={"x": 500.7}
    ),
    "rescaled": lambda: narrow_window(
        drift=(f"1e4*({push('x/1e4', 'y*1e6')})", "-y"), diffusion=(8e5, 8e-15), upper={"x": 7e3}
    ),
    "permuted": lambda: narrow_window("yx", ("-y", push("x", "y"))),
    "rotated": lambda: narrow_window("xabcd", (push("x", "(a - b + c - d)/2"), "-a", "-b", "-c", "-d")),
    "with an uncoupled coordinate": lambda: narrow_window("zxy", ("-z/100 - z^3", push("x", "y"), "-y")),
    "with an unreachable boundary": lambda: narrow_window(upper={"y": 3}),
}


@pytest.mark.parametrize(("seed", "name"), list(enumerate(SAME_PROBLEM)))
def test_the_same_problem_in_another_guise(seed, name):
    assert_found(SAME_PROBLEM[name](), NARROW_WINDOW, seed=seed)


def test_a_named_control_and_a_noise_formula():
    def case(size):
        return requested(
            model=formulas("xy"[:size], *["u - x", "x - y"][:size], controls=["u"]),
            start={"state": 0},
            target={"control": 0.3},
            duration=2,
            noise={"kind": "expression", "amplitude": ["0.13*sqrt(1 + 2*x^2 + u)", "0.1"][:size]},
            absorbing={"upper": [1, None][:size]},
        )

    assert_found(case(2), FokkerPlanck().estimate(case(1)).failure_probability)


def test_final_bounds_on_a_bead_with_mass():
    """At rest in its trap the position is a standard normal at every time."""
    model = Potential("x", "(x - u)^2/2", "u", mass=1)
    case = experiment(
        model, held(1), 0, model.noise.diffusion, initial="thermal", final_upper=np.array([6, np.inf])
    )
    assert_found(case, special.ndtr(-6), width=2)


@pytest.mark.parametrize("size", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_boltzmann_start_in_a_well_that_no_plain_trial_would_be_drawn_from(size):
    model = Potential(list("xy"[:size]), "16*(x^2 - 1)^2 + (9 - u)*x" + " + 60*y^2" * (size - 1), "u")
    start, bound = np.array([-1.0639, 0][:size]), np.array([0.3, np.inf][:size])
    case = experiment(model, held(0.05), start, 1, initial="boltzmann", final_upper=bound)
    right, whole = (
        integrate.quad(lambda x: np.exp(-16 * (x * x - 1) ** 2 - 9 * x), low, 3, epsabs=0, points=[1])[0]
        for low in (0.3, -3)
    )
    assert_found(case, right / whole, width=2)


def test_a_move_between_basins_that_falls_back():
    pushed = [0, 0, 3, 3], [0, 1, 1, 0]
    exact = FokkerPlanck().estimate(
        experiment(DoubleWell(), rows(*pushed), -1, 0.01, target=1, require_basin=True)
    )
    model, ends = ExpressionModel(["x", "y"], ["x - x^3", "-y"]), np.array([[-1.0, 0], [1, 0]])
    case = experiment(model, rows(*pushed, 2), ends[0], 0.01, target=ends[1], require_basin=True)
    assert_found(case, exact.failure_probability, width=2)


@pytest.mark.slow
def test_a_driver_that_needs_four_coordinates_at_once_is_found_with_every_seed():
    """Each of the four must come within about 0.1 of 0.28, at an action of 12.5. Alone, x needs 35."""
    near = "(a - 0.28)^2 + (b + 0.28)^2 + (c - 0.28)^2 + (d + 0.28)^2"
    case = narrow_window("xabcd", (f"-x + 12*exp(-({near})/0.015)", "-a", "-b", "-c", "-d"), diffusion=0.007)
    assert all(Splitting(1, seed).plan(case).settings["action"] < 15 for seed in range(4))


@pytest.mark.slow
def test_an_explosion_is_not_taken_for_a_cheap_path():
    """The unstable cycle at r² = 1/3 lies at an action of (r²/2 − 3r⁴/4)/D = 16.7."""
    decay = "(1 - 3*(x^2 + y^2))"
    case = narrow_window(drift=(f"-{decay}*x - 2*y", f"2*x - {decay}*y"), diffusion=0.005)
    assert 16 < Splitting(1, time_step=0.01).plan(case).settings["action"] < 19


def test_an_estimate_that_misses_a_known_channel_is_flagged():
    case, estimator = narrow_window(), Splitting(1)
    plan = estimator.plan(case)
    assert json.loads(json.dumps(plan.settings, allow_nan=False)) == plan.settings
    blind = {**plan.settings["importance"], "channels": [], "shares": [[0, 1], [0, 0]], "floor": 1e-17}
    plan = replace(plan, settings={**plan.settings, "importance": blind})
    estimate = estimator.conclude(case, plan, estimator.run(case, plan, 0))
    assert estimate.failure_probability < NARROW_WINDOW / 1000
    assert "missed_channel" in codes(estimate)


def test_a_model_too_large_to_search_is_flagged_unless_it_is_linear(monkeypatch):
    monkeypatch.setattr(channels, "_SEARCH_SECONDS", 0.0)
    assert "unverified_channels" in codes(Splitting(1).estimate(narrow_window()))
    linear = experiment(Linear([[1, -1], [0, 1]]), held(1, 0, 2), 0, 0.02, upper=np.array([0.7, np.inf]))
    assert codes(Splitting(1).estimate(linear)) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["Hill 8, brief", "basin, turned by 0.6", "shear", "excitable", "predator and prey"]
)
def test_against_the_fokker_planck_equation_on_the_plane(name):
    case = next(each for each in cases() if each.name == name)
    assert_found(case.experiment, failure_probability(case.plane)[0], width=2)


@pytest.mark.slow
def test_the_references():
    planes = {each.name: each.plane for each in cases()}
    found = [failure_probability(planes[name])[0] for name in ("Hill 8", "Maier–Stein 10", "narrow window")]
    np.testing.assert_allclose(found, [HIDDEN_CHANNEL, TWO_CHANNELS, NARROW_WINDOW], rtol=5e-3)

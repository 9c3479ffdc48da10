import math

import numpy as np
import pytest
from scipy import integrate, special

from equishift.errors import InvalidRequestError
from equishift.models import DoubleWell, ExpressionModel, Linear, Logistic, Periodic
from equishift.models.noise import Noise
from equishift.protocols.conditions import Conditions
from equishift.simulation.escape_quadrature import mean_escape_time, well_boundaries
from equishift.simulation.setup import noise_of
from equishift.simulation.simulated_escape import Escape


def escape_time(model, control, state, diffusion, kind="additive", lower=-np.inf, upper=np.inf):
    control, state, diffusion, lower, upper = np.array(
        [[control], [state], [diffusion], [lower], [upper]], float
    )
    return mean_escape_time(Escape(model, control, state, Noise(kind, diffusion), lower, upper))


def extinction(control, diffusion, kind="additive", lower=0.0, **more):
    return escape_time(Logistic(2, 1), control, 1 + math.sqrt(1 + control), diffusion, kind, lower, **more)


def assert_time(found, exact, digits=1e-7):
    assert abs(found.log_time - math.log(exact)) <= found.error + digits
    assert found.error < 1e-6


@pytest.mark.parametrize(
    ("diffusion", "control", "exact"),
    [(1, 0, 7.025699), (1, 1, 33.06492), (1, 3, 3027.351), (0.2, 0, 1417.332), (0.2, 1, 2.790281e7)],
)
def test_logistic_references(diffusion, control, exact):
    assert_time(extinction(control, diffusion), exact, digits=4e-7)


@pytest.mark.parametrize("diffusion", [1e-4, 1e-9])
def test_a_time_past_any_float_follows_kramers(diffusion):
    """The boundary is the barrier's top, so the time is half of 2π·exp(ΔU/D)/√|U″U″|, with ΔU = 4/3."""
    kramers = math.log(math.pi / 2) + 4 / 3 / diffusion
    assert extinction(0, diffusion).log_time == pytest.approx(kramers, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "control", "lower"),
    [("demographic", 0, 0), ("demographic", 0.2, 0), ("environmental", 0.1, 0.3)],
)
def test_noise_that_vanishes_at_zero_against_the_double_integral(kind, control, lower):
    diffusion, power = 0.5, 1 if kind == "demographic" else 2

    def psi(q):
        if power == 1:
            return (2 * q - q**2 / 2 + control * math.log(q)) / diffusion
        return (2 * math.log(q) - q - control / q) / diffusion

    def outer(x):
        # The inner integral is taken in ln y, in which it is smooth.
        def inner(z):
            return math.exp(psi(math.exp(z)) - psi(x) + (1 - power) * z) / diffusion

        return integrate.quad(inner, math.log(x), 4)[0]

    exact = integrate.quad(outer, lower, 1 + math.sqrt(1 + control), epsrel=1e-9)[0]
    assert_time(extinction(control, diffusion, kind, lower), exact)


@pytest.mark.parametrize(("length", "rate"), [(1, 1), (1e-6, 1e6), (1e6, 1e-6)])
def test_two_boundaries_at_any_scale(length, rate):
    """For F = −kq between ±b, kT = √π ∫ exp(x²)·erf(x) dx, from 0 to b·√(k/2D)."""
    exact = math.sqrt(math.pi) * integrate.quad(lambda x: math.exp(x**2) * special.erf(x), 0, 2)[0] / rate
    assert_time(escape_time(Linear(rate), 0, 0, rate * length**2 / 8, lower=-length, upper=length), exact)


def test_jumps_in_the_periodic_potential_give_the_lifson_jackson_diffusion():
    """Jumps of one period at the rate 1/T spread as D/I₀(a/2πD)²."""
    model, noise = Periodic(), Noise("additive", np.array([0.05]))
    lower, upper = well_boundaries(model, noise, np.array([0.5]), np.zeros(1))
    assert (lower[0], upper[0]) == pytest.approx((-0.5, 1.5))
    exact = special.i0(1 / (2 * math.pi * 0.05)) ** 2 / (2 * 0.05)
    assert_time(escape_time(model, 0, 0.5, 0.05, lower=lower[0], upper=upper[0]), exact)


@pytest.mark.parametrize(
    ("model", "state", "boundaries"),
    [
        (DoubleWell(), -1, (-np.inf, 1)),
        (ExpressionModel("x", "2*x - x^2"), 2, (0, np.inf)),
        (ExpressionModel("x", "x^3 - 1e-12*x"), 0, (-1e-6, 1e-6)),
    ],
)
def test_default_boundaries_are_the_next_wells_or_else_the_barriers(model, state, boundaries):
    lower, upper = well_boundaries(
        model, Noise("additive", np.ones(1)), np.array([float(state)]), np.zeros(1)
    )
    assert (lower[0], upper[0]) == pytest.approx(boundaries, rel=1e-9, abs=0)


def test_a_single_well_has_no_default_boundaries():
    with pytest.raises(InvalidRequestError, match="absorbing"):
        well_boundaries(Linear(1), Noise("additive", np.ones(1)), np.zeros(1), np.zeros(1))


def test_an_infinite_mean_is_not_given_as_a_large_one():
    never = [
        extinction(0.5, 0.3, "demographic"),
        extinction(0, 0.3, "environmental"),
        extinction(0, 3, "environmental", upper=5),
        extinction(0, 0.3, "demographic", lower=-np.inf, upper=5),
        escape_time(ExpressionModel("x", "-x*exp(-x^2)"), 0, 0, 0.3, lower=-2),
        escape_time(Linear(1), 0, 0, 1, "environmental", lower=-1),
    ]
    assert [found.log_time for found in never] == [math.inf] * 6


def test_a_named_control_and_a_formula_for_the_noise():
    """A harvest h·q leaves the logistic model with a growth rate of 2 − h."""
    model = ExpressionModel("q", "q*(3 - q) - h*q", controls="h", nonnegative=True)
    noise = noise_of(model, Conditions(noise="expression", amplitude="sqrt(h*q)"))
    found = mean_escape_time(
        Escape(model, np.ones(1), np.array([2.0]), noise, np.zeros(1), np.array([np.inf]))
    )
    assert found.log_time == pytest.approx(extinction(0, 0.5, "demographic").log_time, abs=1e-6)

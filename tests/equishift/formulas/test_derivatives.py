"""Derivatives from the tape agree with SymEngine's, and stay a small multiple of its length."""

import numpy as np
import pytest
import symengine as se

from equishift import Problem, Start, Target, solve
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import parse_formula
from equishift.methods import Optimal
from equishift.models import ExpressionModel

X, Y, K = se.symbols("x y k")
TEXTS = [
    "x",
    "3",
    "k*x^2*y - y^3/(k + x) + x*y",
    "sin(x*y) + cos(k*x) + tan(x - y)",
    "asin(x*y) + acos(x/2) + atan(3*y - x)",
    "sinh(x)*cosh(y)/tanh(x + k*y)",
    "exp(-x/y)*log(x + 2*y)*sqrt(k + x*x)",
    "x^y + k^x + (x + y)^k + y^-2.5",
    "abs(x - y)^3 + max(x^2, k*y/3)*min(y, 0.5)",
    "where(x - y, sqrt(x - y), y^2)",
    "where(0.5 - x, where(y - x, log(y - x), x*y), max(sqrt(x - 0.5), y)*x*y) + abs(x*y - 0.2)",
]


@pytest.mark.parametrize("as_data", [False, True])
@pytest.mark.parametrize("text", TEXTS)
def test_values_gradients_and_hessians(text, as_data):
    exact = parse_formula(text, {"x": X, "y": Y, "k": 1.7}, "")
    if as_data:
        template = Formulas([X, Y], [parse_formula(text, {"x": X, "y": Y, "k": K}, ""), X * Y], {K: 0.3})
        formulas = template.with_parameters([1.7])
        assert np.array_equal(formulas.adjoint_tape.code, template.adjoint_tape.code)
    else:
        formulas = Formulas([X, Y], [exact, X * Y])
    points = np.random.default_rng(0).uniform(0.1, 0.9, (8, 2))
    slopes = [exact.diff(X), exact.diff(Y)]
    bends = [(2 * exact - X * Y).diff(a).diff(b) for a in (X, Y) for b in (X, Y)]
    expected = se.Lambdify([X, Y], [exact, *slopes, *bends], backend="lambda")(points)
    assert formulas(points)[:, 0] == pytest.approx(expected[:, 0], rel=1e-12)
    assert formulas.jacobian(points)[:, 0] == pytest.approx(expected[:, 1:3], rel=1e-11)
    hessians = formulas.hessian(points, np.array([2.0, -1.0]))
    assert hessians.reshape(-1, 4) == pytest.approx(expected[:, 3:], rel=1e-10, abs=1e-12)


def test_an_infinite_slope_stays_in_its_own_direction():
    formulas = Formulas([X, Y], [se.sqrt(X) + Y, X**2.5 * Y])
    assert formulas.jacobian(np.array([0.0, 2.0])).tolist() == [[np.inf, 1], [0, 0]]


def long_product(factors):
    return ExpressionModel("x", "-x*" + "*".join(f"cos(x/{10 + index})" for index in range(factors)))


def mean_field(size):
    names = [f"x{index}" for index in range(size)]
    return ExpressionModel(names, [f"-{name} + 0.1*tanh(({' + '.join(names)})/{size})" for name in names])


@pytest.mark.parametrize("model", [long_product(1000), mean_field(200)], ids=["product", "mean field"])
def test_derivatives_do_not_swell(model):
    forward, adjoint = model.formulas.tape, model.formulas.adjoint_tape
    assert len(adjoint.code) + len(adjoint.terms) <= 5 * (len(forward.code) + len(forward.terms))


def test_a_mean_field_costs_what_its_one_mode_does():
    whole = solve(Problem(mean_field(50), Target(0.1), 1, start=Start(state=0)), Optimal())
    mode = solve(Problem(mean_field(1), Target(0.1), 1), Optimal())
    assert whole.cost == pytest.approx(50 * mode.cost, rel=1e-6)


def test_a_long_product_costs_what_its_series_does():
    # The product of the cosines is exp(−x²·Σ1/2k²), up to terms in x⁴ that are under 1e-8 here.
    series = ExpressionModel("x", "-x*exp(-s*x^2)", {"s": sum(0.5 / k**2 for k in range(10, 110))})
    product, short = (
        solve(Problem(model, Target(0.1), 1, start=Start(state=0)), Optimal())
        for model in (long_product(100), series)
    )
    assert product.cost == pytest.approx(short.cost, rel=1e-6)

"""A formula is data: it gives the right number, or an error with its position, and nothing else."""

import math
import operator

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import special

from equishift.errors import EquishiftError, InvalidRequestError, TooLargeError
from equishift.models import ExpressionModel, Potential
from equishift.models.packed import velocity_at


def values_of(text, x=0.7, **parameters):
    """Return the formula's value from NumPy's side and from the tape."""
    model, taped = ExpressionModel("x", text, parameters), np.empty(1)
    velocity_at(model.dynamics, np.array([x]), np.zeros(1), np.empty(model.packed.tape.registers), taped)
    return [model.drift(np.array([x]))[0], taped[0]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -0.49),
        ("2^3^2", 512),
        ("2*x**2 + 1", 1.98),
        ("1/2*x", 0.35),
        ("x^-1 - 1/x", 0),
        ("1e-1 + .5E+1 + 007", 12.1),
        ("cos(pi) + ln(e) + log10(100)", 2),
        ("3 × x − 1e−1", 2),
        (" x +\n\t1 ", 1.7),
        ("max(x, 1) + min(x, 1) + abs(-x) + abs(-2)", 4.4),
        (" + ".join(["sin(x)"] * 600), 600 * math.sin(0.7)),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values(text, expected):
    assert values_of(text) == pytest.approx([expected] * 2)


def test_any_name_can_be_a_parameter():
    parameters = {"lambda": 1, "μ": 2, "gamma": 3, "e": 4, "I": 5, "None": 6, "q0": 7}
    assert values_of(" + ".join(parameters), **parameters) == [28, 28]


@pytest.mark.parametrize(
    ("text", "position", "words"),
    [
        ("x^2 + rat*x", 7, "Did you mean 'rate'"),
        ("x^2 + sinn(x)", 7, "Did you mean 'sin'"),
        ("2x", 2, "operator is missing"),
        ("x(1 - x)", 1, "not a function"),
        ("(x + 1)(x - 1)", 1, "missing *"),
        ("x + * 2", 5, "Bad syntax"),
        ("x +", 3, "Bad syntax"),
        ("x * (1 - x", 5, "no partner"),
        ("x + 1)", 6, "no partner"),
        ("0,5*x", 1, "stray comma"),
        ("sin(x, 2)", 1, "1 argument"),
        ("x + 1/0", 5, "finite real"),
        ("x + sqrt(-1)", 5, "finite real"),
        ("x + 9^9^9^9", 7, "finite real"),
        ("1e999*x", 1, "finite real"),
        ("x.real", 2, "not allowed"),
        ("x[0]", 2, "not allowed"),
        ("__import__('os')", 12, "not allowed"),
        ("x if x else 1", 3, "operator is missing"),
    ],
)
def test_errors_give_their_position(text, position, words):
    with pytest.raises(InvalidRequestError) as caught:
        ExpressionModel("x", text, {"rate": 1})
    assert words in caught.value.detail
    assert (caught.value.pointer, caught.value.facts["position"]) == ("/model/drift/0", position)


@pytest.mark.parametrize(
    "text",
    [
        "x+" * 20_000 + "x",
        "(" * 5000 + "x" + ")" * 5000,
        "-" * 9000 + "x",
        "abs(" * 30 + "x" + ")" * 30,
        "x^" * 99 + "x",
    ],
    ids=lambda text: text[:6],
)
def test_huge_formulas_are_refused(text):
    with pytest.raises(TooLargeError):
        ExpressionModel("x", text)


def test_nested_powers_make_no_huge_integers():
    with pytest.raises(InvalidRequestError):
        ExpressionModel("x", "(" * 12 + "(x + x)" + "^64)" * 12)


BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}
UNARY = {
    "sin": math.sin,
    "exp": math.exp,
    "tanh": math.tanh,
    "atan": math.atan,
    "abs": abs,
    "-": operator.neg,
}
LEAVES = st.sampled_from([("x", 0.7), ("k", 1.3), ("2", 2.0), ("0.5", 0.5), ("3", 3.0)])


def applied(function, *values):
    try:
        result = function(*values)
    except (ArithmeticError, ValueError):
        return math.nan
    # Leave out what is so large, or has cancelled so far, that rounding would decide the comparison.
    return result if all(map(math.isfinite, values)) and 1e-3 < abs(result) < 1e3 else math.nan


def grown(trees):
    unary = st.builds(
        lambda f, a: (f"{f}({a[0]})", applied(UNARY[f], a[1])), st.sampled_from([*UNARY]), trees
    )
    return unary | st.builds(
        lambda f, a, b: (f"({a[0]}) {f} ({b[0]})", applied(BINARY[f], a[1], b[1])),
        st.sampled_from([*BINARY]),
        trees,
        trees,
    )


@settings(max_examples=300)
@given(st.recursive(LEAVES, grown, max_leaves=8))
def test_random_formulas_have_their_values(tree):
    text, expected = tree
    assume(math.isfinite(expected))
    assert values_of(text, k=1.3) == pytest.approx([expected] * 2, rel=1e-7)


PIECES = [
    "x",
    "0",
    "1",
    "-1",
    "2.5",
    "1e308",
    *"+-*/^(),",
    "**",
    "sqrt(",
    "log(",
    "abs(",
    "max(",
    "acos(",
    "tan(",
]


@settings(max_examples=500)
@given(st.text(max_size=12) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_a_usable_model_or_an_error_of_ours(text):
    try:
        model = ExpressionModel("x", text)
    except EquishiftError as error:
        pointer = error.pointer
    else:
        state, pointer = np.ones(1), "/model/drift/0"
        assert model.curvature(state, state).shape == (1, 1)
        assert len(model.packed.tape.outputs) == 1
    assert pointer == "/model/drift/0"


@pytest.mark.parametrize("wells", [2, 3, 5])
def test_a_sum_of_wells_does_not_underflow(wells):
    centres, weights, x = (
        28.0 * np.arange(wells),
        np.arange(1.0, wells + 1),
        np.array([-500, 3, 14, 40, 900.0]),
    )
    total = " + ".join(
        f"{weight}*exp(-(x - {centre})^2)" for weight, centre in zip(weights, centres, strict=True)
    )
    model, offsets = Potential("x", f"-log({total})"), x[:, None] - centres
    exponents = np.log(weights) - offsets**2
    assert model.energy(x[:, None], np.zeros(1)) == pytest.approx(-special.logsumexp(exponents, axis=1))
    force = -2 * (special.softmax(exponents, axis=1) * offsets).sum(axis=1)
    assert model.drift(x[:, None])[:, 0] == pytest.approx(force)

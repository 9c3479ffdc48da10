"""Stable states of models that are far from the origin, on odd scales, or typed to a few digits."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from equishift import Start, Target, find_branch, find_equilibria
from equishift.equilibria import find_start, find_target
from equishift.errors import UnstableStartError, UnstableTargetError
from equishift.models import ExpressionModel, Linear, Logistic, LotkaVolterra, Perturbation, Potential

TOGGLE = ["156.25/(1 + V^2.5) - U", "15.6/(1 + U/(1 + I)^2) - V"]
INDUCED = ExpressionModel(["U", "V"], TOGGLE, controls="I", nonnegative=True)
PUSHED = ExpressionModel(["U", "V"], TOGGLE, {"I": 0})


def states_of(model, control=None, **more):
    return np.array([each.state for each in find_equilibria(model, control, **more).found])


@pytest.mark.parametrize(("centre", "spacing"), [(300, 1), (0, 1e-6), (-4e6, 0.5), (1e-3, 1e-7)])
@pytest.mark.parametrize("wrapper", ["{}", "({})/(1 + x^2)", "tanh({}/s^7)"])
def test_four_wells_wherever_they_lie(centre, spacing, wrapper):
    product = "-" + "*".join(f"(x - {centre + k * spacing!r})" for k in range(-3, 4))
    equilibria = find_equilibria(ExpressionModel("x", wrapper.format(product), {"s": spacing}))
    wells = [(each.state[0] - centre) / spacing for each in equilibria.found]
    assert wells == pytest.approx([-3, -1, 1, 3], abs=1e-7)
    assert equilibria.exhaustive == (wrapper == "{}")


def test_a_well_about_to_vanish_is_found():
    assert states_of(ExpressionModel("x", "1e-8 - log(x/7)^2"))[:, 0] == pytest.approx([7 * np.exp(1e-4)])


@pytest.mark.parametrize("unit", [1, 1e-9, 1e5])
def test_both_states_of_a_phosphorylation_cycle_in_any_units(unit):
    free = "(500 - A/s - C/s)"
    kinase, phosphatase = f"(1 + A/s/50 + {free}/500)", f"(1 + C/s/22 + {free}/18 + A/s/78)"
    drift = [
        f"s*(-0.01*A/s/{kinase} + {free}/3/{phosphatase})",
        f"s*(1.5*{free}/{kinase} - 8.4*C/s/22/{phosphatase})",
    ]
    # From SciPy's fsolve.
    expected = np.array([[11.536343, 481.947713], [437.729984, 49.417535]])
    assert states_of(ExpressionModel(["A", "C"], drift, {"s": unit})) / unit == pytest.approx(
        expected, rel=1e-7
    )


@pytest.mark.parametrize("seed", range(6))
def test_shifting_scaling_and_rotating_moves_the_states_along(seed):
    random = np.random.default_rng(seed)
    angle, scale = random.uniform(0, np.pi), 10 ** random.uniform(-3, 3, 2)
    shift, c, s = scale * random.uniform(-200, 200, 2), np.cos(angle), np.sin(angle)
    x, y = f"((x - {shift[0]})/{scale[0]})", f"((y - {shift[1]})/{scale[1]})"
    a, b = f"({c}*{x} + {s}*{y})", f"({c}*{y} - {s}*{x})"
    along, across = f"({a} - {a}^3)", f"({b} - {b}^3)"
    drift = [f"{scale[0]}*({c}*{along} - {s}*{across})", f"{scale[1]}*({s}*{along} + {c}*{across})"]
    found = (states_of(ExpressionModel(["x", "y"], drift)) - shift) / scale @ np.array([[c, -s], [s, c]])
    assert sorted(found.round(8).tolist()) == [[-1, -1], [-1, 1], [1, -1], [1, 1]]


def test_no_state_is_listed_outside_the_domain():
    # Goldbeter and Koshland's switch has a second stable root, where the eliminated form is negative.
    drift = "2*(1 - x)/(1.1 - x) - x/(0.1 + x)"
    assert len(states_of(ExpressionModel("x", drift, nonnegative=True))) == 2
    inside = states_of(ExpressionModel("x", drift, nonnegative=True, domain="1 - x"))
    assert inside[:, 0] == pytest.approx([(0.7 + np.sqrt(1.29)) / 2])


def test_a_pendulum_lists_its_nearer_wells():
    turns = states_of(ExpressionModel(["x", "v"], ["v", "-sin(x) - v/10"]))[:, 0] / (2 * np.pi)
    assert {-1, 0, 1} <= set(turns.round(9)) <= set(range(-5, 6))


def test_a_given_state_guides_the_search():
    hidden = "exp(-(x*y - 6e4)^2/1e4 - (x/y - 1.5)^2*1e4)"
    model = ExpressionModel(["x", "y"], [f"{hidden}*(6e4 - x*y)", f"{hidden}*(x/y - 1.5)"])
    assert [300, 200] in states_of(model, state=[300.1, 200.1]).round(6).tolist()


@pytest.mark.parametrize(
    ("model", "control", "words"),
    [
        (ExpressionModel(["A", "B"], ["B - 2*A", "2*A - B"]), 0, "conserves A + B"),
        (ExpressionModel(["M", "D"], ["2*D - 2*M^2", "M^2 - D"]), 0, "conserves M + 2·D"),
        (LotkaVolterra([1, 1], [[-1, 2], [2, -1]]), 0, "grows without bound"),
        (Linear(-1), 0, "grows without bound"),
        (ExpressionModel(["x", "y"], ["1 - 4*x + x^2*y", "3*x - x^2*y"]), 0, "oscillates"),
        (ExpressionModel("x", "-x^3"), 0, "marginal"),
        (Potential("x", "abs(x - 2)"), 0, "jumps across 0 at 2"),
        (Logistic(2, 1), -2, "driven below 0"),
    ],
)
def test_an_empty_list_says_why(model, control, words):
    equilibria = find_equilibria(model, control)
    assert (equilibria.found, equilibria.warnings[-1].code) == ((), "no_stable_state")
    assert words in equilibria.warnings[-1].message
    with pytest.raises(UnstableStartError) as caught:
        find_start(model, Start(control))
    assert words in caught.value.detail


@pytest.mark.parametrize("centre", [0, 3])
@pytest.mark.parametrize("mass", [None, 1])
def test_the_flat_minimum_of_an_energy_is_stable(centre, mass):
    (well,) = find_equilibria(Potential("x", f"u*(x - {centre})^4/4", "u", mass=mass), 2).found
    assert (well.state[0], well.leading_eigenvalue) == pytest.approx((centre, 0), abs=1e-9)


@pytest.mark.parametrize("model", [INDUCED, PUSHED], ids=["named", "added"])
@pytest.mark.parametrize("typed", [[0.3324186, 11.70803], [0.332419, 11.708032], [0.33242, 11.708]])
def test_a_typed_state_means_the_equilibrium_beside_it(model, typed):
    start, warnings = find_start(model, Start(state=[155.7634, 0.0995128]))
    target = find_target(model, start, Target(state=typed))
    exact = fsolve(lambda z: [156.25 / (1 + z[1] ** 2.5) - z[0], 15.6 / (1 + z[0]) - z[1]], typed, xtol=1e-13)
    assert (warnings, target.control.any()) == ((), False)
    assert target.state == pytest.approx(exact, rel=1e-12)


def test_only_the_controls_that_rounding_explains_are_kept():
    model = LotkaVolterra([1, 1], [[-1, -0.3], [-0.4, -1]])
    start, _ = find_start(model, Start())
    exact = find_target(model, start, Target(control=[0.25, 0]))
    target = find_target(model, start, Target(state=[float(f"{each:.7g}") for each in exact.state]))
    assert target.control.tolist() == [pytest.approx(0.25, rel=1e-5), 0]


def test_a_short_move_far_from_zero_is_no_rounding():
    start, _ = find_start(Linear(1), Start(1e6))
    assert find_target(Linear(1), start, Target(state=1e6 + 0.7)).control == pytest.approx(
        [1e6 + 0.7], abs=1e-9
    )


def test_the_named_control_that_holds_a_state_is_found():
    fishery = ExpressionModel("x", "x*(1 - x) - h^2*x", controls="h")
    start, _ = find_start(fishery, Start())
    assert find_target(fishery, start, Target(state=0.64)).control == pytest.approx([0.6])


def test_a_named_control_that_only_rounding_moves_stays_put():
    model = LotkaVolterra(
        [1, 1], [[-1, -0.3], [-0.4, -1]], controls=[Perturbation("a", -1), Perturbation("b", 0, [1, 0])]
    )
    start, _ = find_start(model, Start())
    for control in ([0.25, 0], [0, 0]):
        typed = find_target(model, start, Target(control)).state.round(7) + 2e-7
        assert find_target(model, start, Target(state=typed)).control.tolist() == [
            pytest.approx(control[0], rel=1e-4),
            0,
        ]


def test_a_state_that_no_named_control_holds_is_refused_with_those_that_are_held():
    start, _ = find_start(INDUCED, Start(state=[155, 0.1]))
    with pytest.raises(UnstableTargetError) as caught:
        find_target(INDUCED, start, Target(state=[50, 10]))
    offered = caught.value.facts["equilibria"][0]["state"]
    assert find_target(INDUCED, start, Target(state=offered)).state == pytest.approx([0.3324186, 11.708032])


def test_a_guess_picks_the_target_under_a_control():
    model = ExpressionModel("x", "a*x - x^3", controls="a")
    start, _ = find_start(model, Start(1, 1))
    assert [find_target(model, start, Target(4, x)).state[0] for x in (-0.1, 9)] == pytest.approx([-2, 2])


@pytest.mark.parametrize(
    ("model", "start", "control", "kind", "at", "words"),
    [
        (ExpressionModel("x", "x*(1 - x) - h", controls="h"), Start(), 1, "fold", 0.25, "meets an unstable"),
        (LotkaVolterra(2, -1, controls=[Perturbation("drug", -4)]), Start(), 1, "boundary", 0.5, "dies out"),
        (LotkaVolterra(-2, -1, controls=[Perturbation("food", 4)]), Start(), 1, "boundary", 0.5, "invade"),
        (
            ExpressionModel(["x", "y"], ["-x", "x*y - y^3"]),
            Start(-np.eye(2)[0]),
            [1, 0],
            "boundary",
            0,
            "pitchfork",
        ),
        (
            ExpressionModel(["x", "y"], ["1 - (b + 1)*x + x^2*y", "b*x - x^2*y"], controls="b"),
            Start(1),
            3,
            "hopf",
            2,
            "oscillate",
        ),
    ],
)
def test_where_a_branch_in_a_control_ends(model, start, control, kind, at, words):
    limit = find_branch(model, start, Target(control))[0].limit
    assert (limit.kind, limit.control[0]) == (kind, pytest.approx(at, abs=1e-8))
    assert words in limit.cause

"""Branches end where closed forms say, and never hop."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from equishift.equilibria import Start, Target, find_branch
from equishift.models import DoubleWell, ExpressionModel, Logistic, LotkaVolterra, Periodic
from tests.support.gut import DIFFICILE, HEALTHY, gut_model, needs_gut


def branch_of(model, control, state=None):
    return find_branch(model, Start(state=state), Target(control))[0]


@pytest.mark.parametrize(
    ("model", "target", "control", "state"),
    [
        (Logistic(2, 1), -2, -1, 1),
        (Logistic(2, 1), -1, -1, 1),
        (Logistic(2, 1), -1e9, -1, 1),
        (Periodic(), 1, 1, 0.75),
        (Periodic(), -50, -1, 0.25),
        (DoubleWell(), 0.39, 0.38490018, -(3**-0.5)),
        (DoubleWell(), 1e6, 0.38490018, -(3**-0.5)),
        (ExpressionModel("x", "abs(x - 1) - 1"), 3, 1, 1),
    ],
)
def test_folds(model, target, control, state):
    limit = branch_of(model, target).limit
    assert limit.kind == "fold"
    assert (limit.control[0], limit.state[0]) == pytest.approx((control, state), abs=1e-6)


@pytest.mark.parametrize("length", [1e-6, 1e6])
@pytest.mark.parametrize("time", [1e-6, 1e6])
def test_a_fold_is_placed_alike_in_any_units(length, time):
    limit = branch_of(Logistic(2 / time, 1 / (length * time)), -2 * length / time).limit
    assert (limit.control[0] * time / length, limit.state[0] / length) == pytest.approx((-1, 1), abs=1e-6)


def test_a_target_a_hair_short_of_the_fold_is_reached():
    branch = branch_of(Logistic(2, 1), -1 + 1e-8)
    assert branch.limit is None
    assert branch.state[-1, 0] == pytest.approx(1 + 1e-4, abs=1e-9)


def test_the_smallest_target_there_is_takes_one_step():
    assert branch_of(Periodic(), 5e-324).state[:, 0].tolist() == [0.5, 0.5]


def test_rows_lie_on_the_closed_form():
    branch = branch_of(Logistic(2, 1), 3)
    root = np.sqrt(1 + branch.control[:, 0])
    assert len(root) >= 101
    assert branch.state[:, 0] == pytest.approx(1 + root, abs=1e-12)
    assert branch.leading_eigenvalue == pytest.approx(-2 * root, abs=1e-12)


@settings(max_examples=15)
@given(exponent=st.floats(-7, 0), target=st.floats(2, 1000), slow=st.floats(0.01, 10))
def test_the_narrowest_hysteresis_is_not_stepped_over(exponent, target, slow):
    a = 10**exponent
    model = ExpressionModel(["x", "y"], ["a*x - x^3 - 1", "s*(x - y)"], {"a": a, "s": slow})
    limit = branch_of(model, [target, 0], state=-1).limit
    assert limit.kind == "fold"
    assert limit.control[0] == pytest.approx(1 + 2 * (a / 3) ** 1.5, abs=1e-9)


def test_hopf_point_of_the_brusselator():
    limit = branch_of(ExpressionModel(["x", "y"], ["1 - 2.5*x + x^2*y", "1.5*x - x^2*y"]), [-0.6, 0]).limit
    assert limit.kind == "hopf"
    assert limit.control == pytest.approx([0.5**0.5 - 1, 0], abs=1e-9)
    assert limit.state == pytest.approx([0.5**0.5, 1.5 * 2**0.5], abs=1e-9)


def test_a_short_stretch_of_oscillation_is_not_stepped_over():
    growth = "(1e-4 - (z - 0.63)^2)"
    model = ExpressionModel(["x", "y", "z"], [f"{growth}*x - y", f"x + {growth}*y", "-z"])
    limit = branch_of(model, {"z": 5}, state=0).limit
    assert (limit.kind, limit.control[2]) == ("hopf", pytest.approx(0.62, abs=1e-9))


@pytest.mark.parametrize(
    "model",
    [
        LotkaVolterra([1, 1], [[-1, -0.5], [-0.5, -1]]),
        ExpressionModel(["q1", "q2"], ["q1*(1 - q1 - q2/2)", "q2*(1 - q2 - q1/2)"]),
    ],
)
def test_extinction_of_a_competitor(model):
    limit = branch_of(model, [5, 0], state=2 / 3).limit
    assert (limit.kind, limit.cause) == ("boundary", "'q2' dies out")
    assert [*limit.control, *limit.state] == pytest.approx([2, 0, 2, 0], abs=1e-7)


def test_invasion_of_an_absent_species():
    limit = branch_of(LotkaVolterra([1, -2], [[-1, -1], [1, -1]]), [5, 0]).limit
    assert (limit.kind, limit.cause) == ("boundary", "'q2' becomes able to invade")
    assert limit.control == pytest.approx([2, 0], abs=1e-7)


def test_an_absent_species_cannot_be_harvested():
    limit = branch_of(LotkaVolterra([1, -2], [[-1, -1], [1, -1]]), [0, -1]).limit
    assert (limit.kind, limit.control.tolist()) == ("boundary", [0, 0])


def test_a_trickle_of_inflow_rounds_off_an_extinction():
    model = LotkaVolterra([1, 1], [[-1, -0.5], [-0.5, -1]])
    branch = branch_of(model, [5, 1e-7])
    assert branch.limit is None
    assert branch.state.min() > 0


def test_an_inflow_can_be_turned_off_entirely():
    model = LotkaVolterra([1, -2], [[-1, -1], [1, -1]])
    branch, _ = find_branch(model, Start(control=[0, 0.1]), Target(0))
    assert branch.limit is None
    assert branch.state[-1].tolist() == [pytest.approx(1), 0]


def test_a_kink_in_the_drift_is_no_limit():
    branch = branch_of(ExpressionModel("x", "-x - 5*max(x - 1, 0)"), 3)
    assert branch.limit is None
    assert branch.state[-1, 0] == pytest.approx(4 / 3)


def test_the_end_of_the_drifts_domain_is_a_boundary():
    limit = branch_of(ExpressionModel("x", "1 - sqrt(x)"), -3).limit
    assert (limit.kind, limit.control[0]) == ("boundary", pytest.approx(-1))


@needs_gut
def test_gut_branches():
    model = gut_model()
    end = branch_of(model, {"Blautia": 0.01}, HEALTHY).state[-1]
    assert end == pytest.approx([9.2627753, 0, 12.2596713, 3.1505048, 0.0087917, *[0] * 6], abs=1e-7)
    limit = branch_of(model, {"unclassified_Lachnospiraceae": 0.01}, DIFFICILE).limit
    assert (limit.kind, limit.cause) == ("boundary", "'Akkermansia' dies out")
    assert 0.0032 < limit.control[2] < 0.0033

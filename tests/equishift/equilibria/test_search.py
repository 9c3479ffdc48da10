"""Finding stable states, and choosing the start and the target among them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from equishift.equilibria import Start, Target, find_equilibria, find_start, find_target, relax
from equishift.errors import (
    AmbiguousStartError,
    InvalidRequestError,
    StabilityLostError,
    UnstableStartError,
    UnstableTargetError,
)
from equishift.models import DoubleWell, ExpressionModel, Linear, Logistic, LotkaVolterra, Periodic
from tests.support.gut import DIFFICILE, HEALTHY, gut_model, needs_gut

RIVALS = LotkaVolterra([1, 1], [[-1, -2], [-2, -1]], ["a", "b"])
GOLDEN = (1 + 5**0.5) / 2


@pytest.mark.parametrize(
    ("model", "control", "states", "exhaustive"),
    [
        (Linear([[2, 1], [0, 1]]), [3, 1], [[1, 1]], True),
        (Linear(-1), 0, [], True),
        (Linear(0), 0, [], True),
        (Logistic(2, 1), 3, [[3]], True),
        (Logistic(2, 1), -1, [], True),
        (Logistic(-1, 1), 0, [[0]], True),
        (Logistic(-1, 1), -0.1, [], True),
        (DoubleWell(4, 1), 0, [[-2], [2]], True),
        (DoubleWell(), 6, [[2]], True),
        (Periodic(), 0.5, [[7 / 12]], False),
        (Periodic(), 1.5, [], True),
        (RIVALS, 0, [[0, 1], [1, 0]], True),
        (LotkaVolterra([1, -1], [[0, -1], [1, 0]]), 0, [], True),
        (ExpressionModel("x", "x*(x/20 - 1)*(1 - x/1000)"), 0, [[0], [1000]], True),
        (ExpressionModel("x", "log(3e-7/x)"), 0, [[3e-7]], False),
        (ExpressionModel("x", "1 - exp(x)"), 0, [[0]], False),
        (
            ExpressionModel(["x", "y"], ["3/(1 + y^2) - x", "3/(1 + x^2) - y"]),
            0,
            [[GOLDEN**-2, GOLDEN**2], [GOLDEN**2, GOLDEN**-2]],
            False,
        ),
        (ExpressionModel(["x", "y"], ["1 - 4*x + x^2*y", "3*x - x^2*y"]), 0, [], False),
    ],
)
def test_stable_states(model, control, states, exhaustive):
    equilibria = find_equilibria(model, control)
    assert [each.state.tolist() for each in equilibria.found] == [pytest.approx(each) for each in states]
    assert equilibria.exhaustive == exhaustive


@needs_gut
def test_gut_model_has_two_stable_states():
    equilibria = find_equilibria(gut_model())
    assert [each.state for each in equilibria.found] == [
        pytest.approx(s, abs=1e-8) for s in (DIFFICILE, HEALTHY)
    ]
    assert equilibria.exhaustive


@pytest.mark.parametrize("strength", [0.3, 0.9])
def test_a_large_community_rests_where_its_dynamics_lead(strength):
    random = np.random.default_rng(3)
    interactions = random.normal(-0.02, strength / np.sqrt(60), (60, 60)) - np.eye(60)
    model = LotkaVolterra(random.uniform(-0.2, 1, 60), interactions)
    settled = solve_ivp(lambda _, q: model.drift(q), (0, 2e4), np.ones(60), "LSODA", rtol=1e-9, atol=1e-12).y[
        :, -1
    ]
    start, _ = find_start(model, Start())
    assert start.state == pytest.approx(settled, abs=1e-6)
    assert 0 < np.count_nonzero(start.state == 0) < 60


@pytest.mark.parametrize(
    ("model", "state", "expected"),
    [
        (DoubleWell(), 1e-6, 1),
        (DoubleWell(), -0.5, -1),
        # From these, Newton's method alone lands in another basin.
        (DoubleWell(), 0.5, 1),
        (Periodic(), 3.23, 3.5),
        (Logistic(2, 1), 0.01, 2),
    ],
)
def test_relaxation_follows_the_dynamics(model, state, expected):
    assert relax(model, np.array([state]), np.zeros(1)).state[0] == pytest.approx(expected)


@pytest.mark.parametrize("trace", [1e-8, -1e-8])
def test_a_trace_of_a_slowly_declining_species_relaxes_away(trace):
    model = LotkaVolterra([1, 0.5 - 1e-6], [[-1, -0.5], [-0.5, -1]])
    assert relax(model, np.array([1, trace]), np.zeros(2)).state == pytest.approx([1, 0])


def test_relaxation_copes_with_a_stiff_system():
    model = ExpressionModel(["x", "y"], ["1e8*(y - x)", "x - y^3"])
    assert relax(model, np.array([0.1, 0.1]), np.zeros(2)).state == pytest.approx([1, 1])


def test_conventions_pick_the_start():
    assert find_start(DoubleWell(), Start())[0].state[0] == -1
    assert find_start(DoubleWell(), Start(control=0.375))[0].state[0] == pytest.approx((1 - 13**0.5) / 4)
    assert find_start(DoubleWell(), Start(control=6))[0].state[0] == pytest.approx(2)
    assert find_start(Periodic(period=3), Start())[0].state[0] == 1.5


def test_several_stable_states_are_listed():
    with pytest.raises(AmbiguousStartError) as caught:
        find_start(RIVALS, Start())
    assert [each["state"] for each in caught.value.facts["equilibria"]] == [[0, 1], [1, 0]]


def test_a_guess_is_relaxed_with_a_warning_unless_it_is_only_rounded():
    start, warnings = find_start(RIVALS, Start(state={"a": 0.7, "b": 0.1}))
    assert (start.state.tolist(), warnings[0].code) == ([pytest.approx(1), 0], "start_moved")
    assert find_start(RIVALS, Start(state={"a": 1.000001}))[1] == ()


@pytest.mark.parametrize(
    ("model", "start", "error"),
    [
        (Linear(-1), Start(), UnstableStartError),
        (Logistic(2, 1), Start(control=-2), UnstableStartError),
        (Logistic(2, 1), Start(state=0), UnstableStartError),
        (DoubleWell(), Start(state=0), UnstableStartError),
        (RIVALS, Start(state=[1, -1]), InvalidRequestError),
        (RIVALS, Start(state={"c": 1}), InvalidRequestError),
        (RIVALS, Start(state=[1, 0, 0]), InvalidRequestError),
    ],
)
def test_bad_starts(model, start, error):
    with pytest.raises(error):
        find_start(model, start)


@pytest.mark.parametrize(
    ("model", "target", "error"),
    [
        (Logistic(2, 1), Target(state=0.5), UnstableTargetError),
        (Logistic(2, 1), Target(state=1), UnstableTargetError),
        (Periodic(), Target(state=0.75), UnstableTargetError),
        (Logistic(2, 1), Target(), InvalidRequestError),
        (Logistic(2, 1), Target(-2, 2), UnstableTargetError),
    ],
)
def test_bad_targets(model, target, error):
    with pytest.raises(error):
        find_target(model, find_start(model, Start())[0], target)


def test_a_target_past_the_fold_says_how_far_one_can_go():
    model = Logistic(2, 1)
    with pytest.raises(StabilityLostError, match=r"25\.00% of the way") as caught:
        find_target(model, find_start(model, Start())[0], Target(-4))
    assert caught.value.facts["limit"]["control"] == pytest.approx([-1])

"""Changes of description that must leave a played curve's answer as it is. They need no oracle."""

import numpy as np
import pytest

from equishift import Problem, Protocol, Start, Target, solve
from equishift.costs import Effort
from equishift.methods import Given
from equishift.models import ExpressionModel

SEEDS = range(5)


def case(seed):
    """Return a bistable, circulating drift in a and b with a control u, and a curve that may flip it."""
    random = np.random.default_rng(seed)
    swirl, coupling = random.uniform(-0.3, 0.3, 2)
    drift = [f"a - a^3 + {swirl}*b + u*(1 + a^2/4)", f"{coupling}*(a^2 - 1) - b*(1 + u^2)"]
    time = np.append(0, np.sort(random.uniform(0, 6, 5)))
    return random, drift, Protocol(time, np.pad(random.uniform(0, 1.5, 4), 1)[:, None])


def played(drift, curve, matrix, shift, extra=()):
    """Play the curve in the coordinates z = matrix·(a, b) + shift, and return the answer in a and b."""
    inverse = np.linalg.inv(matrix)
    a, b = (f"({row[0]}*(x - {shift[0]}) + {row[1]}*(y - {shift[1]}))" for row in inverse)
    f, g = (f"({each.replace('a', a).replace('b', b)})" for each in drift)
    names = ["x", "y", "z"][: 2 + len(extra)]
    model = ExpressionModel(
        names, [*(f"{row[0]}*{f} + {row[1]}*{g}" for row in matrix), *extra], controls="u"
    )

    def typed(state):
        return [float(f"{each:.7g}") for each in [*(matrix @ state + shift), 1][: model.size]]

    problem = Problem(model, Target(state=typed([1, 0])), cost=Effort(), start=Start(state=typed([-1, 0])))
    solution = solve(problem, Given(curve.time, curve.control))
    ends = np.array([solution.start.state, solution.state[-1], solution.target.state])[:, :2]
    return [solution.cost, *((ends - shift) @ inverse.T).ravel()], [each.code for each in solution.warnings]


def assert_same(first, second):
    assert first[0] == pytest.approx(second[0], abs=1e-6)
    assert first[1] == second[1]


@pytest.mark.parametrize("change", ["shift", "rescale", "permute", "rotate"])
@pytest.mark.parametrize("seed", SEEDS)
def test_other_coordinates(seed, change):
    random, drift, curve = case(seed)
    angle = random.uniform(0, 2 * np.pi)
    matrix = {
        "rescale": np.diag(10 ** random.uniform(-6, 6, 2)),
        "permute": np.eye(2)[::-1],
        "rotate": np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]),
    }.get(change, np.eye(2))
    shift = random.uniform(-500, 500, 2) * (change == "shift")
    assert_same(played(drift, curve, matrix, shift), played(drift, curve, np.eye(2), np.zeros(2)))


@pytest.mark.parametrize("extra", ["1e4*(1 - z)", "1e-4*z*(1 - z)"])
@pytest.mark.parametrize("seed", SEEDS)
def test_an_uncoupled_coordinate(seed, extra):
    _, drift, curve = case(seed)
    plain = np.eye(2), np.zeros(2)
    assert_same(played(drift, curve, *plain, [extra]), played(drift, curve, *plain))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_subdivided_curve(seed):
    _, drift, curve = case(seed)
    plain = np.eye(2), np.zeros(2)
    assert_same(played(drift, curve.subdivided(777), *plain), played(drift, curve, *plain))

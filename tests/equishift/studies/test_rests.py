"""The batched search for members' stable states, against the general one."""

import numpy as np
import pytest

from equishift import find_equilibria, models
from equishift.studies.ensembles.batched import community_equilibria, newton_together
from equishift.studies.ensembles.rests import nearest_rests

TOGGLE = models.ExpressionModel(
    ["x", "y"], ["a/(1 + y^2) - x", "b/(1 + x^2) - y + i"], {"a": 4, "b": 4}, controls="i", nonnegative=True
)


def assert_nearest(members, state, control):
    for model, rest in zip(members, nearest_rests(members, state, control), strict=True):
        found = [each.state for each in find_equilibria(model, control).found]
        nearest = min(found, key=lambda each: np.linalg.norm(each - state), default=None)
        assert rest is None if nearest is None else rest == pytest.approx(nearest, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("dose", [0.0, 0.7])
def test_communities_that_differ_in_who_is_present(dose):
    random = np.random.default_rng(2)
    drug = [models.Perturbation("drug", random.normal(0, 1, 6))]
    members = [
        models.LotkaVolterra(random.normal(1, 0.5, 6), random.normal(-0.8, 0.6, (6, 6)), controls=drug)
        for _ in range(25)
    ]
    assert {len(community_equilibria(model, np.array([dose]))) for model in members} >= {1, 3}
    assert_nearest(members, np.array([1.0, 0, 0, 0.5, 0, 0]), np.array([dose]))


def test_a_predator_that_does_not_limit_itself():
    members = [models.LotkaVolterra([1, -death], [[-1, -1], [1, 0]]) for death in (0.4, 0.6, 1.5)]
    rests = nearest_rests(members, np.array([0.5, 0.5]), np.zeros(2))
    assert np.array(rests) == pytest.approx(np.array([[0.4, 0.6], [0.6, 0.4], [1, 0]]))


def test_formulas_on_both_sides_of_a_fold():
    members = [TOGGLE.with_parameters({"a": a}) for a in np.linspace(2, 6, 9)]
    state, control = np.array([2 + 3**0.5, 2 - 3**0.5]), np.array([0.05])
    assert 3 <= np.isfinite(newton_together(members, state, control)[:, 0]).sum() < 9
    assert_nearest(members, state, control)


def test_members_of_several_kinds_and_one_with_no_rest():
    members = [
        models.DoubleWell(0.25),
        models.Linear(1),
        models.ExpressionModel("q", "1 + q^2"),
        models.DoubleWell(9),
    ]
    assert_nearest(members, np.array([-1.0]), np.zeros(1))

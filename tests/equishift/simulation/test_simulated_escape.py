"""Simulated mean escape times against exact ones."""

from dataclasses import replace

import numpy as np
import pytest

from equishift.errors import InvalidRequestError
from equishift.models import ExpressionModel, Linear, Logistic
from equishift.simulation import simulated_escape
from equishift.simulation.experiment import Noise
from equishift.simulation.simulated_escape import Escape, SimulatedEscape
from tests.support.experiments import codes, seeded_repeats, share_covering


def escape(model, state, diffusion, control=0.0, lower=-np.inf, upper=np.inf):
    control, state, diffusion, lower, upper = (
        np.zeros(model.size) + each for each in (control, state, diffusion, lower, upper)
    )
    return Escape(model, control, state, Noise("additive", diffusion), lower, upper)


def extinction(diffusion, control):
    return escape(Logistic(2, 1), 1 + np.sqrt(1 + control), diffusion, control, lower=0)


def assert_covers(found, exact):
    low, high = found.interval
    assert abs(found.mean_time - exact) < 0.9 * (high - low)
    assert (found.escaped, codes(found)) == (found.trials, [])


@pytest.mark.parametrize(
    ("diffusion", "control", "trials", "exact"),
    [(1, 0, 100_000, 7.025699), (1, 1, 20_000, 33.06492), (1, 3, 256, 3027.351), (0.2, 0, 512, 1417.332)],
)
def test_the_logistic_references(diffusion, control, trials, exact):
    assert_covers(SimulatedEscape(trials).estimate(extinction(diffusion, control)), exact)


def test_a_coordinate_that_drives_others_escapes_as_it_does_alone():
    model = ExpressionModel(["x", "y", "z"], ["2*x - x^2", "x - y", "y - z"])
    assert_covers(
        SimulatedEscape(10_000).estimate(escape(model, 2, 1, lower=[0, -np.inf, -np.inf])), 7.025699
    )


def test_free_diffusion_out_of_a_square():
    """The mean is Saint-Venant's torsion function, 0.2946854·a²/D at the centre for a half-width a."""
    found = SimulatedEscape(50_000).estimate(escape(Linear(1e-6 * np.eye(2)), 0, 2.0, lower=-1, upper=1))
    assert_covers(found, 0.2946854 / 2)


def test_the_interval_covers_in_95_of_100_runs():
    intervals = [each.interval for each in seeded_repeats(SimulatedEscape(64), extinction(1, 0), 300)]
    assert 0.92 <= share_covering(intervals, 7.025699) <= 0.98


@pytest.mark.parametrize(("control", "exact"), [(0, 1417.332), (1, 2.790281e7)])
def test_a_censored_mean_is_only_a_bound(monkeypatch, control, exact):
    monkeypatch.setattr(simulated_escape, "_HORIZON_SECONDS", 0.01)
    found = SimulatedEscape(200).estimate(extinction(0.2, control))
    assert (found.mean_time, found.interval[1], codes(found)) == (None, None, ["censored"])
    assert 0.1 * found.horizon < found.interval[0] < exact
    assert found.escaped < found.trials


def test_a_mean_that_few_trials_carry_is_flagged():
    found = SimulatedEscape(500).estimate(escape(Linear(1.0), 0, 1.0, lower=-0.05))
    assert codes(found) == ["heavy_tail"]


def test_the_split_into_shards_changes_nothing():
    case, estimator = extinction(1, 0), SimulatedEscape(200)
    plan = estimator.plan(case)
    split = replace(plan, settings=plan.settings | {"shard_trials": 128})
    assert estimator.merge(*(estimator.run(case, split, shard) for shard in (0, 1))) == estimator.run(
        case, plan, 0
    )


@pytest.mark.parametrize(
    ("case", "pointer"), [(escape(Linear(1.0), 0, 1), "/absorbing"), (extinction(0, 0), "/noise/diffusion")]
)
def test_an_escape_that_cannot_happen_is_refused(case, pointer):
    with pytest.raises(InvalidRequestError) as caught:
        SimulatedEscape().check(case)
    assert caught.value.pointer == pointer

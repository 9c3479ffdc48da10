"""Resampling keeps weights, and levels are the nearest node's."""

import numpy as np

from equishift.simulation.kernel.resampling import Levels, add_levels, resample


def test_each_trial_keeps_its_weight_on_average_over_the_offset():
    random, offsets = np.random.default_rng(0), (np.arange(4000) + 0.5) / 4000
    importance = 10 ** random.uniform(-2, 25, 50)
    own = random.uniform(0.1, 3, 50) / importance
    own[7] = 0
    weights, parents = np.tile(own, (4000, 1)), np.empty((4000, 50), dtype=np.intp)
    resample(weights, np.tile(importance, (4000, 1)), offsets, parents)
    np.testing.assert_allclose(np.bincount(parents.ravel() % 50, weights.ravel(), 50) / 4000, own, rtol=1e-2)


def test_importance_is_one_over_the_weight_at_a_trials_level():
    """Two nodes, at 1 and at 3, give the level x below 2, and 4x − 6 above."""
    states = np.array([[-5, 0.1, 1.6, 2.5, 2.6, 9]], dtype=np.float32)
    weights, importance = np.array([[0.5, 0.25, 1e-2, 1e-3, 1e-4, 1e-6]]), np.zeros((1, 6))
    nearness, pieces = np.array([[[1, -0.5], [3, -4.5]], [[1, 0], [4, -6]]], dtype=np.float32)
    add_levels(
        states, weights, Levels(nearness, pieces, np.array([2]), np.array([7.0]), np.ones(1), 0.0), importance
    )
    np.testing.assert_allclose(1 / importance[0], [0.75, 0.75, 1e-2, 1.1e-3, 1e-4, 1e-6 / 4])

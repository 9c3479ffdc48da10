"""Time steps follow the protocol's jumps and shape."""

import numpy as np
import pytest

from equishift.simulation.sampling.timetable import Resolution, lay_out
from tests.support.experiments import rows

FINE = np.linspace(0, 1, 5001)


def played(protocol, step, slack=1e-4, adaptive=True, window=None):
    """Return the edges of the steps, and the control in each."""
    resolution = Resolution(step, np.array([slack]), adaptive)
    grid = lay_out(protocol, window or protocol.duration, resolution, 10).grid
    piece = np.repeat(np.arange(len(grid.steps)), grid.steps)
    index = np.concatenate([np.arange(steps) for steps in grid.steps])
    control = grid.control[piece, 0] + index * grid.increment[piece, 0]
    return np.append(0, np.cumsum(grid.step[piece])), control


def test_steps_end_at_every_jump_and_at_the_window():
    protocol = rows([0, 0, 0.123, 0.123, 0.77, 0.77], [0, 1, 2, -1, 0, 5])
    edges, control = played(protocol, 0.05, window=2.0)
    assert all(np.abs(edges - time).min() < 1e-14 for time in (0.123, 0.77, 2.0))
    assert np.diff(edges).max() <= 0.05
    np.testing.assert_allclose(control, protocol.at((edges[1:] + edges[:-1]) / 2)[:, 0], atol=1e-12)


def test_thousands_of_smooth_rows_add_no_steps():
    assert len(played(rows(FINE, np.sin(3 * FINE)), 0.01)[1]) == 100


@pytest.mark.parametrize(
    "protocol",
    [
        rows(FINE, 5 * np.sin(200 * FINE)),
        rows([0, 0.4, 0.401, 0.402, 0.403, 0.404, 1], [0, 0, 300, 0, -300, 0, 0]),
        rows([0, 0.5, 0.5002, 1], [0, 0, 10, 10]),
        rows(FINE[::10], np.random.default_rng(0).normal(size=501)),
    ],
)
def test_a_rough_control_is_followed_to_within_the_slack(protocol):
    edges, control = played(protocol, 0.02)
    values = protocol.at(FINE)[:, 0]
    exact = np.append(0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(FINE)))
    stepped = np.interp(FINE, edges, np.append(0, np.cumsum(control * np.diff(edges))))
    assert np.abs(stepped - exact).max() < 2e-4
    assert len(control) < 3000
    assert len(played(protocol, 0.02, adaptive=False)[1]) == 50


def test_memory_does_not_grow_with_the_steps():
    timetable = lay_out(rows([0, 1], [0, 1]), 1.0, Resolution(1e-9, np.ones(1), True), 10)
    assert timetable.steps == 10**9
    assert len(timetable.grid.steps) == 10

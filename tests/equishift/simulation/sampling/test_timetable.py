"""Time steps follow the protocol's jumps and shape."""

import numpy as np
import pytest

from equishift.simulation.sampling.timetable import Resolution, lay_out
from tests.support.experiments import rows

FINE = np.linspace(0, 1, 5001)


def played(protocol, step, slack=1e-4, adaptive=True, window=None, stride=np.inf):
    """Return the edges of the steps, and the control in each."""
    resolution = Resolution(step, np.array([slack]), adaptive, stride)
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


def test_a_smooth_curve_of_many_rows_keeps_long_pieces():
    grid = lay_out(rows(FINE, np.sin(FINE)), 1.0, Resolution(0.005, np.array([1e-4]), True), 20).grid
    assert (grid.steps.sum(), len(grid.steps)) == (200, 20)


def test_memory_does_not_grow_with_the_steps():
    timetable = lay_out(rows([0, 1], [0, 1]), 1.0, Resolution(1e-9, np.ones(1), True), 10)
    assert timetable.steps == 10**9
    assert len(timetable.grid.steps) == 10


def random_doses(seed):
    """Return a curve of pulses, ramps, jumps and rests, whose sizes span twelve orders of magnitude."""
    random = np.random.default_rng(seed)
    widths = 10 ** random.uniform(-4, 0, 30) * (random.uniform(size=30) > 0.1)
    control = 10 ** random.uniform(-12, 0, 32) * (random.uniform(size=32) > 0.4)
    return rows(np.cumsum([0, 0.1, *widths]), control)


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_every_step_stays_within_the_range_of_the_curve_over_that_step(seed, adaptive):
    protocol = random_doses(seed)
    edges, control = played(protocol, 0.03, slack=1.0, adaptive=adaptive)
    assert control.min() >= 0
    for begin, end, value in zip(edges[:-1] - 1e-13, edges[1:] + 1e-13, control, strict=True):
        inside = protocol.control[(protocol.time > begin) & (protocol.time < end), 0]
        values = [*inside, *protocol.at(np.array([begin, end]))[:, 0]]
        assert min(values) * (1 - 1e-9) <= value <= max(values) * (1 + 1e-9)


@pytest.mark.parametrize("height", [1.0, 1e-12])
@pytest.mark.parametrize("begin", [0.3001, 0.3333, 0.3499])
def test_a_short_pulse_keeps_its_dose_and_its_time_however_small(begin, height):
    protocol = rows([0, begin, begin + 1e-5, begin + 2e-5, 1], [0, 0, height, 0, 0])
    edges, control = played(protocol, 0.05, slack=1.0)
    doses = control * np.diff(edges)
    assert doses.sum() == pytest.approx(1e-5 * height, rel=1e-9, abs=0)
    assert np.average((edges[1:] + edges[:-1]) / 2, weights=doses) == pytest.approx(begin, abs=0.05 / 30)
    assert len(control) < 30


@pytest.mark.parametrize("seed", range(5))
def test_subdividing_the_curve_changes_no_step(seed):
    protocol = random_doses(seed)
    for plain, finer in zip(played(protocol, 0.03), played(protocol.subdivided(777), 0.03), strict=True):
        np.testing.assert_allclose(finer, plain, rtol=1e-9)


def test_a_control_that_acts_nonlinearly_moves_little_within_a_step():
    edges, control = played(rows(FINE, np.sin(200 * FINE)), 0.1, slack=1.0, stride=0.1)
    assert control**2 @ np.diff(edges) == pytest.approx(0.5 - np.sin(400) / 800, abs=0.1**2 / 10)

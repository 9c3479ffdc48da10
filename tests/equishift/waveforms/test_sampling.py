"""Each sample is the control's mean over its interval."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from equishift.protocols.protocol import Protocol
from equishift.waveforms.sampling import Sampler


def samples(time, control, rate):
    protocol = Protocol(np.array(time, dtype=float), np.array(control, dtype=float)[:, None])
    return np.concatenate(list(Sampler(protocol, rate).blocks()))[:, 0]


def exact_mean(time, control, low, high):
    """Integrate line by line in rational arithmetic, with the last control held for ever."""
    area = max(0, high - max(low, time[-1])) * control[-1]
    for (t0, u0), (t1, u1) in pairwise(zip(time, control, strict=True)):
        left, right = max(t0, low), min(t1, high)
        if right > left:
            area += (right - left) * (u0 + (u1 - u0) * ((left + right) / 2 - t0) / (t1 - t0))
    return area / (high - low)


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(-9, 9)), min_size=1, max_size=8), st.integers(1, 30))
def test_means_agree_with_rational_arithmetic(rows, rate):
    time = [Fraction(int(t), 7) for t in np.cumsum([0, 1, *(width for width, _ in rows)])]
    control = [0, 3, *(value for _, value in rows)]
    found = samples(time, control, rate)
    assert len(found) == -(-time[-1] * rate // 1) + 1
    expected = [
        exact_mean(time, control, Fraction(k, rate), Fraction(k + 1, rate)) for k in range(len(found))
    ]
    assert found == pytest.approx(np.array(expected, dtype=float), abs=1e-12)
    assert found[-1] == control[-1]


@pytest.mark.parametrize(("duration", "rate", "count"), [(0.07, 100, 8), (0.29, 100, 30), (0.0701, 100, 9)])
def test_rounding_in_the_duration_adds_no_sample(duration, rate, count):
    assert len(samples([0, duration], [0, 1], rate)) == count


def test_blocks_join_without_a_seam():
    count = 200_000
    expected = np.minimum(np.arange(count + 1) + 0.5, count)
    np.testing.assert_allclose(samples([0, 1], [0, count], count), expected, rtol=1e-14)


def test_a_plateau_on_a_limit_is_never_passed():
    time = np.linspace(0, 1, 777)
    assert set(samples(time, np.full(777, 0.1), 13)) == {0.1}

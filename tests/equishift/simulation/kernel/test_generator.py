"""The random numbers: their algorithm, their law, and their independence."""

import numpy as np
import pytest
from scipy import stats

from equishift.simulation.kernel.generator import LARGEST_NORMAL, normals, open_streams


def xoshiro128(words):
    """Yield the outputs of xoshiro128++, in plain integers."""

    def rotated(x, places):
        return (x << places | x >> 32 - places) % 2**32

    s = [int(word) for word in words]
    while True:
        yield (rotated((s[0] + s[3]) % 2**32, 7) + s[0]) % 2**32
        shifted = (s[1] << 9) % 2**32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = rotated(s[3], 11)


@pytest.fixture(scope="module")
def draws():
    return normals(open_streams(0, 0, 2**15), 128)


def test_normals_are_the_box_muller_transform_of_xoshiro():
    streams = open_streams(5, 0, 32)
    generators = [xoshiro128(words) for words in streams.T]
    bits = np.array([[next(generator) for generator in generators] for _ in range(200)])
    high, low = bits[::2], bits[1::2]
    radius = np.sqrt(-2 * np.log(((high >> 1) * 512 + low % 512 + 0.5) / 2**40))
    angle = np.pi * ((low.astype(np.uint32).view(np.int32) >> 9) + 0.5) / 2**23
    expected = np.stack([radius * np.cos(angle) * (-1) ** (high % 2), radius * np.sin(angle)], axis=1)
    np.testing.assert_allclose(normals(streams, 200), expected.reshape(200, 32), rtol=0, atol=5e-6)


@pytest.mark.parametrize("order", range(1, 9))
def test_moments(draws, order):
    exact = stats.norm.moment(order)
    error = np.sqrt((stats.norm.moment(2 * order) - exact**2) / draws.size)
    powers = draws.copy()
    for _ in range(order - 1):
        powers *= draws
    assert abs(powers.mean() - exact) < 4 * error


def test_both_tails_hold_their_mass():
    edges, counts = np.array([3, 3.5, 4, 4.5, 5, np.inf]), 0
    streams = open_streams(1, 0, 256)
    for _ in range(2000):
        block = normals(streams, 128)
        far = block[np.abs(block) > 3]
        counts += np.bincount(2 * np.searchsorted(edges, np.abs(far)) - 2 + (far > 0), minlength=10)
    expected = np.repeat(-np.diff(stats.norm.sf(edges)), 2) * 2000 * block.size
    assert stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), 10) > 1e-3


def test_the_tails_end_at_the_stated_limit():
    streams = np.zeros((4, 32), dtype=np.uint32)
    streams[2] = 1  # The first two outputs of this state are 0.
    assert normals(streams, 1)[0, 0] == pytest.approx(LARGEST_NORMAL, rel=1e-6)
    assert LARGEST_NORMAL > 7.5


def pairs(draws):
    yield "the two of a pair", draws[::2], draws[1::2]
    yield "one pair and the next", draws[:-2], draws[2:]
    yield "neighbouring lanes", draws[:, :-1], draws[:, 1:]
    yield "one lane of two blocks", draws[:, :-32], draws[:, 32:]
    yield "neighbouring seeds", draws, normals(open_streams(1, 0, 2**15), 128)
    yield "two purposes", draws, normals(open_streams(0, 0, 2**15, (1,)), 128)


def test_draws_are_independent(draws):
    cells = np.searchsorted(stats.norm.ppf(np.arange(1, 8) / 8), draws[:32])
    assert stats.chisquare(np.bincount(cells.ravel())).pvalue > 1e-3
    for name, first, second in pairs(draws):
        limit = 4 / np.sqrt(first.size)
        assert abs(np.mean(first * second)) < limit, name
        assert abs(np.mean((first**2 - 1) * (second**2 - 1))) < 2 * limit, name


def test_the_first_draws_of_consecutive_trials_fill_the_square():
    first = stats.norm.cdf(normals(open_streams(3, 0, 2**19), 1)[0])
    counts = np.histogram2d(first[::2], first[1::2], bins=32, range=[[0, 1], [0, 1]])[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


def test_a_stream_depends_on_the_seed_and_the_trial_alone():
    whole = normals(open_streams(7, 0, 256), 6)
    assert np.array_equal(normals(open_streams(7, 101, 64), 6), whole[:, 101:165])
    assert not np.isin(normals(open_streams(7, 2**32, 32), 6), whole).any()

"""Random numbers: one xoshiro128++ stream (Blackman and Vigna) for each trial, drawn in lanes."""

import math

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.simulation.kernel.elementary import COSINE_SERIES, LOG_2, LOG_SERIES, SINE_SERIES, exp, log
from equishift.simulation.kernel.lanes import (
    WIDTH,
    Lanes,
    as_bits,
    convert,
    full,
    inlined,
    kernel,
    lane_rows,
    load_from,
    polynomial,
    routine,
    store,
    store_at,
    view,
    where,
    whole_blocks,
)

Streams = NDArray[np.uint32]
"""The four words of each trial's generator, in shape (4, trials)."""

Words = tuple[Lanes, Lanes, Lanes, Lanes]

LARGEST_NORMAL = math.sqrt(2 * 41 * LOG_2)
"""7.54: the radius comes from 40 bits. A true normal exceeds it once in 2e13 draws."""

_SINGLE_LOG_SERIES = LOG_SERIES[:4]
_SINGLE_SINE_SERIES = SINE_SERIES[:6]
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.uint32))
_ONE_BITS = int(np.float32(1).view(np.uint32))


def open_streams(seed: int, first_trial: int, trials: int, purpose: tuple[int, ...] = ()) -> Streams:
    """Return the streams of consecutive trials, in whole blocks. Each `purpose` has streams of its own."""
    return open_blocks(seed, np.arange(first_trial, first_trial + whole_blocks(trials), WIDTH), purpose)


def open_blocks(seed: int, first_trials: NDArray[np.int64], purpose: tuple[int, ...] = ()) -> Streams:
    """Return a block of consecutive trials' streams for each of `first_trials`."""
    key = np.random.SeedSequence(seed, spawn_key=purpose).generate_state(2, np.uint64)
    streams = np.empty((4, len(first_trials) * WIDTH), dtype=np.uint32)
    _seed(key.astype(np.uint64), first_trials, streams)
    return streams


def normals(streams: Streams, rows: int) -> Array:
    """Draw standard normals in shape (rows, trials), and move the streams on."""
    out = np.empty((rows, streams.shape[1]))
    _fill_normals(streams, lane_rows(rows + 1), out)
    return out


@kernel
def _seed(key: NDArray[np.uint64], first_trials: NDArray[np.int64], streams: Streams) -> None:
    for column in range(streams.shape[1]):
        trial = first_trials[column // WIDTH] + column % WIDTH
        low = _scramble(_scramble(np.uint64(trial) + key[0]) ^ key[1])
        high = _scramble(low + key[0])
        streams[0, column], streams[1, column] = low, low >> np.uint64(32)
        streams[2, column], streams[3, column] = high, high >> np.uint64(32)


@inlined
def _scramble(x: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64. It is one to one, so no two trials share a stream."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def _fill_normals(streams: Streams, block: Array, out: Array) -> None:
    for column in range(0, streams.shape[1], WIDTH):
        draw_normals(streams, column, block, len(out))
        for row in range(len(out)):
            store_at(out, row, column, load_from(block, row, 0))


@inlined
def draw_normals(streams: Streams, column: int, out: Array, rows: int) -> None:
    """Fill the first `rows` of `out` with standard normals, and one more if `rows` is odd."""
    words = _read(streams, column)
    for row in range(0, rows, 2):
        words, first, second = _normal_pair(words)
        store(out, row, first)
        store(out, row + 1, second)
    _write(streams, column, words)


@inlined
def draw_normal_pair(streams: Streams, column: int) -> tuple[Lanes, Lanes]:
    """Return two standard normals."""
    words, first, second = _normal_pair(_read(streams, column))
    _write(streams, column, words)
    return first, second


@inlined
def draw_uniform(streams: Streams, column: int) -> Lanes:
    """Return uniform numbers strictly between 0 and 1."""
    words, bits = _next(_read(streams, column))
    _write(streams, column, words)
    return _as_uniform(bits)


@inlined
def draw_exponential(streams: Streams, column: int) -> Lanes:
    """Return exponential variates of mean 1."""
    words, high = _next(_read(streams, column))
    words, low = _next(words)
    _write(streams, column, words)
    return convert(_exponential(high, low), np.float64)


@routine
def draw_gamma(streams: Streams, column: int, shape: Lanes) -> Lanes:
    """Return gamma variates of unit scale, by Marsaglia and Tsang's rejection method; 0 for shape 0.

    Rejections draw from a fork of the stream. So the stream moves on by a fixed count, whatever the
    shape and whatever happens in other lanes.
    """
    words, a = _next(_read(streams, column))
    words, b = _next(words)
    words, c = _next(words)
    words, d = _next(words)
    _write(streams, column, words)
    exponential = convert(_exponential(a, b), np.float64)
    value = where(shape == 1.0, exponential, 0.0)
    wanted = (shape > 0.0) & (shape < np.inf) & ~(shape == 1.0)
    if not as_bits(wanted):
        return value
    # Gamma(α) is Gamma(α + 1)·U^(1/α), and the method needs a shape of at least 1.
    boost = where(shape < 1.0, exp(-exponential / shape), 1.0) if as_bits(shape < 1.0) else full(1.0)
    mode = where(shape < 1.0, shape + 1.0, shape) - 1 / 3
    spread = 1.0 / np.sqrt(9.0 * mode)
    fork = (b * 0x9E3779B1, c * 0x85EBCA6B, d * 0xC2B2AE35, (a ^ b) * 0x27D4EB2F)
    while as_bits(wanted):
        fork, normal, _ = _normal_pair(fork)
        fork, bits = _next(fork)
        root = 1.0 + spread * normal
        cube = root * root * root
        log_uniform = -convert(_exponential(bits, bits), np.float64)
        accepted = wanted & (log_uniform < 0.5 * normal * normal + mode * (1.0 - cube + log(cube)))
        value = where(accepted, boost * mode * cube, value)
        wanted &= ~accepted
    return value


@inlined
def _read(streams: Streams, column: int) -> Words:
    return (
        load_from(streams, 0, column),
        load_from(streams, 1, column),
        load_from(streams, 2, column),
        load_from(streams, 3, column),
    )


@inlined
def _write(streams: Streams, column: int, words: Words) -> None:
    store_at(streams, 0, column, words[0])
    store_at(streams, 1, column, words[1])
    store_at(streams, 2, column, words[2])
    store_at(streams, 3, column, words[3])


@inlined
def _next(words: Words) -> tuple[Words, Lanes]:
    a, b, c, d = words
    total = a + d
    bits = ((total << 7) | (total >> 25)) + a
    c, d = c ^ a, d ^ b
    return (a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21)), bits


@inlined
def _as_uniform(bits: Lanes) -> Lanes:
    return convert(bits, np.float64) * 2.0**-32 + (0.5 + 2.0**-33)


@inlined
def _normal_pair(words: Words) -> tuple[Words, Lanes, Lanes]:
    words, high = _next(words)
    words, low = _next(words)
    first, second = box_muller(high, low)
    return words, first, second


@inlined
def box_muller(high: Lanes, low: Lanes) -> tuple[Lanes, Lanes]:
    """Turn 64 bits into √(−2 log U)·(±cos θ, sin θ): 40 for U, 23 for |θ| < π/2, and one for the sign.

    Single precision doubles the speed, and rounds a normal by about 1e-7.
    """
    radius = np.sqrt(2.0 * _exponential(high, low))
    angle = convert((low & (2**32 - 512)) | 256, np.float32) * (math.pi * 2.0**-32)
    square = angle * angle
    signed_radius = view(view(radius, np.uint32) ^ (high << 31), np.float32)
    return (
        convert(signed_radius * polynomial(square, COSINE_SERIES), np.float64),
        convert(radius * angle * polynomial(square, _SINGLE_SINE_SERIES), np.float64),
    )


@inlined
def _exponential(high: Lanes, low: Lanes) -> Lanes:
    """Return −log U in single precision, with U from the top 31 bits of `high` and the last 9 of `low`."""
    fine = convert(low & 511, np.float32) * 2.0**-40 + 2.0**-41
    uniform = convert(high >> 1, np.float32) * 2.0**-31 + fine
    bits = view(uniform, np.uint32) + (_ONE_BITS - _ROOT_HALF_BITS)
    halvings = convert(127 - (bits >> 23), np.float32)
    mantissa = view((bits & (2**23 - 1)) + _ROOT_HALF_BITS, np.float32)
    s = (1.0 - mantissa) / (1.0 + mantissa)
    return halvings * LOG_2 + s * polynomial(s * s, _SINGLE_LOG_SERIES)

"""Elementary functions of lanes of doubles, free of branches and good to about 1e-15."""

import math

import numpy as np

from equishift.simulation.kernel.lanes import Lanes, convert, inlined, polynomial, view, where

SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10))
"""sin(x)/x in powers of x²."""
COSINE_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(7))
"""cos(x) in powers of x²."""
LOG_SERIES = tuple(2 / (2 * k + 1) for k in range(10))
"""log((1 + s)/(1 − s))/s in powers of s²."""
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13))

LOG_2 = math.log(2)
_SINGLE_EXP_SERIES = _EXP_SERIES[:7]
_TANH_SERIES = (1.0, -1 / 3, 2 / 15, -17 / 315, 62 / 2835)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.uint64))
_ONE_BITS = int(np.float64(1).view(np.uint64))
# A whole number added to 2⁵² stands in the low bits of the sum, which converts without AVX-512.
_SHIFTER = 2.0**52
_SHIFTER_BITS = int(np.float64(_SHIFTER).view(np.uint64))
_SMALLEST_NORMAL = float(np.finfo(np.float64).tiny)


@inlined
def exp(x: Lanes) -> Lanes:
    """Return eˣ = 2ᵏ·eʳ, with |r| ≤ log(2)/2. Results below 1e-307 are 0."""
    x = np.minimum(np.maximum(x, -709.0), 710.0)
    k = np.rint(x * (1 / LOG_2))
    power_of_two = view(view(k + (_SHIFTER + 1023), np.uint64) << 52, np.float64)
    return polynomial(x - k * LOG_2, _EXP_SERIES) * power_of_two


@inlined
def rough_exp(x: Lanes) -> Lanes:
    """Return eˣ for x ≤ 0 in single precision, which is enough for a probability. It stops at 4e-18."""
    single = np.maximum(convert(x, np.float32), -40.0)
    k = np.rint(single * (1 / LOG_2))
    power_of_two = view(view(k + (2.0**23 + 127), np.uint32) << 23, np.float32)
    return convert(polynomial(single - k * LOG_2, _SINGLE_EXP_SERIES) * power_of_two, np.float64)


@inlined
def log(x: Lanes) -> Lanes:
    """Return log(x) = k·log(2) + log(m), with √½ ≤ m < √2."""
    bits = view(x, np.uint64) + (_ONE_BITS - _ROOT_HALF_BITS)
    k = view((bits >> 52) | _SHIFTER_BITS, np.float64) - (_SHIFTER + 1023)
    m = view((bits & (2**52 - 1)) + _ROOT_HALF_BITS, np.float64)
    s = (m - 1.0) / (m + 1.0)
    value = k * LOG_2 + s * polynomial(s * s, LOG_SERIES)
    return where(x >= _SMALLEST_NORMAL, where(x < np.inf, value, x), where(x >= 0.0, -np.inf, np.nan))


@inlined
def sin_of_half_turns(x: Lanes) -> Lanes:
    """Return sin(πx)."""
    shifted = x + 1.5 * _SHIFTER
    angle = (x - (shifted - 1.5 * _SHIFTER)) * math.pi
    sign = view(shifted, np.uint64) << 63
    return view(view(angle, np.uint64) ^ sign, np.float64) * polynomial(angle * angle, SINE_SERIES)


@inlined
def tanh(x: Lanes) -> Lanes:
    """Return tanh(x), by its series where the exponentials would cancel."""
    return where(abs(x) < 0.05, x * polynomial(x * x, _TANH_SERIES), 1.0 - 2.0 / (exp(2.0 * x) + 1.0))


@inlined
def power(base: Lanes, exponent: Lanes) -> Lanes:
    """Return base^exponent, which is NaN for a negative base unless the exponent is whole."""
    size = where(exponent == 0.0, 1.0, exp(exponent * log(abs(base))))
    even = np.rint(0.5 * exponent) == 0.5 * exponent
    return where(base < 0.0, where(even, size, where(np.rint(exponent) == exponent, -size, np.nan)), size)

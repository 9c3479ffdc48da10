"""Isolate the real roots of a polynomial drift exactly, by Sturm's theorem in rational arithmetic.

Expanded in floating point, wells near x = 300 would be lost among coefficients of 1e17.
"""

import math
from fractions import Fraction
from itertools import pairwise, zip_longest

from equishift.budget import check_budget
from equishift.formulas.parse import Expr

Polynomial = list[Fraction]
"""The coefficients, from the constant one up, with no zero at the end."""

_MAX_DEGREE = 20
_LARGEST_ROOT = 1e100


def as_polynomial(expression: Expr, symbol: Expr) -> Polynomial | None:
    """Return `expression` expanded without rounding, or `None` unless it is a polynomial of modest degree."""
    if not expression.free_symbols:
        try:
            return _trimmed([Fraction(float(expression))])
        except (ValueError, OverflowError, RuntimeError, TypeError):
            return None
    if expression == symbol:
        return [Fraction(0), Fraction(1)]
    if expression.is_Add or expression.is_Mul:
        terms = expression.args
    elif expression.is_Pow and expression.args[1].is_Integer and 0 < expression.args[1] <= _MAX_DEGREE:
        terms = [expression.args[0]] * int(expression.args[1])
    else:
        return None
    parts = {term: as_polynomial(term, symbol) for term in set(terms)}
    total = [] if expression.is_Add else [Fraction(1)]
    for term in terms:
        if (part := parts[term]) is None:
            return None
        total = _sum(total, part) if expression.is_Add else _product(total, part)
        if len(total) > _MAX_DEGREE + 1:
            return None
    return total


def isolate_roots(polynomial: Polynomial) -> list[tuple[float, float]] | None:
    """Return an interval about each distinct real root, or `None` if floats cannot hold them or part them."""
    if len(polynomial) < 2:
        return []
    reach = 2 * (1 + max(abs(each / polynomial[-1]) for each in polynomial[:-1]))
    if reach > _LARGEST_ROOT:
        return None
    chain = _sturm_chain(polynomial)
    low, high = -float(reach), float(reach)
    intervals, pending = [], [(low, _sign_changes(chain, low), high, _sign_changes(chain, high))]
    while pending:
        check_budget()
        low, before, high, after = pending.pop()
        if before - after == 1:
            intervals.append((low, high))
        elif before > after:
            middle = _between(low, high)
            while _sign(chain[0], middle) == 0 and low < middle < high:
                farther = high if high - middle > middle - low else low
                middle = math.nextafter(middle + (farther - middle) / 64, farther)
            if not low < middle < high:
                return None
            changes = _sign_changes(chain, middle)
            pending += [(low, before, middle, changes), (middle, changes, high, after)]
    return sorted(intervals)


def _between(low: float, high: float) -> float:
    """Return the middle of an interval, or of its exponents if it spans many magnitudes."""
    if low < 0 < high:
        return 0.0
    small, large = sorted([abs(low), abs(high)])
    if large > 16 * small:
        return math.copysign(math.sqrt(large * max(small, 1e-6 * large)), low + high)
    return (low + high) / 2


def _sturm_chain(polynomial: Polynomial) -> list[list[int]]:
    """Return Sturm's sequence, each member scaled to coprime whole coefficients."""
    chain = [_whole(polynomial), _whole([power * each for power, each in enumerate(polynomial)][1:])]
    while len(chain[-1]) > 1:
        check_budget()
        rest, divisor = [Fraction(each) for each in chain[-2]], chain[-1]
        while len(rest) >= len(divisor):
            shift, ratio = len(rest) - len(divisor), rest[-1] / divisor[-1]
            rest = _sum(rest, [Fraction(0)] * shift + [-ratio * each for each in divisor])
        if not rest:
            break
        chain.append(_whole([-each for each in rest]))
    return chain


def _whole(polynomial: Polynomial) -> list[int]:
    scale = math.lcm(*(each.denominator for each in polynomial))
    numbers = [int(each * scale) for each in polynomial]
    common = math.gcd(*numbers)
    return [each // common for each in numbers]


def _sign(coefficients: list[int], x: float) -> int:
    (top, bottom), total, power = x.as_integer_ratio(), 0, 1
    for each in reversed(coefficients):
        total, power = total * top + each * power, power * bottom
    return (total > 0) - (total < 0)


def _sign_changes(chain: list[list[int]], x: float) -> int:
    signs = [sign for member in chain if (sign := _sign(member, x))]
    return sum(before != after for before, after in pairwise(signs))


def _sum(first: Polynomial, second: Polynomial) -> Polynomial:
    return _trimmed([a + b for a, b in zip_longest(first, second, fillvalue=Fraction(0))])


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    total = [Fraction(0)] * (len(first) + len(second))
    for i, a in enumerate(first):
        for j, b in enumerate(second):
            total[i + j] += a * b
    return _trimmed(total)


def _trimmed(polynomial: Polynomial) -> Polynomial:
    while polynomial and not polynomial[-1]:
        polynomial.pop()
    return polynomial

"""Where to look for the equilibria of a drift that is known only as a formula."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial

from equishift.arrays import Array
from equishift.formulas.parse import Expr

_MAX_DEGREE = 20
_MAX_SCANNED_ROOTS = 40
_SCATTERED_STATES = 96


def polynomial_roots(expression: Expr, symbol: Expr) -> list[Array] | None:
    """Return the real roots of `expression`, or `None` unless it is a polynomial of modest degree."""
    polynomial = _as_polynomial(expression, symbol)
    if polynomial is None or not np.all(np.isfinite(polynomial.coef)):
        return None
    try:
        roots = polynomial.trim().roots().astype(np.complex128)
    except np.linalg.LinAlgError:
        return None
    return [np.array([root.real]) for root in roots if abs(root.imag) <= 1e-4 * abs(root)]


def _as_polynomial(expression: Expr, symbol: Expr) -> Polynomial | None:
    if not expression.free_symbols:
        return Polynomial([float(expression)])
    if expression == symbol:
        return Polynomial([0.0, 1.0])
    if expression.is_Add or expression.is_Mul:
        terms = expression.args
    elif expression.is_Pow and expression.args[1].is_Integer and 0 < expression.args[1] <= _MAX_DEGREE:
        terms = [expression.args[0]] * int(expression.args[1])
    else:
        return None
    parts = {term: _as_polynomial(term, symbol) for term in set(terms)}
    total = Polynomial([0.0 if expression.is_Add else 1.0])
    for term in terms:
        if (part := parts[term]) is None:
            return None
        total = total + part if expression.is_Add else total * part
        if total.degree() > _MAX_DEGREE:
            return None
    return total


def scanned_roots(velocity: Callable[[Array], Array]) -> list[Array]:
    """Return the points nearest to zero at which a velocity in one coordinate turns from + to −.

    The scan covers magnitudes from 1e-12 to 1e12, in steps of 0.5%.
    """
    magnitudes = np.geomspace(1e-12, 1e12, 11_000)
    grid = np.concatenate([-magnitudes[::-1], [0.0], magnitudes])
    values = velocity(grid[:, None])[:, 0]
    crossings = np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))
    crossings = crossings[np.argsort(np.abs(grid[crossings]))[:_MAX_SCANNED_ROOTS]]
    low, high = grid[crossings, None], grid[crossings + 1, None]
    for _ in range(30):
        middle = (low + high) / 2
        below = velocity(middle) > 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return list(high)


def scattered_states(size: int) -> list[Array]:
    """Return seeded states of many magnitudes, half of them positive, as concentrations would be."""
    random = np.random.default_rng(0)
    number = _SCATTERED_STATES if size <= 20 else _SCATTERED_STATES // 4
    exponents = np.concatenate([random.uniform(-0.5, 1, number // 2), np.linspace(-7, 7, number // 2)])
    states = random.standard_normal((number, size)) * 10 ** exponents[:, None]
    states[::2] = np.abs(states[::2])
    return [np.zeros(size), np.ones(size), *states]

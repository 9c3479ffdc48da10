"""Where to look for the equilibria of a drift that is known only as formulas."""

from collections.abc import Callable

import numpy as np
import symengine as se

from equishift.arrays import Array
from equishift.formulas import tape as op
from equishift.formulas.evaluate import Formulas
from equishift.models.base import Candidates, Model
from equishift.models.polynomials import as_polynomial, isolate_roots

_MAX_SCANNED_ROOTS = 80
_MAX_LANDMARKS = 48
_SCATTERED_STATES = 96


def formula_candidates(model: Model, formulas: Formulas, control: Array) -> Candidates:
    """Return the roots of a drift in one coordinate, or else states scattered on the drift's own scales."""
    if model.size > 1:
        return Candidates(_scattered_states(landmarks(formulas, model.size, control)), exhaustive=False)

    def velocity(x: Array) -> Array:
        return model.velocity(x[:, None], control)[:, 0]

    (symbol, *knobs), drift = formulas.inputs, formulas.outputs[0]
    if model.has_added_control:
        drift = drift + float(model.gain[0] * control[0])
    else:
        drift = drift.subs(dict(zip(knobs, map(se.RealDouble, control), strict=True)))
    polynomial = as_polynomial(drift, symbol)
    if polynomial is not None and (intervals := isolate_roots(polynomial)) is not None:
        low, high = np.array(intervals).reshape(-1, 2).T
        crosses = np.sign(velocity(low)) != np.sign(velocity(high))
        return Candidates(list(bisected(velocity, low[crosses], high[crosses])[:, None]), exhaustive=True)
    roots = _scanned_roots(model, control, velocity, landmarks(formulas, 1, control)[0])
    return Candidates(list(roots[:, None]), exhaustive=False)


def landmarks(formulas: Formulas, size: int, control: Array) -> list[Array]:
    """Return for each coordinate the values at which terms of the formulas balance, such as K in K + x.

    Each value on the tape is followed as c + Σ wᵢ·qᵢ^pᵢ for as long as it keeps that form.
    """
    tape, first_term = formulas.tape, 0
    forms: dict[int, tuple[float, dict[tuple[int, float], float]]] = {
        index: (0.0, {(index, 1.0): 1.0}) for index in range(size)
    }
    forms |= {size + j: (float(control[j]), {}) for j in range(len(formulas.inputs) - size)}
    found: list[set[float]] = [set() for _ in range(size)]
    reads, weights = tape.terms.tolist(), tape.weights.tolist()
    for (kind, target, end, a, _), constant in zip(tape.code.tolist(), tape.constants.tolist(), strict=True):
        powers: dict[tuple[int, float], float] = {}
        for read, weight in zip(reads[first_term:end], weights[first_term:end], strict=True):
            offset, terms = forms.get(read, (0.0, {}))
            constant += weight * offset
            powers |= {key: powers.get(key, 0.0) + weight * each for key, each in terms.items()}
        first_term = end
        for (index, power), weight in powers.items():
            # A function's argument has a scale of 1 even where it has no constant.
            ratio = np.float64(-constant or float(kind > op.SQRT)) / weight
            found[index].add(float(np.sign(ratio) * np.abs(ratio) ** (1 / power)))
        forms[target] = _followed(kind, constant, powers, forms.get(a, (0.0, {})))
    return [np.array(sorted(each for each in values if 0 < abs(each) < 1e100)) for values in found]


def _followed(
    kind: int,
    constant: float,
    powers: dict[tuple[int, float], float],
    operand: tuple[float, dict[tuple[int, float], float]],
) -> tuple[float, dict[tuple[int, float], float]]:
    """Return an operation's result as c + Σ w·qᵖ, or as 0 where it has no such form."""
    if kind == op.SUM:
        return constant, powers
    if len(powers) == 1 and not constant:
        (((index, power), weight),) = powers.items()
        if kind == op.POWER and not operand[1] and operand[0] and weight > 0:
            return 0.0, {(index, power * operand[0]): float(np.float64(weight) ** operand[0])}
        if kind == op.MULTIPLY and len(operand[1]) == 1 and not operand[0]:
            (((other, more), factor),) = operand[1].items()
            if other == index and power + more:
                return 0.0, {(index, power + more): weight * factor}
    return 0.0, {}


def _scanned_roots(model: Model, control: Array, velocity: Callable[[Array], Array], marks: Array) -> Array:
    """Return the roots that scans find, the nearest to zero first.

    One scan covers magnitudes from 1e-12 to 1e12 in steps of 0.5%. Finer ones close in on the landmarks, and
    then on the roots found. The drift's extrema join the grid, which parts two roots about to merge.
    """

    def slope(x: Array) -> Array:
        return model.state_jacobian(x[:, None], control)[:, 0, 0]

    magnitudes, offsets = np.geomspace(1e-12, 1e12, 11_000), np.geomspace(1e-7, 1, 300)
    grid = np.concatenate([-magnitudes, [0.0], magnitudes])
    roots: Array = marks[np.linspace(0, len(marks) - 1, min(len(marks), _MAX_LANDMARKS)).astype(int)]
    for _ in range(2):
        grid = np.union1d(grid, np.outer(roots[:_MAX_LANDMARKS], 1 + np.append(offsets, -offsets)))
        grid = np.union1d(grid, _crossings(slope, grid))
        roots = _crossings(velocity, grid)
    return roots


def _crossings(function: Callable[[Array], Array], grid: Array) -> Array:
    """Return where a function changes its sign, at most a few times over and the nearest to zero first."""
    values = function(grid)
    is_signed = np.abs(values) > 0
    grid, signs = grid[is_signed], np.sign(values[is_signed])
    cells = np.flatnonzero(signs[:-1] != signs[1:])
    cells = cells[np.argsort(np.abs(grid[cells]), kind="stable")[:_MAX_SCANNED_ROOTS]]
    return bisected(function, grid[cells], grid[cells + 1])


def bisected(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Return the change of sign within each interval, to rounding."""
    shares, rows = np.linspace(0, 1, 65), np.arange(len(low))
    sign = np.sign(function(low))[:, None]
    for _ in range(40):
        if np.all(high - low <= 4e-16 * np.abs(high)):
            break
        points = low[:, None] + shares * (high - low)[:, None]
        points[:, -1] = high
        # A root at 0 is common, and halving would never reach it.
        points[:, 32] = np.where((low < 0) & (high > 0), 0.0, points[:, 32])
        points.sort(axis=1)
        values = function(points.ravel()).reshape(points.shape)
        first = np.maximum((np.sign(values) != sign).argmax(axis=1), 1)
        high = points[rows, first]
        low = np.where(values[rows, first] == 0, high, points[rows, first - 1])
    return high


def _scattered_states(marks: list[Array]) -> list[Array]:
    """Return seeded states: of many magnitudes, up to each coordinate's landmarks, and close about them."""
    size, random = len(marks), np.random.default_rng(0)
    number = _SCATTERED_STATES if size <= 20 else _SCATTERED_STATES // 8
    exponents = np.concatenate([random.uniform(-0.5, 1, number // 2), np.linspace(-7, 7, number // 2)])
    anywhere = random.standard_normal((number, size)) * 10 ** exponents[:, None]
    # Half are positive, as concentrations would be.
    anywhere[::2] = np.abs(anywhere[::2])
    everyones = np.concatenate([*marks, [1.0]])
    picks = np.array([random.choice(own if len(own) else everyones, (2, number // 2)) for own in marks]).T
    below = np.abs(picks[:, 0]) * random.uniform(0, 1, (number // 2, size)) ** 2
    closeness = 10 ** random.uniform(-4, 0, (number // 2, 1))
    about = picks[:, 1] * (1 + closeness * random.standard_normal((number // 2, size)))
    return [np.zeros(size), np.ones(size), *anywhere, *below, *about]

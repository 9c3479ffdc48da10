"""Round off the kinks of abs, min and max, at which Newton's method would stall.

A formula that is a where x ≥ 0 and b elsewhere equals (a + b)/2 + (a − b)·x/2|x|. At a kink a − b is a
multiple of x, and the last term a multiple of |x|. Rounding puts √(x² + ε²) for |x|. Protocols are still
played and scored with the true formulas.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import symengine as se

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.costs.expression import SymbolicLagrangian
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import Expr
from equishift.models.symbolic import SymbolicModel
from equishift.protocols.move import Move
from equishift.protocols.optimal.guesses import straight_pushes

_ARGUMENTS = [se.Symbol(name) for name in ("q", "dq", "u", "du")]


def has_kinks(move: Move) -> bool:
    drift = move.model.formulas.outputs if isinstance(move.model, SymbolicModel) else []
    terms = move.lagrangian.terms if isinstance(move.lagrangian, SymbolicLagrangian) else []
    return any(formula.atoms(se.Piecewise) for formula in (*drift, *terms))


def rounded(move: Move, width: float) -> Move:
    """Return the move with each kink rounded over this share of its argument's size."""
    model, lagrangian, points = move.model, move.lagrangian, _typical_points(move)
    if isinstance(model, SymbolicModel):
        inputs = model.formulas.inputs
        model = SymbolicModel(
            model.names, [_round(each, inputs, points[..., 0], width) for each in model.formulas.outputs]
        )
        model.gain = move.model.gain
    if isinstance(lagrangian, SymbolicLagrangian):
        terms = [_round(term, _ARGUMENTS, points[:, i], width) for i, term in enumerate(lagrangian.terms)]
        lagrangian = SymbolicLagrangian(terms)
    return replace(move, model=model, lagrangian=lagrangian)


def _typical_points(move: Move) -> Array:
    """Return (q, q′, u, u′) along the straight line to the target."""
    shares, distance = np.linspace(0, 1, 5)[:, None], move.target.state - move.start.state
    change = straight_pushes(move, shares[:, 0] * move.duration) / move.model.gain
    parts = (
        move.start.state + shares * distance,
        distance / move.duration,
        move.start.control + change,
        change / move.duration,
    )
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def _round(formula: Expr, symbols: Sequence[Expr], points: Array, width: float) -> Expr:
    """Return the formula with its kinks and steps rounded, from the outermost inwards."""
    while pieces := formula.atoms(se.Piecewise):
        check_budget()
        piece = max(pieces, key=lambda each: (len(each.atoms(se.Piecewise)), str(each)))
        above, condition, below, _ = piece.args
        gap = condition.args[1] - condition.args[0]
        values = Formulas(symbols, [gap, above - below])(np.vstack([points, 1.1 * points + 0.1]))
        gaps, rises = np.nan_to_num(values, posinf=0, neginf=0).T
        size = float(np.abs(gaps[: len(points)]).max()) or 1.0
        root = se.sqrt(gap**2 + (width * size) ** 2)
        slope = next(
            (c for c in (2, 1, -1) if np.abs(rises - c * gaps).max() <= 1e-9 * np.abs(gaps).max()), 0
        )
        odd_part = slope * root if slope else (above - below) * gap / root
        formula = formula.xreplace({piece: (above + below + odd_part) / 2})
    return formula

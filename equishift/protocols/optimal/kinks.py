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
from equishift.costs.base import Lagrangian, Q, U, stack_points
from equishift.costs.symbolic import ROW_SYMBOLS, CoupledLagrangian, SymbolicLagrangian, point_symbols
from equishift.formulas import tape
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import Expr
from equishift.models import Model
from equishift.models.symbolic import SymbolicModel
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.guesses import pushes_along, straight_route


def has_kinks(move: Move, freedom: Freedom) -> bool:
    """Tell whether the drift or the cost has a kink. A dose that is split into rises and falls has none."""
    return _is_kinked(move.model.packed.tape) or (
        freedom.prices is None and _is_kinked(move.lagrangian.packed.tape)
    )


def rounded(system: SmoothSystem, width: float) -> SmoothSystem:
    """Return the system with each kink rounded over this share of its argument's size."""
    move, points = system.move, _typical_points(system)
    lagrangian = (
        move.lagrangian
        if system.freedom.prices is not None
        else _rounded_cost(move.lagrangian, points, width)
    )
    return SmoothSystem(
        replace(move, model=_rounded_model(move.model, points, width), lagrangian=lagrangian), system.freedom
    )


def _is_kinked(formulas: tape.Tape) -> bool:
    return tape.SELECT in formulas.code[:, tape.KIND].tolist()


def _rounded_model(model: Model, points: Array, width: float) -> Model:
    if not (isinstance(model, SymbolicModel) and _is_kinked(model.packed.tape)):
        return model
    inputs, controls = model.formulas.inputs, () if model.has_added_control else model.control_names
    values = np.hstack([points[:, : model.size, Q], points[:, : len(controls), U]])
    smooth = SymbolicModel(
        model.names, [_round(each, inputs, values, width) for each in model.formulas.outputs], controls
    )
    smooth.gain, smooth.nonnegative = model.gain, model.nonnegative
    if energy := model.hamiltonian:
        values = np.hstack([points[:, : model.size, Q], points[:, : model.control_size, U]])
        smooth.hamiltonian = Formulas(
            energy.inputs, [_round(energy.outputs[0], energy.inputs, values, width)]
        )
        smooth.noise, smooth.thermal_energy, smooth.mass = model.noise, model.thermal_energy, model.mass
    return smooth


def _rounded_cost(cost: Lagrangian, points: Array, width: float) -> Lagrangian:
    if isinstance(cost, SymbolicLagrangian):
        smooth: Lagrangian = SymbolicLagrangian(
            [_round(term, ROW_SYMBOLS, points[:, row], width) for row, term in enumerate(cost.terms)]
        )
    elif isinstance(cost, CoupledLagrangian):
        rows = points.shape[1]
        formula = _round(cost.formula, point_symbols(rows), points.reshape(len(points), -1), width)
        smooth = CoupledLagrangian(formula, rows)
    else:
        return cost
    smooth.allows_jumps = cost.allows_jumps
    return smooth


def _typical_points(system: SmoothSystem) -> Array:
    """Return (q, q′, u, u′) along the straight line to the target."""
    move, freedom, shares = system.move, system.freedom, np.linspace(0, 1, 5)
    change = freedom.changes_of(pushes_along(system, straight_route(freedom), shares * move.duration))
    states = move.start.state + shares[:, None] * freedom.aim
    return stack_points(
        states, freedom.aim / move.duration, move.start.control + change, change / move.duration
    )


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

"""The work done on a trial: ∫∂E/∂u·du, or −∫q·du for an added control on a model that has no energy.

The kernel holds the control over each step, so the integral is the sum of the changes of E between steps.
Jarzynski's equality holds for that staircase too.
"""

import math
from collections.abc import Set

import numpy as np
import symengine as se

from equishift.arrays import Array
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import Expr
from equishift.models import Model
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import Batch
from equishift.simulation.kernel.system import Work


def has_work(model: Model) -> bool:
    """Tell whether work has a meaning for the model."""
    return model.hamiltonian is not None or model.has_added_control


def pack_work(model: Model) -> Work:
    """Return what the kernel adds up: weights where those say it all, as for a trap, or else a tape."""
    if (hamiltonian := model.hamiltonian) is None:
        return (
            Work(np.outer([-1.0, 0.0], np.ones(model.size))[:, None].copy())
            if model.has_added_control
            else Work()
        )
    state, control = hamiltonian.inputs[: model.size], hamiltonian.inputs[model.size :]
    coupling = _part_with(hamiltonian.outputs[0], set(control))
    is_affine = _degree(coupling, set(control)) <= 1
    if _degree(coupling, set(hamiltonian.inputs)) <= 2 + is_affine:
        weights = _weights(Formulas(hamiltonian.inputs, [coupling]), model)
        if weights is not None:
            return Work(weights)
    change = [se.Symbol(f"change{j}") for j in range(len(control))]
    if is_affine:
        difference = coupling.subs(dict(zip(control, change, strict=True)))
    else:
        difference = coupling - coupling.subs(
            {u: u - delta for u, delta in zip(control, change, strict=True)}
        )
    return Work(tape=Formulas([*state, *control, *change], [difference]).tape)


def total_work(experiment: Experiment, work: Work, last_change: Array, batch: Batch) -> Array:
    """Return each trial's work over the window: the kernel's sum, and what the kernel leaves out."""
    model, energy, start = experiment.model, experiment.model.energy, experiment.start
    first, last = experiment.protocol.control[0], experiment.protocol.at(np.array(experiment.window))
    if energy is not None and len(work.tape.code):
        if not last_change.any():
            return batch.work
        return batch.work + energy(batch.state.T, last) - energy(batch.state.T, last - last_change)

    def polynomial(change: Array, states: Array) -> Array:
        linear, square = work.weights[:, 0] * change if model.has_added_control else change @ work.weights
        found: Array = np.einsum("i,ij->j", linear, states)
        return found + np.einsum("i,ij,ij->j", square, states, states) if square.any() else found

    total = batch.work + polynomial(last_change, batch.state)
    if energy is not None:
        # The part of E that depends on u alone.
        total += energy(start, last) - energy(start, first) - polynomial(last - first, start[:, None])
    return total


def _weights(coupling: Formulas, model: Model) -> Array | None:
    """Return `Work.weights` for a polynomial whose ∂/∂u is at most quadratic in q, unless it mixes terms."""
    size, rows = model.size, []
    at_zero = coupling.hessian(np.zeros(len(coupling.inputs)), np.ones(1))
    for j in range(model.control_size):
        # With uⱼ = 1 and all else 0, the mixed derivatives are a, and those in q have risen by 2b.
        hessian = coupling.hessian(np.eye(len(coupling.inputs))[size + j], np.ones(1))
        linear, bends = hessian[size + j, :size], (hessian - at_zero)[:size, :size]
        if (bends - np.diag(bends.diagonal())).any():
            return None
        rows.append([linear, bends.diagonal() / 2])
    weights = np.ascontiguousarray(np.swapaxes(rows, 0, 1))
    if not model.has_added_control:
        return weights
    diagonals = weights.diagonal(axis1=1, axis2=2)[:, None].copy()
    return diagonals if np.array_equal(weights, diagonals * np.eye(size)) else None


def _part_with(expression: Expr, symbols: Set[Expr]) -> Expr:
    """Return the expression without those of its terms that are free of `symbols`."""
    if symbols.isdisjoint(expression.free_symbols):
        return se.Integer(0)
    if expression.is_Add:
        return se.Add(*(_part_with(term, symbols) for term in expression.args))
    if expression.is_Mul:
        free = [factor for factor in expression.args if symbols.isdisjoint(factor.free_symbols)]
        if len(tied := [factor for factor in expression.args if factor not in free]) == 1:
            return se.Mul(*free, _part_with(tied[0], symbols))
    return expression


def _degree(expression: Expr, symbols: Set[Expr]) -> float:
    """Return the degree of a polynomial in `symbols`, as it is written; infinite for any other function."""
    if symbols.isdisjoint(expression.free_symbols):
        return 0
    if expression.is_Add or expression.is_Mul:
        degrees = [_degree(each, symbols) for each in expression.args]
        return max(degrees) if expression.is_Add else sum(degrees)
    if expression.is_Pow and expression.args[1].is_Integer and int(expression.args[1]) > 0:
        return int(expression.args[1]) * _degree(expression.args[0], symbols)
    return 1 if expression.is_Symbol else math.inf

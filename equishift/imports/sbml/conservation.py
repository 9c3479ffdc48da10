"""Conserved totals, each of which leaves a line of states at rest unless one variable is eliminated.

With amounts a and a′ = N·v, any row of N that is a combination of other rows gives aₖ = T + Σ cᵢaᵢ.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from equishift.budget import check_budget
from equishift.imports.sbml import terms
from equishift.imports.sbml.network import Network
from equishift.imports.sbml.symbolic import summands
from equishift.imports.sbml.terms import ONE, Term

_TOLERANCE = 1e-11


class Elimination(NamedTuple):
    """A variable's formula in those that remain, and the constant in it."""

    formula: Term
    total: Term


def eliminate_totals(network: Network) -> dict[str, Elimination]:
    """Return the variables to eliminate. The most abundant go, as they suffer least from the subtraction."""
    sizes = {name: network.size(name) if name in network.roles else ONE for name in network.variables}
    in_sizes = {name for size in sizes.values() for name in size.names}
    order = sorted(
        network.variables,
        key=lambda name: (name not in in_sizes, abs(network.initial(name) * sizes[name].value)),
    )
    found = {}
    for name, weights in _dependent({name: _row(network, name) for name in order}).items():
        if name not in in_sizes:
            found[name] = _solved_for(network, name, weights, sizes)
    if len(found) == len(network.variables):  # Nothing moves, and a model needs a variable.
        return {}
    return {name: found[name] for name in network.variables if name in found}


def _row(network: Network, name: str) -> Mapping[Hashable, float]:
    """Return a variable's row of N. A rate rule's terms stand for reactions."""
    if name not in network.roles:
        return summands(network.rate(name))
    return {
        (reaction, name) if change.varies else reaction: 1.0 if change.varies else change.value
        for reaction, change in network.changes(name).items()
    }


def _dependent(rows: Mapping[str, Mapping[Hashable, float]]) -> dict[str, dict[str, float]]:
    """Return each row that is a combination of earlier ones, by Gaussian elimination in the given order."""
    names = list(rows)
    columns = {
        key: place for place, key in enumerate(dict.fromkeys(key for row in rows.values() for key in row))
    }
    matrix = np.zeros((len(names), len(columns) + 1))
    for place, row in enumerate(rows.values()):
        matrix[place, [columns[key] for key in row]] = list(row.values())
    matrix /= np.maximum(abs(matrix).max(axis=0), np.finfo(float).tiny)
    # Rounding is judged against the largest number that has passed through each row.
    passed, mixture = abs(matrix).max(axis=1), np.eye(len(names))
    found = {}
    for place, name in enumerate(names):
        check_budget()
        pivot = int(abs(matrix[place]).argmax())
        if abs(matrix[place, pivot]) <= _TOLERANCE * passed[place]:
            shares = abs(mixture[place, :place]) * passed[:place]
            used = np.flatnonzero(shares > _TOLERANCE * passed[place])
            found[name] = {names[other]: float(f"{-mixture[place, other]:.14g}") for other in used}
            continue
        below = place + 1 + np.flatnonzero(matrix[place + 1 :, pivot])
        factors = matrix[below, pivot] / matrix[place, pivot]
        matrix[below] -= np.outer(factors, matrix[place])
        mixture[below] -= np.outer(factors, mixture[place])
        passed[below] = np.maximum(passed[below], abs(factors) * passed[place])
    return found


def _solved_for(
    network: Network, name: str, weights: Mapping[str, float], sizes: Mapping[str, Term]
) -> Elimination:
    size = sizes[name]
    others = [
        terms.scaled(
            terms.number(weight), terms.per(terms.product([sizes[other], network.formula(other)]), size)
        )
        for other, weight in weights.items()
    ]
    value = network.initial(name) - sum(each.value for each in others)
    total = terms.symbol(
        network.unused_name(f"total_{name}"), value * (size.value if size.varies else 1), False
    )
    return Elimination(terms.total([terms.quotient(total, size) if size.varies else total, *others]), total)

"""Where to look for the stable states of a Lotka–Volterra community."""

from itertools import combinations

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.models.base import Candidates

MAX_ENUMERATED_SPECIES = 16
_RANDOM_COMMUNITIES = 24


def community_candidates(rates: Array, interactions: Array, inflow: Array) -> Candidates:
    """Return states near the stable ones.

    Without inflow, an equilibrium is a set of present species that solves a linear system, so small
    communities are enumerated. Otherwise the dynamics are left to sort out random communities.
    """
    size = len(rates)
    unique = bool(np.all(inflow >= 0)) and _is_dissipative(interactions)
    enumerable = size <= MAX_ENUMERATED_SPECIES and not unique
    states = _uninvadable_states(rates, interactions) if enumerable else []
    if enumerable and not inflow.any():
        return Candidates(states, exhaustive=True)

    strength = np.abs(interactions).max(axis=1)
    strength[strength == 0] = np.inf
    typical = np.abs(rates) / strength + np.sqrt(np.abs(inflow) / strength)
    typical[typical == 0] = typical.max() or 1.0
    if unique:
        interior = np.linalg.solve(interactions, -rates).astype(np.float64)
        return Candidates([interior if np.all(interior > 0) else typical], exhaustive=True)
    scatter = 10 ** np.random.default_rng(0).uniform(-3, 0.5, (_RANDOM_COMMUNITIES, size))
    return Candidates([*states, typical, *(typical * scatter)], exhaustive=False)


def _is_dissipative(interactions: Array) -> bool:
    """Tell whether J + Jᵀ is negative definite.

    Then −(μ + Jq + u/q) is strictly monotone for u ≥ 0, so at most one equilibrium resists invasion.
    """
    try:
        np.linalg.cholesky(-interactions - interactions.T)
    except np.linalg.LinAlgError:
        return False
    return True


def _uninvadable_states(rates: Array, interactions: Array) -> list[Array]:
    """Return every isolated non-negative equilibrium at which each absent species would decline."""
    size = len(rates)
    found = [np.zeros(size)] if np.all(rates < 0) else []
    for richness in range(1, size + 1):
        check_budget()
        present = np.array(list(combinations(range(size), richness)))
        blocks = interactions[present[:, :, None], present[:, None, :]]
        # A stable block has a determinant of sign (−1)ᵏ, which also rules out the singular ones.
        possible = np.linalg.slogdet(-blocks).sign > 0
        present, blocks = present[possible], blocks[possible]
        abundances = np.linalg.solve(blocks, -rates[present][..., None])[..., 0]
        states = np.zeros((len(present), size))
        np.put_along_axis(states, present, abundances, axis=1)
        states = states[np.all(abundances > 0, axis=1)]
        found.extend(states[np.all((states > 0) | (rates + states @ interactions.T < 0), axis=1)])
    return found

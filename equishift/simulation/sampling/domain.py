"""Where a drift such as √q or log q stops being defined.

A trial that gets there has failed. Unless that edge is treated as a boundary, with its bridge, the paths
that touch it between two steps are missed: a quarter of them at the default step.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.formulas import tape as op
from equishift.models import Model
from equishift.simulation.experiment import Experiment

_PARTIAL = (op.SQRT, op.LOG, op.POWER, op.ASIN, op.ACOS)
_DISTANCES = np.geomspace(1e-6, 30, 26)
_BISECTIONS = 56


def within_domain(experiment: Experiment) -> Experiment:
    """Return the experiment with a boundary wherever one coordinate alone ends the drift's domain."""
    model, start, noise = experiment.model, experiment.start, experiment.noise
    if not np.isin(model.packed.tape.code[:, op.KIND], _PARTIAL).any():
        return experiment
    reach = np.abs(start) + np.abs(experiment.target) + np.sqrt(noise.diffusion * experiment.window)
    # An edge counts only if it stays put when the other coordinates move.
    elsewhere = start + (experiment.target - start) / 2 + 1e-3 * np.abs(start) + 1e-9 * reach
    bounds = []
    for side, bound in (-1, experiment.lower), (1, experiment.upper):
        edge, again = (_edges(model, state, side * reach) for state in (start, elsewhere))
        tolerance = 1e-12 * reach
        found = (np.abs(edge - again) <= tolerance) & (side * (bound - edge) > tolerance)
        found &= side * (edge - start) > tolerance
        if noise.kind != "additive":
            # Such noise stops at 0 by itself.
            found &= np.abs(edge) > tolerance
        bounds.append(np.where(found, edge, bound))
    return replace(experiment, lower=bounds[0], upper=bounds[1])


def _edges(model: Model, state: Array, reach: Array) -> Array:
    """Return each coordinate's last value with a defined drift, in the direction of `reach`; else NaN."""
    everyone = np.arange(model.size)
    values = state + np.append(0, _DISTANCES)[:, None] * reach
    undefined = np.array([_is_undefined(model, state, everyone, row) for row in values])
    moved = np.flatnonzero(undefined.any(axis=0) & ~undefined[0])
    first = undefined.argmax(axis=0)[moved]
    inside, outside = values[first - 1, moved], values[first, moved]
    for _ in range(_BISECTIONS * bool(len(moved))):
        middle = (inside + outside) / 2
        beyond = _is_undefined(model, state, moved, middle)
        inside, outside = np.where(beyond, inside, middle), np.where(beyond, middle, outside)
    edges = np.full(model.size, np.nan)
    edges[moved] = inside
    return edges


def _is_undefined(model: Model, state: Array, moved: NDArray[np.intp], values: Array) -> NDArray[np.bool_]:
    points = np.tile(state, (len(moved), 1))
    points[np.arange(len(moved)), moved] = values
    return np.asarray(np.isnan(model.drift(points)).any(axis=1))

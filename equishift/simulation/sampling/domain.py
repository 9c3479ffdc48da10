"""Where a drift such as √q or log q stops being defined.

A trial that gets there has failed. Unless that edge is treated as a boundary, with its bridge, the paths
that touch it between two steps are missed: a quarter of them at the default step.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.formulas import tape as op
from equishift.simulation.experiment import Experiment

_PARTIAL = (op.SQRT, op.LOG, op.POWER, op.ASIN, op.ACOS)
_DISTANCES = np.geomspace(1e-6, 30, 26)
_BISECTIONS = 56

IsOutside = Callable[[Array, NDArray[np.intp]], NDArray[np.bool_]]
"""From states in rows, and the coordinate that was moved in each, to whether each is past an edge."""


def within_domain(experiment: Experiment) -> Experiment:
    """Return the experiment with a boundary wherever noise can carry one coordinate out of the domain."""
    model, noise, controls = experiment.model, experiment.noise, experiment.protocol.control
    if not np.isin(model.packed.tape.code[:, op.KIND], _PARTIAL).any():
        return experiment
    start, reach = experiment.start, reach_of(experiment)
    tolerance = 1e-12 * reach

    def edges(state: Array, control: Array, side: int) -> Array:
        return find_edges(
            lambda points, _: np.asarray(np.isnan(model.velocity(points, control)).any(axis=1)),
            state,
            side * reach,
        )

    # An edge counts only if it stays put when the other coordinates and the controls move.
    other_control = controls[np.abs(controls - controls[0]).sum(axis=1).argmax()]
    bounds = []
    for side, bound, limit in (
        (-1, experiment.lower, experiment.floor),
        (1, experiment.upper, experiment.upper),
    ):
        edge, again = edges(start, controls[0], side), edges(elsewhere(experiment), other_control, side)
        found = (np.abs(edge - again) <= tolerance) & (side * (limit - edge) > tolerance)
        found &= side * (edge - start) > tolerance
        # A noise that fades out at the edge stops there by itself.
        fading, inside = (
            np.abs(noise.amplitude(moved_alone(start, edge - side * share * reach), controls[0]).diagonal())
            for share in (1e-12, 1e-3)
        )
        bounds.append(np.where(found & (fading > 0.01 * inside), edge, bound))
    return replace(experiment, lower=bounds[0], upper=bounds[1])


def reach_of(experiment: Experiment) -> Array:
    """Return a length for each coordinate, of the order of its values."""
    wandering = np.sqrt(experiment.noise.diffusion * experiment.window)
    return np.asarray(np.abs(experiment.start) + np.abs(experiment.target) + wandering)


def elsewhere(experiment: Experiment) -> Array:
    """Return a plausible state that differs from the start in every coordinate."""
    start = experiment.start
    return start + (experiment.target - start) / 2 + 1e-3 * np.abs(start) + 1e-9 * reach_of(experiment)


def moved_alone(state: Array, values: Array) -> Array:
    """Return a copy of `state` for each coordinate, in which that coordinate has its entry of `values`."""
    return np.where(np.eye(len(state), dtype=bool), values, state)


def find_edges(is_outside: IsOutside, state: Array, reach: Array) -> Array:
    """Return each coordinate's last value that is inside, up to 30 times `reach` from `state`; else NaN."""

    def outside(moved: NDArray[np.intp], values: Array) -> NDArray[np.bool_]:
        points = np.tile(state, (len(moved), 1))
        points[np.arange(len(moved)), moved] = values
        return is_outside(points, moved)

    values = state + np.append(0, _DISTANCES)[:, None] * reach
    undefined = outside(np.tile(np.arange(len(state)), len(values)), values.ravel()).reshape(values.shape)
    moved = np.flatnonzero(undefined.any(axis=0) & ~undefined[0])
    first = undefined.argmax(axis=0)[moved]
    inner, outer = values[first - 1, moved], values[first, moved]
    for _ in range(_BISECTIONS * bool(len(moved))):
        middle = (inner + outer) / 2
        beyond = outside(moved, middle)
        inner, outer = np.where(beyond, inner, middle), np.where(beyond, middle, outer)
    edges = np.full(len(state), np.nan)
    edges[moved] = inner
    return edges

"""Carry many guesses towards roots of the drift at once."""

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.models import Model

_ITERATIONS = 100


def rough_roots(model: Model, guesses: Array, control: Array) -> Array:
    """Return the distinct points at which the guesses come to rest, to about six digits.

    Each guess goes twice: by Newton's method, which finds saddles too, and by pseudo-transient continuation,
    whose implicit Euler steps follow the dynamics at first and lengthen into Newton's.
    """
    rates = np.abs(model.state_jacobian(guesses, control)).sum(axis=-1).max(axis=-1)
    states, damping = np.vstack([guesses, guesses]), np.append(np.zeros(len(guesses)), 2 * rates)
    sizes, arrived = np.abs(states), []
    for _ in range(_ITERATIONS):
        check_budget()
        velocity = model.velocity(states, control)
        matrix = damping[:, None, None] * np.eye(model.size) - model.state_jacobian(states, control)
        matrix[~np.isfinite(matrix)] = 0.0
        sound = np.isfinite(velocity).all(axis=1) & (np.linalg.slogdet(matrix).sign != 0)
        states, sizes, damping = states[sound], sizes[sound], damping[sound]
        steps = np.linalg.solve(matrix[sound], velocity[sound, :, None])[..., 0]
        # An amount shrinks rather than crosses 0, beyond which the drift may be undefined.
        states = np.where(model.nonnegative, np.maximum(states + steps, states / 100), states + steps)
        is_still = np.all(np.abs(steps) <= 1e-9 * np.abs(states) + 1e-13 * sizes, axis=1)
        arrived.append(np.where(np.abs(states) <= 1e-11 * sizes, 0.0, states)[is_still])
        states, sizes, damping = states[~is_still], sizes[~is_still], damping[~is_still] / 1.4
        if not len(states):
            break
    roots = np.concatenate(arrived)
    mantissas, exponents = np.frexp(roots)
    _, firsts, counts = np.unique(
        np.ldexp(mantissas.round(7), exponents) + 0.0, axis=0, return_index=True, return_counts=True
    )
    return roots[firsts[np.argsort(-counts, kind="stable")]]

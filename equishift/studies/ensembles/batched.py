"""Equilibria of a thousand models in the time that the general search takes for a few."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.jit import compiled
from equishift.models import Model
from equishift.models.communities import MAX_ENUMERATED_SPECIES
from equishift.models.packed import COMMUNITY, PackedDrift, velocity_at

_ITERATIONS = 12
_CONTRACTION = 0.45
"""Kantorovich's condition holds, so that no other root is nearer, if Newton's steps shrink by over half."""
_BATCH_NUMBERS = 2**20
_MOST_EQUILIBRIA = 256
_LEAST_PIVOT = 1e-7


def structure_of(model: Model) -> Hashable:
    """Return what models must share, for their drifts to differ in their numbers alone."""
    drift, tape = model.dynamics, model.dynamics.tape
    layout = tape.code.tobytes(), tape.terms.tobytes(), tape.outputs.tobytes()
    return drift.form, len(drift.gain), len(drift.inflow), layout, model.nonnegative.tobytes()


def newton_together(models: Sequence[Model], guess: Array, control: Array) -> Array:
    """Return in rows each model's root beside `guess`, or NaN unless it is surely nearest and stable.

    The models have one `structure_of`.
    """
    if not guess.any():  # Nothing then says how small a difference is small.
        return np.full((len(models), len(guess)), np.nan)
    batch = max(_BATCH_NUMBERS // (2 * len(guess) ** 2), 1)
    return np.vstack([_newton(models[i : i + batch], guess, control) for i in range(0, len(models), batch)])


def _newton(models: Sequence[Model], guess: Array, control: Array) -> Array:
    drift, size = _Drifts(models, control), len(guess)
    scale = np.where(guess == 0, np.abs(guess).max(), np.abs(guess))
    # A probe must not take an amount below 0.
    back = np.where(models[0].nonnegative & (guess == 0), 0.0, 1e-6 * scale)
    probes = np.vstack([np.zeros(size), np.diag(1e-6 * scale), -np.diag(back)])
    states, roots = np.tile(guess, (len(models), 1)), np.full((len(models), size), np.nan)
    going, last = np.arange(len(models)), np.full(len(models), np.inf)
    for _ in range(_ITERATIONS):
        check_budget()
        values = drift(going, states[:, None, :] + probes)
        residual, ahead, behind = values[:, 0], values[:, 1 : size + 1], values[:, size + 1 :]
        jacobian = (ahead - behind).transpose(0, 2, 1) / (1e-6 * scale + back)
        usable = np.asarray(np.isfinite(values).all(axis=(1, 2)))
        usable[usable] = np.linalg.slogdet(jacobian[usable]).sign != 0
        jacobian[~usable] = np.eye(size)
        step = np.linalg.solve(jacobian, residual[..., None])[..., 0]
        step[models[0].nonnegative & (states == 0) & (residual == 0)] = 0.0
        states, length = states - step, np.linalg.norm(step / scale, axis=1)
        done = usable & (length <= 1e-10)
        kept = _is_stable(jacobian[done]) & (states[done] >= 0)[:, models[0].nonnegative].all(axis=1)
        roots[going[done][kept]] = states[done][kept]
        on = usable & ~done & (length <= _CONTRACTION * last)
        going, states, last = going[on], states[on], length[on]
        if not len(going):
            break
    return roots


def _is_stable(jacobians: Array) -> Array:
    """Tell which are stable by more than differences could have got wrong."""
    eigenvalues = np.linalg.eigvals(jacobians)
    return np.asarray(eigenvalues.real.max(axis=1) < -1e-5 * np.abs(eigenvalues).max(axis=1))


class _Drifts:
    """The drifts of models of one structure, as a row of numbers for each."""

    def __init__(self, models: Sequence[Model], control: Array) -> None:
        self._control, first = np.array(control, dtype=np.float64), models[0].dynamics
        self._rows = np.array([np.concatenate(_numbers(model.dynamics), axis=None) for model in models])
        # The arrays of `_drift` are views of `_current`, so that copying a row there selects its model.
        self._current, parts = self._rows[0].copy(), _numbers(first)
        pieces = np.split(self._current, np.cumsum([part.size for part in parts])[:-1])
        matrix, rates, gain, susceptibilities, inflow, constants, weights = (
            piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)
        )
        tape = first.tape._replace(constants=constants, weights=weights)
        self._drift = PackedDrift(first.form, matrix, rates, tape, gain, susceptibilities, inflow)

    def __call__(self, members: NDArray[np.intp], states: Array) -> Array:
        """Return f for `states` of shape (members, k, n)."""
        out, registers = np.empty(states.shape), np.empty(self._drift.tape.registers)
        _velocities(self._drift, self._current, self._rows[members], states, self._control, registers, out)
        return out


def _numbers(drift: PackedDrift) -> tuple[Array, ...]:
    linear = drift.matrix, drift.rates, drift.gain, drift.susceptibilities, drift.inflow
    return (*linear, drift.tape.constants, drift.tape.weights)


@compiled(_nrt=False)
def _velocities(
    drift: PackedDrift,
    current: Array,
    rows: Array,
    states: Array,
    control: Array,
    registers: Array,
    out: Array,
) -> None:
    for member in range(len(rows)):
        for i in range(len(current)):
            current[i] = rows[member, i]
        for k in range(states.shape[1]):
            velocity_at(drift, states[member, k], control, registers, out[member, k])


def community_equilibria(model: Model, control: Array) -> Array | None:
    """Return in rows every equilibrium that no species can invade, or `None` if they cannot be listed so."""
    drift, size = model.dynamics, model.size
    if drift.form != COMMUNITY or size > MAX_ENUMERATED_SPECIES:
        return None
    if (control if len(drift.gain) else control @ drift.inflow).any():
        return None
    rates = drift.rates if len(drift.gain) else drift.rates + control @ drift.susceptibilities
    tableaux, found = np.empty((size + 1, size + 1, size)), np.empty((_MOST_EQUILIBRIA, size))
    tableaux[0, :size], tableaux[0, size] = -drift.matrix.T, -rates
    count = _complementary_solutions(tableaux, np.zeros(size + 1, dtype=np.int64), found)
    return None if count < 0 else found[:count]


@compiled(_nrt=False)
def _complementary_solutions(tableaux: Array, chosen: Array, found: Array) -> int:
    """List all q ≥ 0 with w = −(μ + Jq) ≥ 0 and q·w = 0. Return how many, or −1 if elimination breaks down.

    Sets of species are visited depth first, each by one exchange of qₖ with wₖ in its parent's tableau, of
    which only the columns after k are still needed. That takes about 4n·2ⁿ operations. A tableau's rows are
    its columns here, and the last holds the values: q of the species that are `chosen`, and w of the others.
    """
    size, depth, count, k = found.shape[1], 0, 0, 0
    while True:
        is_solution = True
        for i in range(size):
            is_solution &= tableaux[depth, size, i] >= 0
        if is_solution:
            if count == len(found):
                return -1
            for i in range(size):
                found[count, i] = 0.0
            for level in range(depth):
                found[count, chosen[level]] = tableaux[depth, size, chosen[level]]
            count += 1
        while k == size:
            if depth == 0:
                return count
            depth -= 1
            k = chosen[depth] + 1
        pivot = tableaux[depth, k, k]
        if not abs(pivot) > _LEAST_PIVOT * abs(tableaux[0, k, k]):
            return -1
        for j in range(k + 1, size + 1):
            factor = tableaux[depth, j, k] / pivot
            for i in range(size):
                tableaux[depth + 1, j, i] = tableaux[depth, j, i] - factor * tableaux[depth, k, i]
            tableaux[depth + 1, j, k] = -factor
        chosen[depth] = k
        depth, k = depth + 1, k + 1

"""The drift, the cost, the noise and the boundaries of every member as one tape, for the adjoint kernel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.costs import Lagrangian
from equishift.costs.base import DQ, Q, stack_points
from equishift.formulas import tape as op
from equishift.simulation.adjoint.assembly import Assembly, drift_tape
from equishift.simulation.experiment import Experiment

FIXED, DRIFT, COST, NOISE = range(4)
"""A program's sections, in order. The first reads no input."""

_CEILING = 1e4
_FAINT = 0.03


class Program(NamedTuple):
    """Operations as on a `Tape`, from q, u and u′. No value is overwritten, so they can be run backwards."""

    inputs: int
    code: NDArray[np.int32]
    terms: NDArray[np.int32]
    numbers: Array
    """The operations' constants and then the terms' weights, in a row for each member or one for all."""
    widths: Array
    """For each operation that jumps, the half-width over which its derivative is spread; else 0."""
    ends: tuple[int, int, int, int]
    """Where each section ends."""
    velocity: NDArray[np.int32]
    """The value that is each coordinate's drift. The next four name values too."""
    amplitude: NDArray[np.int32]
    rebound: NDArray[np.int32]
    """What a coordinate below 0 is multiplied by: 1, or for an amount −1 to reflect it and 0 to stop it."""
    state_cost: int
    """The terms of L that an absorbed trial no longer pays."""
    control_cost: int
    noisy: NDArray[np.int32]
    """The coordinates that have noise."""
    faint: Array
    """An amplitude below which a coordinate's noise is too weak to be charged with a change of it."""
    walls: NDArray[np.int32]
    """For each absorbing boundary its coordinate, its side (−1 or 1), and the value that is its position."""
    wall_scales: Array
    """The unit of each boundary's overshoot."""
    ceiling: Array
    """A trial with a larger |qᵢ| has blown up."""
    charges_state: bool
    """Whether the cost depends on the state at all."""


def compose(
    members: Sequence[Experiment], lagrangians: Sequence[Lagrangian], spread: Array, controls: Array
) -> Program:
    """Return the program for equally likely members, with one Lagrangian for all of them or one for each.

    `spread` is about how far each coordinate moves, and `controls` holds, in rows, controls that may be used.
    """
    model = members[0].model
    n, m = model.size, model.control_size
    q, u = list(range(n)), list(range(n, n + m))
    tape, ends = Assembly(n + 2 * m, len(members)), []
    starts = np.array([member.start for member in members])
    typical = np.abs([starts, np.array([member.target for member in members])]).max(axis=(0, 1)) + spread
    is_additive = members[0].noise.kind == "additive"

    zero = tape.add(op.SUM)
    walls, wall_scales = _walls(tape, members, starts, controls)
    floored = np.array([member.model.nonnegative & np.isneginf(member.lower) for member in members])
    rebound = [tape.add(op.SUM, np.where(each, -1.0 * is_additive, 1.0)) for each in floored.T]
    amplitude = _amplitudes(tape, members, q, u) if is_additive else []
    ends.append(len(tape.code))

    velocity = tape.splice([drift_tape(member.model.packed, m) for member in members], q + u)
    if model.has_added_control:
        gains = np.array([member.model.gain for member in members])
        pairs = np.stack([np.ones_like(gains), gains], axis=-1)
        velocity = [tape.add(op.SUM, 0.0, [velocity[i], u[i]], pairs[:, i]) for i in q]
    ends.append(len(tape.code))

    padded = [[*row, *[zero] * (max(n, m) - len(row))] for row in (q, velocity, u, [j + m for j in u])]
    rate = _mean_rate(tape, members, lagrangians, np.array(padded).T, spread)
    on_state = tape.depends([*q, *velocity])
    summands = [(value, weight) for value, weight in tape.summands(rate) if weight.any()]
    of_state = [each for each in summands if each[0] >= 0 and on_state[each[0]]]
    of_control = [each for each in summands if each[0] < 0 or not on_state[each[0]]]
    state_cost, control_cost = _total(tape, of_state), _total(tape, of_control)
    ends.append(len(tape.code))

    amplitude = amplitude or _amplitudes(tape, members, q, u)
    stirred = np.array([member.noise.diffusion for member in members]).any(axis=0)
    usual = np.nan_to_num(np.abs(members[0].noise.amplitude(typical, controls)), posinf=0).mean(axis=0)
    return Program(
        inputs=tape.inputs,
        code=_indices(tape.code),
        terms=_indices(tape.terms),
        numbers=tape.numbers,
        widths=np.zeros(len(tape.code)),
        ends=(ends[FIXED], ends[DRIFT], ends[COST], len(tape.code)),
        velocity=_indices(velocity),
        amplitude=_indices(amplitude),
        rebound=_indices(rebound),
        state_cost=state_cost,
        control_cost=control_cost,
        noisy=_indices(np.flatnonzero(stirred)),
        faint=np.zeros(n) if is_additive else _FAINT * np.broadcast_to(usual, n),
        walls=_indices(walls).reshape(-1, 3),
        wall_scales=np.array(wall_scales, dtype=np.float64),
        ceiling=_CEILING * np.where(model.nonnegative, typical[model.nonnegative].max(initial=0), typical),
        charges_state=bool(of_state),
    )


def _indices(values: object) -> NDArray[np.int32]:
    return np.array(values, dtype=np.int32)


def _walls(
    tape: Assembly, members: Sequence[Experiment], starts: Array, controls: Array
) -> tuple[list[tuple[int, int, int]], list[float]]:
    model, first = members[0].model, members[0]
    lower, upper = np.array([[member.lower, member.upper] for member in members]).swapaxes(0, 1)
    if first.noise.kind == "environmental":
        # Such noise never reaches 0, so only a harvest can. A rare species is then in no danger.
        without = first.start * (1 - np.eye(model.size))
        drained = (model.velocity(without, controls[:, None]).diagonal(axis1=1, axis2=2) < 0).any(axis=0)
        lower = np.where((lower == 0) & ~drained, -np.inf, lower)
    walls, scales = [], []
    for side, positions in (-1, lower), (1, upper):
        for i in np.flatnonzero(np.isfinite(positions).any(axis=0)):
            room = np.abs(positions[:, i] - starts[:, i])
            walls.append((int(i), side, tape.add(op.SUM, positions[:, i])))
            scales.append(float(np.median(room[np.isfinite(room)])))
    return walls, scales


def _amplitudes(tape: Assembly, members: Sequence[Experiment], q: list[int], u: list[int]) -> list[int]:
    if formulas := [member.noise.formulas.tape for member in members if member.noise.formulas]:
        return tape.splice(formulas, q + u)
    variances, kind = 2 * np.array([member.noise.diffusion for member in members]), members[0].noise.kind
    if kind == "additive":
        return [tape.add(op.SUM, np.sqrt(variances[:, i])) for i in q]
    if kind == "environmental":
        return [tape.add(op.SUM, 0.0, [i], np.sqrt(variances[:, i, None])) for i in q]
    zero = tape.add(op.SUM)
    amounts = [tape.add(op.SELECT, 0.0, [i], a=i, b=zero) for i in q]
    return [tape.add(op.SQRT, 0.0, [amounts[i]], variances[:, i, None]) for i in q]


def _mean_rate(
    tape: Assembly,
    members: Sequence[Experiment],
    lagrangians: Sequence[Lagrangian],
    point: NDArray[np.int64],
    spread: Array,
) -> int:
    """Append L(q, f, u, u′) + Σᵢ ½σᵢ²·∂²L/∂qᵢ∂qᵢ′, which is the mean of L as a Stratonovich integral."""
    first, size = members[0], members[0].model.size
    plain = _lagrangian(tape, lagrangians, point)
    probe = (
        first.start + 0.37 * spread,
        0.61 * spread,
        first.protocol.control[0] + 0.43,
        first.protocol.control[0] + 0.29,
    )
    points, lagrangian = stack_points(*probe), lagrangians[0]
    mixed = lagrangian.expand(points).hessian[:size, Q, DQ] != 0
    for place, flat in enumerate(coupled := list(lagrangian.coupled)):
        if flat % 4 == Q and flat + DQ in coupled:
            mixed[flat // 4] |= lagrangian.coupling(points)[place, coupled.index(flat + DQ)] != 0
    if not len(mixing := np.flatnonzero(mixed & (first.noise.diffusion > 0))):
        return plain
    controls = point[: first.model.control_size, 2].tolist()
    amplitude = _amplitudes(tape, members, list(range(size)), controls)
    # The mean of L at (q, q′) ± σ·(ε, 1/2ε) has that second derivative in it.
    nudge, shifted = 1e-4 * math.sqrt(first.window), []
    for i in mixing:
        for sign in -1, 1:
            moved = point.copy()
            for column, size_of_move in (Q, nudge), (DQ, 0.5 / nudge):
                moved[i, column] = tape.add(
                    op.SUM, 0.0, [point[i, column], amplitude[i]], [1, sign * size_of_move]
                )
            shifted.append(_lagrangian(tape, lagrangians, moved))
    return tape.add(op.SUM, 0.0, [plain, *shifted], [1 - len(mixing), *[0.5] * len(shifted)])


def _lagrangian(tape: Assembly, lagrangians: Sequence[Lagrangian], point: NDArray[np.int64]) -> int:
    """Append L at `point`, which names a value for each of (q, q′, u, u′) in each row."""
    packed = [each.packed for each in lagrangians]
    parts = tape.splice([each.tape for each in packed], point.ravel().tolist())
    hessians, origins = (
        np.array([each.hessian for each in packed]),
        np.array([each.origin for each in packed]),
    )
    for i, a, b in np.argwhere(np.triu(hessians.any(axis=0))):
        factor = hessians[:, i, a, b] / (2 if a == b else 1)
        other = tape.add(op.SUM, -origins[:, i, b], [point[i, b]])
        parts.append(
            tape.add(op.MULTIPLY, -factor * origins[:, i, a], [point[i, a]], factor[:, None], a=other)
        )
    return tape.add(op.SUM, 0.0, parts)


def _total(tape: Assembly, summands: Sequence[tuple[int, Array]]) -> int:
    constant = sum((weight for value, weight in summands if value < 0), np.zeros(tape.members))
    terms = [(value, weight) for value, weight in summands if value >= 0]
    weights = np.array([weight for _, weight in terms]).reshape(len(terms), tape.members).T
    return tape.add(op.SUM, constant, [value for value, _ in terms], weights)

"""Estimate the action of failure, and how fast the drift acts wherever the noise may lead.

From a few states on the noise-free path, each coordinate is moved alone, both ways. The action S
of such an excursion makes it about as likely as exp(−S). It is measured along the Lamperti transform
x = √(2D)·∫dq/σ, such as q, 2√q or log q, in which the noise is additive.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.formulas import tape as op
from equishift.models import Model
from equishift.models.noise import NoiseKind
from equishift.simulation.experiment import Experiment

_POINTS = 48
_SHORTEST_SHARE = 1e-4
_MARGIN = 8.0
"""Excursions whose action exceeds a failure's by this much are too rare to matter."""
_NO_RETURN = 10.0
_JUMP_RATE = 1.0
"""A jump Δf of the drift calls for steps as short as the rate of this times Δf²/D does."""
# Geometric near the path, for stiff drifts, and even further out.
_SHARES = np.concatenate(
    [[0.0], np.geomspace(_SHORTEST_SHARE, 0.1, _POINTS // 2), np.linspace(0.1, 1, _POINTS // 2)[1:]]
)


class ActionEstimate(NamedTuple):
    """What the excursions found."""

    action: float
    """Of the likeliest failure, or infinite if none was within reach."""
    rate: float
    """The largest |∂fᵢ/∂qᵢ|, with unlikely places discounted."""
    stiffness: float
    """The same without the discount. Steps must at least be stable there."""
    layer: Array
    """For each coordinate, the least distance in which the odds of failure change by a factor e."""
    explodes: bool
    """Whether a likely way to fail is to run away, ever faster."""


class _Excursions(NamedTuple):
    """Arrays with a row for each excursion, and a column for each point on it."""

    least_action: Array
    """A lower bound on the action of getting there."""
    slope: Array
    failure: Array
    """The action at which each excursion fails. This field and those after it have a single column."""
    coordinate: NDArray[np.intp]
    layer: Array
    explodes: NDArray[np.bool_]


def estimate_action(experiment: Experiment, states: Array, controls: Array, rarest: float) -> ActionEstimate:
    """Explore the surroundings of `states`, out to failures whose action is `rarest`."""
    parts = [
        _explore(experiment, state, control, side, rarest + _MARGIN)
        for state, control in zip(states, controls, strict=True)
        for side in (-1.0, 1.0)
    ]
    found = _Excursions(*map(np.concatenate, zip(*parts, strict=True)))
    action = float(found.failure.min(initial=np.inf))
    relevant = min(action, rarest)
    # On the way to a failure every point counts in full; elsewhere, by how often it is visited.
    likely = (found.failure <= action + 3) & (found.failure < np.inf)
    discount = np.exp(-np.maximum(found.least_action - relevant * likely, 0) / 2)
    visited = found.least_action <= relevant + _MARGIN
    likely &= action < rarest
    layer = np.full(experiment.model.size, np.inf)
    np.minimum.at(layer, found.coordinate[likely], found.layer[likely])
    return ActionEstimate(
        action=action,
        rate=float((found.slope * discount).max(initial=0)),
        stiffness=float(found.slope[visited].max(initial=0)),
        layer=layer,
        explodes=bool(found.explodes[likely].any()),
    )


def lamperti(kind: NoiseKind, state: Array) -> Array:
    """Return x(q), in which noise of this kind is additive. It is −∞ or NaN where the noise cannot go."""
    if kind == "demographic":
        return 2 * np.sqrt(np.maximum(state, 0))
    return np.log(state) if kind == "environmental" else state


def _explore(experiment: Experiment, state: Array, control: Array, side: float, reach: float) -> _Excursions:
    check_budget()
    model, noise, kind = experiment.model, experiment.noise, experiment.noise.kind
    is_noisy = noise.diffusion if kind == "demographic" else noise.diffusion_at(state, control)
    moved = np.flatnonzero(is_noisy > 0)

    def loudness(position: Array) -> Array:
        """Return σ/√(2D) of each moved coordinate."""
        own = _own(noise.amplitude, state, control, moved, position)
        return np.asarray(np.abs(own) / np.sqrt(2 * noise.diffusion[moved, None]))

    diffusion, origin = experiment.noise.diffusion[moved, None], state[moved, None]
    boundary = (experiment.lower if side < 0 else experiment.upper)[moved, None]
    edge = experiment.floor[moved, None] if side < 0 else boundary
    spread = 4 * diffusion * experiment.window
    if kind == "expression":
        distance, position, arrives = _points_by_quadrature(
            loudness, origin, edge, side, np.sqrt(spread * reach)
        )
    else:
        distance, position, arrives = _points(kind, origin, edge, side, np.sqrt(spread * reach))
    velocity = _own(model.velocity, state, control, moved, position)
    between = 1.0 if kind == "additive" else loudness(_between(position))

    # The action is the climb against the drift, in units of D, and the cost of covering the distance in time.
    outward = side * _between(velocity) / between
    gain = np.nan_to_num(np.diff(distance) * outward / diffusion, posinf=1e300, neginf=-1e300)
    climb, descent = np.cumsum(np.maximum(-gain, 0), axis=1), np.cumsum(np.maximum(gain, 0), axis=1)
    action = climb + distance[:, 1:] ** 2 / spread
    slope = np.nan_to_num(np.abs(np.diff(velocity) / np.diff(position)), posinf=0.0)
    slope[np.abs(np.diff(position)) <= 1e-9 * np.abs(origin)] = 0.0
    if has_branches(model):
        slope = _without_jumps(slope, _JUMP_RATE * np.diff(velocity) ** 2 / (diffusion * between**2))

    past_barrier = (gain > 0) & (climb > 0)
    runs_away = past_barrier & (descent > _NO_RETURN)
    explodes = runs_away[:, -1:] & (slope[:, -1:] > 2 * slope[:, :1]) & (not experiment.require_basin)
    # Past a barrier the drift takes over, and may carry a trial further than the noise could.
    fails = past_barrier & (experiment.require_basin | explodes | (np.isfinite(boundary) & ~arrives))
    may_stay_extinct = kind in ("demographic", "expression") and experiment.require_basin
    fails[:, -1:] |= arrives & ((edge == boundary) & np.isfinite(boundary) | may_stay_extinct)
    failure = np.where(fails, action, np.inf).min(axis=1, keepdims=True)
    layers = np.where((gain < 0) & (action <= failure), np.abs(np.diff(position) / gain), np.inf)
    # A noise that vanishes at 0 has ever thinner layers there, but the path's error vanishes with them.
    thinnest = 0.0 if kind == "additive" else 0.1 * np.abs(origin) / (1 + failure)
    return _Excursions(
        least_action=np.maximum(climb + np.minimum(gain, 0), distance[:, :-1] ** 2 / spread),
        slope=np.where(runs_away, 0.0, slope),
        failure=failure,
        coordinate=moved[:, None],
        layer=np.maximum(layers.min(axis=1, keepdims=True), thinnest),
        explodes=explodes,
    )


def _points(
    kind: NoiseKind, origin: Array, edge: Array, side: float, reach: Array
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Return the distances in x and the positions in q of the points, and whether they end at `edge`."""
    sign = np.sign(origin) if kind == "environmental" else 1.0
    start = lamperti(kind, sign * origin)
    room = np.maximum(side * sign * (lamperti(kind, sign * edge) - start), 0)
    room[np.isnan(room)] = np.inf
    if kind == "environmental":
        reach = np.minimum(reach, 30.0)
    distance = np.minimum(room, reach) * _SHARES
    x = start + side * sign * distance
    position = {"additive": x, "demographic": x * x / 4, "environmental": sign * np.exp(x)}[kind]
    return distance, position, room <= reach


def _points_by_quadrature(
    loudness: Callable[[Array], Array], origin: Array, edge: Array, side: float, reach: Array
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Do as `_points` for any noise. An excursion ends where its noise does."""
    room, length = np.maximum(side * (edge - origin), 0), reach * loudness(origin)
    for _ in range(4):
        position = origin + side * np.minimum(room, length) * _SHARES
        strides = np.abs(np.diff(position)) / loudness(_between(position))
        is_open = np.logical_and.accumulate(np.isfinite(strides), axis=1)
        distance = np.pad(np.cumsum(np.where(is_open, strides, 0), axis=1), ((0, 0), (1, 0)))
        arrives = (room <= length) & is_open[:, -1:]
        # Where the noise has ended, the next round keeps to the part before that.
        last_share = _SHARES[is_open.sum(axis=1, keepdims=True)]
        shortfall = np.clip(np.nan_to_num(reach / distance[:, -1:]), 1, 4)
        length = np.where(is_open[:, -1:], length * shortfall, np.minimum(room, length) * last_share)
    return distance, position, arrives


def _own(
    function: Callable[[Array, Array], Array],
    state: Array,
    control: Array,
    moved: NDArray[np.intp],
    position: Array,
) -> Array:
    """Return each moved coordinate's own entry of `function`, at each of its positions."""
    points, rows = np.tile(state, (*position.shape, 1)), np.arange(len(moved))
    points[rows, :, moved] = position
    return np.asarray(function(points, control)[rows, :, moved])


def has_branches(model: Model) -> bool:
    """Tell whether the drift is made of pieces, so that it may jump."""
    return bool((model.packed.tape.code[:, op.KIND] == op.SELECT).any())


def _without_jumps(slope: Array, jump_rate: Array) -> Array:
    """Return the slopes, with a lone spike taken for a jump, where a slope only tells the spacing."""
    padded = np.pad(slope, ((0, 0), (1, 1)))
    beside = np.maximum(padded[:, :-2], padded[:, 2:])
    return np.where(slope > 4 * beside, np.maximum(beside, np.fmin(slope, jump_rate)), slope)


def _between(values: Array) -> Array:
    return (values[:, 1:] + values[:, :-1]) / 2

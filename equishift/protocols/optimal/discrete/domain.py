"""Where the drift is defined, and which of those edges the controls could drive the state across."""

from typing import NamedTuple

import numpy as np
import symengine as se
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.formulas import tape
from equishift.formulas.evaluate import Formulas
from equishift.models import Model, SymbolicModel
from equishift.protocols.move import Move

Mask = NDArray[np.bool_]

_PARTIAL = {tape.DIVIDE, tape.POWER, tape.SQRT, tape.LOG, tape.ASIN, tape.ACOS}
_REACH = np.append(0, 2.0 ** np.arange(-4, 8))
_SECTIONS = np.linspace(0, 1, 33)


class Box(NamedTuple):
    """Bounds on (q, u), infinite where there is none."""

    lower: Array
    upper: Array


def domain_of(move: Move) -> Box | None:
    """Return the box that the drift's poles, roots, powers and logarithms leave to the move, if there is one.

    An edge counts if it is met at the same place from the start and from the target. Edges of other shapes
    are left to the line search, which takes no step to a point without a value.
    """
    model = move.model
    if _PARTIAL.isdisjoint(model.packed.tape.code[:, tape.KIND].tolist()):
        return None
    ends = np.array([np.append(end.state, end.control) for end in (move.start, move.target)])
    sizes = np.abs(ends).max(axis=0)
    sizes[sizes == 0] = sizes.max() or 1.0
    end, side, axis = (each.ravel() for each in np.indices((2, 2, len(sizes))))
    edges = _first_edges(
        model, _divisors(model, ends), ends[end], axis, (2 * side - 1) * sizes[axis]
    ).reshape(2, 2, -1)
    agree = np.abs(edges[0] - edges[1]) <= 1e-6 * sizes
    if not agree.any():
        return None
    return Box(
        np.where(agree[0], edges[:, 0].max(axis=0), -np.inf),
        np.where(agree[1], edges[:, 1].min(axis=0), np.inf),
    )


def _divisors(model: Model, ends: Array) -> Formulas | None:
    """Return what the drift divides by, each signed so as to be positive at both ends of the move."""
    if not isinstance(model, SymbolicModel):
        return None
    inputs, powers = (
        model.formulas.inputs,
        (each.args for output in model.formulas.outputs for each in output.atoms(se.Pow)),
    )
    bases = sorted({base for base, exponent in powers if exponent.is_Number and float(exponent) < 0}, key=str)
    first, last = np.sign(Formulas(inputs, bases)(ends[:, : len(inputs)])) if bases else ((), ())
    signed = [int(a) * base for base, a, b in zip(bases, first, last, strict=True) if a * b > 0]
    return Formulas(inputs, signed) if signed else None


def _first_edges(
    model: Model, divisors: Formulas | None, points: Array, axes: NDArray[np.intp], strides: Array
) -> Array:
    """Return the last place before an edge, going from each point along its axis; NaN where there is none."""
    edges, rays = np.full(len(points), np.nan), np.arange(len(points))
    places, usual = points[rays, axes][:, None] + strides[:, None] * _REACH, np.zeros(0)
    for _ in range(9):
        trials = points[rays, None].repeat(places.shape[1], axis=1)
        trials[np.arange(len(rays)), :, axes[rays]] = places
        speeds = np.abs(model.velocity(trials[..., : model.size], trials[..., model.size :]))
        fails = is_undefined = np.isnan(speeds).sum(axis=-1) > 0
        if divisors:
            fails = fails | (divisors(trials[..., : len(divisors.inputs)]) <= 0).any(axis=-1)
        first = fails.argmax(axis=1)
        found = np.flatnonzero(first > 0)
        rays, first = rays[found], first[found]
        inside, outside = places[found, first - 1], places[found, first]
        usual = usual[found] if len(usual) else speeds[found, first - 1]
        # A divisor's zero is no edge if the drift stays finite there, as sin(x)/x does.
        is_edge = is_undefined[found, first] | (speeds[found, first - 1] > 1e3 * usual + 1e-300).any(axis=-1)
        straddles = inside * outside <= 0
        edges[rays] = np.where(is_edge, np.where(straddles, 0.0, inside), np.nan)
        if (np.abs(outside - inside) < np.where(straddles, 1e-6, 1e-9) * np.abs(strides[rays])).all():
            break
        places = inside[:, None] + (outside - inside)[:, None] * _SECTIONS
    return edges


def velocity_range(move: Move, limits: Box, coordinates: NDArray[np.intp], edges: Array) -> Box:
    """Return about the least and greatest velocity of each of `coordinates`, when it stands at its edge.

    The other coordinates take a spread of likely values, and the controls go to their `limits`.
    """
    model, start, target = move.model, move.start, move.target
    shares = np.array([0, 1, 0.5, 0.5, 0.5])[:, None]
    states = (start.state + shares * (target.state - start.state)) * np.array([1, 1, 1, 0.1, 3])[:, None]
    # A coordinate that is zero at both ends may still be there in between.
    states[-2] += 0.1 * np.abs(states).max() * (states[-2] == 0)
    states = states[:, None].repeat(len(coordinates), axis=1)
    own = np.arange(len(coordinates))
    states[:, own, coordinates] = edges
    base = model.velocity(states, start.control)[:, own, coordinates]
    if model.has_added_control:
        pushes = (model.gain * (np.array(limits) - start.control))[:, coordinates]
        return Box(np.fmin.reduce(base) + pushes[0], np.fmax.reduce(base) + pushes[1])
    far, m = 1e6 * (np.abs([start.control, target.control]).max() or 1.0), model.control_size
    low, high = np.nan_to_num(np.array(limits), posinf=far, neginf=-far)
    alone = np.tile(start.control, (2, m, 1))
    np.einsum("sjj->sj", alone)[...] = low, high
    controls = np.vstack([*alone, low, high, low + 0.382 * (high - low)])
    shape = (len(controls), *states.shape[:2])
    moved = model.velocity(
        np.broadcast_to(states, (*shape, model.size)), np.broadcast_to(controls[:, None, None], (*shape, m))
    )
    changes = moved[..., own, coordinates] - base
    # Each control's own effects are added up, for the worst mix of their limits.
    fall, rise = (
        extreme(
            extreme(extreme(changes[:m], changes[m : 2 * m]), 0).sum(axis=0), extreme.reduce(changes[2 * m :])
        )
        for extreme in (np.fmin, np.fmax)
    )
    return Box(np.fmin.reduce(base + fall), np.fmax.reduce(base + rise))

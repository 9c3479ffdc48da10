"""The mean time to leave a well in one coordinate, by quadrature in logarithms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array, show
from equishift.budget import check_budget
from equishift.errors import InvalidRequestError, NotConvergedError
from equishift.jit import compiled
from equishift.models import Model
from equishift.models.noise import Noise
from equishift.overflow import tolerating_overflow
from equishift.simulation.density.extrapolation import extrapolate
from equishift.simulation.density.lattice import Lattice
from equishift.simulation.density.line import Line
from equishift.simulation.density.nodes import place_nodes, split_links
from equishift.simulation.simulated_escape import Escape

_TOLERANCE = 1e-7
_WORST_ERROR = 0.01
_MAX_NODES = 1_000_000
_WALL = 100.0
"""A wall that rises this much above the way out, in units of the noise, is taken as never climbed."""
_NEARER = 1000


@dataclass(frozen=True)
class ExactEscape:
    """The natural logarithm of a mean time, since weak noise takes the time itself past any float."""

    log_time: float
    """Infinite if some trials never escape, or wander off for so long that there is no mean."""
    error: float
    """A bound on the error of `log_time`: the relative error of the time."""


@tolerating_overflow()
def well_boundaries(model: Model, noise: Noise, state: Array, control: Array) -> tuple[Array, Array]:
    """Return the stable states next to this one, or a barrier's top where none lies beyond it.

    A trial that reaches the next well has jumped for good, so 1/(mean time) is the rate of jumps.
    """
    wide_open = Escape(
        model, control, state, Noise("additive", noise.diffusion), *np.array([[-np.inf], [np.inf]])
    )
    below, above = _turning_points(_line(wide_open), wide_open)
    lower, upper = below[-1] if below else -np.inf, above[-1] if above else np.inf
    is_quiet_at_zero = noise.amplitude(np.zeros(1), control)[0] == 0
    if is_quiet_at_zero and noise.kind != "additive" and state[0] > 0 and not model.nonnegative[0]:
        lower = max(lower, 0.0)
    if not np.isfinite([lower, upper]).any():
        raise InvalidRequestError(
            f"Under the control {show(control)}, no barrier lies next to the state {show(state)}, so there "
            "is no well to escape from. Say where a trial is lost with `absorbing`.",
            "/absorbing",
        )
    return np.array([lower]), np.array([upper])


@tolerating_overflow()
def mean_escape_time(escape: Escape) -> ExactEscape:
    """Return the mean time to a boundary, which solves a·T″ + b·T′ = −1 with T = 0 there.

    That is Pontryagin's double integral of e^(ψ(y) − ψ(x))/a(y). It is summed along a lattice on which the
    exponentials are integrated exactly, and extrapolated from ever finer ones.
    """
    line = _line(escape)
    below, above = _turning_points(line, escape)
    coarse = place_nodes(line, escape.state, below + above)
    logarithms: list[float] = []
    parts, settled = 4, False
    while not settled:
        check_budget()
        whole, nearer = _log_times(escape, line, split_links(line, coarse, parts))
        if whole == np.inf:
            return ExactEscape(np.inf, 0.0)
        logarithms.append(whole)
        parts *= 2
        if len(logarithms) >= 3:
            log_time, error = extrapolate(logarithms[-4:])
            tolerance = _TOLERANCE + 1e-12 * abs(log_time)
            settled = error <= tolerance or parts * len(coarse) > _MAX_NODES
    if abs(whole - nearer) > _WORST_ERROR + tolerance:
        return ExactEscape(np.inf, 0.0)
    if not error <= _WORST_ERROR + 1e-6 * abs(log_time):
        raise NotConvergedError(
            "The mean time does not settle as the lattice is refined: the drift is too rough, or trials "
            "wander off on an open side. Close both sides with `absorbing`.",
            "/absorbing",
        )
    return ExactEscape(log_time, error + abs(whole - nearer) + tolerance)


class _Side(NamedTuple):
    """The links on one side of the start, from there outwards, with the logarithms of their rates."""

    outward: Array
    inward: Array
    distances: Array
    absorbs: bool
    is_boundary: bool

    @property
    def heights(self) -> Array:
        """The potential, in units of the noise."""
        return np.cumsum(np.nan_to_num(self.inward - self.outward, posinf=0, neginf=0))

    def cut(self, links: int, absorbs: bool) -> "_Side":
        return _Side(self.outward[:links], self.inward[:links], self.distances[:links], absorbs, False)


def _line(escape: Escape) -> Line:
    boundaries = float(escape.lower[0]), float(escape.upper[0])
    time_scale = -1 / float(escape.model.state_jacobian(escape.state, escape.control)[0, 0])
    return Line.around(
        escape.model, escape.noise, float(escape.state[0]), boundaries, escape.control[None], time_scale
    )


def _turning_points(line: Line, escape: Escape) -> list[list[float]]:
    return [line.turning_points(escape.state[0], escape.control, end) for end in (line.low, line.high)]


def _log_times(escape: Escape, line: Line, nodes: Array) -> tuple[float, float]:
    """Return ln(mean time) of the walk, and the same with the ends that stand for a limit moved in.

    The two differ if the mean is set by trials that wander towards infinity, or towards an unreachable 0.
    """
    state = escape.state[0]
    centre = int(np.argmin(np.abs(nodes - state)))
    up, down = Lattice(line, nodes).log_rates(escape.control)
    distances = np.abs(nodes - state)
    below = [each[:centre][::-1].copy() for each in (down, up, distances)]
    sides = [
        _Side(below[0], below[1], below[2], line.low_absorbs, line.low == escape.lower[0]),
        _Side(up[centre:], down[centre:], distances[centre + 1 :], True, line.high == escape.upper[0]),
    ]
    way_out = max((side.heights.max() for side in sides if side.is_boundary), default=np.inf)
    nearer = sides.copy()
    for i, side in enumerate(sides):
        if side.is_boundary or side.distances.max(initial=0) <= _NEARER**2 * (
            abs(state) + line.wander(state)
        ):
            continue
        if (wall := side.heights > way_out + _WALL).any():
            sides[i] = nearer[i] = side.cut(int(wall.argmax()) + 1, absorbs=False)
        else:
            nearer[i] = side.cut(
                int(np.searchsorted(side.distances, side.distances[-1] / _NEARER)), absorbs=True
            )
    if line.degenerate and down[0] == -np.inf:
        nearer[0] = sides[0].cut(
            max(centre - int(np.searchsorted(nodes, _NEARER * nodes[1])), 0), absorbs=False
        )
    return _log_time(sides), _log_time(nearer)


def _log_time(sides: Sequence[_Side]) -> float:
    leaks, times = zip(*(_fold(side.outward, side.inward, side.absorbs) for side in sides), strict=True)
    return float(np.logaddexp.reduce([0.0, *times]) - np.logaddexp.reduce(leaks))


@compiled()
def _fold(outward: Array, inward: Array, absorbs: bool) -> tuple[float, float]:
    """Eliminate one side's nodes, from its end to the centre. All rates are logarithms.

    Return the logarithms of the rate at which the centre leaks out on this side, and of the time spent on
    this side for each unit of time at the centre. Only positive terms are added, so nothing cancels.
    """
    leak, time = -math.inf, -math.inf
    for i in range(len(outward) - 1, -1, -1):
        if outward[i] == -math.inf:
            leak, time = -math.inf, -math.inf
        elif absorbs and i == len(outward) - 1:
            leak = outward[i]
        else:
            leaving = np.logaddexp(leak, inward[i])
            time = outward[i] + np.logaddexp(0.0, time) - leaving
            leak = outward[i] + (leak - leaving) if leak > -math.inf else leak
    return leak, time

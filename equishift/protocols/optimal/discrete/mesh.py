"""Where the nodes lie: a first mesh from the problem's rates, and finer ones from the error."""

import math

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.errors import TooLargeError
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.discrete.trajectory import locate
from equishift.protocols.protocol import Protocol

Pieces = NDArray[np.intp]


def most_intervals(size: int) -> int:
    """Return the finest mesh whose Newton system, of about 250·n² bytes an interval, fits in 600 MB."""
    return min(20_000, 2_400_000 // size**2)


def with_jumps(edges: Array, jumps: Array | tuple[float, ...] = ()) -> Array:
    """Return the mesh with these edges, and a jump at both ends and at each of `jumps`, which are edges."""
    return np.sort(np.concatenate([edges[:1], edges, edges[-1:], jumps]))


def first_mesh(system: SmoothSystem, least: int = 0) -> Array:
    """Return an even mesh, with ever shorter intervals towards the ends if the system is faster than it.

    It has at least `least` intervals, if memory allows.
    """
    move, freedom, size = system.move, system.freedom, max(system.shape)
    # A small system's iteration costs the same on a few intervals as on a few more.
    is_constrained = freedom.limited.any() or move.arrival != "relax"
    intervals = 16 if size <= 4 else 4 if not is_constrained else 12 if size <= 16 else 8
    jacobians = system.jacobians_on_line * move.duration
    rates = jacobians.diagonal(axis1=1, axis2=2)
    # An implicit step that is longer than an unstable direction's time of growth gets even its sign wrong.
    wanted = max(least, min(math.ceil(rates.max()), 128))
    intervals = max(intervals, min(wanted, most_intervals(size) // 4))
    if move.bounds.hold is not None:
        return _held_mesh(move.hold_edges, intervals, jacobians, size)
    thirds = int(math.log(max(1.0, -rates.min() / intervals), 3))
    # Under a slew limit the control may turn back for a moment at an end, which longer intervals would hide.
    thirds = max(thirds, 2 * int((np.isfinite(freedom.slew) & freedom.steered).any()))
    layer = 3.0 ** np.arange(-min(thirds, 16, most_intervals(size) // 16), 0) / intervals
    shares = np.concatenate([[0], layer, np.arange(1, intervals) / intervals, 1 - layer[::-1], [1]])
    return with_jumps(move.duration * _following_oscillations(shares, jacobians[[0, -1]]))


def _held_mesh(edges: Array, intervals: int, jacobians: Array, size: int) -> Array:
    """Return a mesh with a jump at each edge. Every jump starts any ringing anew."""
    if 4 * (len(edges) - 1) > most_intervals(size):
        raise TooLargeError(
            f"`limits.hold` divides the duration into {len(edges) - 1} stretches, and the limit for this "
            f"model is {most_intervals(size) // 4}. Hold the control for longer, or leave `hold` out.",
            "/limits/hold",
        )
    needed = len(_following_oscillations(np.linspace(0, 1, intervals + 1), jacobians[[0, -1]])) - 1
    pieces = np.maximum(1, np.ceil(np.diff(edges) / edges[-1] * needed - 0.2)).astype(np.intp)
    return split(with_jumps(edges, edges[1:-1]), pieces)


def _following_oscillations(shares: Array, jacobians: Array) -> Array:
    """Return a mesh of unit duration with an interval for each radian of ringing, as far in as that lasts.

    A longer interval damps an oscillation that the true drift keeps. Halving it changes nothing, so the error
    would go unseen.
    """
    widths, size = np.diff(shares), jacobians.shape[-1]
    # Bendixson's bound on the frequencies spares most problems the eigenvalues.
    if np.abs(jacobians - jacobians.swapaxes(1, 2)).sum(axis=2).max() / 2 * widths.max() <= 2:
        return shares
    rates = np.linalg.eigvals(jacobians).ravel()
    is_felt = np.minimum(shares[:-1], 1 - shares[1:])[:, None] * -rates.real < 10
    pieces = np.maximum(1, widths * (np.abs(rates.imag) * is_felt).max(axis=1))
    if 4 * pieces.sum() > most_intervals(size):
        raise TooLargeError(
            f"The system rings for about {np.abs(rates.imag).max() / (2 * np.pi):.3g} periods, which is more "
            "than the finest mesh can follow. Shorten the duration.",
            "/duration",
        )
    return split(shares, np.rint(pieces).astype(np.intp))


def split(time: Array, pieces: Pieces | int) -> Array:
    """Return the mesh with each interval that has a width split evenly into its number of pieces."""
    counts = np.ones(len(time) - 1, dtype=np.intp)
    counts[time[1:] > time[:-1]] = pieces
    places = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(places[-1] + 1), places, time)


def pieces_for(errors: Array, order: int, goal: float, most: int) -> Pieces:
    """Return about the fewest pieces m for which Σ error/m^order meets `goal`, or else about `most` in all.

    An estimate is not trusted far: the mesh grows at most 8-fold, and no interval gets over 16 pieces.
    """
    roots = errors ** (1 / (order + 1))
    wanted = roots * (roots.sum() / goal) ** (1 / order)
    wanted *= min(1, min(8, most / len(errors) - 0.5) / wanted.mean())
    pieces: Pieces = np.clip(np.ceil(wanted - 0.2), 1, 16).astype(np.intp)
    return pieces


def with_rows(protocol: Protocol, rows: int) -> Protocol:
    """Return the same curve in exactly `rows` rows, if it has fewer."""
    time, control = protocol.time, protocol.control
    if len(time) >= rows:
        return protocol
    # Rounding at exactly ½ would leave the even meshes' many ties to the last digit of the time's unit.
    places = np.arange(len(time)) + np.floor(time / time[-1] * (rows - len(time)) + 0.4817)
    line, share = locate(places, np.arange(float(rows)))
    line, ends = line + (share == 1), np.minimum(line + 1, len(time) - 1)
    return Protocol(
        np.interp(np.arange(rows), places, time),
        control[line] + (share % 1)[:, None] * (control[ends] - control[line]),
    )

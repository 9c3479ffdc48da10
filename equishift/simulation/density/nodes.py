"""Where a lattice has its nodes."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from equishift.arrays import Array
from equishift.simulation.density.line import FAR, Line

LINK = 0.4
"""The length of a coarse link where the lattice is fine, in units of the line's `spread`."""

_LINKS_PER_FOLD = 10
_MAX_PATH_LINKS = 500
_MAX_LOG_LINK = 0.5
_DISTANT = 1e12


def place_nodes(
    line: Line, path: Array, marks: Iterable[float], reach: tuple[float, float] | None = None
) -> Array:
    """Return a coarse lattice with nodes at the path's start and the marks.

    It is fine along the path, near the marks and near the ends. Away from them, its links grow in proportion
    to the distance, so that an open side costs only a few hundred nodes. It stops short of the ends if they
    lie beyond `reach`, which must hold the path.
    """
    path = np.clip(path, line.low, line.high)
    low = _first_node(line, path) if line.degenerate else line.low
    fixed = [max(float(path[0]), low), low, line.high]
    for mark in marks:
        if low < mark < line.high and min(abs(mark - each) for each in fixed) > 1e-7 * line.wander(mark):
            fixed.append(mark)
    # An end that stands for infinity needs no fine links.
    near = _DISTANT * (np.abs(path).max() + line.wander(max(float(path.max()), line.low)))
    features = line.lamperti(np.array([*(each for each in fixed if abs(each) <= near), path[-1]])).tolist()
    hull = line.lamperti(np.array([max(path.min(), low), max(path.max(), low)])).tolist()
    first, last = reach or (low, line.high)
    stops = np.unique(np.clip(fixed, low if line.degenerate else first, last)).tolist()
    pieces = [_march(line, a, b, features, hull) for a, b in pairwise(stops)]
    return np.concatenate([[0.0] * line.degenerate, *pieces, stops[-1:]])


def split_links(line: Line, nodes: Array, parts: int) -> Array:
    """Split each link into equal parts, but for the one that leads to a degenerate boundary."""
    kept, rest = np.split(nodes, [int(line.degenerate)])
    share = np.arange(parts) / parts
    if line.power:
        inner = rest[:-1, None] * (rest[1:] / rest[:-1])[:, None] ** share
    else:
        inner = rest[:-1, None] + np.diff(rest)[:, None] * share
    return np.concatenate([kept, inner.ravel(), rest[-1:]])


def _march(line: Line, first: float, last: float, features: Sequence[float], hull: Sequence[float]) -> Array:
    """Return nodes from `first` up to, but not including, `last`."""
    power, fine = line.power, LINK * _LINKS_PER_FOLD * line.spread
    along_path = max(fine, (hull[1] - hull[0]) * _LINKS_PER_FOLD / _MAX_PATH_LINKS)
    forward, back = (np.log, np.exp) if power else (np.positive, np.positive)
    marched, end = [float(forward(first))], float(forward(last))
    singular = forward(line.singular_ends).tolist()
    while marched[-1] < end:
        z = marched[-1]
        y = 2 * math.exp(z / 2) if power == 1 else z
        link = min(
            math.hypot(fine, min([abs(y - feature) for feature in features])),
            math.hypot(along_path, max(hull[0] - y, y - hull[1], 0.0)),
        )
        link *= (2 / y if power == 1 else 1.0) / _LINKS_PER_FOLD
        for each in singular:
            link = min(link, 0.4 * abs(z - each) + 1e-9 * link)
        # Links must stay well above rounding, even after they are split.
        link = max(link, 1e-10 * (1.0 if power else abs(z)))
        marched.append(z + (min(link, _MAX_LOG_LINK) if power else link))
    links = float(np.interp(end, marched, np.arange(len(marched))))
    places = np.linspace(0, links, max(1, math.ceil(links)), endpoint=False)
    nodes: Array = back(np.interp(places, np.arange(len(marched)), marched))
    nodes[0] = first
    return nodes


def _first_node(line: Line, path: Array) -> float:
    """Return a point so near 0 that the drift below it is as good as constant."""
    present = path[path > 0]
    smallest = float(present.min()) if len(present) else line.high / FAR
    return 1e-8 * min(smallest, line.spread**2) if line.power == 1 else smallest / FAR

"""Whether a curve of the control keeps the system's stable state all the way."""

import numpy as np

from equishift.arrays import Array, show
from equishift.equilibria import Equilibrium, follow_branch
from equishift.errors import NotConvergedError, Notice
from equishift.models import Model
from equishift.protocols.protocol import Protocol


def review_folds(model: Model, start: Equilibrium, protocol: Protocol) -> tuple[Notice, ...]:
    """Return a warning if the stable branch from `start` ends somewhere along the curve."""
    if model.is_linear and model.has_added_control and not model.nonnegative.any():
        return ()
    if not start.is_stable or start.flat_rate:
        return ()
    here = start
    for row in _corners(protocol.control, max(3, min(24, 2000 // model.size**2))):
        try:
            branch = follow_branch(model, here, protocol.control[row], rows=2)
        except NotConvergedError:
            return ()
        if limit := branch.limit:
            message = (
                f"By t = {protocol.time[row]:.6g} the curve has left the stable branch, at the control "
                f"{show(limit.control)}, where {limit.cause} ({limit.kind}). It is played all the same. The "
                "state then moves by itself, and noise can change when it does."
            )
            return (Notice("fold_crossed", message, "/method/control"),)
        here = branch.end
    return ()


def _corners(control: Array, most: int) -> list[int]:
    """Return at most about `most` rows, in order, whose straight joins cover what the control covers."""
    spans = np.ptp(control, axis=0)
    moving = control[:, spans > 0] / spans[spans > 0]
    if moving.shape[1] <= 1:
        return sorted({int(moving.argmin()), int(moving.argmax())}) if moving.size else []
    rows = [0, len(control) - 1]
    distances = _distances(moving)
    # Douglas and Peucker's simplification: add the row that is farthest from its join.
    while len(rows) <= most and distances.max() > 1e-3:
        row = int(distances.argmax())
        rows = sorted([*rows, row])
        for first, last in zip(rows[rows.index(row) - 1 :][:2], rows[rows.index(row) :], strict=False):
            distances[first : last + 1] = _distances(moving[first : last + 1])
    return rows[1:]


def _distances(points: Array) -> Array:
    """Return each point's distance from the segment between the first and the last."""
    line, offsets = points[-1] - points[0], points - points[0]
    shares = np.clip(offsets @ line / (line @ line or 1.0), 0, 1)
    distances: Array = np.linalg.norm(offsets - shares[:, None] * line, axis=1)
    return distances

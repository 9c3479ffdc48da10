"""The error of a solution's cost, and where it arises, from the solution on the mesh before halving."""

import math

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.discrete.transcription import Transcription
from equishift.protocols.optimal.interior.barrier import FINAL_GAP
from equishift.protocols.optimal.interior.outcome import Outcome


class MeshError:
    """A bound, `error`, on how far the cost of `fine` lies from the least one.

    Straight lines miss a smooth control by h², which costs h⁴. They miss its slope by h, which costs h² where
    the slope is charged or limited. Halving then leaves 1/15 or 1/3 of the change in cost, and the bound
    allows for slower convergence. A ramp that stands in for a jump costs h: halving leaves as much again.

    A corner, where the control meets a limit, can cling to the same node on both meshes, and so not show in
    the change. Moving it gains at most about 1/6 of the multiplier on one side times the slack on the other.
    """

    def __init__(self, coarse: Outcome, fine: Outcome, halved: Transcription, has_kinks: bool) -> None:
        self._coarse, self._fine, self._halved = coarse, fine, halved
        freedom = halved.freedom
        has_corners = self._has_corners = has_kinks or (fine.is_at_limits and not freedom.is_held)
        self.order = 2 if has_corners or (freedom.steered & ~freedom.jumping).any() else 4
        self._change = abs(coarse.cost - fine.cost) * (
            1.25 if _is_steepening(coarse, fine) else 1 if has_corners else 1 / self.order
        )
        self._corners = np.zeros(coarse.path.intervals)
        if fine.is_at_limits and not freedom.is_held:
            slacks = halved.inequalities.slacks(fine.path.unknowns)
            across = halved.inequalities.across_nodes(fine.duals, slacks)[halved.moving]
            self._corners = _paired(np.convolve(across / 6, [0.25, 0.5, 0.25])[1:-1])
        floor = fine.scale * (2 * FINAL_GAP if len(fine.duals) else 1e-8)
        self.error = math.hypot(self._change, self._corners.sum()) + floor

    def by_interval(self) -> Array:
        """Return each coarse interval's part of the error.

        Weighed with the fine multipliers, the coarse solution's defects give the error of integration, and
        its slacks that of leaving a limit which the fine one keeps to. The rest goes by the control's bends.
        """
        coarse, fine, halved = self._coarse, self._fine, self._halved
        point = halved.at(coarse.path.on(halved.time).unknowns)
        weighed = halved.folded(point.charge.by_interval) + (fine.multipliers * point.defects).sum(
            axis=(1, 2)
        )
        integration = _paired(weighed) - coarse.costs
        leaving = _paired(halved.folded(halved.inequalities.by_interval(fine.duals * np.abs(point.slacks))))
        changes = fine.path.changes / fine.scales.push
        weights = coarse.path.widths ** (1 if self.order == 4 or self._has_corners else -1)
        bends = ((changes[::2] - changes[1::2]) ** 2).sum(axis=1) * weights
        rest = abs(coarse.cost + integration.sum() - leaving.sum() - fine.cost)
        shares = np.abs(integration) + leaving + rest * bends / (bends.sum() or 1)
        errors: Array = self._change * shares / (shares.sum() or 1) + self._corners
        return errors * self.error / (errors.sum() or 1)


def _is_steepening(coarse: Outcome, fine: Outcome) -> bool:
    """Tell whether the control's steepest slope grows with the mesh, as at a jump that it cannot make."""
    low, high = (
        np.abs(each.path.changes / fine.scales.push / each.path.widths[:, None]).max()
        for each in (coarse, fine)
    )
    return bool(high > 1.6 * low)


def _paired(values: Array) -> Array:
    return values[::2] + values[1::2]

"""What a solve on one mesh ends with."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.discrete.path import Path, locate, stage_times
from equishift.protocols.optimal.discrete.radau import NODES, STAGES, WEIGHTS
from equishift.protocols.optimal.discrete.scales import Scales

Status = Literal["minimum", "flat", "missed", "diverged", "failed"]

_COSTATE_FIT = np.linalg.inv(np.vander(NODES, increasing=True)) / WEIGHTS


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where the solver stopped, and why.

    `minimum`: the Hessian is definite there. `flat`: it is singular. `missed`: the path is the closest
    approach to a target out of reach. `diverged`: the cost was falling without end.
    """

    status: Status
    path: Path
    cost: float
    costs: Array
    """Each interval's part of the cost."""
    scale: float
    """The size against which the cost's error counts."""
    scales: Scales
    multipliers: Array
    """The defects' multipliers. Each is the costate times its stage's quadrature weight."""
    duals: Array
    """The inequalities' multipliers."""
    pull: Array
    """The multiplier of exact arrival."""
    centre: Path | None
    """If inequalities bind, an earlier iterate well inside them. A nearby problem is best started there."""
    convex: bool
    """Whether the Hessian was definite at every iterate."""
    iterations: int

    @property
    def is_solution(self) -> bool:
        return self.status in ("minimum", "flat")

    @property
    def is_at_limits(self) -> bool:
        return self.centre is not None

    def multipliers_on(self, time: Array) -> Array:
        """Return the defects' multipliers on another mesh."""
        mesh = self.path.time
        owner, share = locate(mesh, stage_times(time))
        ratio = (time[1:] - time[:-1])[:, None] * WEIGHTS / (mesh[owner + 1] - mesh[owner])
        weights = (ratio[..., None] * share[..., None] ** np.arange(STAGES)) @ _COSTATE_FIT
        moved: Array = weights[..., None, :] @ self.multipliers[owner]
        return moved[..., 0, :]

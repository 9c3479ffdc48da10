"""What a solve on one mesh ends with."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.protocols.optimal.discrete.radau import NODES, STAGES, WEIGHTS
from equishift.protocols.optimal.discrete.scaling import Scaling
from equishift.protocols.optimal.discrete.trajectory import Trajectory, edges_of, locate, stage_times

Status = Literal["minimum", "flat", "close", "known", "dearer", "missed", "diverged", "failed"]

_COSTATE_FIT = np.linalg.inv(np.vander(NODES, increasing=True)) / WEIGHTS


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where the solver stopped, and why.

    `minimum`: the Hessian is definite there. `flat`: it is singular. `close`: a minimum is near, and
    its cost known to a few digits. `known`: it was closing in on one found before. `dearer`: it was heading
    for one far above another. `missed`: the path is a closest approach to the target. `diverged`: the cost
    was falling without end.
    """

    status: Status
    path: Trajectory
    modes: NDArray[np.int8]
    """What each push was free to do on each interval."""
    cost: float
    costs: Array
    """The part of the cost of each interval that has a width."""
    scale: float
    """The size against which the cost's error counts."""
    scales: Scaling
    multipliers: Array
    """The defects' multipliers. Each is the costate times its stage's quadrature weight."""
    duals: Array
    """The inequalities' multipliers."""
    arrival_multiplier: Array
    centre: Trajectory | None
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

    @property
    def price_of_arrival(self) -> float:
        """What moving the target by the state's own scale would cost, to first order, in units of `scale`."""
        return float(np.abs(self.arrival_multiplier) @ self.scales.state) / self.scale

    def multipliers_on(self, time: Array) -> Array:
        """Return the defects' multipliers on another mesh."""
        mesh, edges = edges_of(self.path.time), edges_of(time)
        owner, share = locate(mesh, stage_times(time))
        ratio = (edges[1:] - edges[:-1])[:, None] * WEIGHTS / (mesh[owner + 1] - mesh[owner])
        weights = (ratio[..., None] * share[..., None] ** np.arange(STAGES)) @ _COSTATE_FIT
        moved: Array = weights[..., None, :] @ self.multipliers[owner]
        return moved[..., 0, :]

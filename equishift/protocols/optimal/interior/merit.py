"""What the solver minimises on one mesh, and the measures by which it judges a step."""

import math

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.optimal.discrete.objective import Hessian
from equishift.protocols.optimal.discrete.radau import WEIGHTS
from equishift.protocols.optimal.discrete.scaling import Scaling
from equishift.protocols.optimal.discrete.transcription import Iterate, Transcription
from equishift.protocols.optimal.interior.arrival import AugmentedLagrangian
from equishift.protocols.optimal.interior.barrier import Barrier


class Merit:
    """cost + barrier + arrival, to be minimised with no defects. `scale` is the size of its changes."""

    def __init__(
        self,
        problem: Transcription,
        barrier: Barrier,
        arrival: AugmentedLagrangian,
        scales: Scaling,
        scale: float,
    ) -> None:
        self.problem, self.barrier, self.arrival, self.scale = problem, barrier, arrival, scale
        self.set_scales(scales)

    def set_scales(self, scales: Scaling) -> None:
        time = self.problem.time / self.problem.move.duration
        self.scales = scales
        self._latest: tuple[Iterate | None, float] = None, 0.0
        spans = np.zeros((len(time) - 1, 1))
        spans[:-1, 0] = (time[2:] - time[:-2]) / 2
        self.metric = spans / np.concatenate([scales.state, scales.push]) ** 2
        """The weights of (x, v) at each interval's right end, in the mean square of a step."""
        shares = self.problem.widths / self.problem.move.duration
        self._defect_weights = (shares[:, None] * WEIGHTS)[..., None] / (len(scales.speed) * scales.speed**2)

    def value(self, point: Iterate) -> float:
        return point.cost + self.barrier.value(point) + self.arrival.at(point).value

    def derivatives(self, point: Iterate) -> tuple[Array, Hessian]:
        gradient, hessian = point.charge.gradient.copy(), self.problem.objective.hessian(point.charge)
        self.barrier.add_derivatives(point, gradient, hessian.separate)
        self.arrival.add_derivatives(point, gradient, hessian.separate)
        return gradient, hessian

    def violation(self, point: Iterate) -> float:
        """Return the root mean square of the defects, as a share of the speed."""
        if self._latest[0] is not point:
            self._latest = point, _weighted_norm(point.defects, self._defect_weights)
        return self._latest[1]


@compiled(_nrt=False)
def _weighted_norm(values: Array, weights: Array) -> float:
    total = 0.0
    for k in range(len(values)):
        for s in range(values.shape[1]):
            for i in range(values.shape[2]):
                total += values[k, s, i] ** 2 * weights[k, s, i]
    return math.sqrt(total)

"""What the solver minimises on one mesh, and the measures by which it judges a step."""

import numpy as np

from equishift.arrays import Array
from equishift.protocols.optimal.discrete.radau import WEIGHTS
from equishift.protocols.optimal.discrete.scales import Scales
from equishift.protocols.optimal.discrete.transcription import Point, Transcription
from equishift.protocols.optimal.interior.barrier import Barrier
from equishift.protocols.optimal.interior.spring import Spring


class Merit:
    """cost + barrier + spring, to be minimised with no defects. `scale` is the size of its changes."""

    def __init__(
        self, problem: Transcription, barrier: Barrier, spring: Spring, scales: Scales, scale: float
    ) -> None:
        self.problem, self.barrier, self.spring, self.scale = problem, barrier, spring, scale
        self.set_scales(scales)

    def set_scales(self, scales: Scales) -> None:
        shares = self.problem.widths / self.problem.move.duration
        self.scales = scales
        self.metric = np.convolve(shares, [0.5, 0.5])[:, None] / np.append(scales.state, scales.push) ** 2
        """The weights of each node's (x, v) in the mean square of a step."""
        self._defect_weights = (shares[:, None] * WEIGHTS)[..., None] / (len(scales.push) * scales.push**2)

    def value(self, point: Point) -> float:
        return point.cost + self.barrier.value(point) + self.spring.value(point)

    def derivatives(self, point: Point) -> tuple[Array, Array]:
        gradient, hessian = point.charge.gradient.copy(), self.problem.objective.hessian(point.charge).copy()
        self.barrier.add_derivatives(point, gradient, hessian)
        self.spring.add_derivatives(point, gradient, hessian)
        return gradient, hessian

    def violation(self, point: Point) -> float:
        """Return the root mean square of the defects, as a share of the push."""
        return float(np.vdot(point.defects**2, self._defect_weights) ** 0.5)

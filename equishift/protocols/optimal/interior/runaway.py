"""Tell a cost that falls without end from one whose minimum is only far from the first guess."""

import numpy as np

from equishift.models.packed import TAPE
from equishift.protocols.optimal.discrete.radau import STAGES
from equishift.protocols.optimal.discrete.scaling import Scaling
from equishift.protocols.optimal.discrete.transcription import Iterate, Transcription


class Runaway:
    """Judges an iterate against the first one, whose costs were of the size `typical`.

    A small move makes the first path small, so growth alone proves little. The path must also leave behind
    every scale at which a nonlinear term could still turn the cost around.
    """

    def __init__(self, problem: Transcription, first: Iterate, scales: Scaling, typical: float) -> None:
        self._problem, self._first_cost, self._scales, self._typical = problem, first.cost, scales, typical

    def is_certain(self, point: Iterate) -> bool:
        """Tell whether an iterate with negative curvature has gone so far that going on is pointless."""
        system = self._problem.system
        # A formula can hide a scale of any size, which only running on will meet.
        is_plain = system.model.packed.form != TAPE and system.terms.quadratic is not None
        return self._has_grown(point, 1e3 if is_plain else 1e12)

    def is_likely(self, point: Iterate) -> bool:
        """Tell whether the last iterate of a solve that broke down was running away."""
        return self._has_grown(point, 30)

    def _has_grown(self, point: Iterate, factor: float) -> bool:
        move = self._problem.move
        ends = 0.0 if move.model.is_linear else np.abs([move.start.state, move.target.state]).max()
        return bool(
            not self._problem.freedom.confined.all()
            and point.cost < self._first_cost - factor * self._typical
            and self._scales.size_of(point.unknowns) > factor
            and np.abs(point.unknowns[:, :STAGES]).max() > ends
        )

"""The plain ramp, against which every other protocol is measured."""

from dataclasses import dataclass

import numpy as np

from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.protocols.protocol import PLOT_ROWS, Protocol


@dataclass(frozen=True)
class Ramp(Method):
    """A straight line from the start's control to the target's. It keeps any limits that can be kept."""

    kind = "ramp"

    def design(self, move: Move) -> Design:
        move.refuse_exact_arrival(self.kind)
        return Design(move.ramp.subdivided(move.samples or PLOT_ROWS))


def straight_line(move: Move) -> Protocol:
    """Return the ramp in two rows."""
    return Protocol(np.array([0.0, move.duration]), np.stack([move.start.control, move.target.control]))

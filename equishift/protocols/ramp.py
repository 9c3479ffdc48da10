"""The plain ramp, against which every other protocol is measured."""

from dataclasses import dataclass

from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.protocols.protocol import PLOT_ROWS


@dataclass(frozen=True)
class Ramp(Method):
    """A straight line from the start's control to the target's. It keeps any limits that can be kept."""

    kind = "ramp"

    def design(self, move: Move) -> Design:
        move.refuse_exact_arrival(self.kind)
        return Design(move.ramp.subdivided(move.samples or PLOT_ROWS))

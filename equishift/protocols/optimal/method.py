"""The method `optimal`."""

from dataclasses import dataclass

from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.protocols.optimal.optimise import optimise


@dataclass(frozen=True)
class Optimal(Method):
    """A local minimum of the whole nonlinear problem, within the move's limits and with its arrival."""

    kind = "optimal"

    def design(self, move: Move) -> Design:
        return optimise(move)

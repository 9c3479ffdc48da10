"""The method `optimal`."""

from dataclasses import dataclass

from equishift.errors import EquishiftError
from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.protocols.optimal.idling import cross_and_rest
from equishift.protocols.optimal.optimise import optimise
from equishift.protocols.optimal.remedies import with_remedies


@dataclass(frozen=True)
class Optimal(Method):
    """A local minimum of the whole nonlinear problem, within the move's limits and with its arrival."""

    kind = "optimal"

    def design(self, move: Move) -> Design:
        try:
            return _least_cost(move)
        except EquishiftError as error:
            raise with_remedies(error, move, _least_cost) from None


def _least_cost(move: Move) -> Design:
    return cross_and_rest(move) or optimise(move)

"""The method `optimal`."""

from dataclasses import dataclass
from functools import partial

from equishift.errors import EquishiftError
from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.protocols.optimal.optimise import optimise
from equishift.protocols.optimal.remedies import with_remedies
from equishift.protocols.optimal.turnpike import cross_and_rest


@dataclass(frozen=True)
class Optimal(Method):
    """A local minimum of the whole nonlinear problem, within the move's limits and with its arrival."""

    kind = "optimal"

    def design(self, move: Move) -> Design:
        try:
            return _least_cost(move)
        except EquishiftError as error:
            raise with_remedies(error, move, partial(_least_cost, hasty=True)) from None


def _least_cost(move: Move, hasty: bool = False) -> Design:
    return cross_and_rest(move, hasty) or optimise(move, hasty)

"""The method `optimal`."""

from dataclasses import dataclass
from functools import partial

from equishift.errors import EquishiftError, NotConvergedError
from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.optimise import optimise
from equishift.protocols.optimal.remedies import with_remedies
from equishift.protocols.optimal.starts import half_swings
from equishift.protocols.optimal.turnpike import cross_and_rest, has_time_to_spare
from equishift.protocols.optimal.waiting import doing_nothing


@dataclass(frozen=True)
class Optimal(Method):
    """The least cost of the noise-free path, within the move's limits and with its arrival.

    It solves the whole nonlinear problem by collocation, and returns the cheapest local minimum that a search
    from several starts finds. A `Solution` says how many `starts` it tried and how many `minima` it met.
    """

    kind = "optimal"

    def design(self, move: Move) -> Design:
        try:
            return _least_cost(move)
        except EquishiftError as error:
            raise with_remedies(error, move, partial(_least_cost, hasty=True)) from None


def _least_cost(move: Move, hasty: bool = False) -> Design:
    if design := doing_nothing(move):
        return design
    if not has_time_to_spare(move):
        return optimise(move, hasty)
    if not half_swings(SmoothSystem(move, Freedom.of(move))):
        return cross_and_rest(move, hasty) or optimise(move, hasty)
    # A system that swings can use spare time for more and gentler swings.
    try:
        return optimise(move, hasty)
    except NotConvergedError:
        if design := cross_and_rest(move, hasty):
            return design
        raise

"""A move on one mesh, as a finite problem: least cost, with no defects and positive slacks."""

from typing import NamedTuple

from equishift.arrays import Array
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.inequalities import Inequalities
from equishift.protocols.optimal.discrete.objective import Charge, Objective
from equishift.protocols.optimal.discrete.radau import STAGE_CONTROLS, STAGE_SLOPES, STAGES


class Point(NamedTuple):
    """The unknowns, and the problem's functions there."""

    unknowns: Array
    cost: float
    charge: Charge
    defects: Array
    slacks: Array


class Transcription:
    """The cost, dynamics and inequalities of a move on the mesh `time`."""

    def __init__(self, move: Move, freedom: Freedom, time: Array) -> None:
        self.move, self.freedom, self.time = move, freedom, time
        self.widths = time[1:] - time[:-1]
        self.inequalities = Inequalities(move, freedom, time)
        self.free = freedom.at_nodes(len(self.widths))
        self.forcing = move.model.gain * move.start.control
        """The part of q′ that the unknowns leave out. `landing` adds the scheme's own error to it."""
        self.objective = Objective(move, freedom, time)
        self._rows = STAGE_SLOPES / self.widths[:, None, None] - STAGE_CONTROLS

    def at(self, unknowns: Array) -> Point:
        charge = self.objective(unknowns)
        slacks = self.inequalities.slacks(unknowns)
        return Point(unknowns, float(charge.by_interval.sum()), charge, self.defects(unknowns), slacks)

    def defects(self, unknowns: Array) -> Array:
        """Return q′ − F(q) − g·u at each stage."""
        defects: Array = self._rows @ unknowns - self.move.model.drift(self.states(unknowns)) - self.forcing
        return defects

    def states(self, unknowns: Array) -> Array:
        """Return q at each stage."""
        return self.move.start.state + unknowns[:, :STAGES]

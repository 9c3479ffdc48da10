"""A move on one mesh, as a finite problem: least cost, with no defects and positive slacks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.protocols.optimal.discrete.inequalities import Inequalities
from equishift.protocols.optimal.discrete.objective import Objective, PathCost
from equishift.protocols.optimal.discrete.radau import CHANGE, CONTROL, NODES, STAGE_SLOPES, STAGES
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.discrete.trajectory import Trajectory, moving_intervals


class StageValues(NamedTuple):
    """The displacement, its slope and the push at the stages of each interval that has a width."""

    displacements: Array
    slopes: Array
    pushes: Array


class Iterate(NamedTuple):
    """The unknowns, and the problem's functions there."""

    unknowns: Array
    cost: float
    charge: PathCost
    stages: StageValues
    defects: Array
    """x′ − f at each stage."""
    slacks: Array


class Transcription:
    """The cost, dynamics and inequalities of a move on the mesh `time`. `modes` may fix more pushes."""

    def __init__(self, system: SmoothSystem, time: Array, modes: NDArray[np.int8] | None = None) -> None:
        self.system, self.move, self.freedom, self.time = system, system.move, system.freedom, time
        self.moving = moving_intervals(time)
        self.widths = time[self.moving + 1] - time[self.moving]
        self._firsts = self.moving * (self.moving > 1)
        self.modes = self.freedom.modes(time) if modes is None else modes
        self.inequalities = Inequalities(system, time, self.modes)
        self.objective = Objective(system, time)
        self.forcing: Array | None = None
        """What defect correction adds to the drift at each stage, to cancel the scheme's own error."""

    def at(self, unknowns: Array) -> Iterate:
        charge = self.objective(unknowns)
        stages = StageValues(*_at_stages(unknowns, self.moving, self.widths, *self.system.shape))
        defects = stages.slopes - self.system.velocity(stages.displacements, stages.pushes)
        if self.forcing is not None:
            defects -= self.forcing
        return Iterate(unknowns, charge.cost, charge, stages, defects, self.inequalities.slacks(unknowns))

    def trajectory(self, unknowns: Array) -> Trajectory:
        return Trajectory(self.time, unknowns, self.system.shape)

    def folded(self, values: Array) -> Array:
        """Return a value for each interval that has a width, with each jump's added to a neighbour's."""
        return np.add.reduceat(values, self._firsts)


@compiled()
def _at_stages(
    unknowns: Array, moving: NDArray[np.intp], widths: Array, n: int, m: int
) -> tuple[Array, Array, Array]:
    displacements, slopes = np.empty((len(moving), STAGES, n)), np.empty((len(moving), STAGES, n))
    pushes = np.empty((len(moving), STAGES, m))
    for rank in range(len(moving)):
        k = moving[rank]
        for s in range(STAGES):
            for i in range(n):
                total = 0.0
                for a in range(CONTROL):
                    total += STAGE_SLOPES[s, a] * unknowns[k, a, i]
                displacements[rank, s, i], slopes[rank, s, i] = unknowns[k, s, i], total / widths[rank]
            for j in range(m):
                pushes[rank, s, j] = unknowns[k, CONTROL, j] + NODES[s] * unknowns[k, CHANGE, j]
    return displacements, slopes, pushes

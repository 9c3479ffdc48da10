"""A move on one mesh, as a finite problem: least cost, with no defects and positive slacks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.models.packed import PackedDrift, velocity_at
from equishift.protocols.optimal.discrete.inequalities import Inequalities
from equishift.protocols.optimal.discrete.objective import Objective, PathCost
from equishift.protocols.optimal.discrete.radau import CHANGE, CONTROL, NODES, STAGE_SLOPES, STAGES
from equishift.protocols.optimal.discrete.system import Frame, SmoothSystem
from equishift.protocols.optimal.discrete.trajectory import Trajectory, moving_intervals


class Iterate(NamedTuple):
    """The unknowns, and the problem's functions there."""

    unknowns: Array
    cost: float
    charge: PathCost
    states: Array
    """q at the stages of each interval that has a width, held within the drift's domain."""
    controls: Array
    """u, likewise."""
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
        charge, system = self.objective(unknowns), self.system
        states, controls, defects = _at_stages(
            unknowns, self.moving, self.widths, system.frame, system.model.dynamics
        )
        if self.forcing is not None:
            defects -= self.forcing
        slacks = self.inequalities.slacks(unknowns)
        return Iterate(unknowns, charge.cost, charge, states, controls, defects, slacks)

    def trajectory(self, unknowns: Array) -> Trajectory:
        return Trajectory(self.time, unknowns, self.system.shape)

    def folded(self, values: Array) -> Array:
        """Return a value for each interval that has a width, with each jump's added to a neighbour's."""
        return np.add.reduceat(values, self._firsts)


@compiled()
def _at_stages(
    unknowns: Array, moving: NDArray[np.intp], widths: Array, frame: Frame, dynamics: PackedDrift
) -> tuple[Array, Array, Array]:
    """Return q, u and the defects."""
    n, m, registers = len(frame.state), len(frame.control), np.zeros(dynamics.tape.registers + 1)
    states, controls = np.empty((len(moving), STAGES, n)), np.empty((len(moving), STAGES, m))
    defects = np.empty((len(moving), STAGES, n))
    _fill_stages(unknowns, moving, widths, frame, dynamics, registers, states, controls, defects)
    return states, controls, defects


@compiled(_nrt=False)
def _fill_stages(
    unknowns: Array,
    moving: NDArray[np.intp],
    widths: Array,
    frame: Frame,
    dynamics: PackedDrift,
    registers: Array,
    states: Array,
    controls: Array,
    defects: Array,
) -> None:
    n, m = len(frame.state), len(frame.control)
    for rank in range(len(moving)):
        own = unknowns[moving[rank]]
        for s in range(STAGES):
            for i in range(n):
                states[rank, s, i] = _held(frame.state[i] + own[s, i], frame.lower[i], frame.upper[i])
            for j in range(m):
                change = 0.0 if len(frame.mixing) else own[CONTROL, j] + NODES[s] * own[CHANGE, j]
                for p in range(len(frame.mixing)):
                    change += (own[CONTROL, p] + NODES[s] * own[CHANGE, p]) * frame.mixing[p, j]
                controls[rank, s, j] = _held(
                    frame.control[j] + change, frame.lower[n + j], frame.upper[n + j]
                )
            velocity_at(dynamics, states[rank, s], controls[rank, s], registers, defects[rank, s])
            for i in range(n):
                rise = 0.0
                for a in range(CONTROL):
                    rise += STAGE_SLOPES[s, a] * own[a, i]
                defects[rank, s, i] = rise / widths[rank] - defects[rank, s, i]


@compiled(_nrt=False)
def _held(value: float, lower: float, upper: float) -> float:
    """Return the nearest value within the bounds. NaN stays NaN."""
    return lower if value < lower else upper if value > upper else value

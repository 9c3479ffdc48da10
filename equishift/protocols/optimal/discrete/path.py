"""A state and a control on a mesh."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.radau import (
    CHANGE,
    CONTROL,
    LAST_STAGE,
    NODES,
    STAGES,
    STATE,
    UNKNOWNS,
    state_weights,
)
from equishift.protocols.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Path:
    """The state as x = q − q₀, and the control as the push v = g·(u − u₀), which has the units of q′.

    Displacements keep their digits where a move is small beside the state, and the push hides the gain g.
    """

    time: Array
    """The mesh, of shape (intervals + 1,)."""
    unknowns: Array
    """Shape (intervals, 6, n), in the order of `radau`."""

    @classmethod
    def through(cls, time: Array, stages: Array, pushes: Array) -> "Path":
        """Return the path with these displacements at the stages, and these pushes at the nodes."""
        unknowns = np.zeros((len(stages), UNKNOWNS, stages.shape[-1]))
        unknowns[:, :STAGES] = stages
        unknowns[1:, STATE] = stages[:-1, LAST_STAGE]
        unknowns[:, CONTROL] = pushes[:-1]
        unknowns[:, CHANGE] = pushes[1:] - pushes[:-1]
        return cls(time, unknowns)

    @property
    def intervals(self) -> int:
        return len(self.unknowns)

    @property
    def stages(self) -> Array:
        return self.unknowns[:, :STAGES]

    @property
    def pushes(self) -> Array:
        """The push at each node: after the first jump, and before the last."""
        last = self.unknowns[-1:, CONTROL] + self.unknowns[-1:, CHANGE]
        return np.concatenate([self.unknowns[:, CONTROL], last])

    def on(self, time: Array) -> "Path":
        """Return the path on another mesh. It is the same path if that mesh holds every node of this one."""
        owner, share = locate(self.time, stage_times(time))
        stages = (state_weights(share)[..., None, :] @ self.unknowns[owner])[..., 0, :]
        owner, share = locate(self.time, time)
        pushes = self.unknowns[owner, CONTROL] + share[:, None] * self.unknowns[owner, CHANGE]
        return Path.through(time, stages, pushes)


def stage_times(time: Array) -> Array:
    """Return the times of a mesh's stages, of shape (intervals, 3)."""
    times: Array = time[:-1, None] * (1 - NODES) + time[1:, None] * NODES
    return times


def locate(time: Array, times: Array) -> tuple[NDArray[np.intp], Array]:
    """Return the interval of the mesh `time` that holds each of `times`, and how much of it has passed."""
    owner = np.searchsorted(time[1:-1], times)
    left = time[owner]
    return owner, (times - left) / (time[owner + 1] - left)


def protocol_of(move: Move, path: Path, jumping: NDArray[np.bool_]) -> Protocol:
    """Return the path's control, with a jump at each end where the coordinates `jumping` need one."""
    first, last = move.start.control, move.target.control
    control = np.clip(first + path.pushes / move.model.gain, move.bounds.lower, move.bounds.upper)
    control[0], control[-1] = np.where(jumping, control[0], first), np.where(jumping, control[-1], last)
    time = np.concatenate([path.time[:1], path.time, path.time[-1:]])
    control = np.vstack([first, control, last])
    rows = slice(int(np.all(control[1] == first)), len(time) - int(np.all(control[-2] == last)))
    return Protocol(time[rows], control[rows])

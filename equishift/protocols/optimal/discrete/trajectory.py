"""A state and a control on a mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.protocols.optimal.discrete.radau import (
    CHANGE,
    CONTROL,
    GAP,
    LAST_STAGE,
    NODES,
    STAGES,
    STATE,
    UNKNOWNS,
    state_weights,
)
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The state as the displacement x = q − q₀, and the control as the push v = u − u₀.

    Displacements keep their digits where a move is small beside the state.
    """

    time: Array
    """The mesh's nodes. A repeated time is a jump, and there is one at each end."""
    unknowns: Array
    """Six rows for each interval, jumps included, in the order of `radau`."""
    shape: tuple[int, int]
    """The numbers of coordinates and of pushes."""

    @classmethod
    def through(cls, time: Array, stages: Array, pushes: Array) -> "Trajectory":
        """Return the trajectory with these displacements at the stages, and these pushes at the nodes."""
        n, m, has_width = stages.shape[-1], pushes.shape[-1], time[1:] > time[:-1]
        unknowns = np.zeros((len(has_width), UNKNOWNS, max(n, m)))
        ends = np.concatenate([np.zeros((1, n)), stages[:, LAST_STAGE]])
        unknowns[:, :CONTROL, :n] = ends[has_width.cumsum() - has_width, None]
        unknowns[has_width, :STAGES, :n] = stages
        unknowns[-1, GAP] = 0
        unknowns[:, CONTROL, :m] = pushes[:-1]
        unknowns[:, CHANGE, :m] = pushes[1:] - pushes[:-1]
        return cls(time, unknowns, (n, m))

    @cached_property
    def moving(self) -> NDArray[np.intp]:
        """The intervals that have a width."""
        return moving_intervals(self.time)

    @property
    def intervals(self) -> int:
        """How many intervals have a width."""
        return len(self.moving)

    @property
    def widths(self) -> Array:
        return self.time[self.moving + 1] - self.time[self.moving]

    @property
    def stages(self) -> Array:
        return self.unknowns[self.moving, :STAGES, : self.shape[0]]

    @property
    def states(self) -> Array:
        """The displacement at each node."""
        return np.concatenate([self.unknowns[:, STATE], self.unknowns[-1:, STATE]])[:, : self.shape[0]]

    @property
    def final(self) -> Array:
        return self.unknowns[-1, STATE, : self.shape[0]]

    @cached_property
    def pushes(self) -> Array:
        """The push at each node."""
        last = self.unknowns[-1:, CONTROL] + self.unknowns[-1:, CHANGE]
        return np.concatenate([self.unknowns[:, CONTROL], last])[:, : self.shape[1]]

    @property
    def changes(self) -> Array:
        """The push's change over each interval that has a width."""
        return self.unknowns[self.moving, CHANGE, : self.shape[1]]

    def with_pushes(self, pushes: Array) -> "Trajectory":
        """Return the same states, with other pushes at the nodes."""
        unknowns, m = self.unknowns.copy(), self.shape[1]
        unknowns[:, CONTROL, :m], unknowns[:, CHANGE, :m] = pushes[:-1], pushes[1:] - pushes[:-1]
        return Trajectory(self.time, unknowns, self.shape)

    def on(self, time: Array) -> "Trajectory":
        """Return the trajectory on another mesh. It is the same if that mesh holds every node of this one."""
        n, m = self.shape
        edges, unknowns = edges_of(self.time), self.unknowns[self.moving]
        owner, share = locate(edges, stage_times(time))
        stages = (state_weights(share)[..., None, :] @ unknowns[owner])[..., 0, :n]
        # A node from which the control jumps takes the value before, and every other the value after.
        inner = time[1:-1]
        owner = np.searchsorted(edges[1:-1], inner, "right")
        owner -= (inner == time[2:]) & (inner == edges[owner]) & (owner > 0)
        share = (inner - edges[owner]) / (edges[owner + 1] - edges[owner])
        pushes = unknowns[owner, CONTROL, :m] + share[:, None] * unknowns[owner, CHANGE, :m]
        moved = Trajectory.through(time, stages, np.concatenate([self.pushes[:1], pushes, self.pushes[-1:]]))
        moved.unknowns[-1, GAP] = self.unknowns[-1, GAP]
        return moved


def moving_intervals(time: Array) -> NDArray[np.intp]:
    """Return the intervals of a mesh that have a width."""
    return (time[1:] > time[:-1]).nonzero()[0]


def edges_of(time: Array) -> Array:
    """Return a mesh's times without the repeats."""
    return np.concatenate([time[:1], time[1:][time[1:] > time[:-1]]])


def stage_times(time: Array) -> Array:
    """Return the times of a mesh's stages, three for each interval that has a width."""
    edges = edges_of(time)
    times: Array = edges[:-1, None] * (1 - NODES) + edges[1:, None] * NODES
    return times


def locate(edges: Array, times: Array) -> tuple[NDArray[np.intp], Array]:
    """Return the interval between rising `edges` that holds each of `times`, and the share passed."""
    owner = np.searchsorted(edges[1:-1], times)
    left = edges[owner]
    return owner, (times - left) / (edges[owner + 1] - left)


def protocol_of(system: SmoothSystem, time: Array, pushes: Array) -> Protocol:
    """Return the protocol of pushes at a mesh's nodes, without the jumps of no height."""
    move, freedom = system.move, system.freedom
    control = np.minimum(np.maximum(system.controls(pushes), move.bounds.lower), move.bounds.upper)
    control[0], control[-1] = move.start.control, move.target.control
    is_jump = time[1:] == time[:-1]
    if (smooth := ~freedom.jumping[: control.shape[1]]).any():
        control[-2, smooth] = control[-1, smooth]
        before = np.flatnonzero(is_jump)[:, None]
        control[before + 1, smooth] = control[before, smooth]
    kept = np.append(True, ~is_jump | (control[1:] != control[:-1]).any(axis=1))
    return Protocol(time[kept], control[kept])

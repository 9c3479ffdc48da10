"""The sizes against which every tolerance counts, so that no result depends on the units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equishift.arrays import Array
from equishift.jit import compiled
from equishift.models.packed import COMMUNITY
from equishift.protocols.optimal.discrete.radau import CONTROL, UNKNOWNS
from equishift.protocols.optimal.discrete.system import SmoothSystem
from equishift.protocols.optimal.discrete.trajectory import Trajectory

_SHARES = np.array([[0.1], [0.5], [0.9]])


@dataclass(frozen=True, eq=False)
class Scaling:
    """How far each coordinate moves, how fast, and how far each push does. All are above zero."""

    state: Array
    speed: Array
    push: Array
    noise: float
    """The drift's rounding error, as a share of the speed. It matters for a move tiny beside the state."""

    @classmethod
    def of(cls, system: SmoothSystem, path: Trajectory) -> "Scaling":
        move, freedom, (n, m) = system.move, system.freedom, system.shape
        start, extent = move.start.state, np.abs(path.unknowns).max(axis=0)
        coupling = np.abs(system.jacobians_on_line[0])
        if freedom.domain:
            # At the edge of a root's domain the slope says nothing of the rates a little way in.
            coupling = np.where(coupling * move.duration < 1e6, coupling, 0.0)
        # A pair that pulls on each other moves at the geometric mean of its two rates, whatever its units.
        rate = np.sqrt(coupling * coupling.T).max(axis=1) + 1 / move.duration
        push = np.maximum(extent[CONTROL:, :m].max(axis=0), np.abs(freedom.final))
        state = extent[:CONTROL, :n].max(axis=0)
        if system.is_added:
            state = np.maximum(state, system.gain * push / rate)
        if move.arrival != "relax" or not system.is_added:
            state = np.maximum(state, np.abs(freedom.aim))
        # A coordinate that stands still on this path may move on a better one, about as far as it is pulled.
        state = np.maximum(state, 0.1 * (coupling @ state) / rate)
        if move.model.packed.form == COMMUNITY:
            state = np.maximum(state, 0.01 * state.max())
        largest = state.max() or np.abs(start).max() or 1.0
        state = np.where(state > 1e-14 * largest, state, largest)
        speed = state * rate
        push = speed / system.gain if system.is_added else np.maximum(push, _felt_push(system, path, speed))
        return cls(state, speed, push, float(1e-15 * (coupling @ np.abs(start) / speed).max()))

    def covering(self, other: "Scaling") -> "Scaling":
        return Scaling(
            np.maximum(self.state, other.state),
            np.maximum(self.speed, other.speed),
            np.maximum(self.push, other.push),
            min(self.noise, other.noise),
        )

    @cached_property
    def sizes(self) -> Array:
        """The size of each of an interval's unknowns, and 1 for the spare ones."""
        sizes = np.ones((UNKNOWNS, max(len(self.state), len(self.push))))
        sizes[:CONTROL, : len(self.state)], sizes[CONTROL:, : len(self.push)] = self.state, self.push
        return sizes

    def size_of(self, unknowns: Array) -> float:
        """Return the largest displacement or push, in these scales."""
        return _largest_ratio(unknowns, self.sizes)


def _felt_push(system: SmoothSystem, path: Trajectory, speed: Array) -> Array:
    """Return the push that changes some velocity by its usual size, or the push's range if that is less."""
    freedom, nodes = system.freedom, slice(1, -1, max(1, len(path.time) // 8))
    # The straight line with no push counts too, for the path may lie where a push is saturated or idle.
    states = np.vstack([path.states[nodes], _SHARES * freedom.aim])
    pushes = np.vstack([path.pushes[nodes], 0 * _SHARES * freedom.final])
    slopes = np.abs(system.push_jacobian(states, pushes)) / speed[:, None]
    felt = 1 / np.where(np.isfinite(slopes), slopes, 0.0).max(axis=1).mean(axis=0)
    felt = np.minimum(felt, np.where(freedom.steered, freedom.upper - freedom.lower, np.inf))
    return np.where(np.isfinite(felt), felt, np.abs(system.move.start.control).max() or 1.0)


@compiled(_nrt=False)
def _largest_ratio(unknowns: Array, sizes: Array) -> float:
    largest = 0.0
    for k in range(len(unknowns)):
        for a in range(UNKNOWNS):
            for i in range(sizes.shape[1]):
                if not abs(unknowns[k, a, i]) <= largest * sizes[a, i]:
                    largest = abs(unknowns[k, a, i]) / sizes[a, i]
    return largest

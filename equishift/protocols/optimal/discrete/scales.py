"""The sizes against which every tolerance counts, so that no result depends on the units."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.freedom import Freedom
from equishift.protocols.optimal.discrete.path import Path
from equishift.protocols.optimal.discrete.radau import CONTROL, STAGES


@dataclass(frozen=True, eq=False)
class Scales:
    """How far each coordinate's state and push move. Both are above zero."""

    state: Array
    push: Array
    noise: float
    """The drift's rounding error, as a share of the push. It matters for a move tiny beside the state."""

    @classmethod
    def of(cls, move: Move, freedom: Freedom, path: Path) -> "Scales":
        start = move.start.state
        extent = np.abs(path.unknowns).max(axis=0)
        coupling = np.abs(move.model.jacobian(start))
        # A pair that pulls on each other moves at the geometric mean of its two rates, whatever its units.
        rate = np.sqrt(coupling * coupling.T).max(axis=1) + 1 / move.duration
        push = np.maximum(extent[CONTROL:].max(axis=0), np.abs(freedom.final))
        state = np.maximum(extent[:STAGES].max(axis=0), push / rate)
        if move.arrival == "exact":
            state = np.maximum(state, np.abs(freedom.aim))
        # A coordinate that stands still on this path may move on a better one, about as far as it is pulled.
        state = np.maximum(state, 0.1 * (coupling @ state) / rate)
        if move.model.is_population:
            state = np.maximum(state, 0.01 * state.max())
        largest = state.max() or np.abs(start).max() or 1.0
        state = np.where(state > 1e-14 * largest, state, largest)
        return cls(state, state * rate, float(1e-15 * (coupling @ np.abs(start) / (state * rate)).max()))

    def covering(self, other: "Scales") -> "Scales":
        state, push = np.maximum(self.state, other.state), np.maximum(self.push, other.push)
        return Scales(state, push, min(self.noise, other.noise))

    def size_of(self, unknowns: Array) -> float:
        """Return the largest displacement or push, in these scales."""
        extent = np.abs(unknowns).max(axis=0)
        return float(max((extent[:CONTROL] / self.state).max(), (extent[CONTROL:] / self.push).max()))

"""What goes into the adjoint kernel and what comes out, and the parts that its two sweeps share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.simulation.adjoint.program import Program
from equishift.simulation.adjoint.reverse import Registers
from equishift.simulation.adjoint.steps import Steps
from equishift.simulation.kernel.generator import Streams
from equishift.simulation.kernel.lanes import WIDTH, Lanes, inlined, load, store, where

BLOWN_UP = 1e3
"""The overshoot of a trial that ran away, or left the drift's domain."""
UNTOUCHED = -1e3
"""The overshoot where there is no boundary."""
LOST = 0.5
"""A trial with this overshoot is stopped, for the drift may be wild out there."""

# The rows of `TrialEnds.ledger`, of which only seeds have the last.
OVERSHOOT, PAID, PAYOFF = range(3)
# A step's history has n rows for each of q, y, z and ξ. Then come the overshoot before the step, the boundary
# at which the step set a new one or else −1, and the random depth of its bridge.
BEFORE, WALL, DEPTH = range(3)


class Trials(NamedTuple):
    """What sets each trial apart, in columns that fill whole blocks."""

    state: Array
    member: NDArray[np.int64]
    streams: Streams
    tilt: Array
    """The mean of the noise's standard normal in each period and coordinate; no rows for none."""

    def take(self, chosen: NDArray[np.intp]) -> "Trials":
        """Return the chosen trials, with the last repeated to fill its block."""
        padded = np.append(chosen, np.full(-len(chosen) % WIDTH, chosen[-1]))
        return Trials._make(np.take(field, padded, axis=-1) for field in self)


class TrialEnds(NamedTuple):
    """What became of each trial. As seeds, the derivatives of its payoff in these."""

    state: Array
    """At the end of the window."""
    relaxed: Array
    ledger: Array
    noise: Array
    """The standard normal of each period and coordinate, as in `Trials.tilt`. In seeds it is filled in."""


class Drive(NamedTuple):
    """The control, and how the derivatives are to be taken."""

    rows: Array
    """The control at each of the protocol's rows."""
    softness: float
    """An absorbed trial stops paying gradually, while its overshoot goes from −softness to softness."""
    damping: Array
    """For each step."""


class AdjointBlock(NamedTuple):
    """The working memory of one block of trials."""

    registers: Registers
    state: Array
    """Forwards, q and then the next q. Backwards, the adjoints of q and then of the noise's kick."""
    normals: Array
    history: Array


@inlined
def set_control(program: Program, steps: Steps, drive: Drive, values: Array, step: int) -> None:
    """Put a step's u and u′ among the program's inputs."""
    size, controls, row = len(program.velocity), drive.rows.shape[1], steps.row[step]
    for j in range(controls):
        change = drive.rows[row + 1, j] - drive.rows[row, j]
        store(values, size + j, drive.rows[row, j] + steps.share[step] * change)
        store(values, size + controls + j, steps.rate[step] * change)


@inlined
def paying(overshoot: Lanes, softness: float) -> Lanes:
    """Return the share of its state's cost that a trial still pays: a smooth step from 1 to 0."""
    t = np.minimum(np.maximum(overshoot * (1 / softness), -1.0), 1.0)
    return 0.5 - t * (0.75 - 0.25 * t * t)


@inlined
def paying_slope(overshoot: Lanes, softness: float) -> Lanes:
    t = overshoot * (1 / softness)
    return np.minimum(t * t - 1.0, 0.0) * (0.75 / softness)


@inlined
def floored(program: Program, values: Array, i: int, point: Lanes, change: Lanes) -> Lanes:
    """Return `change`, but 0 where the `point` at which the drift is wanted has an amount below 0."""
    return where(point < 0.0, np.maximum(load(values, program.rebound[i]), 0.0) * change, change)

"""What the estimators of means provide: a value and a gradient, on ever finer grids, with no sampling."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.protocols.protocol import Protocol
from equishift.protocols.statistics import Density
from equishift.simulation.stages import TimeStages

SURE = 11.5
"""The reliability of a protocol that never fails: that of a probability of about 1e-30."""
PLOT_TIMES, PLOT_BINS = 61, 64


class Weights(NamedTuple):
    """How much each result of a sweep counts in the sum whose gradient is wanted."""

    cost: float = 0.0
    reliability: float = 0.0
    arrival: Array = np.zeros(0)
    """For each coordinate of the mean state at the protocol's end, or empty."""


@dataclass(frozen=True, eq=False)
class MeanSweep:
    """What one pass through time gives. Series have a row for the start, and one after each step."""

    cost: float
    failure: float
    reliability: float
    """β = −Φ⁻¹(`failure`), which keeps its digits at both extremes and is nearly linear in the control."""
    mean: Array
    """Of the trials not yet absorbed."""
    variance: Array
    arrival: Array
    """The mean at the protocol's end."""
    free_energy_change: float | None = None
    pull_back: Callable[[Weights], Array] = field(default=lambda _: np.zeros(0))
    """The gradient in the controls at the protocol's rows, if the sweep was asked to differentiate."""
    runaway: float = 0.0
    """The probability of leaving the grid by an end that is no boundary, if the cost depends on the state."""


@dataclass(frozen=True, eq=False)
class Grid(ABC):
    """Steps, and any nodes, that suit one protocol. They serve all that have its rows' times and are like it.

    Splitting every step and link into more `parts` makes the errors fall as 1/parts².
    """

    stages: TimeStages
    box: tuple[Array, Array]
    """The least and greatest controls that it serves."""

    @abstractmethod
    def sweep(self, control: Array, parts: int, differentiate: bool = False) -> MeanSweep:
        """Carry the state's law through time, under the controls at the protocol's rows."""

    @abstractmethod
    def seconds(self, parts: int, differentiate: bool = False) -> float:
        """Return a rough figure for one sweep, with its adjoint if asked, from a count of operations."""

    def on(self, stages: TimeStages) -> "Grid":
        """Return the grid with other steps, which may be for other rows."""
        return replace(self, stages=stages)

    def plot(self, control: Array) -> Density | None:
        """Return the density over time, if the grid carries one."""
        return None


class MeanEstimator(ABC):
    """A way to find the mean cost and the risk of any protocol for one move."""

    def kink(self, scale: float) -> float | None:
        """Return the value of a single control at which the risk has a kink, if any. `scale` is its size."""
        return None

    @abstractmethod
    def grid(
        self, protocol: Protocol, box: tuple[Array, Array], like: Grid | None = None, depth: float = 0
    ) -> Grid:
        """Return a grid for this protocol, and for others within the `box` of least and greatest controls.

        `like` is the grid of a similar protocol, from which to start. `depth` is the reliability up to which
        tails must be followed, if that is more than for `like`.
        """


def gaussian_density(time: Array, mean: Array, std: Array, duration: float) -> Density:
    """Return the density of a Gaussian law with these moments over time."""
    times = np.linspace(0, duration, PLOT_TIMES)
    mean, std = (np.interp(times, time, each)[:, None] for each in (mean, std))
    edges = np.linspace((mean - 3.8 * std).min(), (mean + 3.8 * std).max(), PLOT_BINS + 1)
    width = edges[1] - edges[0]
    return Density(
        times, edges[:-1] + width / 2, np.diff(special.ndtr((edges - mean) / (std + 1e-9 * width))) / width
    )

"""What a protocol does under noise."""

from dataclasses import dataclass

from equishift.arrays import Array


@dataclass(frozen=True, eq=False)
class Density:
    """The probability density of one coordinate over time, on a grid that is small enough to draw.

    Attributes
    ----------
    time
        Equally spaced, from 0 to the duration.
    state
        The middles of equal bins, which cover all but 0.02% of the trials not yet absorbed.
    values
        The probability in each bin over its width, with a row for each time.
    """

    time: Array
    state: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Statistics:
    """The fields that a `Solution` has under noise, each as described there."""

    mean_cost: float | None = None
    mean_cost_error: float | None = None
    ramp_mean_cost: float | None = None
    failure_probability: float | None = None
    failure_error: float | None = None
    ramp_failure_probability: float | None = None
    free_energy_change: float | None = None
    std: Array | None = None
    density: Density | None = None

"""Where the trials of an experiment in one coordinate start, and where they must end."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array
from equishift.errors import InvalidRequestError
from equishift.simulation.density.lattice import Lattice
from equishift.simulation.density.line import Line
from equishift.simulation.experiment import Experiment

_EVERYWHERE = (-np.inf, np.inf)
_UNCONFINED = 1e6
"""A stationary law that reaches this many times farther than the start and its fluctuations is none."""


@dataclass(frozen=True, eq=False)
class Region:
    """An experiment's line, with the stretches on it that its first and last states are held to."""

    experiment: Experiment
    line: Line
    rates: tuple[float, float]
    """|∂f/∂q| at the start and at the target."""
    time_scale: float
    first_basin: tuple[float, float]
    """The stretch over which a thermal start is spread."""
    goal: tuple[float, float]
    """The stretch in which a trial must end."""
    occupied: tuple[float, ...]
    """The ends of what a start over all wells covers; otherwise empty."""

    @classmethod
    def of(cls, experiment: Experiment) -> "Region":
        model, controls = experiment.model, experiment.protocol.control
        start, target = float(experiment.start[0]), float(experiment.target[0])
        rates = np.abs(model.state_jacobian(np.array([[start], [target]]), controls[[0, -1]])).ravel()
        time_scale = float(np.fmin(1 / np.fmax(*rates), 2 * experiment.window))
        boundaries = float(experiment.lower[0]), float(experiment.upper[0])
        line = Line.around(model, experiment.noise, start, boundaries, controls, time_scale)
        first_basin = line.basin(start, controls[0]) if experiment.initial == "thermal" else _EVERYWHERE
        low, high = line.basin(target, controls[-1]) if experiment.require_basin else _EVERYWHERE
        low = max(low, float(experiment.final_lower[0]))
        goal = low, max(low, min(high, float(experiment.final_upper[0])))
        occupied = line.occupied(start, controls[0]) if experiment.initial == "boltzmann" else ()
        for end in occupied:
            if end not in boundaries and abs(end - start) > _UNCONFINED * (abs(start) + line.wander(start)):
                raise InvalidRequestError(
                    "Nothing confines the state at the start's control, so there is no stationary law over "
                    "all wells. Use `initial: thermal`, which stays within the start's well.",
                    "/initial",
                )
        return cls(experiment, line, (rates[0], rates[1]), time_scale, first_basin, goal, occupied)

    @property
    def marks(self) -> list[float]:
        """The states at which a lattice must have nodes."""
        return [*self.first_basin, *self.goal]

    def first_masses(self, lattice: Lattice) -> Array:
        experiment, start = self.experiment, float(self.experiment.start[0])
        mass = np.zeros(len(lattice.nodes))
        if experiment.initial == "point" or (self.line.degenerate and start == 0):
            mass[lattice.nearest(start)] = 1.0
            return mass
        shares = lattice.shares_within(self.first_basin)
        inside = np.flatnonzero(shares)
        logarithms = lattice.log_weights(experiment.protocol.control[0], start)[inside]
        mass[inside] = np.exp(logarithms - logarithms.max()) * shares[inside]
        mass /= mass.sum()
        return mass

    def success_shares(self, lattice: Lattice) -> Array:
        """Return the share of each node's last mass that has succeeded."""
        experiment, shares = self.experiment, np.zeros(len(lattice.nodes))
        shares[lattice.alive] = lattice.shares_within(self.goal)[lattice.alive]
        if experiment.require_basin and self.line.degenerate and experiment.target[0] > 0:
            shares[0] *= self.line.velocity(np.zeros(1), experiment.protocol.control[-1])[0] > 0
        return shares

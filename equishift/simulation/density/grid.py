"""The grid on which a density's means are found: nodes, steps, and the levels that split them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from equishift.arrays import Array
from equishift.protocols.statistics import Density
from equishift.simulation.density.adjoint import Level
from equishift.simulation.density.lattice import Lattice
from equishift.simulation.density.nodes import place_nodes, split_links
from equishift.simulation.density.region import Region
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.means import PLOT_BINS, PLOT_TIMES, Grid, MeanSweep


class Layout(NamedTuple):
    """What the nodes follow from."""

    hull: tuple[float, float]
    """The stretch that holds the bulk of the density at some time."""
    reach: tuple[float, float]
    """The stretch beyond which there is as good as none."""
    spread: float
    """The length on which the density changes, in Lamperti's coordinate."""
    is_near_equilibrium: bool = False


class Motion(NamedTuple):
    """What the steps follow from."""

    time: Array = np.zeros(1)
    steps: Array = np.zeros(1)
    """How many steps the change of the density has called for up to each time."""
    depth: float = 0.0
    """The reliability up to which tails must be followed."""
    live_share: float = 1.0
    """The share of the nodes that a step takes."""


@dataclass(frozen=True, eq=False)
class Space:
    """Coarse nodes, and the model and the cost tabulated on each level of them for controls within `box`."""

    region: Region
    cost: MeanCost | None
    layout: Layout
    box: tuple[Array, Array]
    _levels: dict[int, Level] = field(default_factory=dict, init=False)

    @cached_property
    def nodes(self) -> Array:
        region, layout = self.region, self.layout
        path = np.concatenate([region.experiment.start, layout.hull, region.experiment.target])
        return place_nodes(replace(region.line, spread=layout.spread), path, region.marks, layout.reach)

    def level(self, parts: int) -> Level:
        if parts not in self._levels:
            lattice = Lattice(self.region.line, split_links(self.region.line, self.nodes, parts))
            self._levels[parts] = Level(
                self.region, lattice, self.cost, self.box, self.layout.is_near_equilibrium
            )
        return self._levels[parts]


@dataclass(frozen=True, eq=False)
class DensityGrid(Grid):
    space: Space
    motion: Motion

    def sweep(self, control: Array, parts: int, differentiate: bool = False) -> MeanSweep:
        level, stages = self.space.level(parts), self.stages.split(parts)
        return level.differentiate(stages, control) if differentiate else level.sweep(stages, control)

    def seconds(self, parts: int, differentiate: bool = False) -> float:
        space, stages = self.space, 2 * len(self.stages.piece) * parts
        level, nodes = space.level(1), len(space.nodes) * parts
        fields = [(level.rises, 1 if space.region.line.model.energy else 4), (level.mobilities, 1)]
        fields += [(level.charge.field, 1)] if level.charge else []
        evaluations = sum(points * (nodes if each.is_dense else 0) for each, points in fields)
        evaluations *= 1 + 2 * len(self.box[0]) * differentiate
        per_node = 9e-9 * self.motion.live_share + 2e-9 + 10e-9 * space.layout.is_near_equilibrium
        return stages * (nodes * per_node * (1 + differentiate) + 70e-9 * evaluations + 0.6e-6)

    def plot(self, control: Array) -> Density | None:
        level, stages = self.space.level(2), self.stages.split(2)
        times = np.linspace(0, self.stages.duration, PLOT_TIMES)
        masses = np.vstack([level.first_masses, level.masses(stages, control)[1::2]])
        before = np.clip(np.searchsorted(stages.times, times) - 1, 0, len(masses) - 2)
        shares = np.nan_to_num((times - stages.times[before]) / stages.spans[before])[:, None]
        masses = np.maximum((1 - shares) * masses[before] + shares * masses[before + 1], 0)
        nodes, alive = level.lattice.nodes, level.lattice.alive
        cells = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2])[alive.start :]
        below = np.cumsum(np.pad(masses[:, alive], ((0, 0), (1, 0))), axis=1)
        first = max(int(np.argmax(below.max(axis=0) > 1e-4)) - 1, 0)
        last = int(np.argmax((below[:, -1:] - below).max(axis=0) < 1e-4))
        edges = np.linspace(cells[first], cells[max(last, first + 1)], PLOT_BINS + 1)
        values = np.diff([np.interp(edges, cells, each) for each in below]) / (edges[1] - edges[0])
        return Density(times, (edges[1:] + edges[:-1]) / 2, values)

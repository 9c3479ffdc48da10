"""The mean cost and the risk in one coordinate by the Fokker–Planck equation, with their discrete adjoint."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.simulation.density.charges import LatticeCharge, Linearised, RateCharge, WorkCharge
from equishift.simulation.density.fields import difference_steps, scatter
from equishift.simulation.density.lattice import Lattice
from equishift.simulation.density.region import Region
from equishift.simulation.density.stepping import Rates, Trace, advance, retreat, scratch_trace
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.means import SURE, MeanSweep, Weights
from equishift.simulation.stages import TimeStages

_TABLE_SIZE = 2**16
_NO_MEAN = 1e-6
"""If more trials than this run off to infinity, a cost that depends on the state has no mean."""


class Level:
    """A model and a cost tabulated on one lattice, for controls within a `box`, and sweeps on it."""

    def __init__(
        self, region: Region, lattice: Lattice, cost: MeanCost | None, box: tuple[Array, Array], is_slow: bool
    ) -> None:
        self.lattice, line = lattice, region.line
        self.rises, self.mobilities = lattice.fields(scatter(*box))
        self.first_masses = region.first_masses(self.lattice)
        self.success_shares = region.success_shares(self.lattice)
        self._origin, self._steps = float(region.experiment.start[0]), difference_steps(*box)
        self._mobility = self.mobilities.table(self.mobilities.amounts(box[0][None]))
        ends, experiment = self.lattice.nodes[[0, -1]], region.experiment
        self._is_open = (ends != [experiment.floor[0], experiment.upper[0]]) & [not line.degenerate, True]
        self._is_open &= cost is not None and cost.depends_on_state
        self._is_far = self._is_open & (np.abs(ends) > 1e6 * (abs(self._origin) + line.wander(self._origin)))
        self.charge: LatticeCharge | None = None
        if cost is not None and cost.is_work:
            at_rest = None if region.experiment.initial == "point" else self.first_masses
            self.charge = work = WorkCharge(cost, self.lattice, box, at_rest)
            if is_slow:
                work.subtract_equilibrium()
        elif cost is not None:
            self.charge = RateCharge(cost, self.lattice, box, cost.move.duration)

    def masses(self, stages: TimeStages, control: Array) -> Array:
        """Return the masses at every stage."""
        return self._advance(stages, control, self.first_masses.copy())

    def sweep(self, whole: TimeStages, control: Array) -> MeanSweep:
        mass, cost, moments = self.first_masses.copy(), 0.0, []
        for stages, rows in whole.chunks(max(8, _TABLE_SIZE // (2 * len(mass)))):
            check_budget()
            masses = self._advance(stages, control[rows], mass)
            cost += self.charge.total(stages, control[rows], masses) if self.charge else 0.0
            moments.append(masses[1::2] @ self._powers.T)
        return self._conclude(whole, cost, mass, moments)

    def differentiate(self, stages: TimeStages, control: Array) -> MeanSweep:
        mass = self.first_masses.copy()
        controls, count = stages.controls(control), 2 * len(stages.piece)
        amounts, slopes = self.rises.expand(controls, self._steps)
        mobility, mobility_slopes = self._mobility, None
        if not self.mobilities.is_constant:
            mobility, mobility_slopes = self.mobilities.expand(controls, self._steps)
            mobility = self.mobilities.table(mobility)
        windows = np.empty((count // 2, 2), dtype=np.intp)
        trace = Trace(np.zeros((count, len(mass))), np.empty((count, 4, len(mass))), windows)
        advance(self.lattice.links, Rates(amounts, self.rises.shapes, mobility), stages.spans, mass, trace)
        charged = Linearised(0.0, None, np.zeros_like(control))
        if self.charge:
            charged = self.charge.linearise(stages, control, trace.masses)
        sweep = self._conclude(stages, charged.cost, mass, [trace.masses[1::2] @ self._powers.T])
        return replace(
            sweep,
            pull_back=partial(self._pull_back, stages, trace, charged, slopes, mobility, mobility_slopes),
        )

    def _pull_back(
        self,
        stages: TimeStages,
        trace: Trace,
        charged: Linearised,
        slopes: Array,
        mobility: Array,
        mobility_slopes: Array | None,
        weights: Weights,
    ) -> Array:
        direct = weights.cost * charged.by_row
        if weights.cost and charged.by_mass is not None:
            sources = weights.cost * charged.by_mass
        elif weights.reliability or weights.arrival.any():
            sources = np.zeros_like(trace.masses)
        else:
            return direct
        if weights.reliability:
            sources[-1] += weights.reliability * self._reliability(trace.masses[-1])[1]
        if weights.arrival.any():
            total, first, _ = self._powers @ trace.masses[2 * stages.charged - 1]
            offsets = self._powers[1] - first / total * self._powers[0]
            sources[2 * stages.charged - 1] += weights.arrival[0] * offsets / total
        by_mobility = np.zeros((0 if mobility_slopes is None else len(sources), sources.shape[1]))
        retreat(self.lattice.links, stages.spans, trace, sources, mobility, by_mobility)
        gradient = np.einsum("asp,sp->sa", slopes, self.rises.pull_back(sources[:, :-1]))
        if mobility_slopes is not None:
            gradient += np.einsum("asp,sp->sa", mobility_slopes, self.mobilities.pull_back(by_mobility))
        return np.asarray(direct + stages.pull_back(gradient))

    def _advance(self, stages: TimeStages, control: Array, mass: Array) -> Array:
        controls, mobility = stages.controls(control), self._mobility
        if not self.mobilities.is_constant:
            mobility = self.mobilities.table(self.mobilities.amounts(controls))
        rates = Rates(self.rises.amounts(controls), self.rises.shapes, mobility)
        trace = scratch_trace(len(mass), len(stages.piece))._replace(
            masses=np.zeros((len(controls), len(mass)))
        )
        advance(self.lattice.links, rates, stages.spans, mass, trace)
        return trace.masses

    def _conclude(self, stages: TimeStages, cost: float, mass: Array, moments: list[Array]) -> MeanSweep:
        total, first, second = np.vstack([self._powers @ self.first_masses, *moments]).T
        offset = first / total
        mean, variance = (offset + self._origin)[:, None], (second / total - offset**2)[:, None]
        return MeanSweep(
            cost + (self.charge.offset if self.charge else 0.0)
            if mass[[0, -1]] @ self._is_far < _NO_MEAN
            else np.nan,
            float(mass @ (1 - self.success_shares)),
            self._reliability(mass)[0],
            mean,
            variance,
            mean[stages.charged],
            self.charge.free_energy_change if self.charge else None,
            runaway=float(np.abs(mass[[0, -1]]) @ self._is_open),
        )

    def _reliability(self, mass: Array) -> tuple[float, Array]:
        """Return β and its gradient in the last masses, from the rarer of failure and success."""
        is_safe = mass @ self.success_shares > 0.5
        shares = 1 - self.success_shares if is_safe else self.success_shares
        # Long steps can leave a tail slightly negative, which must not pass for safety.
        index = float(special.ndtri(np.abs(mass) @ shares + special.ndtr(-SURE)))
        sign = -1.0 if is_safe else 1.0
        return sign * index, sign * np.sqrt(2 * np.pi) * np.exp(index**2 / 2) * shares * np.where(
            mass < 0, -1, 1
        )

    @cached_property
    def _powers(self) -> Array:
        """1, q and q² about the start, at the nodes that do not absorb."""
        alive, powers = self.lattice.alive, np.zeros((3, len(self.lattice.nodes)))
        powers[:, alive] = (self.lattice.nodes[alive] - self._origin) ** np.arange(3)[:, None]
        return powers

"""The members of an ensemble, in families that share one `System` and differ in its numbers alone."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.models.packed import COMMUNITY
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import advance, new_batch
from equishift.simulation.kernel.block import ALIVE, BLOWN_UP
from equishift.simulation.kernel.field import field_of, secants
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.lanes import WIDTH
from equishift.simulation.kernel.system import DEMOGRAPHIC, Indices, System, coefficients_of
from equishift.simulation.sampling.packing import system_of
from equishift.simulation.sampling.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Family:
    """Members with one tape or shape of matrix, the same kinds of noise, and the same bounds."""

    indices: Indices
    """Their places in the ensemble."""
    experiments: list[Experiment]
    system: System

    def part(self, chosen: Indices) -> "Family":
        """Return some of the members."""
        system = self.system._replace(members=self.system.members[chosen])
        return Family(self.indices[chosen], [self.experiments[each] for each in chosen], system)

    def parts(self, most: int) -> Iterator["Family"]:
        """Yield the members, at most `most` at a time."""
        for first in range(0, len(self.indices), most):
            check_budget()
            yield self.part(np.arange(first, min(first + most, len(self.indices))))

    @property
    def starts(self) -> Array:
        return np.array([each.start for each in self.experiments])

    @property
    def diffusions(self) -> Array:
        return self.system.members[:, -self.system.size :]


def families(members: Sequence[Experiment], indices: Sequence[int]) -> Iterator[Family]:
    """Yield the members at `indices`, family by family."""
    groups: defaultdict[Hashable, dict[int, Experiment]] = defaultdict(dict)
    for index in indices:
        member = members[index]
        groups[_shape_of(member)][index] = member
    for group in groups.values():
        system = system_of(next(iter(group.values())))
        # An edge of the domain anywhere but at 0 may move with the parameters.
        edges = np.column_stack([system.lower, system.upper])[system.fates == BLOWN_UP]
        if (np.abs(edges) > 1e-27 * system.ceiling).any():
            yield from (_family({index: member}, system_of(member)) for index, member in group.items())
        else:
            yield _family(group, system)


def _shape_of(member: Experiment) -> Hashable:
    drift, noise = member.model.dynamics, member.noise
    arrays: list[NDArray[np.generic]] = [
        drift.tape.code,
        drift.tape.terms,
        drift.tape.outputs,
        member.model.nonnegative,
    ]
    arrays += [member.lower, member.upper, member.final_lower, member.final_upper, noise.diffusion > 0]
    if noise.formulas is not None:
        arrays += noise.formulas.tape[:-1]
    elif noise.kind != "additive":
        arrays += [member.start == 0, drift.inflow == 0]
    labels = drift.form, len(drift.gain), noise.kind, member.require_basin, member.initial
    return *labels, *(array.tobytes() for array in arrays)


def _family(group: dict[int, Experiment], system: System) -> Family:
    table = np.array([coefficients_of(each.model.dynamics, each.noise.diffusion) for each in group.values()])
    table[:, -system.size :] *= system.diffusion > 0
    if len(group) > 1 and system.drift.form != COMMUNITY:
        # An inflow that happens to be 0 in the first member need not be so in the others.
        system = system._replace(has_inflow=system.has_inflow | (system.noise == DEMOGRAPHIC))
    return Family(np.array(list(group)), list(group.values()), system.with_members(table))


def fastest_rates(family: Family, timetable: Timetable, spread: Array, factor: int) -> Array:
    """Return about each member's fastest rate along its noise-free path, or ∞ if that path diverges.

    The path takes `factor` steps for each of the timetable's.
    """
    system, count = family.system.noise_free(), len(family.indices)
    batch = new_batch(
        np.repeat(family.starts.T, WIDTH, axis=1), open_streams(0, 0, count * WIDTH), count * WIDTH
    )

    def rates_under(control: Array) -> Array:
        jacobians = secants(field_of(system, control), batch.state[:, ::WIDTH].T, 1e-5 * spread)
        roots = np.sqrt(np.abs(np.nan_to_num(jacobians, posinf=0, neginf=0)))
        return np.asarray((roots * roots.swapaxes(1, 2)).max(axis=(1, 2)))

    rates = rates_under(timetable.grid.control[0])
    for stage in timetable.stages():
        advance(system, stage.refined(factor), batch, member_of_block=np.arange(count))
        rates = np.maximum(rates, rates_under(stage.control[-1]))
    return np.where(batch.fate[::WIDTH] == ALIVE, rates, np.inf)

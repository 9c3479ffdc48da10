"""Run the trials of an ensemble's members, and keep each member's count."""

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.errors import EquishiftError, TimeLimitError
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import Batch, advance, new_batch, new_moments
from equishift.simulation.kernel.block import ALIVE, BLOWN_UP, PADDING
from equishift.simulation.kernel.field import field_of, secants
from equishift.simulation.kernel.generator import Streams, normals, open_blocks
from equishift.simulation.kernel.lanes import WIDTH, whole_blocks
from equishift.simulation.sampling.basin import Basin
from equishift.simulation.sampling.linearisation import covariance_factor
from equishift.simulation.sampling.members import Family
from equishift.simulation.sampling.packing import system_of
from equishift.simulation.sampling.simulator import outside_final, timetable_of
from equishift.simulation.sampling.thermal import ThermalStates, is_gaussian, thermal_states

_BATCH_NUMBERS = 2**17


class MemberTrials:
    """One shard's tally. A trial's random numbers depend on the seed, its member and its index alone."""

    def __init__(self, member: Experiment, settings: Record, seed: int, members: int) -> None:
        self._settings, self._seed, self._spread = settings, seed, np.array(settings["spread"])
        self._timetable = timetable_of(member, settings)
        self._moments = new_moments(np.tile(settings["centre"], (len(self._timetable.time), 1)))
        self._counts = np.zeros((3, members), dtype=np.int64)
        self._absorbed = np.zeros(member.model.size, dtype=np.int64)
        self._totals = {"outside_final": 0, "outside_basin": 0, "unmixed": 0}
        self._errors: list[Record] = []

    def add(self, family: Family, trials: range, factor: int) -> None:
        """Run these trials of each member, with `factor` steps for each of the common ones."""
        laws: list[ThermalStates | None] = []
        if not _has_batched_start(family.experiments[0]):
            family, laws = self._with_laws(family, factor)
        if not family.experiments:
            return
        first, basin = family.experiments[0], None
        if first.require_basin:
            targets = np.array([each.target for each in family.experiments])
            spread = self._spread + 1e-6 * np.abs(targets)
            basin = Basin(first.model, family.system, targets, first.protocol.control[-1], spread)
        grid, count = self._timetable.grid.refined(factor), len(family.indices)
        stride = whole_blocks(max(_BATCH_NUMBERS // (first.model.size * count), len(trials) * (count > 1)))
        for start in range(trials.start, trials.stop, stride):
            check_budget()
            some = range(start, min(start + stride, trials.stop))
            batch = self._launch(family, laws, some)
            owners = np.repeat(np.arange(count), whole_blocks(len(some)))
            self._moments.add_first_row(batch.state[:, batch.fate == ALIVE])
            advance(family.system, grid, batch, self._moments, owners[::WIDTH].copy())
            missed = outside_final(first, batch)
            strayed = (batch.fate == ALIVE) & ~missed & (basin is not None)
            if basin is not None and strayed.any():
                strayed[strayed] = ~basin.contains(batch.state[:, strayed], owners[strayed])
            blown_up, absorbed = batch.fate == BLOWN_UP, batch.fate >= 0
            self._counts[0, family.indices] += len(some)
            for row, marked in (1, absorbed | blown_up | missed | strayed), (2, blown_up):
                self._counts[row, family.indices] += marked.reshape(count, -1).sum(axis=1)
            self._absorbed += np.bincount(batch.fate[absorbed].astype(np.intp), minlength=len(self._absorbed))
            self._totals["outside_final"] += int(missed.sum())
            self._totals["outside_basin"] += int(strayed.sum())

    def record(self) -> Record:
        counts = zip(
            ("member_trials", "member_failures", "member_blown_up"), self._counts.tolist(), strict=True
        )
        moments = zip(
            ("alive", "sums", "squares"), (part.tolist() for part in self._moments.totals()), strict=True
        )
        return {
            **dict(counts),
            **dict(moments),
            **self._totals,
            "absorbed": self._absorbed.tolist(),
            "error_list": self._errors,
        }

    def _with_laws(self, family: Family, factor: int) -> tuple[Family, list[ThermalStates | None]]:
        """Return the members that have a law of first states, and those laws."""
        laws, step = {}, self._settings["default_step"] / factor
        for place, (index, member) in enumerate(zip(family.indices, family.experiments, strict=True)):
            check_budget()
            try:
                laws[place] = law = thermal_states(member, system_of(member), step, self._spread)
                self._totals["unmixed"] += bool(law and not law.record.get("is_mixed", True))
            except TimeLimitError:
                raise
            except EquishiftError as error:
                self._errors.append(error_record(int(index), error))
        return family.part(np.array(list(laws), dtype=np.intp)), list(laws.values())

    def _launch(self, family: Family, laws: list[ThermalStates | None], trials: range) -> Batch:
        """Return whole blocks of trials for each member in turn."""
        columns, size = whole_blocks(len(trials)), family.system.size
        firsts = family.indices[:, None] * whole_blocks(self._settings["trials"]) + np.array(trials[::WIDTH])
        streams = open_blocks(self._seed, firsts.ravel())
        states = np.repeat(family.starts.T, columns, axis=1)
        if not laws and family.experiments[0].initial != "point":
            states += self._gaussian_offsets(family, streams).swapaxes(0, 1).reshape(size, -1)
        for place, law in enumerate(laws):
            if law is not None:
                own = slice(place * columns, (place + 1) * columns)
                part = streams[:, own].copy()
                states[:, own], streams[:, own] = law.draw(part), part
        batch = new_batch(states, streams, streams.shape[1])
        batch.fate.reshape(-1, columns)[:, len(trials) :] = PADDING
        return batch

    def _gaussian_offsets(self, family: Family, streams: Streams) -> Array:
        field = field_of(family.system, family.experiments[0].protocol.control[0])
        factors = covariance_factor(
            secants(field, family.starts, self._spread), family.diffusions, self._spread
        )
        scores = normals(streams, family.system.size).reshape(family.system.size, len(factors), -1)
        return factors @ scores.swapaxes(0, 1)


def _has_batched_start(member: Experiment) -> bool:
    """Tell whether all of a family's first states can be drawn at once."""
    is_open = np.isinf([member.lower, member.upper]).all()
    return member.initial == "point" or bool(is_gaussian(member) and is_open)


def preparation_seconds(member: Experiment) -> float:
    """Return about what it takes to get one member of this family ready."""
    if _has_batched_start(member):
        return 5e-5 + 3e-6 * member.model.size**2 * member.require_basin
    return 0.002 if member.model.size == 1 else 0.2


def error_record(member: int, error: EquishiftError) -> Record:
    """Return, as JSON, why a member cannot be simulated."""
    return {"member": member, "code": error.code, "detail": error.detail, "pointer": error.pointer}

"""The experiment that each member of an ensemble is in: one protocol, but its own start, target and noise."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array, show
from equishift.equilibria import Equilibrium, find_equilibria, relax
from equishift.errors import EquishiftError, Notice, UnstableStartError, UnstableTargetError
from equishift.models import Model
from equishift.overflow import tolerating_overflow
from equishift.protocols.conditions import Conditions
from equishift.protocols.problem import Problem
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.setup import default_lower, experiment_between, has_noise, noise_of
from equishift.studies.ensembles.ensemble import Ensemble
from equishift.studies.ensembles.rests import nearest_rests
from equishift.studies.records import (
    error_of,
    error_record,
    notice_records,
    notices_of,
    pack,
    unpack,
)

_MOST_NAMED = 20
_VECTORS = ("start", "target", "lower")


def is_noise_free(problem: Problem) -> bool:
    """Tell whether the noise is left out, or is 0."""
    model, conditions = problem.model, problem.conditions
    if conditions.diffusion is None:
        return not has_noise(model, conditions)
    return not noise_of(model, conditions).diffusion.any()


def conditions_for_members(problem: Problem) -> Conditions:
    """Return the problem's conditions, with a noise of 0 where it has none, since an ensemble needs none."""
    conditions = problem.conditions
    return conditions if has_noise(problem.model, conditions) else replace(conditions, diffusion=0.0)


def name_members(indices: Sequence[int]) -> str:
    """Return 'member 3', or 'members 3, 8 and 12 more'."""
    listed = ", ".join(map(str, sorted(indices)[:_MOST_NAMED]))
    more = f" and {len(indices) - _MOST_NAMED} more" if len(indices) > _MOST_NAMED else ""
    return f"member{'s' * (len(indices) > 1)} {listed}{more}"


class Members(Sequence[Experiment]):
    """The experiments of the members that have one. Each is built from `record` when it is first asked for.

    `find` looks for the ends once. Its `record` is plain JSON, from which any process rebuilds the same.
    """

    def __init__(self, ensemble: Ensemble, nominal: Experiment, problem: Problem, record: Record) -> None:
        self.record = record
        self.errors = {int(index): error_of(error) for index, error in record["errors"].items()}
        """Why the other members have none, by their indices in the ensemble."""
        self.indices = [index for index in range(len(ensemble)) if index not in self.errors]
        """The index in the ensemble of each of these experiments."""
        self.warnings = notices_of(record["warnings"])
        self._ensemble, self._nominal, self._conditions = ensemble, nominal, conditions_for_members(problem)
        self._built: dict[int, Experiment] = {}

    @classmethod
    @tolerating_overflow()
    def find(cls, ensemble: Ensemble, nominal: Experiment, problem: Problem) -> "Members":
        """Find each member's ends, beside those of `nominal`: the experiment on the problem's own model."""
        models = ensemble.models_like(nominal.model)
        search = _Ends(nominal, problem, models)
        record = {
            **{name: pack(getattr(search, name)) for name in _VECTORS},
            "errors": {str(index): error_record(error) for index, error in sorted(search.errors.items())},
            "warnings": notice_records(search.warnings),
        }
        return cls(ensemble, nominal, problem, record)

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[each] for each in range(len(self))[place]]
        if (index := self.indices[place]) not in self._built:
            nominal, model = self._nominal, self._ensemble.model(index)
            start, target, lower = self._vectors[:, index]
            noise = nominal.noise
            if self._conditions.diffusion is None:
                noise = noise_of(model, self._conditions, _ends(nominal, start, target), nominal.protocol)
            self._built[index] = replace(
                nominal, model=model, start=start, target=target, lower=lower, noise=noise
            )
        return self._built[index]

    @cached_property
    def _vectors(self) -> Array:
        return np.array([unpack(self.record[name]).reshape(len(self._ensemble), -1) for name in _VECTORS])


class _Ends:
    """Each member's start, target and lower boundary, in rows. One with an error has the nominal ones."""

    def __init__(self, nominal: Experiment, problem: Problem, models: Sequence[Model]) -> None:
        self._nominal, self._models, self._conditions = nominal, models, conditions_for_members(problem)
        self.errors: dict[int, EquishiftError] = {}
        self.warnings: list[Notice] = []
        self._rests: dict[bytes, list[Array]] = {}
        self.start, self.target, self.lower = (
            np.tile(getattr(nominal, name), (len(models), 1)) for name in _VECTORS
        )
        if problem.start.at_rest:
            self._find_starts()
        has_default_lower = isinstance(self._conditions.lower, str) and nominal.model.nonnegative.any()
        if nominal.require_basin or has_default_lower:
            self._find_targets()
        if has_default_lower:
            self.lower = default_lower(nominal.model, self.start, self.target)
        self._check_conditions()

    def _find_starts(self) -> None:
        nominal, control = self._nominal, self._nominal.protocol.control[0]
        missing, elsewhere = self._settle(self.start, nominal.start, control)
        for index in missing:
            self.errors[index] = UnstableStartError(
                f"This member has no stable state under the first control, {show(control)}. To start every "
                "member from the same measured state, set `start.at_rest` to false.",
                f"/ensemble/members/{index}",
            )
        if elsewhere and nominal.initial != "boltzmann":
            message = (
                f"There is no stable state like the start in {name_members(elsewhere)}. Each begins at its "
                "nearest, which is more like another of the model's own, and perhaps like the target. To "
                "start all from the same state, set `start.at_rest` to false."
            )
            self.warnings.append(Notice("members_start_elsewhere", message, "/ensemble/members"))

    def _find_targets(self) -> None:
        nominal, control = self._nominal, self._nominal.protocol.control[-1]
        missing, elsewhere = self._settle(self.target, nominal.target, control)
        for index in [*missing, *elsewhere]:
            nearest = f"its nearest is {show(self.target[index])}" if index in elsewhere else "it has none"
            if nominal.require_basin and index not in self.errors:
                self.errors[index] = UnstableTargetError(
                    f"Under the last control, {show(control)}, this member has no stable state like the "
                    f"target: {nearest}. To judge it by its last state instead, give `final`.",
                    f"/ensemble/members/{index}",
                )
            self.target[index] = nominal.target

    def _settle(self, rows: Array, state: Array, control: Array) -> tuple[list[int], list[int]]:
        """Fill in the rests nearest `state`. Return who has none, and whose is more like another state."""
        rests = nearest_rests(self._models, state, control)
        for index, rest in enumerate(rests):
            rows[index] = state if rest is None else rest
        missing = [index for index, rest in enumerate(rests) if rest is None]
        return missing, np.flatnonzero(self._is_more_like_another(rows, state, control)).tolist()

    def _is_more_like_another(self, rows: Array, state: Array, control: Array) -> NDArray[np.bool_]:
        """Tell which rows are nearer to another of the nominal model's stable states than to `state`."""
        gaps = np.linalg.norm(rows - state, axis=1)
        is_nearer = np.zeros(len(rows), dtype=bool)
        if not gaps.any():
            return is_nearer
        for other in self._nominal_rests(control):
            if np.linalg.norm(other - state) > 1e-6 * (np.linalg.norm(state) + gaps.max()):
                is_nearer |= np.linalg.norm(rows - other, axis=1) < gaps
        return is_nearer

    def _nominal_rests(self, control: Array) -> list[Array]:
        """Return the nominal model's stable states. The first and the last control are often the same."""
        if (key := control.tobytes()) not in self._rests:
            model, ends = self._nominal.model, (self._nominal.start, self._nominal.target)
            found = [*(relax(model, end, control) for end in ends), *find_equilibria(model, control).found]
            self._rests[key] = [each.state for each in found if each]
        return self._rests[key]

    def _check_conditions(self) -> None:
        """Give an error to the members that the conditions contradict."""
        nominal = self._nominal
        conditions = replace(self._conditions, require_basin=nominal.require_basin, initial=nominal.initial)
        for index in self._doubtful():
            try:
                ends = _ends(nominal, self.start[index], self.target[index])
                experiment_between(self._models[index], *ends, nominal.protocol, conditions)
            except EquishiftError as error:
                self.errors.setdefault(index, error)

    def _doubtful(self) -> Iterator[int]:
        """Yield those that need the full check, which takes longer than a member's trials may."""
        nominal, kind = self._nominal, self._nominal.noise.kind
        doubtful = ((self.start <= self.lower) | (self.start >= nominal.upper)).any(axis=1)
        doubtful |= (self.start < 0).any(axis=1) & (kind == "demographic")
        doubtful |= self._conditions.amplitude is not None or (
            kind != "additive" and nominal.initial != "point"
        )
        yield from np.flatnonzero(doubtful).tolist()


def _ends(nominal: Experiment, start: Array, target: Array) -> tuple[Equilibrium, Equilibrium]:
    """Return a member's ends for the checks of its conditions, which have no use for their eigenvalues."""
    control = nominal.protocol.control
    return Equilibrium(start, control[0], np.nan), Equilibrium(target, control[-1], np.nan)

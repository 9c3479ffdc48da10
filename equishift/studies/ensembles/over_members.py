"""One protocol's failure probability over an ensemble, with every member counted and the failing named."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from equishift.arrays import Array
from equishift.errors import EquishiftError, InvalidRequestError, Notice, TargetNotReachedError
from equishift.protocols.problem import Problem
from equishift.simulation.ensemble import EnsembleMonteCarlo
from equishift.simulation.estimator import Estimate, Estimator, Plan, Record, Sharded
from equishift.simulation.experiment import Experiment
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.studies.ensembles.each_member import EachMember
from equishift.studies.ensembles.ensemble import Ensemble
from equishift.studies.ensembles.members import Members, is_noise_free, name_members
from equishift.studies.ensembles.predictors import SIGNIFICANT, find_predictors
from equishift.studies.ensembles.strata import stratified_interval
from equishift.studies.results import Member, Predictor

_SECONDS_FOR_THE_ENDS = 5e-4
_ENOUGH_TRIALS = 20
"""They tell a member that fails one time in four from one that fails three times in four."""
_POINTER = "/ensemble/members"


@dataclass(frozen=True, eq=False)
class EnsembleEstimate(Estimate):
    """An estimate over all members. Until the last shard is in, it says nothing of single ones."""

    members: tuple[Member, ...] | None = None
    failing_members: tuple[int, ...] | None = None
    failure_predictors: tuple[Predictor, ...] | None = None


@dataclass(frozen=True, eq=False)
class OverMembers(Sharded[Experiment, EnsembleEstimate]):
    """Let every member play the protocol of the experiment on the problem's own model."""

    estimator: Estimator
    ensemble: Ensemble
    problem: Problem
    _latest: list[Members] = field(default_factory=list, init=False, repr=False)
    """The members of the last plan, so that its shards in this process build their experiments once."""

    def check(self, nominal: Experiment) -> float:
        if isinstance(self.estimator, MonteCarlo) and self.estimator.work_samples:
            raise InvalidRequestError(
                "The members of an ensemble have no one distribution of work, nor one free energy. Leave out "
                "`work_samples` or `ensemble`.",
                "/work_samples",
            )
        count = len(self.ensemble.models_like(nominal.model))
        return self._sampler.check([nominal] * count) + count * _SECONDS_FOR_THE_ENDS

    def plan(self, nominal: Experiment) -> Plan:
        members = Members.find(self.ensemble, nominal, self.problem)
        self._latest[:] = [members]
        plan = self._sampler.plan(members) if len(members) else Plan(1, 0.0)
        return replace(plan, settings={"sampler": plan.settings, "members": members.record})

    def run(self, nominal: Experiment, plan: Plan, shard: int) -> Record:
        members, own_plan = self._resume(nominal, plan)
        return {"shards": 1, "tally": self._sampler.run(members, own_plan, shard) if len(members) else None}

    def merge(self, total: Record, tally: Record) -> Record:
        return {"shards": total["shards"] + 1, "tally": self._sampler.merge(total["tally"], tally["tally"])}

    def conclude(self, nominal: Experiment, plan: Plan, total: Record) -> EnsembleEstimate:
        members, own_plan = self._resume(nominal, plan)
        count = len(self.ensemble)
        pooled = Estimate(1.0, (1.0, 1.0), 0, 0.0)
        if len(members):
            pooled = self._sampler.conclude(members, own_plan, total["tally"])
        trials, failures, blown_up = np.zeros((3, count))
        for whole, part in (
            (trials, pooled.member_trials),
            (failures, pooled.member_failures),
            (blown_up, pooled.member_blown_up),
        ):
            whole[members.indices] = 0 if part is None else part
        errors = members.errors | {members.indices[i]: error for i, error in pooled.member_errors.items()}
        trials[list(errors)] = failures[list(errors)] = 0
        estimate = self._over_all(pooled, trials, failures, len(errors) / count)
        if total["shards"] < plan.shards:
            return estimate
        errors |= {i: _blow_up(i) for i in np.flatnonzero((blown_up == trials) & (trials > 0)).tolist()}
        failure = np.divide(failures, trials, out=np.ones(count), where=trials > 0)
        predictors = find_predictors(self.ensemble.parameters, failure)
        failing = np.flatnonzero(failure > 0.5).tolist()
        warnings = (
            *_review_errors(errors, blown_up, count),
            *_review_failures(failing, predictors, count, len(self.ensemble.parameters)),
            *members.warnings,
            *self._review_trials(),
        )
        return replace(
            estimate,
            members=tuple(
                Member(error=errors[index]) if index in errors else Member(1 - share, share)
                for index, share in enumerate(failure.tolist())
            ),
            failing_members=tuple(failing),
            failure_predictors=predictors,
            warnings=(*warnings, *estimate.warnings),
        )

    @cached_property
    def _sampler(self) -> Sharded[Sequence[Experiment], Estimate]:
        if isinstance(estimator := self.estimator, MonteCarlo):
            return EnsembleMonteCarlo(estimator.trials, estimator.seed, estimator.time_step)
        if is_noise_free(self.problem):
            return EnsembleMonteCarlo(time_step=getattr(estimator, "time_step", None))
        return EachMember(estimator)

    def _review_trials(self) -> Iterator[Notice]:
        estimator, enough = self.estimator, _ENOUGH_TRIALS * len(self.ensemble)
        if (
            isinstance(estimator, MonteCarlo)
            and estimator.trials < enough
            and not is_noise_free(self.problem)
        ):
            message = (
                f"`trials` is shared among the members, which leaves each fewer than {_ENOUGH_TRIALS}. The "
                f"interval over all holds, but single members' rates are rough. Ask for {enough:,}."
            )
            yield Notice("few_trials_per_member", message, "/trials", ({"trials": enough},))

    def _resume(self, nominal: Experiment, plan: Plan) -> tuple[Members, Plan]:
        record = plan.settings["members"]
        if not (self._latest and self._latest[0].record is record):
            self._latest[:] = [Members(self.ensemble, nominal, self.problem, record)]
        return self._latest[0], replace(plan, settings=plan.settings["sampler"])

    def _over_all(self, pooled: Estimate, trials: Array, failures: Array, lost: float) -> EnsembleEstimate:
        """Add the share of members that are `lost` to an error, and sure to fail, to those that ran."""
        ran, (low, high) = trials > 0, pooled.failure_interval
        probability = float(np.mean(failures[ran] / trials[ran])) if ran.any() else 1.0
        if is_noise_free(self.problem) or not ran.any():
            # One division, so that 1 member in 10 is exactly 0.1.
            failed = round(lost * len(trials))
            probability = (failed + float(failures.sum())) / max(failed + int(ran.sum()), 1)
            low = high = probability
        else:
            if isinstance(self.estimator, MonteCarlo):
                low, high = stratified_interval(failures[ran], trials[ran])
            probability, low, high = (min(lost + (1 - lost) * each, 1.0) for each in (probability, low, high))
        fields: dict[str, Any] = vars(pooled) | {
            "failure_probability": probability,
            "failure_interval": (min(low, probability), max(high, probability)),
            "time_step": pooled.time_step or None,
            "error_estimate": pooled.error_estimate and (1 - lost) * pooled.error_estimate,
            "survival": None if pooled.survival is None else (1 - lost) * pooled.survival,
        }
        return EnsembleEstimate(**fields)


def _blow_up(index: int) -> EquishiftError:
    return TargetNotReachedError(
        "This member blows up under the protocol: its state runs off to infinity, or to where the drift is "
        "undefined. Check its parameters for growth that nothing limits.",
        f"{_POINTER}/{index}",
    )


def _review_errors(errors: Mapping[int, EquishiftError], blown_up: Array, count: int) -> Iterator[Notice]:
    if errors:
        kinds = {error.code: None for error in errors.values()}
        named = "; ".join(
            f"`{code}` in {name_members([index for index, error in errors.items() if error.code == code])}"
            for code in sorted(kinds)
        )
        message = f"{len(errors)} of {count} members have an `error`, and count as failures: {named}."
        yield Notice("member_errors", message, _POINTER)
    if sometimes := [index for index in np.flatnonzero(blown_up).tolist() if index not in errors]:
        message = f"Some trials blow up in {name_members(sometimes)}. They count as failures."
        yield Notice("members_blow_up", message, _POINTER)


def _review_failures(
    failing: Sequence[int], predictors: Sequence[Predictor], count: int, varied: int
) -> Iterator[Notice]:
    if not failing:
        return
    telling = [each for each in predictors[:3] if each.p_value <= SIGNIFICANT or varied == 1]
    reasons = ", ".join(f"{each.fails_when} `{each.parameter}`" for each in telling)
    cause = f" Failure goes with {reasons}." if telling else " No one parameter is shown to tell them apart."
    message = (
        f"The protocol fails more often than not in {len(failing)} of {count} members: "
        f"{name_members(failing)}.{cause if len(failing) < count else ''}"
    )
    yield Notice("members_fail", message, _POINTER)

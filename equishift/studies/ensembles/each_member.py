"""An estimator that takes one model, run for one member of an ensemble after another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equishift.budget import check_budget
from equishift.errors import EquishiftError, TimeLimitError
from equishift.simulation.estimator import Estimate, Estimator, Plan, Record, Sharded
from equishift.simulation.experiment import Experiment
from equishift.simulation.workload import SHARD_SECONDS, Sampling
from equishift.studies.ensembles.strata import joined_interval
from equishift.studies.outcomes import summarise
from equishift.studies.records import error_of, error_record, notice_records, notices_of

_ROWS = 101
_PILOT_SECONDS = 0.7
"""What a sampling estimator spends on its plan, however few its trials."""


@dataclass(frozen=True)
class EachMember(Sharded[Sequence[Experiment], Estimate]):
    """The mean of independent runs, as many for each member, among which the trials are shared.

    The estimate's `member_trials` counts each member's runs, and `member_failures` adds up their failure
    probabilities.
    """

    estimator: Estimator

    def check(self, members: Sequence[Experiment]) -> float:
        return len(members) * (
            self._estimator(len(members), 0).check(members[0]) + _PILOT_SECONDS * self._is_sampled
        )

    def plan(self, members: Sequence[Experiment]) -> Plan:
        seconds = self.check(members)
        repeats = math.ceil(seconds / len(members) / SHARD_SECONDS) if self._is_sampled else 1
        runs = repeats * len(members)
        per_shard = max(int(SHARD_SECONDS * runs / seconds), 1)
        return Plan(math.ceil(runs / per_shard), seconds, {"runs": runs, "per_shard": per_shard})

    def run(self, members: Sequence[Experiment], plan: Plan, shard: int) -> Record:
        runs, per_shard = plan.settings["runs"], plan.settings["per_shard"]
        total: Record = {}
        for run in range(runs)[shard * per_shard :][:per_shard]:
            check_budget()
            tally = self._tally(members[run % len(members)], self._estimator(runs, run))
            total = self.merge(total, tally) if total else tally
        return total

    def merge(self, total: Record, tally: Record) -> Record:
        sums = {name: np.add(total[name], tally[name]).tolist() for name in ("survival", "absorbed")}
        return {"runs": total["runs"] + tally["runs"], **sums}

    def conclude(self, members: Sequence[Experiment], plan: Plan, total: Record) -> Estimate:
        owners = np.arange(len(total["runs"])) % len(members)
        by_owner = list(zip(owners.tolist(), total["runs"], strict=True))
        errors = {owner: error_of(run["error"]) for owner, run in reversed(by_owner) if "error" in run}
        kept = [owner not in errors for owner, _ in by_owner]
        runs = [run for owner, run in by_owner if owner not in errors]
        if not runs:
            raise errors[0]
        failure = np.array([run["failure"] for run in runs])
        low, high = joined_interval(failure, np.array([run["interval"] for run in runs]), self._is_sampled)
        answered = sum("error" not in run for run in total["runs"])
        return Estimate(
            failure_probability=float(failure.mean()),
            failure_interval=(low, high),
            trials=sum(run["trials"] for run in runs),
            time_step=max(run["time_step"] for run in runs),
            error_estimate=None if self._is_sampled else float(np.mean([run["bound"] for run in runs])),
            time=np.linspace(0, members[0].window, _ROWS),
            survival=np.array(total["survival"]) / answered,
            failures_by_coordinate=np.array(total["absorbed"]) if self._is_sampled else None,
            warnings=tuple(summarise([notices_of(run["warnings"]) for run in runs], "members' runs")),
            member_trials=np.bincount(owners[kept], minlength=len(members)).astype(np.float64),
            member_failures=np.bincount(owners[kept], failure, len(members)).astype(np.float64),
            member_errors=errors,
        )

    @property
    def _is_sampled(self) -> bool:
        return isinstance(self.estimator, Sampling)

    def _estimator(self, runs: int, run: int) -> Estimator:
        """Return the estimator with a run's share of the trials, and random numbers of its own."""
        if not isinstance(self.estimator, Sampling):
            return self.estimator
        seed = int(np.random.SeedSequence([self.estimator.seed, run]).generate_state(1, np.uint64)[0])
        return replace(self.estimator, trials=math.ceil(self.estimator.trials / runs), seed=seed)

    @staticmethod
    def _tally(member: Experiment, estimator: Estimator) -> Record:
        survival, absorbed = np.zeros(_ROWS), np.zeros(member.model.size)
        try:
            found = estimator.estimate(member)
        except TimeLimitError:
            raise
        except EquishiftError as error:
            run: Record = {"error": error_record(error)}
        else:
            run = {
                "failure": found.failure_probability,
                "interval": list(found.failure_interval),
                "bound": found.error_estimate,
                "trials": found.trials,
                "time_step": found.time_step,
                "warnings": notice_records(found.warnings),
            }
            if found.time is not None and found.survival is not None:
                survival += np.interp(np.linspace(0, member.window, _ROWS), found.time, found.survival)
            if found.failures_by_coordinate is not None:
                absorbed += found.failures_by_coordinate
        return {"runs": [run], "survival": survival.tolist(), "absorbed": absorbed.tolist()}

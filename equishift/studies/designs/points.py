"""The points of a design's rounds. Each is rebuilt from the task and from a setting of plain JSON."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from equishift.errors import DegenerateCostError, EquishiftError, NeedsQueueError, NotConvergedError
from equishift.overflow import tolerating_overflow
from equishift.protocols.optimal import Optimal
from equishift.protocols.protocol import Protocol
from equishift.protocols.solve import solve_move
from equishift.simulation.adjoint.layout import coarse_step, usual_step
from equishift.simulation.estimator import Plan, Record
from equishift.stochastic.method import Stochastic
from equishift.stochastic.sampled.costs import cost_moments
from equishift.stochastic.sampled.descent import ChainState, RiskGoal
from equishift.stochastic.sampled.frame import Frame, find_frame
from equishift.stochastic.sampled.search import SampledSearch, average, failure_of, rank
from equishift.stochastic.sampled.stages import STAGES, Stage
from equishift.stochastic.solve import solve
from equishift.studies.designs.task import DesignTask, Ready, restore_protocol
from equishift.studies.ensembles.members import Members
from equishift.studies.limits import solving_budget
from equishift.studies.records import as_record, error_record, from_record
from equishift.studies.study import Point

_PURPOSE = 0xDE
_ROUGH = 0.25
"""A search with less than this share of the usual samples also has half the chains."""
_COST_SHARDS = 2
_CURING_ATTEMPTS = 5
_SMALL_RISK = 1e-3
"""What the time step is chosen for where there is no cap."""


@dataclass(frozen=True, eq=False)
class _Part(Point):
    """A point whose shards each find a list of things, which are only joined."""

    task: DesignTask
    setting: Record

    def plan(self) -> Plan:
        return Plan(1, 1.0)

    @tolerating_overflow()
    def run(self, plan: Plan, shard: int) -> Record:
        return {"found": [self._find(plan, shard)]}

    def merge(self, total: Record, tally: Record) -> Record:
        return {"found": total["found"] + tally["found"]}

    def conclude(self, plan: Plan, total: Record) -> Record:
        found: Record = total["found"][0]
        return found

    @abstractmethod
    def _find(self, plan: Plan, shard: int) -> Record:
        """Return what one shard finds."""

    def _generator(self, shard: int) -> np.random.Generator:
        key = _PURPOSE, self.setting["round"], shard
        return np.random.default_rng(np.random.SeedSequence(self.task.checking.seed, spawn_key=key))


class SolvePoint(_Part):
    """Solve by the task's own method, or by the exact solver under noise with its cap at `aim`."""

    def _find(self, plan: Plan, shard: int) -> Record:
        task, method = self.task, self.task.method
        with solving_budget():
            if not isinstance(method, Stochastic):
                return {"solution": as_record(solve(task.problem, method))}
            method = replace(method, max_failure=self.setting["aim"])
            members = task.members(self.setting["members"])
            try:
                design = method.design_over(
                    [task.move_of(each) for each in members] if task.ensemble else [task.move]
                )
            except (NeedsQueueError, NotConvergedError):
                return {"solution": None}
            return {"solution": as_record(solve_move(task.move, Ready(design)))}


class MembersPoint(_Part):
    """Find each member's start and target."""

    def _find(self, plan: Plan, shard: int) -> Record:
        task = self.task
        return {"members": task.ensemble and Members.find(task.ensemble, task.nominal, task.problem).record}


class OptimumPoint(_Part):
    """Find the noise-free optimum. Where relaxing has none, as for an effort, find that which arrives."""

    def _find(self, plan: Plan, shard: int) -> Record:
        move = self.task.move
        ends = [np.append(end.state, end.control) for end in (move.start, move.target)]
        is_cycle = np.abs(ends[0] - ends[1]).max() <= 1e-9 * np.abs(move.start.state).max()
        if is_cycle and (self.task.is_safest or self.task.cap is not None):
            refusal = DegenerateCostError(
                "The start is the target, so without noise there is nothing to do, just as under the ramp.",
                "/target",
            )
            return {"solution": None, "arrival": None, "refusal": error_record(refusal)}
        arrivals = [move.arrival]
        if move.arrival == "relax" and not is_cycle:
            arrivals.append("exact" if move.model.has_added_control and not move.bounds.any else "near")
        errors: list[EquishiftError] = []
        for arrival in arrivals:
            try:
                with solving_budget():
                    problem = replace(self.task.problem, arrival=arrival) if errors else self.task.problem
                    own = move.from_problem(problem, crosses_folds=True) if errors else move
                    solution = solve_move(own, Optimal())
            except EquishiftError as error:
                errors.append(error)
            else:
                return {
                    "solution": as_record(solution),
                    "arrival": arrival,
                    "refusal": errors and error_record(errors[0]),
                }
        shown = errors[-1] if isinstance(errors[0], DegenerateCostError) else errors[0]
        return {"solution": None, "arrival": None, "refusal": error_record(shown)}


class _Sampling(_Part):
    """The setting has the record of the `members` and the `frame`."""

    @cached_property
    def _frame(self) -> Frame:
        return from_record(Frame, self.setting["frame"])

    def _search(self, step: float, goal: RiskGoal, chosen: list[int] | None = None) -> SampledSearch:
        task, members = self.task, self.task.members(self.setting["members"])
        members = list(members) if chosen is None else [members[index] for index in chosen]
        return SampledSearch(
            task.move, task.nominal, members, task.lagrangians(members), self._frame, step, goal
        )


class FramePoint(_Part):
    """Settle the knots and the scales, from the `guides`."""

    def _find(self, plan: Plan, shard: int) -> Record:
        guides = [restore_protocol(each) for each in self.setting["guides"]]
        frame = find_frame(self.task.move, self.task.nominal, guides)
        if self.task.ensemble:
            frame = replace(frame, layout=replace(frame.layout, thermal=None))
        return {"frame": as_record(frame)}


class ChainsPoint(_Sampling):
    """Run one `stage` of the search: a chain in each shard, from the `candidates` or the `guides`."""

    @property
    def _stage(self) -> Stage:
        stage = STAGES[self.setting["stage"]]
        return stage.for_safety() if self.task.is_safest else stage

    def plan(self) -> Plan:
        task, stage = self.task, self._stage
        if candidates := self.setting.get("candidates"):
            protocol = self._frame.protocol(task.move, from_record(ChainState, candidates[0]).variables)
        else:
            protocol = restore_protocol(self.setting["guides"][0])
        experiment, failure = replace(task.nominal, protocol=protocol), self.setting["aim"] or _SMALL_RISK
        step = task.checking.time_step or coarse_step(
            experiment, failure, stage.coarseness, 160 if task.is_safest else 40
        )
        usual = usual_step(experiment)
        chains = stage.chains // (2 if self.setting["precision"] < _ROUGH else 1)
        if stage.settles and (task.is_safest or task.cap is None or task.is_noise_free):
            chains = 1
        return Plan(chains, stage.seconds, {"step": step, "usual_step": usual})

    def _find(self, plan: Plan, shard: int) -> Record:
        setting, generator = self.setting, self._generator(shard)
        search = self._search(plan.settings["step"], RiskGoal(setting["aim"], self.task.is_safest))
        if candidates := setting.get("candidates"):
            start = from_record(ChainState, candidates[shard % len(candidates)])
        else:
            start = search.start([restore_protocol(each) for each in setting["guides"]], shard, generator)
        found = search.advance(start, self._stage.scaled(setting["precision"]), generator)
        return {"candidate": as_record(found), "step": search.longest_step}

    def conclude(self, plan: Plan, total: Record) -> Record:
        setting = self.setting
        found = [from_record(ChainState, each["candidate"]) for each in total["found"]]
        kept = self._stage.kept
        found = (
            rank(found, RiskGoal(setting["aim"], self.task.is_safest))[:kept] if kept else [average(found)]
        )
        failure = failure_of(found[0])
        if failure is not None and self.task.ensemble:
            lost = len(setting["members"]["errors"]) / len(self.task.ensemble)
            failure = lost + (1 - lost) * failure
        return {
            "candidates": [as_record(each) for each in found],
            "step": total["found"][0]["step"],
            "usual_step": plan.settings["usual_step"],
            "starts": setting.get("starts") or plan.shards,
            "round": setting["round"],
            "mean_cost": as_record(found[0])["cost"],
            "failure_probability": failure,
            "success_rate": None if failure is None else 1 - failure,
        }


class CostsPoint(_Sampling):
    """Find the mean costs of the `protocols`, and how each differs from the first, on fresh trials."""

    def plan(self) -> Plan:
        return Plan(_COST_SHARDS, 2.0)

    def _find(self, plan: Plan, shard: int) -> Record:
        members = list(self.task.members(self.setting["members"]))
        protocols: list[Protocol] = [restore_protocol(each) for each in self.setting["protocols"]]
        lagrangians, step = self.task.lagrangians(members), self.setting["step"]
        moments = cost_moments(
            members, lagrangians, self._frame.layout, step, protocols, self._generator(shard)
        )
        return {"moments": moments.tolist()}

    def conclude(self, plan: Plan, total: Record) -> Record:
        counts, sums, squares = np.sum([each["moments"] for each in total["found"]], axis=0).tolist()
        found: list[list[float] | None] = []
        for count, paid, square in zip(counts, sums, squares, strict=True):
            mean = paid / max(count, 1)
            error = math.sqrt(max(square / max(count, 1) - mean**2, 0) / max(count - 1, 1))
            found.append([mean, mean - 1.96 * error, mean + 1.96 * error] if count > 1 else None)
        size = len(self.setting["protocols"])
        return {"costs": found[:size], "gains": found[size:]}


class CuresPoint(_Sampling):
    """Look for protocols that cure the `failing` members, which are shared out among the shards."""

    def plan(self) -> Plan:
        return Plan(min(len(self.setting["failing"]), 2), 2.0)

    def _find(self, plan: Plan, shard: int) -> Record:
        failing, generator = self.setting["failing"][shard :: plan.shards], self._generator(shard)
        start = restore_protocol(self.setting["protocol"])
        step = self.task.checking.time_step or coarse_step(replace(self.task.nominal, protocol=start), 0.5, 3)
        for attempt in range(_CURING_ATTEMPTS):
            search = self._search(step, RiskGoal(None, is_safest=True), failing)
            cured = search.cures(start, generator) if attempt else search.cured_by_chance(generator)
            failing = [index for index, is_cured in zip(failing, cured, strict=True) if not is_cured]
            if not failing or (attempt and not cured.any()):
                break
        return {"failing": failing}

    def conclude(self, plan: Plan, total: Record) -> Record:
        return {"failing": sorted(index for each in total["found"] for index in each["failing"])}

"""One protocol under one noise: the point that simulations, sweeps and duration searches are made of."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from equishift.errors import Notice
from equishift.protocols.conditions import Conditions
from equishift.protocols.method import Method
from equishift.protocols.problem import Problem
from equishift.protocols.protocol import Protocol
from equishift.protocols.solve import Solution
from equishift.simulation.estimator import Estimator, Plan, Record, Sharded, WorkDistribution
from equishift.simulation.experiment import Experiment
from equishift.simulation.setup import build_experiment, noise_of, review_experiment
from equishift.stochastic.method import Stochastic
from equishift.stochastic.solve import solve
from equishift.studies.ensembles.ensemble import Ensemble
from equishift.studies.ensembles.members import conditions_for_members
from equishift.studies.ensembles.over_members import EnsembleEstimate, OverMembers
from equishift.studies.limits import solving_budget
from equishift.studies.records import as_record, notice_records, notices_of, pack, unpack
from equishift.studies.results import Histogram, Simulation, WorkStatistics
from equishift.studies.study import Point

_SHARED_FIELDS = {each.name for each in fields(EnsembleEstimate)} & {each.name for each in fields(Simulation)}


@dataclass(frozen=True, eq=False)
class SimulationPoint(Point):
    """Solve `problem` by `method`, and let `estimator` find how often the protocol fails.

    The plan's settings hold the solved protocol, so that no shard solves for it again. The result is the
    record of a `Simulation`.
    """

    problem: Problem
    method: Method
    estimator: Estimator
    ensemble: Ensemble | None = None

    def check(self) -> float:
        """Refuse a point with no protocol or no estimate; else return rough seconds on one core."""
        return self._estimator.check(self._solved[1])

    def plan(self) -> Plan:
        with solving_budget():
            solution, experiment = self._solved
        self._estimator.check(experiment)
        plan = self._estimator.plan(experiment)
        settings = {
            "estimator": plan.settings,
            "experiment": store_experiment(experiment),
            "costs": {
                "cost": solution.cost,
                "cost_kt": solution.in_kt(solution.cost),
                "mean_cost": solution.mean_cost,
                "mean_cost_kt": solution.in_kt(solution.mean_cost),
            },
            "warnings": notice_records([*solution.warnings, *review_experiment(experiment)]),
        }
        return replace(plan, settings=settings)

    def run(self, plan: Plan, shard: int) -> Record:
        return self._estimator.run(*self._resume(plan), shard)

    def merge(self, total: Record, tally: Record) -> Record:
        return self._estimator.merge(total, tally)

    def conclude(self, plan: Plan, total: Record) -> Record:
        experiment, own_plan = self._resume(plan)
        estimate = self._estimator.conclude(experiment, own_plan, total)
        found: dict[str, Any] = {
            name: value for name, value in vars(estimate).items() if name in _SHARED_FIELDS
        }
        found |= {
            "duration": experiment.protocol.duration,
            "success_rate": 1 - estimate.failure_probability,
            "work": estimate.work and _work(estimate.work, self.problem.model.thermal_energy),
            "warnings": (
                *notices_of(plan.settings["warnings"]),
                *(each for each in estimate.warnings if self._applies(each)),
            ),
        }
        return as_record(Simulation(**found, **plan.settings["costs"]))

    @cached_property
    def conditions(self) -> Conditions:
        """The problem's own, with no noise where an ensemble does without."""
        return conditions_for_members(self.problem) if self.ensemble else self.problem.conditions

    @cached_property
    def _estimator(self) -> Sharded[Experiment, Any]:
        return OverMembers(self.estimator, self.ensemble, self.problem) if self.ensemble else self.estimator

    @cached_property
    def _solved(self) -> tuple[Solution, Experiment]:
        # A missing noise should not wait for a long solve.
        noise_of(self.problem.model, self.conditions)
        solution = solve(self.problem, self.method)
        return solution, build_experiment(self.problem.model, solution, self.conditions)

    def _applies(self, warning: Notice) -> bool:
        """Tell whether an estimator's warning holds: it cannot know that the method allowed for the noise."""
        return warning.code != "strong_noise" or not isinstance(self.method, Stochastic)

    def _resume(self, plan: Plan) -> tuple[Experiment, Plan]:
        experiment = restore_experiment(plan.settings["experiment"], self.problem, self.conditions)
        return experiment, replace(plan, settings=plan.settings["estimator"])


def store_experiment(experiment: Experiment) -> Record:
    """Return, bit for bit, all of an experiment that does not follow at once from its problem."""
    own = {each.name: getattr(experiment, each.name) for each in fields(experiment)}
    return {
        "time": pack(experiment.protocol.time),
        "control": pack(experiment.protocol.control),
        "diffusion": pack(experiment.noise.diffusion),
        "vectors": {name: pack(value) for name, value in own.items() if isinstance(value, np.ndarray)},
        "scalars": {name: value for name, value in own.items() if isinstance(value, int | float | str)},
    }


def restore_experiment(record: Record, problem: Problem, conditions: Conditions) -> Experiment:
    """Return the experiment that `store_experiment` was given."""
    model, time = problem.model, unpack(record["time"])
    vectors: Record = {name: unpack(text) for name, text in record["vectors"].items()}
    return Experiment(
        model=model,
        protocol=Protocol(time, unpack(record["control"]).reshape(len(time), -1)),
        noise=replace(noise_of(model, conditions), diffusion=unpack(record["diffusion"])),
        **record["scalars"] | vectors,
    )


def _work(work: WorkDistribution, thermal_energy: float | None) -> WorkStatistics:
    def in_units_of(unit: float) -> dict[str, Any]:
        interval = work.free_energy_interval
        return {
            "mean": work.mean / unit,
            "std": work.std / unit,
            "histogram": Histogram(work.edges / unit, work.counts),
            "samples": None if work.samples is None else work.samples / unit,
            "free_energy": None if work.free_energy is None else work.free_energy / unit,
            "free_energy_interval": interval and (interval[0] / unit, interval[1] / unit),
        }

    in_kt = in_units_of(thermal_energy) if thermal_energy else {}
    return WorkStatistics(**in_units_of(1.0), **{f"{name}_kt": value for name, value in in_kt.items()})

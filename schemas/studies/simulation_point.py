"""One protocol under one noise: the unit of work, and of caching, in simulations and duration searches."""

from dataclasses import replace
from functools import cached_property

from equishift.models import Model, Trap
from equishift.protocols.protocol import Protocol
from equishift.protocols.solve import Solution
from equishift.simulation.estimator import Estimate, Estimator, Plan, Record, WorkDistribution
from equishift.simulation.experiment import Experiment, Noise
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.setup import build_experiment, noise_of, review_experiment
from equishift.simulation.splitting import Splitting
from schemas.errors import validate
from schemas.problems import ProblemRequest
from schemas.studies.conditions import conditions_of
from schemas.studies.defaults import canonical_experiment
from schemas.studies.limits import solving_budget
from schemas.studies.records import notice_records, pack, plain, unpack
from schemas.studies.simulations import ExperimentRequest, HistogramOut, PointOut, WorkOut
from schemas.studies.spelling import build_model
from schemas.study import QueuedPoint as Point

_VECTORS = ("start", "target", "lower", "upper")
_SCALARS = ("require_basin", "window", "initial")
_SERIES = ("time", "survival", "failures_by_coordinate", "mean", "std")


class SimulationPoint(Point):
    """The plan's settings hold the solved protocol, so that no shard solves for it again."""

    kind = "simulation_point"

    def __init__(self, spec: Record) -> None:
        self._spec = spec

    @classmethod
    def of(cls, request: Record) -> "SimulationPoint":
        """Return the point for the fields of an `ExperimentRequest` that stand in `request`."""
        fields = {field: request[field] for field in ExperimentRequest.model_fields}
        return cls({"kind": cls.kind, **canonical_experiment(validate(ExperimentRequest, fields))})

    @property
    def spec(self) -> Record:
        return self._spec

    def check(self) -> float:
        """Refuse a point with no protocol or no estimate; else return rough seconds on one core."""
        _, experiment = self._solve()
        return self._estimator.check(experiment)

    def plan(self) -> Plan:
        with solving_budget():
            solution, experiment = self._solve()
        self._estimator.check(experiment)
        plan = self._estimator.plan(experiment)
        settings = {
            "estimator": plan.settings,
            "experiment": _record(experiment),
            "cost": solution.cost,
            "cost_kt": solution.in_kt(solution.cost),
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
        point = PointOut(
            duration=experiment.protocol.duration,
            cost=plan.settings["cost"],
            cost_kt=plan.settings["cost_kt"],
            warnings=plan.settings["warnings"] + notice_records(estimate.warnings),
            work=_work(estimate.work, self._model) if estimate.work else None,
            **_findings(estimate),
        )
        return plain(point)

    @cached_property
    def _model(self) -> Model:
        return build_model(self._spec["model"])

    @cached_property
    def _estimator(self) -> Estimator:
        spec = self._spec
        if spec["estimator"] == "fokker_planck":
            return FokkerPlanck(spec["time_step"])
        sampler = MonteCarlo if spec["estimator"] == "monte_carlo" else Splitting
        return sampler(spec["trials"], spec["seed"], spec["time_step"])

    def _solve(self) -> tuple[Solution, Experiment]:
        conditions = conditions_of(self._spec)
        # A missing noise should not wait for a long solve.
        noise_of(self._model, conditions)
        problem = validate(
            ProblemRequest, {field: self._spec[field] for field in ProblemRequest.model_fields}
        )
        solution = problem.solve()
        return solution, build_experiment(self._model, solution, conditions)

    def _resume(self, plan: Plan) -> tuple[Experiment, Plan]:
        record = plan.settings["experiment"]
        vectors: Record = {name: unpack(record[name]) for name in _VECTORS}
        experiment = Experiment(
            model=self._model,
            protocol=Protocol(
                unpack(record["time"]), unpack(record["control"]).reshape(-1, self._model.size)
            ),
            noise=Noise(record["noise"], unpack(record["diffusion"])),
            **{name: record[name] for name in _SCALARS} | vectors,
        )
        return experiment, replace(plan, settings=plan.settings["estimator"])


def _record(experiment: Experiment) -> Record:
    return {
        "time": pack(experiment.protocol.time),
        "control": pack(experiment.protocol.control),
        "noise": experiment.noise.kind,
        "diffusion": pack(experiment.noise.diffusion),
        **{name: pack(getattr(experiment, name)) for name in _VECTORS},
        **{name: getattr(experiment, name) for name in _SCALARS},
    }


def _findings(estimate: Estimate) -> Record:
    series = {name: getattr(estimate, name) for name in _SERIES}
    return {
        "success_rate": 1 - estimate.failure_probability,
        "failure_probability": estimate.failure_probability,
        "failure_interval": list(estimate.failure_interval),
        "trials": estimate.trials,
        "time_step": estimate.time_step,
        "error_estimate": estimate.error_estimate,
        "blown_up": estimate.blown_up,
        "outside_basin": estimate.outside_basin,
        **{name: rows.tolist() for name, rows in series.items() if rows is not None},
    }


def _work(work: WorkDistribution, model: Model) -> WorkOut:
    def histogram(unit: float) -> HistogramOut:
        return HistogramOut(edges=(work.edges / unit).tolist(), counts=work.counts.tolist())

    unit = model.thermal_energy if isinstance(model, Trap) else None
    return WorkOut(
        mean=work.mean,
        std=work.std,
        histogram=histogram(1.0),
        mean_kt=unit and work.mean / unit,
        std_kt=unit and work.std / unit,
        histogram_kt=histogram(unit) if unit else None,
    )

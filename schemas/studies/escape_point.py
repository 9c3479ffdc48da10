"""The mean escape time at one control."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from equishift.arrays import Array, show
from equishift.equilibria import Equilibrium, Start, Target, find_start, find_target
from equishift.errors import InvalidRequestError, Notice, StabilityLostError
from equishift.models import Model
from equishift.simulation.density.line import check_line
from equishift.simulation.escape_quadrature import mean_escape_time, well_boundaries
from equishift.simulation.estimator import Plan, Record
from equishift.simulation.experiment import Noise
from equishift.simulation.setup import boundaries_of, check_amplitude, noise_of, review_noise
from equishift.simulation.simulated_escape import Escape, SimulatedEscape
from schemas.studies.conditions import conditions_of
from schemas.studies.escape_times import EscapePointOut
from schemas.studies.limits import solving_budget
from schemas.studies.records import (
    notice_records,
    pack,
    plain,
    unpack,
)
from schemas.studies.spelling import build_model
from schemas.study import QueuedPoint as Point

_VECTORS = ("control", "state", "lower", "upper")
_QUADRATURE_SECONDS = 0.1


class EscapePoint(Point):
    """The plan's settings hold the equilibrium and the boundaries, so that no shard looks for them again."""

    kind = "escape_point"

    def __init__(self, spec: Record) -> None:
        self._spec = spec

    @property
    def spec(self) -> Record:
        return self._spec

    def check(self) -> float:
        """Refuse a point with no stable state, or no way out; else return rough seconds on one core."""
        escape, _ = self._locate()
        return self._sampler.check(escape) if self._sampler else _QUADRATURE_SECONDS

    def plan(self) -> Plan:
        with solving_budget():
            escape, warnings = self._locate()
        plan = Plan(1, _QUADRATURE_SECONDS)
        if self._sampler:
            self._sampler.check(escape)
            plan = self._sampler.plan(escape)
        settings = {name: pack(getattr(escape, name)) for name in _VECTORS}
        return replace(
            plan, settings=settings | {"estimator": plan.settings, "warnings": notice_records(warnings)}
        )

    def run(self, plan: Plan, shard: int) -> Record:
        escape, own_plan = self._resume(plan)
        return self._sampler.run(escape, own_plan, shard) if self._sampler else _by_quadrature(escape)

    def merge(self, total: Record, tally: Record) -> Record:
        return self._sampler.merge(total, tally) if self._sampler else tally

    def conclude(self, plan: Plan, total: Record) -> Record:
        escape, own_plan = self._resume(plan)
        findings = total
        if self._sampler:
            found = self._sampler.conclude(escape, own_plan, total)
            findings = {
                name: getattr(found, name)
                for name in ("mean_time", "interval", "trials", "escaped", "time_step")
            }
            findings["log10_mean_time"] = found.mean_time and math.log10(found.mean_time)
            findings["warnings"] = notice_records(found.warnings)
        context = {
            "state": escape.state.tolist(),
            "absorbing": {"lower": _closed(escape.lower), "upper": _closed(escape.upper)},
            "warnings": plan.settings["warnings"] + findings["warnings"],
        }
        return plain(EscapePointOut(**findings | context))

    @cached_property
    def _model(self) -> Model:
        return build_model(self._spec["model"])

    @cached_property
    def _noise(self) -> Noise:
        return noise_of(self._model, conditions_of(self._spec))

    @cached_property
    def _sampler(self) -> SimulatedEscape | None:
        spec = self._spec
        if spec["estimator"] == "quadrature":
            return None
        return SimulatedEscape(spec["trials"], spec["seed"], spec["time_step"])

    def _locate(self) -> tuple[Escape, list[Notice]]:
        model, noise = self._model, self._noise
        if self._sampler is None and model.size > 1:
            raise InvalidRequestError(
                f"The estimator `quadrature` needs one coordinate, and this model has {model.size}. Use "
                "`monte_carlo`.",
                "/estimator",
            )
        start, warnings = find_start(model, Start(**self._spec["start"]))
        rest = _along_branch(model, start, self._spec["control"])
        check_amplitude(model, noise, rest.state)
        lower, upper = boundaries_of(model, conditions_of(self._spec), rest.state, start.state)
        if model.size == 1 and np.isinf([lower, upper]).all():
            lower, upper = well_boundaries(model, noise, rest.state, rest.control)
        if self._sampler is None:
            check_line(model, noise, float(rest.state[0]), float(lower[0]), float(rest.control[0]))
        escape = Escape(model, rest.control, rest.state, noise, lower, upper)
        return escape, [*model.warnings, *warnings, *review_noise(model, noise)]

    def _resume(self, plan: Plan) -> tuple[Escape, Plan]:
        escape = Escape(
            model=self._model, noise=self._noise, **{name: unpack(plan.settings[name]) for name in _VECTORS}
        )
        return escape, replace(plan, settings=plan.settings["estimator"])


def _along_branch(model: Model, start: Equilibrium, control: Sequence[float]) -> Equilibrium:
    try:
        return find_target(model, start, Target(control=control))
    except StabilityLostError as error:
        limit = error.facts["limit"]
        raise StabilityLostError(
            f"The stable branch ends at the control {show(np.array(limit['control']))} ({limit['kind']}), "
            f"before it reaches {show(np.array(control))}. Choose a control short of that, or a `start` on "
            "another branch.",
            "/controls",
            limit=limit,
        ) from None


def _by_quadrature(escape: Escape) -> Record:
    exact = mean_escape_time(escape)
    if exact.log_time == math.inf:
        message = (
            "The mean is infinite, or is set by trials that wander off towards infinity or towards 0. "
            "Noise that vanishes at 0 need not get there; set `absorbing.lower` to a threshold "
            "above 0, and close any side on which nothing holds a trial back."
        )
        return {"warnings": notice_records([Notice("no_finite_mean", message, "/absorbing")])}
    findings: Record = {"log10_mean_time": exact.log_time / math.log(10), "warnings": []}
    if exact.log_time + exact.error >= math.log(sys.float_info.max):
        message = "The mean time is too large for a number. See `log10_mean_time`."
        return findings | {"warnings": notice_records([Notice("too_long_for_a_number", message)])}
    interval = [math.exp(exact.log_time + side * exact.error) for side in (-1, 1)]
    return findings | {"mean_time": math.exp(exact.log_time), "interval": interval}


def _closed(boundary: Array) -> list[float | None]:
    return [float(entry) if np.isfinite(entry) else None for entry in boundary]

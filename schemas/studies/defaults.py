"""Drop what a request spells out although the library would do just the same without it."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from equishift.arrays import Array
from equishift.budget import time_budget
from equishift.costs.symbolic import ARGUMENTS
from equishift.equilibria import Equilibrium, find_start
from equishift.errors import EquishiftError
from equishift.formulas.parse import names_in
from equishift.models import Model
from equishift.protocols.method import Method
from equishift.protocols.move import Move
from equishift.protocols.problem import Problem
from equishift.simulation.estimator import Record
from equishift.simulation.setup import default_initial, default_lower, default_require_basin
from equishift.studies.escapes import EscapeStudy, default_estimator
from schemas.base import encode
from schemas.studies.canonical import Axes, canonical_fields
from schemas.studies.escape_times import ESCAPE_ESTIMATORS, EscapeTimesRequest
from schemas.studies.simulations import ExperimentRequest

_DECIDE_FAILURE = ("model", "method", "start", "target", "limits", "initial", "absorbing", "final")
_SECONDS_FOR_THE_ENDS = 3.0


class FailureDefaults:
    """The default boundaries and basin rule, which are known only once a move's ends are found.

    Only a request that spells them out pays for that, and all its points together for 3 s at most.
    After that they stay as they were given, which only costs a cache hit.
    """

    def __init__(self) -> None:
        self._known: dict[bytes, tuple[list[float | None] | None, bool] | None] = {}
        self._seconds_left = _SECONDS_FOR_THE_ENDS

    def drop(self, spec: Record, problem: Problem, method: Method) -> None:
        absorbing = spec["absorbing"]
        may_be_default = "lower" in absorbing and not any(absorbing["lower"] or ())
        if not may_be_default and spec["require_basin"] is None:
            return
        if (key := encode([spec[field] for field in _DECIDE_FAILURE])) not in self._known:
            self._known[key] = self.quickly(lambda: _failure_defaults(problem, method))
        if known := self._known[key]:
            if may_be_default and absorbing["lower"] == known[0]:
                del absorbing["lower"]
            if spec["require_basin"] == known[1]:
                spec["require_basin"] = None

    def quickly(self, find: Callable[[], Any]) -> Any:
        if self._seconds_left <= 0:
            return None
        began = time.monotonic()
        try:
            with time_budget(self._seconds_left):
                return find()
        except EquishiftError:
            return None
        finally:
            self._seconds_left -= time.monotonic() - began


def canonical_experiment(
    request: ExperimentRequest,
    problem: Problem,
    varying: str | None = None,
    failure_defaults: FailureDefaults | None = None,
) -> Record:
    """Return the canonical form of a request, whose `problem` is built already.

    `varying` is a top-level field that a study is going to change. A value that equals its default now
    need not do so then, so whatever depends on that field stays as it was given. So does what may differ
    from the default of an ensemble's member.
    """
    model = problem.model
    has_one_model = varying != "model" and not request.ensemble
    spec = _canonical_conditions(request, model, varying == "model", has_one_model)
    for field in ("limits", "final"):
        bounds = _closed_only(spec[field] or {})
        spec[field] = bounds if any(bounds.values()) else None
    _join_equal_terms(spec["cost"], model)
    if spec["initial"] == default_initial(model, problem.start.at_rest):
        spec["initial"] = None
    if spec["estimator"] == "fokker_planck" and spec["method"]["kind"] != "stochastic":
        spec |= {field: type(request).model_fields[field].default for field in ("trials", "seed")}
    if varying not in ("method", "model"):
        _drop_implied_ends(spec, model.default_control.tolist(), duration_varies=varying == "duration")
    if has_one_model and varying not in _DECIDE_FAILURE:
        (failure_defaults or FailureDefaults()).drop(spec, problem, request.method.build())
    return spec


def canonical_escape(request: EscapeTimesRequest, study: EscapeStudy) -> Record:
    """Return the canonical form of a request for escape times."""
    problem, model = study.problem, study.problem.model
    spec = _canonical_conditions(request, model, model_varies=False, has_one_model=True)
    spec["start"]["control"] = spec["start"]["control"] or model.default_control.tolist()
    if spec["estimator"] is None:
        spec["estimator"] = {kind: name for name, kind in ESCAPE_ESTIMATORS.items()}[default_estimator(model)]
    if spec["estimator"] == "quadrature":
        spec |= {
            field: EscapeTimesRequest.model_fields[field].default for field in ("trials", "seed", "time_step")
        }
    absorbing = spec["absorbing"]
    # A stable branch ends where a species dies out, so those present at its start are present all along it.
    if "lower" in absorbing and not any(absorbing["lower"] or ()):
        start = FailureDefaults().quickly(lambda: find_start(model, problem.start)[0])
        if start and absorbing["lower"] == _extinction_bounds(model, start, start):
            del absorbing["lower"]
    return spec


def default_bounds(problem: Problem, method: Method) -> list[float | None] | None:
    """Return the default of `absorbing.lower`."""
    move = _move(problem, method)
    return _extinction_bounds(problem.model, move.start, move.target)


def _canonical_conditions(
    request: ExperimentRequest | EscapeTimesRequest, model: Model, model_varies: bool, has_one_model: bool
) -> Record:
    """Return a request's fields, in which `absorbing` has no `lower` if the request has none."""
    spec = canonical_fields(request, Axes.of(request.model, model, model_varies))
    noise = spec["noise"] = spec["noise"] or {"kind": "additive", "diffusion": None, "amplitude": None}
    own = model.noise if has_one_model else None
    if own and noise == {"kind": own.kind, "diffusion": own.diffusion.tolist(), "amplitude": None}:
        noise["diffusion"] = None
    spec["absorbing"] = _closed_only(spec["absorbing"] or {"lower": None, "upper": None})
    given = request.absorbing is not None and "lower" in request.absorbing.model_fields_set
    if not given or (spec["absorbing"]["lower"] is None and has_one_model and not model.nonnegative.any()):
        del spec["absorbing"]["lower"]
    return spec


def _closed_only(bounds: Record) -> Record:
    """Return the bounds with each side that is open throughout as `None`."""
    return {
        name: None if isinstance(side, list) and set(side) == {None} else side
        for name, side in bounds.items()
    }


def _join_equal_terms(cost: Record, model: Model) -> None:
    """Write a term that is the same for every coordinate once, where it cannot be taken for the whole sum."""
    terms = cost.get("lagrangian")
    if isinstance(terms, list) and len(terms) == model.size and len(set(terms)) == 1:
        is_by_row = set(names_in(terms[0])) <= {*ARGUMENTS, *cost["parameters"]}
        cost["lagrangian"] = terms[0] if is_by_row and model.has_added_control else terms


def _drop_implied_ends(spec: Record, first_control: list[float], duration_varies: bool) -> None:
    method, duration = spec["method"], spec["duration"]
    if method["kind"] == "given" and method["time"] and method["control"]:
        first_control, duration = method["control"][0], method["time"][-1]
        if spec["duration"] == duration:
            spec["duration"] = None
        if spec["target"] == {"control": method["control"][-1], "state": None}:
            spec["target"] = None
    if spec["start"]["control"] == first_control:
        spec["start"]["control"] = None
    if spec["window"] == duration and not duration_varies:
        spec["window"] = None


def _failure_defaults(problem: Problem, method: Method) -> tuple[list[float | None] | None, bool]:
    model, move = problem.model, _move(problem, method)
    basin = default_require_basin(model, problem.conditions, move.start, move.target)
    return _extinction_bounds(model, move.start, move.target), basin


def _move(problem: Problem, method: Method) -> Move:
    """Return the move for its ends alone, which depend on neither the duration nor the limits in time."""
    problem = method.complete(problem)
    timeless = replace(problem.limits, slew=None, hold=None)
    return Move.from_problem(replace(problem, duration=1.0, limits=timeless), method.crosses_folds)


def _extinction_bounds(model: Model, start: Equilibrium, target: Equilibrium) -> list[float | None] | None:
    lower: Array = default_lower(model, start.state, target.state)
    return (
        [None if np.isinf(bound) else bound for bound in lower.tolist()] if np.isfinite(lower).any() else None
    )

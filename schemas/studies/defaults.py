"""Drop what a request spells out although it is the default, where the default depends on other fields."""

from functools import lru_cache

import orjson

from equishift.budget import time_budget
from equishift.equilibria import find_start, find_target
from equishift.errors import EquishiftError
from equishift.simulation.estimator import Record
from equishift.simulation.setup import default_lower
from schemas.base import encode
from schemas.errors import validate
from schemas.problems import ProblemRequest
from schemas.studies.escape_times import EscapeTimesRequest
from schemas.studies.simulations import ExperimentRequest
from schemas.studies.spelling import Traits, spell, traits_of

_DECIDE_THE_ENDS = ("model", "method", "start", "target")
_SECONDS_FOR_THE_ENDS = 1.0


def canonical_experiment(request: ExperimentRequest, varying: str | None = None) -> Record:
    """Return the one spelling of all requests that mean the same.

    `varying` is a top-level field that a study is going to change. A value that equals its default now
    need not do so then, so whatever depends on that field stays as it was given.
    """
    traits = traits_of(request.model)
    spec = _spell_conditions(request, traits)
    limits = _closed_only(spec["limits"] or {})
    spec["limits"] = limits if any(limits.values()) else None
    if spec["initial"] == ("point" if traits.thermal_diffusion is None else "thermal"):
        spec["initial"] = None
    if spec["estimator"] == "fokker_planck":
        spec |= {field: ExperimentRequest.model_fields[field].default for field in ("trials", "seed")}
    if varying != "model":
        _drop_thermal_noise(spec, traits)
    if varying != "method":
        _drop_implied_ends(spec, len(traits.names), duration_varies=varying == "duration")
    if varying != "absorbing" and not (traits.is_population and varying in _DECIDE_THE_ENDS):
        _drop_default_failures(spec, traits)
    return spec


def canonical_escape(request: EscapeTimesRequest) -> Record:
    """Return the one spelling of all requests for escape times that mean the same."""
    traits = traits_of(request.model)
    spec, size = _spell_conditions(request, traits), len(traits.names)
    _drop_thermal_noise(spec, traits)
    spec["start"]["control"] = spec["start"]["control"] or [0.0] * size
    spec["estimator"] = spec["estimator"] or ("quadrature" if size == 1 else "monte_carlo")
    if spec["estimator"] == "quadrature":
        spec |= {
            field: EscapeTimesRequest.model_fields[field].default for field in ("trials", "seed", "time_step")
        }
    # A stable branch ends where a species dies out, so those present at its start are present all along it.
    if traits.is_population and _is_extinction(spec):
        del spec["absorbing"]["lower"]
    return spec


def _spell_conditions(request: ExperimentRequest | EscapeTimesRequest, traits: Traits) -> Record:
    """Return a request in its one spelling, in which `absorbing` has no `lower` if the request has none."""
    spec = spell(request, traits.names)
    spec["noise"] = spec["noise"] or {"kind": "additive", "diffusion": None}
    spec["absorbing"] = _closed_only(spec["absorbing"] or {"lower": None, "upper": None})
    given = request.absorbing is not None and "lower" in request.absorbing.model_fields_set
    if not given or (spec["absorbing"]["lower"] is None and not traits.is_population):
        del spec["absorbing"]["lower"]
    return spec


def _drop_thermal_noise(spec: Record, traits: Traits) -> None:
    if spec["noise"] == {"kind": "additive", "diffusion": traits.thermal_diffusion}:
        spec["noise"]["diffusion"] = None


def _closed_only(bounds: Record) -> Record:
    """Return the bounds with each side that is open throughout as `None`."""
    return {
        name: side if any(entry is not None for entry in side or ()) else None
        for name, side in bounds.items()
    }


def _drop_implied_ends(spec: Record, size: int, duration_varies: bool) -> None:
    method, first_control, duration = spec["method"], [0.0] * size, spec["duration"]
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


def _drop_default_failures(spec: Record, traits: Traits) -> None:
    """Only a request that spells out a population's boundaries or basin pays for finding its equilibria."""
    absorbing = spec["absorbing"]
    if traits.is_population and _is_extinction(spec):
        del absorbing["lower"]
    if spec["require_basin"] is not None:
        lower = absorbing["lower"] if "lower" in absorbing else traits.is_population and _quick_bounds(spec)
        if lower != [] and spec["require_basin"] == (not lower and not absorbing["upper"]):
            spec["require_basin"] = None


def _is_extinction(spec: Record) -> bool:
    """Tell whether a population's `absorbing.lower` is given, and equal to the default."""
    absorbing = spec["absorbing"]
    return (
        "lower" in absorbing
        and not any(absorbing["lower"] or ())
        and absorbing["lower"] == _quick_bounds(spec)
    )


def _quick_bounds(spec: Record) -> list[float | None] | None:
    """Return `find_extinction_bounds`, or [] if it fails or is slow, which only costs a cache hit."""
    try:
        with time_budget(_SECONDS_FOR_THE_ENDS):
            return find_extinction_bounds(spec)
    except EquishiftError:
        return []


def find_extinction_bounds(spec: Record) -> list[float | None] | None:
    """Return a population model's default `absorbing.lower`."""
    return _extinction_bounds(encode({field: spec[field] for field in _DECIDE_THE_ENDS if field in spec}))


@lru_cache(maxsize=32)
def _extinction_bounds(ends: bytes) -> list[float | None] | None:
    request = validate(ProblemRequest, orjson.loads(ends))
    problem = request.method.build().complete(request.problem())
    start, _ = find_start(problem.model, problem.start)
    target = find_target(problem.model, start, problem.target) if problem.target else start
    lower = [0.0 if bound == 0 else None for bound in default_lower(problem.model, start.state, target.state)]
    return lower if 0.0 in lower else None

"""Mean times to extinction or escape, one point for each control."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from equishift.arrays import Array, VectorLike, show
from equishift.equilibria import Equilibrium, Target, find_start, find_target
from equishift.errors import EquishiftError, InvalidRequestError, Notice, StabilityLostError
from equishift.models import Model
from equishift.overflow import tolerating_overflow
from equishift.protocols.problem import Problem
from equishift.simulation.escape_quadrature import well_boundaries
from equishift.simulation.estimator import Plan, Record
from equishift.simulation.setup import boundaries_of, check_amplitude, noise_of, review_noise
from equishift.simulation.simulated_escape import Escape, SimulatedEscape
from equishift.studies.limits import check_work, solving_budget, typical_seconds
from equishift.studies.outcomes import read_outcomes, review_errors, summarise
from equishift.studies.quadrature import Quadrature
from equishift.studies.records import as_record, notice_records, notices_of, pack, unpack
from equishift.studies.study import OnProgress, Outcome, Point, Study

EscapeEstimator = Quadrature | SimulatedEscape

_VECTORS = ("control", "state", "lower", "upper")


@dataclass(frozen=True)
class Boundaries:
    """Absorbing boundaries.

    Attributes
    ----------
    lower, upper : tuple of float or None
        One for each coordinate; None is open.
    """

    lower: tuple[float | None, ...]
    upper: tuple[float | None, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Lifetime:
    """The stable state at one control, and how long it lasts.

    Attributes
    ----------
    control, state : ndarray
        The control, and the stable state under it.
    mean_time : float or None
        In the model's unit of time. None, with a warning, if it is infinite, too large for a number, or
        longer than was simulated.
    interval : tuple of float or None
        A 95% interval, or for `Quadrature` the error's bounds. An upper end of None is unknown.
    log10_mean_time : float or None
        Given also where `mean_time` is too large for a number.
    absorbing : Boundaries
        Those that were used.
    trials, escaped, time_step
        For `SimulatedEscape`: how many trials ran, how many of them escaped, and their step.
    warnings : tuple of Notice
        What to know about this point.
    error : EquishiftError or None
        Why this control has no answer. The numbers are then None.
    """

    control: Array | None = None
    state: Array | None = None
    mean_time: float | None = None
    interval: tuple[float | None, float | None] | None = None
    log10_mean_time: float | None = None
    absorbing: Boundaries | None = field(default=None, repr=False)
    trials: int | None = None
    escaped: int | None = None
    time_step: float | None = None
    warnings: tuple[Notice, ...] = ()
    error: EquishiftError | None = None


@dataclass(frozen=True, eq=False)
class EscapeTimes:
    """Mean times to the first absorption.

    Attributes
    ----------
    points : tuple of Lifetime
        One for each control, in their order.
    names, control_names : tuple of str
        The model's coordinates and controls.
    warnings : tuple of Notice
        Each kind of warning that any point has.
    """

    points: tuple[Lifetime, ...]
    names: tuple[str, ...]
    control_names: tuple[str, ...]
    warnings: tuple[Notice, ...]

    @property
    def mean_times(self) -> Array:
        """Each point's `mean_time`, or NaN where it has none."""
        return np.array([point.mean_time for point in self.points], dtype=np.float64)


@dataclass(frozen=True, eq=False)
class EscapePoint(Point):
    """The plan's settings hold the equilibrium and the boundaries, so that no shard looks for them again."""

    problem: Problem
    control: Array
    estimator: EscapeEstimator

    def check(self) -> float:
        """Refuse a point with no stable state, or no way out; else return rough seconds on one core."""
        return self.estimator.check(self._locate()[0])

    def plan(self) -> Plan:
        with solving_budget():
            escape, warnings = self._locate()
        self.estimator.check(escape)
        plan = self.estimator.plan(escape)
        settings = {
            **{name: pack(getattr(escape, name)) for name in _VECTORS},
            "diffusion": pack(escape.noise.diffusion),
            "estimator": plan.settings,
            "warnings": notice_records(warnings),
        }
        return replace(plan, settings=settings)

    def run(self, plan: Plan, shard: int) -> Record:
        return self.estimator.run(*self._resume(plan), shard)

    def merge(self, total: Record, tally: Record) -> Record:
        return self.estimator.merge(total, tally)

    def conclude(self, plan: Plan, total: Record) -> Record:
        escape, own_plan = self._resume(plan)
        found = vars(self.estimator.conclude(escape, own_plan, total)).copy()
        found.pop("horizon", None)
        found.setdefault("log10_mean_time", found["mean_time"] and math.log10(found["mean_time"]))
        found["warnings"] = (
            *notices_of(plan.settings["warnings"]),
            *found["warnings"],
        )
        absorbing = Boundaries(tuple(escape.lower), tuple(escape.upper))
        return as_record(Lifetime(control=escape.control, state=escape.state, absorbing=absorbing, **found))

    @tolerating_overflow()
    def _locate(self) -> tuple[Escape, list[Notice]]:
        model, conditions = self.problem.model, self.problem.conditions
        noise = noise_of(model, conditions)
        start, warnings = find_start(model, self.problem.start)
        rest = _along_branch(model, start, self.control)
        check_amplitude(model, noise, rest.state)
        lower, upper = boundaries_of(model, conditions, rest.state, start.state)
        if model.size == 1 and np.isinf([lower, upper]).all():
            lower, upper = well_boundaries(model, noise, rest.state, rest.control)
        escape = Escape(model, rest.control, rest.state, noise, lower, upper)
        return escape, [*model.warnings, *warnings, *review_noise(model, noise)]

    def _resume(self, plan: Plan) -> tuple[Escape, Plan]:
        model, settings = self.problem.model, plan.settings
        noise = replace(noise_of(model, self.problem.conditions), diffusion=unpack(settings["diffusion"]))
        escape = Escape(model=model, noise=noise, **{name: unpack(settings[name]) for name in _VECTORS})
        return escape, replace(plan, settings=settings["estimator"])


class EscapeStudy(Study[EscapeTimes]):
    """A point without a stable state, or without a way out, carries its own error."""

    def __init__(
        self, problem: Problem, controls: Iterable[VectorLike], estimator: EscapeEstimator | None = None
    ) -> None:
        self.problem, model = problem, problem.model
        self.controls = [model.setting(each, f"/controls/{index}") for index, each in enumerate(controls)]
        self.estimator = estimator or default_estimator(model)()
        if not self.controls:
            raise InvalidRequestError("There are no `controls`. Give at least 1.", "/controls")

    @property
    def expected_points(self) -> int:
        return len(self.controls)

    def check(self) -> float:
        if not isinstance(self.estimator, EscapeEstimator):
            raise InvalidRequestError(
                f"`{type(self.estimator).__name__}` finds no escape times. Use `Quadrature` or "
                "`SimulatedEscape`.",
                "/estimator",
            )
        if not self.problem.start.at_rest:
            raise InvalidRequestError(
                "An escape time is that of a stable state, so the start must be at rest. Leave `at_rest` "
                "out, and `start.state` picks the stable state that it relaxes to.",
                "/start/at_rest",
            )
        if isinstance(self.estimator, Quadrature):
            self.estimator.check_model(self.problem.model)
        order = range(len(self.controls))
        return check_work(len(order) * typical_seconds(lambda i: self.point({"index": i}).check(), order))

    def next_round(self, outcomes: Sequence[Outcome]) -> Sequence[Record]:
        return [] if outcomes else [{"index": index} for index in range(len(self.controls))]

    def point(self, setting: Record) -> EscapePoint:
        return EscapePoint(self.problem, self.controls[setting["index"]], self.estimator)

    def result(self, outcomes: Sequence[Outcome]) -> EscapeTimes:
        found, model = read_outcomes(Lifetime, outcomes), self.problem.model
        return EscapeTimes(
            tuple(replace(each, control=control) for each, control in zip(found, self.controls, strict=True)),
            model.names,
            model.control_names,
            (*summarise([each.warnings for each in found]), *review_errors(outcomes)),
        )


def default_estimator(model: Model) -> type[EscapeEstimator]:
    return Quadrature if model.size == 1 else SimulatedEscape


def escape_times(
    problem: Problem,
    controls: Iterable[VectorLike],
    estimator: EscapeEstimator | None = None,
    *,
    on_progress: OnProgress | None = None,
) -> EscapeTimes:
    """Find how long a stable state lasts under noise, at fixed controls along its branch.

    Parameters
    ----------
    problem : Problem
        Only its model, its start, and the noise and the boundaries of its `conditions` count. The start picks
        the branch, which is followed in a straight line to each control. By default a population is absorbed
        at 0, and any other model of one coordinate at its neighbouring wells.
    controls : iterable of vectors
        One control for each point: a number, a list or a mapping by name.
    estimator : Quadrature or SimulatedEscape, optional
        By default `estimators.Quadrature()`, which is exact, in one coordinate, and
        `estimators.SimulatedEscape()` in more.
    on_progress : callable, optional
        Is told the share of the work that is done, from 0 to 1.

    Returns
    -------
    EscapeTimes
        A `Lifetime` for each control, in the model's unit of time. One past the end of the branch has an
        `error`.

    Raises
    ------
    EquishiftError
        If the noise is missing, nothing absorbs, or no control has a stable state.
    """
    return EscapeStudy(problem, controls, estimator).run(on_progress)


def _along_branch(model: Model, start: Equilibrium, control: Array) -> Equilibrium:
    try:
        return find_target(model, start, Target(control=control))
    except StabilityLostError as error:
        limit = error.facts["limit"]
        raise StabilityLostError(
            f"The stable branch ends at the control {show(np.array(limit['control']))} ({limit['kind']}), "
            f"before it reaches {show(control)}. Choose a control short of that, or a `start` on another "
            "branch.",
            "/controls",
            limit=limit,
        ) from None

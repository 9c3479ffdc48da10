"""A protocol's success rate, once or for each of several values of something."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from equishift.arrays import Array, as_array, suggest
from equishift.errors import InvalidRequestError, Notice
from equishift.models import Model
from equishift.models.symbolic import ParametricModel
from equishift.protocols.method import Method
from equishift.protocols.problem import Problem
from equishift.simulation.estimator import Estimator, Record
from equishift.studies.defaults import DEFAULT_ESTIMATOR, DEFAULT_METHOD
from equishift.studies.ensembles.ensemble import Ensemble
from equishift.studies.limits import check_work, typical_seconds
from equishift.studies.outcomes import read_outcomes, review_errors, summarise
from equishift.studies.results import Simulation
from equishift.studies.simulation import SimulationPoint
from equishift.studies.study import OnProgress, Outcome, Study

_FIELD = "/sweep/field"


@dataclass(frozen=True, eq=False)
class Sweep:
    """The simulations of a sweep.

    Attributes
    ----------
    points : tuple of Simulation
        One for each value, in their order. One that has no protocol has only its `value` and its `error`.
    names, control_names : tuple of str
        The model's coordinates and controls.
    warnings : tuple of Notice
        Each kind of warning that any point has.
    """

    points: tuple[Simulation, ...]
    names: tuple[str, ...]
    control_names: tuple[str, ...]
    warnings: tuple[Notice, ...]

    def column(self, name: str) -> Array:
        """Return one number from each point.

        Parameters
        ----------
        name : str
            An attribute of `Simulation`, such as ``"value"``, ``"cost"`` or ``"failure_probability"``.

        Returns
        -------
        ndarray
            NaN where a point has none.
        """
        return np.array([getattr(point, name) for point in self.points], dtype=np.float64)


class SweepStudy(Study[Sweep]):
    """One round, with `point_at(value)` for each value. A lone simulation has the one value `None`."""

    def __init__(
        self, model: Model, point_at: Callable[[Any], SimulationPoint], values: Sequence[float | None]
    ) -> None:
        self.model, self.values, self._point_at = model, values, point_at

    @classmethod
    def alone(cls, point: SimulationPoint) -> "SweepStudy":
        return cls(point.problem.model, lambda _: point, [None])

    @property
    def expected_points(self) -> int:
        return len(self.values)

    def check(self) -> float:
        order = sorted(range(len(self.values)), key=lambda index: self.values[index] or 0.0)
        seconds = typical_seconds(lambda index: self.point({"index": index}).check(), order)
        return check_work(len(order) * seconds)

    def next_round(self, outcomes: Sequence[Outcome]) -> Sequence[Record]:
        return [] if outcomes else [{"index": index} for index in range(len(self.values))]

    def point(self, setting: Record) -> SimulationPoint:
        return self._point_at(self.values[setting["index"]])

    def result(self, outcomes: Sequence[Outcome]) -> Sweep:
        found = read_outcomes(Simulation, outcomes)
        return Sweep(
            tuple(replace(point, value=value) for point, value in zip(found, self.values, strict=True)),
            self.model.names,
            self.model.control_names,
            (*summarise([point.warnings for point in found]), *review_errors(outcomes)),
        )


def simulate(
    problem: Problem,
    method: Method = DEFAULT_METHOD,
    estimator: Estimator = DEFAULT_ESTIMATOR,
    *,
    ensemble: Ensemble | None = None,
    on_progress: OnProgress | None = None,
) -> Simulation:
    """Find how likely a problem's protocol is to succeed under noise.

    Parameters
    ----------
    problem : Problem
        The move. Its `conditions` give the noise, and say what counts as failure.
    method : Method, default `methods.Optimal()`
        Designs the protocol, for the problem's own model.
    estimator : Estimator, default `estimators.MonteCarlo()`
        `estimators.FokkerPlanck` samples nothing, in one coordinate. `estimators.Splitting` is for rare
        failures.
    ensemble : Ensemble, optional
        Equally likely models, which all play that protocol and share the estimator's trials. The noise may
        then be left out.
    on_progress : callable, optional
        Is told the share of the work that is done, from 0 to 1.

    Returns
    -------
    Simulation
        The success rate with its interval, and the cost. Times, states and costs are in the model's units.

    Raises
    ------
    EquishiftError
        If the problem has no protocol, the noise is missing, the estimator does not fit the model, or the
        work is past a limit. Its `detail` gives the cause and a remedy.

    Examples
    --------
    >>> from equishift import Conditions, Problem, Target, estimators, methods, models
    >>> noisy = Conditions(diffusion=1)
    >>> problem = Problem(models.Logistic(2, 1), Target(control=0.2), duration=1, conditions=noisy)
    >>> round(simulate(problem, methods.Universal(), estimators.FokkerPlanck()).success_rate, 3)
    0.92
    """
    return SweepStudy.alone(SimulationPoint(problem, method, estimator, ensemble)).run(on_progress).points[0]


def sweep(
    problem: Problem,
    field: str | Callable[[Problem, float], Problem],
    values: Iterable[float],
    method: Method = DEFAULT_METHOD,
    estimator: Estimator = DEFAULT_ESTIMATOR,
    *,
    ensemble: Ensemble | None = None,
    on_progress: OnProgress | None = None,
) -> Sweep:
    """Repeat `simulate` for several values of one thing, with the same random numbers.

    Parameters
    ----------
    problem : Problem
        The move, with its `conditions`.
    field : str or callable
        A dotted path of attributes, from the problem or from ``method`` or ``estimator``: ``"duration"``,
        ``"conditions.diffusion"``, ``"target.control"``, ``"method.max_failure"``, ``"estimator.seed"`` or
        ``"model.parameters.k"``. For anything else, a function that returns the problem for
        ``(problem, value)``.
    values : iterable of float
        What `field` is set to. A vector takes the value in every entry.
    method, estimator, ensemble, on_progress
        As for `simulate`.

    Returns
    -------
    Sweep
        A `Simulation` for each value. A value that has no answer spares the others.

    Raises
    ------
    EquishiftError
        If `field` names nothing, if no value has an answer, or if the work is past a limit.
    """
    numbers = as_array(list(values), "/sweep/values")
    if numbers.ndim != 1 or not len(numbers):
        raise InvalidRequestError("A sweep needs a flat list of values. Give at least 1.", "/sweep/values")
    point_at = partial(_varied, SimulationPoint(problem, method, estimator, ensemble), field)
    return SweepStudy(problem.model, point_at, numbers.tolist()).run(on_progress)


def _varied(
    point: SimulationPoint, field: str | Callable[[Problem, float], Problem], value: float
) -> SimulationPoint:
    if callable(field):
        return replace(point, problem=field(point.problem, value))
    path = field.split(".")
    varied: SimulationPoint = _with_value(
        point, path if path[0] in ("method", "estimator") else ["problem", *path], value
    )
    return varied


def _with_value(owner: Any, path: Sequence[str], value: float) -> Any:
    """Return a copy of a dataclass, or a model's sibling, that has `value` at the end of `path`."""
    if not path:
        return int(value) if isinstance(owner, int) and value.is_integer() else value
    name, *rest = path
    if isinstance(owner, ParametricModel) and name == "parameters" and len(rest) == 1:
        return owner.with_parameters({rest[0]: value})
    if not is_dataclass(owner) or isinstance(owner, type):
        raise InvalidRequestError(
            f"{name!r} cannot be set by a path. Give `field` as a function of the problem and the value.",
            _FIELD,
        )
    if name not in (known := [each.name for each in fields(owner)]):
        raise InvalidRequestError(f"`{type(owner).__name__}` has no {name!r}. {suggest(name, known)}", _FIELD)
    return replace(owner, **{name: _with_value(getattr(owner, name), rest, value)})

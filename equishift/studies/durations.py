"""The search for the cheapest duration that is safe enough, as rounds of simulations."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal

from equishift.arrays import as_positive
from equishift.errors import EquishiftError, InvalidRequestError, Notice
from equishift.methods import Given
from equishift.protocols.method import Method
from equishift.protocols.problem import Problem
from equishift.simulation.estimator import Estimator, Record
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.tallies import binomial_interval
from equishift.simulation.workload import Sampling
from equishift.studies.defaults import DEFAULT_ESTIMATOR, DEFAULT_METHOD
from equishift.studies.duration_search import MAX_DURATIONS, Candidate, DurationSearch
from equishift.studies.ensembles.ensemble import Ensemble
from equishift.studies.ensembles.members import is_noise_free
from equishift.studies.limits import check_work, typical_seconds
from equishift.studies.outcomes import read_outcomes, review_errors
from equishift.studies.results import Risk, Simulation
from equishift.studies.simulation import SimulationPoint
from equishift.studies.study import OnProgress, Outcome, Study

_SAMPLED_RESOLUTION, _EXACT_RESOLUTION = 1e-2, 1e-3
_USUAL_LATER_POINTS = 10
_NOTABLE_SAVING = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class TriedDuration(Risk):
    """The `Risk` at one duration of a search.

    Attributes
    ----------
    meets : bool
        Whether the safe end of its interval meets the success rate that was asked for.
    """

    duration: float
    meets: bool


@dataclass(frozen=True, eq=False)
class DurationChoice:
    """The duration to choose, and the curve of cost against risk.

    Attributes
    ----------
    duration : float or None
        The cheapest that meets the success rate; None, with a warning, if none does.
    safest_duration : float
        The one of least failure probability, judged on the upper end of its interval.
    cheapest, safest : TriedDuration
        The cost and the risk at those two.
    curve : tuple of TriedDuration
        Every duration that was tried, from the shortest to the longest.
    names, control_names : tuple of str
        The model's coordinates and controls.
    warnings : tuple of Notice
        The search's own, and those of the chosen duration.
    """

    duration: float | None
    safest_duration: float
    cheapest: TriedDuration | None
    safest: TriedDuration
    curve: tuple[TriedDuration, ...] = field(repr=False)
    names: tuple[str, ...]
    control_names: tuple[str, ...]
    warnings: tuple[Notice, ...]


class DurationStudy(Study[DurationChoice]):
    """Its points are `simulation` at one duration after another."""

    def __init__(
        self, simulation: SimulationPoint, min_success_rate: float, between: Sequence[float]
    ) -> None:
        if not 0 < min_success_rate < 1:
            raise InvalidRequestError(
                f"`min_success_rate` is {min_success_rate:g}. Give a share above 0 and below 1.",
                "/min_success_rate",
            )
        if len(between) != 2 or not as_positive(between[0], "/between") < as_positive(between[1], "/between"):
            raise InvalidRequestError(
                "The first duration must be shorter than the second. Give [shortest, longest].", "/between"
            )
        self.simulation = simulation
        is_sampled = isinstance(simulation.estimator, Sampling)
        self._search = DurationSearch(
            float(between[0]),
            float(between[1]),
            # In binary, 1 − 0.9 is below 0.1, and one failing member in ten would not meet a rate of 0.9.
            max_risk=float(1 - Decimal(repr(float(min_success_rate)))),
            resolution=_SAMPLED_RESOLUTION if is_sampled else _EXACT_RESOLUTION,
        )

    @property
    def expected_points(self) -> int:
        return len(self._search.first_round()) + _USUAL_LATER_POINTS

    def check(self) -> float:
        self._refuse_contradictions()
        first = self.next_round([])
        seconds = typical_seconds(lambda index: self.point(first[index]).check(), range(len(first)))
        return check_work(seconds * self.expected_points)

    def next_round(self, outcomes: Sequence[Outcome]) -> Sequence[Record]:
        return [{"duration": duration} for duration in self._durations(outcomes)[len(outcomes) :]]

    def point(self, setting: Record) -> SimulationPoint:
        return replace(
            self.simulation, problem=replace(self.simulation.problem, duration=setting["duration"])
        )

    def result(self, outcomes: Sequence[Outcome]) -> DurationChoice:
        search, model = self._search, self.simulation.problem.model
        tried = _candidates(self._durations(outcomes), outcomes)
        curve = {
            candidate.duration: TriedDuration(
                **{each.name: getattr(found, each.name) for each in fields(Risk) if each.name != "duration"},
                duration=candidate.duration,
                meets=search.meets(candidate),
            )
            for candidate, found in zip(tried, read_outcomes(Simulation, outcomes), strict=True)
        }
        best, safest = search.cheapest(tried), curve[search.safest(tried).duration]
        cheapest = curve[best.duration] if best else None
        own = self._warnings(len(tried), cheapest, safest)
        return DurationChoice(
            duration=cheapest.duration if cheapest else None,
            safest_duration=safest.duration,
            cheapest=cheapest,
            safest=safest,
            curve=tuple(curve[duration] for duration in sorted(curve)),
            names=model.names,
            control_names=model.control_names,
            warnings=(
                *own,
                *_review_means(cheapest, list(curve.values())),
                *(cheapest or safest).warnings,
                *review_errors(outcomes),
            ),
        )

    def _durations(self, outcomes: Sequence[Outcome]) -> list[float]:
        """Replay the search, and return the durations of the rounds so far and of the next one."""
        durations = self._search.first_round()
        while len(durations) <= len(outcomes):
            if not (more := self._search.next_round(_candidates(durations, outcomes))):
                break
            durations += more
        return durations

    def _refuse_contradictions(self) -> None:
        simulation, search = self.simulation, self._search
        estimator, window = simulation.estimator, simulation.conditions.window
        if isinstance(simulation.method, Given):
            raise InvalidRequestError(
                "A `given` curve has its own duration, so there is none to choose. Use another method.",
                "/method",
            )
        if window is not None and window < search.longest:
            raise InvalidRequestError(
                f"`window` is {window:g}, shorter than the longest duration, {search.longest:g}. "
                "Lengthen the window, or narrow `between`.",
                "/window",
            )
        if not isinstance(estimator, MonteCarlo) or (
            simulation.ensemble and is_noise_free(simulation.problem)
        ):
            return
        members = len(simulation.ensemble) if simulation.ensemble else 1
        trials = members * math.ceil(estimator.trials / members)
        if (least_risk := binomial_interval(0, trials)[1]) > search.max_risk:
            needed = math.ceil(trials * -math.log1p(-least_risk) / -math.log1p(-search.max_risk))
            raise InvalidRequestError(
                f"Even with no failure, {trials} trials show a success rate of only "
                f"{1 - least_risk:.9g}. Ask for well over {needed} trials, or use the estimator "
                "`fokker_planck` or `splitting`.",
                "/trials",
            )

    def _warnings(
        self, tried: int, cheapest: TriedDuration | None, safest: TriedDuration
    ) -> Iterator[Notice]:
        search = self._search
        if cheapest is None:
            low, high = safest.failure_interval or (1.0, 1.0)
            undecided = low <= search.max_risk
            remedy = "More trials may show that it does" if undecided else "Widen `between`, or ask for less"
            yield Notice(
                "no_duration_meets",
                f"No duration between {search.shortest:g} and {search.longest:g} is shown to meet the "
                f"success rate. The safest, {safest.duration:g}, fails with a probability of up to "
                f"{high:.3g}, against {search.max_risk:.3g} allowed. {remedy}.",
                "/min_success_rate",
            )
        elif cheapest.duration in (search.shortest, search.longest):
            message = (
                "The cheapest duration is at an end of `between`. One beyond it may be cheaper and as safe."
            )
            yield Notice("at_end_of_range", message, "/between")
        if tried >= MAX_DURATIONS:
            message = (
                f"The search stopped at its limit of {MAX_DURATIONS} durations. Narrow `between` to go on."
            )
            yield Notice("search_cut_short", message, "/between")


def find_duration(
    problem: Problem,
    min_success_rate: float,
    between: Sequence[float],
    method: Method = DEFAULT_METHOD,
    estimator: Estimator = DEFAULT_ESTIMATOR,
    *,
    ensemble: Ensemble | None = None,
    on_progress: OnProgress | None = None,
) -> DurationChoice:
    """Find the cheapest duration whose protocol succeeds often enough, and the safest one.

    Neither cost nor risk is assumed monotonic. The search scans the range evenly in the logarithm, and then
    closes in on the best places.

    Parameters
    ----------
    problem : Problem
        The move, with its `conditions`. Its own `duration`, if it has one, is not used.
    min_success_rate : float
        Above 0 and below 1. A duration meets it only if the safe end of its interval does.
    between : pair of float
        The shortest and the longest duration to consider, in the model's unit of time.
    method, estimator, ensemble, on_progress
        As for `simulate`.

    Returns
    -------
    DurationChoice
        The two durations, and the cost and the risk of every one that was tried.

    Raises
    ------
    EquishiftError
        If no duration has a protocol, the trials are too few ever to show the rate, the method is `Given`,
        or the work is past a limit.
    """
    simulation = SimulationPoint(problem, method, estimator, ensemble)
    return DurationStudy(simulation, min_success_rate, between).run(on_progress)


def _review_means(cheapest: TriedDuration | None, curve: Sequence[TriedDuration]) -> Iterator[Notice]:
    """Warn if the mean cost would choose another duration than `cost`, which the method minimised, did."""
    means = [(each.mean_cost, each.duration) for each in curve if each.meets and each.mean_cost is not None]
    if cheapest is None or cheapest.mean_cost is None:
        return
    least, duration = min(means)
    if cheapest.mean_cost - least > _NOTABLE_SAVING * abs(cheapest.mean_cost):
        message = (
            f"Durations are ranked by `cost`, which leaves out the noise. With it, {cheapest.duration:g} "
            f"costs {cheapest.mean_cost:.4g} on average, and {duration:g}, which is safe enough too, only "
            f"{least:.4g}. Choose from `curve` by `mean_cost`, or let the method `stochastic` minimise it."
        )
        yield Notice("cheaper_on_average", message, "/method")


def _candidates(durations: Sequence[float], outcomes: Sequence[Outcome]) -> list[Candidate]:
    return [
        Candidate(duration, math.inf, math.inf)
        if isinstance(outcome, EquishiftError)
        else Candidate(
            duration, math.inf if outcome["cost"] is None else outcome["cost"], outcome["failure_interval"][1]
        )
        for duration, outcome in zip(durations, outcomes, strict=False)
    ]

"""A search for a duration, as rounds of simulations."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

from equishift.errors import InvalidRequestError, Notice
from equishift.simulation.durations import MAX_DURATIONS, Candidate, DurationSearch
from equishift.simulation.estimator import Record
from equishift.simulation.tallies import binomial_interval
from schemas.studies.defaults import canonical_experiment
from schemas.studies.durations import DurationsRequest
from schemas.studies.limits import check_work, typical_seconds
from schemas.studies.records import notice_records, plain, raise_if_all_failed, summary_warnings
from schemas.studies.simulation_point import SimulationPoint
from schemas.studies.simulations import RiskOut
from schemas.study import QueuedStudy as Study

_RESOLUTION = {"fokker_planck": 1e-3, "monte_carlo": 1e-2, "splitting": 1e-2}
_USUAL_LATER_POINTS = 10


class DurationStudy(Study):
    """Its points are those of simulations, so the two share their cache."""

    kind = "durations"

    def __init__(self, spec: Record) -> None:
        self._spec = spec

    @classmethod
    def of(cls, request: DurationsRequest) -> "DurationStudy":
        return cls({"kind": cls.kind, **canonical_experiment(request, varying="duration")})

    @property
    def spec(self) -> Record:
        return self._spec

    @property
    def expected_points(self) -> int:
        return len(self._search.first_round()) + _USUAL_LATER_POINTS

    def check(self) -> float:
        self._refuse_contradictions()
        durations = self._search.first_round()
        seconds = typical_seconds(lambda index: self._point(durations[index]).check(), range(len(durations)))
        return check_work(seconds * self.expected_points)

    def next_points(self, outcomes: Sequence[Record]) -> Sequence[SimulationPoint]:
        return [self._point(duration) for duration in self._durations(outcomes)[len(outcomes) :]]

    def result(self, outcomes: Sequence[Record]) -> Record:
        raise_if_all_failed(outcomes)
        search, empty = self._search, plain(RiskOut())
        tried = _candidates(self._durations(outcomes), outcomes)
        curve: dict[float, Record] = {
            each.duration: {field: outcome.get(field, default) for field, default in empty.items()}
            | {"duration": each.duration, "meets": search.meets(each)}
            for each, outcome in sorted(zip(tried, outcomes, strict=True), key=lambda pair: pair[0].duration)
        }
        cheapest, safest = search.cheapest(tried), search.safest(tried)
        failures = [each for each in summary_warnings(outcomes) if each["code"] == "points_failed"]
        own = notice_records(self._warnings(tried, cheapest, curve[safest.duration]))
        return {
            "duration": cheapest and cheapest.duration,
            "safest_duration": safest.duration,
            "cheapest": cheapest and curve[cheapest.duration],
            "safest": curve[safest.duration],
            "curve": list(curve.values()),
            "estimator": self._spec["estimator"],
            "warnings": own + curve[(cheapest or safest).duration]["warnings"] + failures,
        }

    @cached_property
    def _search(self) -> DurationSearch:
        shortest, longest = self._spec["between"]
        max_risk = 1 - self._spec["min_success_rate"]
        return DurationSearch(shortest, longest, max_risk, _RESOLUTION[self._spec["estimator"]])

    def _point(self, duration: float) -> SimulationPoint:
        return SimulationPoint.of(self._spec | {"duration": duration})

    def _durations(self, outcomes: Sequence[Record]) -> list[float]:
        """Replay the search, and return the durations of the rounds so far and of the next one."""
        durations = self._search.first_round()
        while len(durations) <= len(outcomes):
            if not (more := self._search.next_round(_candidates(durations, outcomes))):
                break
            durations += more
        return durations

    def _refuse_contradictions(self) -> None:
        spec, search = self._spec, self._search
        if spec["method"]["kind"] == "given":
            raise InvalidRequestError(
                "A `given` curve has its own duration, so there is none to choose. Use another method.",
                "/method",
            )
        if spec["window"] is not None and spec["window"] < search.longest:
            raise InvalidRequestError(
                f"`window` is {spec['window']:g}, shorter than the longest duration, {search.longest:g}. "
                "Lengthen the window, or narrow `between`.",
                "/window",
            )
        least_risk = binomial_interval(0, spec["trials"])[1]
        if spec["estimator"] == "monte_carlo" and least_risk > search.max_risk:
            needed = math.ceil(spec["trials"] * -math.log1p(-least_risk) / -math.log1p(-search.max_risk))
            raise InvalidRequestError(
                f"Even with no failure, {spec['trials']} trials show a success rate of only "
                f"{1 - least_risk:.9g}. Ask for well over {needed} trials, or use the estimator "
                "`fokker_planck` or `splitting`.",
                "/trials",
            )

    def _warnings(
        self, tried: Sequence[Candidate], cheapest: Candidate | None, safest: Record
    ) -> Iterator[Notice]:
        search = self._search
        if cheapest is None:
            undecided = safest["failure_interval"][0] <= search.max_risk
            remedy = "More trials may show that it does" if undecided else "Widen `between`, or ask for less"
            yield Notice(
                "no_duration_meets",
                f"No duration between {search.shortest:g} and {search.longest:g} is shown to meet the "
                f"success rate. The safest, {safest['duration']:g}, fails with a probability of up to "
                f"{safest['failure_interval'][1]:.3g}, against {search.max_risk:.3g} allowed. {remedy}.",
                "/min_success_rate",
            )
        elif cheapest.duration in (search.shortest, search.longest):
            message = (
                "The cheapest duration is at an end of `between`. One beyond it may be cheaper and as safe."
            )
            yield Notice("at_end_of_range", message, "/between")
        if len(tried) >= MAX_DURATIONS:
            message = (
                f"The search stopped at its limit of {MAX_DURATIONS} durations. Narrow `between` to go on."
            )
            yield Notice("search_cut_short", message, "/between")


def _candidates(durations: Sequence[float], outcomes: Sequence[Record]) -> list[Candidate]:
    return [
        Candidate(duration, math.inf, math.inf)
        if outcome.get("error")
        else Candidate(
            duration, math.inf if outcome["cost"] is None else outcome["cost"], outcome["failure_interval"][1]
        )
        for duration, outcome in zip(durations, outcomes, strict=False)
    ]

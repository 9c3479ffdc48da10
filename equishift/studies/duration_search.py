"""The search for the cheapest duration that is safe enough. Neither risk nor cost need be monotonic."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

MAX_DURATIONS = 80

_PER_DECADE = 5
_FIRST_DURATIONS = (13, 31)
_COARSE = 0.03
"""Cost and risk are flat about a minimum, so its place is needed only to this share."""
_MAX_DIPS = 3


@dataclass(frozen=True)
class Candidate:
    """A duration that was tried. Without a protocol, its cost and its risk are infinite."""

    duration: float
    cost: float
    risk: float
    """The upper end of the failure probability's interval."""


@dataclass(frozen=True)
class DurationSearch:
    """Scan the range evenly in the logarithm, then close in on the best places that the scan shows.

    A safe stretch narrower than the scan's spacing is found only if the risk dips towards it.
    """

    shortest: float
    longest: float
    max_risk: float
    resolution: float
    """The share to which the edge of a safe stretch is placed."""

    def first_round(self) -> list[float]:
        decades = math.log10(self.longest) - math.log10(self.shortest)
        count = int(np.clip(math.ceil(_PER_DECADE * decades) + 1, *_FIRST_DURATIONS))
        return sorted({self.shortest, self.longest, *_between(self.shortest, self.longest, count - 2)})

    def next_round(self, tried: Iterable[Candidate]) -> list[float]:
        """Return the durations to try next, or none when the search is complete."""
        curve = sorted(tried, key=lambda each: each.duration)
        gaps = dict.fromkeys([*self._gaps_by_cost(curve), *self._gaps_by_risk(curve)])
        durations = [
            each for gap in gaps for each in _between(curve[gap].duration, curve[gap + 1].duration, 2)
        ]
        return durations[: MAX_DURATIONS - len(curve)]

    def meets(self, candidate: Candidate) -> bool:
        return candidate.risk <= self.max_risk

    def cheapest(self, tried: Iterable[Candidate]) -> Candidate | None:
        """Return the cheapest candidate that is safe enough, and the safest of those that cost the same."""
        return min(
            filter(self.meets, tried), key=lambda each: (each.cost, each.risk, each.duration), default=None
        )

    def safest(self, tried: Iterable[Candidate]) -> Candidate:
        """Return the candidate of least risk, and the cheapest of those that are as safe."""
        return min(tried, key=lambda each: (each.risk, each.cost, each.duration))

    def _gaps_by_cost(self, curve: Sequence[Candidate]) -> Iterable[int]:
        """Yield the gaps, by their left ends, that may hide a safe duration cheaper than the best."""
        best = self.cheapest(curve)
        if best is None:
            return
        costs = [each.cost for each in curve]
        for index, here in enumerate(curve):
            for gap, other in _neighbours(curve, index) if self.meets(here) else ():
                width = abs(math.log(other.duration / here.duration))
                promising = other.cost < best.cost or (here is best and other.risk == math.inf)
                holds_edge = promising and not self.meets(other) and width > self.resolution
                if holds_edge or (here is best and width > _COARSE and _is_dip(costs, index)):
                    yield gap

    def _gaps_by_risk(self, curve: Sequence[Candidate]) -> Iterable[int]:
        """Yield the gaps beside the deepest dips in risk: the safest, and those that would be cheaper."""
        best, safest = self.cheapest(curve), self.safest(curve)
        risks = [each.risk for each in curve]
        dips = [
            index
            for index, each in enumerate(curve)
            if _is_dip(risks, index) and (each is safest or best is None or each.cost < best.cost)
        ]
        for index in sorted(dips, key=risks.__getitem__)[:_MAX_DIPS]:
            for gap, other in _neighbours(curve, index):
                if abs(math.log(other.duration / curve[index].duration)) > _COARSE:
                    yield gap


def _neighbours(curve: Sequence[Candidate], index: int) -> list[tuple[int, Candidate]]:
    """Return the gaps on either side of a candidate, each with the candidate at its other end."""
    return [(min(index, other), curve[other]) for other in (index - 1, index + 1) if 0 <= other < len(curve)]


def _is_dip(values: Sequence[float], index: int) -> bool:
    """Tell whether a value inside the list is below both of its neighbours."""
    return 0 < index < len(values) - 1 and values[index - 1] > values[index] < values[index + 1]


def _between(low: float, high: float, count: int) -> list[float]:
    """Return up to `count` durations strictly between two others, rounded so that they read well."""
    rounded = {float(f"{each:.5g}") for each in np.geomspace(low, high, count + 2)[1:-1]}
    return sorted(each for each in rounded if low < each < high)

"""Splitting on rare failures in two nonlinear coordinates, against a Fokker–Planck solve on the plane.

Each case runs once, with its own seed, and with the fewest trials that splitting accepts.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.harness import print_machine, print_table
from benchmarks.plane_reference import failure_probability
from benchmarks.splitting_cases import Case, cases
from equishift.simulation.splitting import Splitting


class Outcome(NamedTuple):
    family: str
    is_covered: bool
    is_warned: bool
    factor: float
    """By which the estimate is off, either way."""


def compare(every: list[Case], outcomes: list[Outcome]) -> Iterator[list[object]]:
    for seed, case in enumerate(every):
        exact, error = failure_probability(case.plane)
        began = time.process_time()
        estimate = Splitting(trials=1, seed=seed).estimate(case.experiment)
        seconds = time.process_time() - began
        ratio, low, high = (
            each / exact for each in (estimate.failure_probability, *estimate.failure_interval)
        )
        codes = ", ".join(notice.code for notice in estimate.warnings)
        outcomes.append(
            Outcome(case.family, low <= 1 <= high, bool(codes), max(ratio, 1 / max(ratio, 1e-300)))
        )
        interval = f"{ratio:.2f} ({low:.2f} to {high:.2f})"
        yield [case.name, exact, f"{error:.1%}", interval, estimate.trials, seconds, codes]


def summary(outcomes: list[Outcome]) -> Iterator[list[object]]:
    for family in [*dict.fromkeys(each.family for each in outcomes), "all"]:
        own = [each for each in outcomes if family in (each.family, "all")]
        worst = max((each.factor for each in own if not each.is_warned), default=1.0)
        yield [
            family,
            len(own),
            sum(each.is_covered for each in own),
            sum(each.is_warned for each in own),
            worst,
        ]


def main() -> None:
    print_machine()
    every, outcomes = cases(), []
    Splitting(trials=1).plan(every[1].experiment)
    header = ["Case", "Reference", "Its error", "Estimate over reference", "Trials", "Seconds", "Warnings"]
    print_table("Rare failures in two coordinates", header, compare(every, outcomes))
    header = ["Kind", "Cases", "Intervals that cover", "Warned", "Largest factor without a warning"]
    print_table("Coverage of splitting", header, summary(outcomes))


if __name__ == "__main__":
    main()

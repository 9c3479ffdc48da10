"""The bias of the default time step, and how often intervals cover: python -m benchmarks.simulation_bias"""

from collections.abc import Iterator, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_machine, print_table
from equishift.simulation.experiment import Experiment
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.splitting import Splitting
from tests.support.experiments import LOGISTIC_REFERENCES, logistic_step, seeded_repeats, share_covering
from tests.support.hard_experiments import CASES, FORMULA_CASES, RARE_CASES

GAIN = 9
"""A step 3 times the default has this many times its bias, which fewer trials can resolve."""
FIRST_ORDER = {"blow-up", "cusp", "step in the force"}
"""Here it takes a step 9 times the default."""
SET_BY_THE_PROTOCOL = {"fast oscillation", "200 jumps", "brief pulse", "saturating inducer"}
"""Here a longer step says nothing about the default ones."""

Sampler = type[MonteCarlo] | type[Splitting]


def bias(sampler: Sampler, case: Experiment, exact: float, step: float | None, seconds: float) -> np.ndarray:
    """Return the relative error of an estimate that takes about `seconds`, and its 95% half-width."""
    trials = int(1e5 * seconds / sampler(10**5, 0, step).plan(case).seconds)
    estimate = sampler(trials, 1, step).estimate(case)
    return np.array([estimate.failure_probability - exact, np.ptp(estimate.failure_interval) / 2]) / exact


def biases(sampler: Sampler, cases: dict[str, Experiment], seconds: float) -> Iterator[Sequence[object]]:
    for name, case in cases.items():
        exact, settings = FokkerPlanck().estimate(case).failure_probability, sampler().plan(case).settings
        found = [bias(sampler, case, exact, None, seconds * (2 if name in SET_BY_THE_PROTOCOL else 1))]
        if name not in SET_BY_THE_PROTOCOL:
            step = settings["time_step"] * (GAIN if name in FIRST_ORDER else GAIN**0.5)
            found.append(bias(sampler, case, exact, step, seconds) / GAIN)
        cells = [f"{100 * error:+.2f} ± {100 * width:.2f}" for error, width in found]
        yield [name, exact, settings["steps"], *[*cells, ""][:2]]


def coverage() -> Iterator[Sequence[object]]:
    case, exact, repeats = logistic_step(1, 1), LOGISTIC_REFERENCES[1, 1], 1000
    intervals = [each.failure_interval for each in seeded_repeats(MonteCarlo(2000), case, repeats)]
    yield [exact, 2000, repeats, f"{share_covering(intervals, exact):.1%}"]


def main() -> None:
    print_machine()
    header = ["Case", "Failure", "Steps", "Bias, %", "From a longer step, %"]
    with threadpool_limits(1):
        print_table("The default step: Monte Carlo", header, biases(MonteCarlo, CASES | FORMULA_CASES, 0.4))
        print_table("The default step: splitting", header, biases(Splitting, RARE_CASES, 1.5))
        print_table(
            "Coverage of Monte Carlo's interval", ["Failure", "Trials", "Seeds", "Covered"], coverage()
        )


if __name__ == "__main__":
    main()

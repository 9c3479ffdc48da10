"""The bias of the default time step, and how often intervals cover: python -m benchmarks.simulation_bias"""

from collections.abc import Iterator, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_machine, print_table, verdict
from equishift.simulation.experiment import Experiment
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.splitting import Splitting
from tests.support.experiments import LOGISTIC_REFERENCES, logistic_step
from tests.support.hard_experiments import CASES, RARE_CASES

BOUND = 0.005
GAIN = 9
"""A step 3 times the default has this many times its bias, which fewer trials can resolve."""
FIRST_ORDER = {"blow-up"}
"""Here it takes a step 9 times the default."""
SET_BY_THE_PROTOCOL = {"fast oscillation", "200 jumps", "brief pulse"}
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
        found = [bias(sampler, case, exact, None, seconds * (4 if name in SET_BY_THE_PROTOCOL else 1))]
        if name not in SET_BY_THE_PROTOCOL:
            step = settings["time_step"] * (GAIN if name in FIRST_ORDER else GAIN**0.5)
            found.append(bias(sampler, case, exact, step, seconds) / GAIN)
        cells = [f"{100 * error:+.2f} ± {100 * width:.2f}" for error, width in found]
        is_within = any(abs(error) + width < BOUND for error, width in found)
        is_outside = any(abs(error) - width > BOUND for error, width in found)
        outcome = verdict(not is_outside) if is_within or is_outside else "not resolved"
        yield [name, exact, settings["steps"], *[*cells, ""][:2], outcome]


def coverage() -> Iterator[Sequence[object]]:
    for sampler, trials, diffusion, repeats in (MonteCarlo, 2000, 1.0, 1000), (Splitting, 1, 0.1, 200):
        case, exact = logistic_step(diffusion, 1), LOGISTIC_REFERENCES[diffusion, 1]
        estimates = [sampler(trials, seed).estimate(case) for seed in range(repeats)]
        covered = np.mean(
            [each.failure_interval[0] <= exact <= each.failure_interval[1] for each in estimates]
        )
        error = 2 * np.sqrt(0.95 * 0.05 / repeats)
        yield [
            sampler.__name__,
            exact,
            estimates[0].trials,
            repeats,
            f"{covered:.1%}",
            verdict(covered > 0.95 - error),
        ]


def main() -> None:
    print_machine()
    header = ["Case", "Failure", "Steps", "Bias, %", "From a longer step, %", "Under 0.5%"]
    with threadpool_limits(1):
        print_table("The default step: Monte Carlo", header, biases(MonteCarlo, CASES, 1.0))
        print_table("The default step: splitting", header, biases(Splitting, RARE_CASES, 3.0))
        header = ["Estimator", "Failure", "Trials", "Seeds", "Covered", "About 95%"]
        print_table("Coverage of the intervals", header, coverage())


if __name__ == "__main__":
    main()

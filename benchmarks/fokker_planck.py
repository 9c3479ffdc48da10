"""The accuracy and the time of the Fokker–Planck estimator, against known failure probabilities."""

import time

from benchmarks.harness import best_seconds, print_machine, print_table
from equishift.simulation.experiment import Experiment
from equishift.simulation.fokker_planck import FokkerPlanck
from tests.support.experiments import LOGISTIC_REFERENCES, decay, logistic_step


def row(name: str, experiment: Experiment, exact: float) -> list[object]:
    estimate = FokkerPlanck().estimate(experiment)
    seconds = best_seconds(lambda: FokkerPlanck().estimate(experiment), 2, time.process_time)
    error = abs(estimate.failure_probability / exact - 1)
    bound = (estimate.error_estimate or 0.0) / exact
    return [name, exact, f"{error:.0e}", f"{bound:.0e}", seconds]


def main() -> None:
    cases = [
        (f"logistic, D={diffusion:g}, τ={duration:g}", logistic_step(diffusion, duration), exact)
        for (diffusion, duration), exact in LOGISTIC_REFERENCES.items()
    ]
    cases += [
        (f"F = −q, D={diffusion:g}, τ={duration:g}", *decay(1, diffusion, duration))
        for diffusion, duration in ((3e-3, 1), (1e-4, 2.7))
    ]
    print_machine()
    header = ["Case", "Exact", "Relative error", "Its own bound", "Seconds"]
    print_table("Fokker–Planck", header, (row(*case) for case in cases))


if __name__ == "__main__":
    main()

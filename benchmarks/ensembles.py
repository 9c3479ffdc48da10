"""What an ensemble costs: up to 1,000 members of 100 trials, against one model with all their trials."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import print_machine, print_table
from equishift import Conditions, Ensemble, Problem, Start, Target, estimators, methods, models, simulate
from equishift.costs import Effort
from equishift.protocols.method import Method
from tests.support import gut

MEMBERS, TRIALS_EACH, SCATTER = 1000, 100, 0.05
GUT_MEMBERS = 200
"""Fewer, since its trials are long."""


def scattered(members: int = MEMBERS, **nominal: object) -> list[dict[str, object]]:
    random = np.random.default_rng(0)
    return [
        {name: value * random.normal(1, SCATTER, np.shape(value) or None) for name, value in nominal.items()}
        for _ in range(members)
    ]


def cases() -> Iterator[tuple[str, Problem, Method, tuple]]:
    well = models.ExpressionModel("q", "a*q - b*q^3", {"a": 1, "b": 1})
    crossing = Problem(well, Target(state=1), start=Start(state=-1), conditions=Conditions(diffusion=0.05))
    yield (
        "double well",
        crossing,
        methods.Given([0, 0, 3, 3, 5], [0, 0.8, 0.8, 0, 0]),
        (well, scattered(a=1, b=1)),
    )

    rates = {"a": 156.25, "b": 15.6}
    drift = ["a/(1 + V^2.5) - U", "b/(1 + U/(1 + I)^2) - V"]
    toggle = models.ExpressionModel(["U", "V"], drift, rates, controls="I", nonnegative=True)
    noise = Conditions(diffusion=0.01, noise="environmental")
    flip = Problem(
        toggle, Target(0, [0.33, 11.7]), cost=Effort(), start=Start(state=[156, 0.1]), conditions=noise
    )
    yield (
        "toggle switch",
        flip,
        methods.Given([0, 0, 8, 8, 12], [0, 8, 8, 0, 0]),
        (toggle, scattered(**rates)),
    )

    if gut.INTERACTIONS.exists():
        fit = {name: np.array(gut.gut_request()[name]) for name in ("growth_rates", "interactions")}
        shared = {
            "controls": [models.Perturbation("transplant", inflow=np.divide(gut.HEALTHY, sum(gut.HEALTHY)))]
        }
        cure = Problem(
            models.LotkaVolterra(**fit, **shared),
            Target(0, gut.HEALTHY),
            cost=Effort(),
            start=Start(state=gut.DIFFICILE),
            conditions=Conditions(diffusion=0.001, noise="environmental"),
        )
        doses = methods.Given([0, 0, 3, 3, 30], [0, 2, 2, 0, 0])
        yield "gut, 11 species", cure, doses, (models.LotkaVolterra, scattered(GUT_MEMBERS, **fit), shared)


def row(name: str, problem: Problem, method: Method, ensemble: tuple) -> list[object]:
    build, parameters, *shared = ensemble

    def seconds(trials: int, members: int) -> float:
        """Building the members' models, and finding their ends, are counted too."""
        began = time.process_time()
        own = Ensemble(build, parameters[:members], *shared) if members else None
        simulate(problem, method, estimators.MonteCarlo(trials), ensemble=own)
        return time.process_time() - began

    seconds(100, 0)
    seconds(100, 2)
    members = len(parameters)
    one, many = seconds(members * TRIALS_EACH, 0), seconds(members * TRIALS_EACH, members)
    return [name, members, one, many, many / one]


def main() -> None:
    print_machine()
    header = ["Model", "Members", "One model (s)", f"{TRIALS_EACH} trials of each member (s)", "Ratio"]
    print_table("Ensembles", header, (row(*case) for case in cases()))


if __name__ == "__main__":
    main()

"""How soon a sampled design and a JAX scan with optax reach the same checked cost and risk, on one core."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from benchmarks import designs_peer
from benchmarks.harness import print_machine, print_table
from equishift import Protocol, estimators, methods, simulate
from equishift.protocols.method import Design
from equishift.stochastic.sampled.descent import ChainState
from equishift.stochastic.sampled.frame import Frame
from equishift.studies.designs.checks import Checking
from equishift.studies.designs.study import DesignStudy
from equishift.studies.designs.task import DesignTask, Ready
from equishift.studies.ensembles.members import Members
from equishift.studies.records import from_record
from schemas.studies import DesignRequest
from tests.support.designs import gut_design, inertial_erasure
from tests.support.gut import INTERACTIONS
from workers.warm_up import warm_up

GUT_CAP, GUT_NOISE = 0.2, 0.002
Stop = tuple[float, Protocol]
"""The processor seconds so far, and the protocol that they have given."""


class Stops(DesignStudy):
    """The search alone. Its result is the best protocol after each round, all that went before included."""

    def __init__(self, task: DesignTask) -> None:
        super().__init__(task)
        self._began, self._stops = time.process_time(), []

    def next_round(self, outcomes):
        if outcomes and "candidates" in outcomes[-1]:
            frame = from_record(Frame, next(each["frame"] for each in outcomes if "frame" in each))
            best = from_record(ChainState, outcomes[-1]["candidates"][0])
            self._stops.append(
                (time.process_time() - self._began, frame.protocol(self.task.move, best.variables))
            )
        settings = super().next_round(outcomes)
        return [] if settings[0]["point"] == "check" else settings

    def result(self, outcomes) -> list[Stop]:
        return self._stops


def peer_stops(
    run: Callable[[int], Iterator[np.ndarray]], curve: Callable, lengths: tuple[int, ...]
) -> Iterator[Stop]:
    """Yield the end of a whole run of each length, with its own schedule, its compilation included."""
    for steps in lengths:
        began = time.process_time()
        *_, values = run(steps)
        yield time.process_time() - began, curve(values)


def compare(title: str, task: DesignTask, theirs: Iterator[Stop], trials: int, step: float) -> None:
    def checked(who: str, stops: Iterator[Stop]) -> Iterator[list[object]]:
        for seconds, protocol in list(stops):
            problem, estimator = (
                replace(task.problem, arrival="relax"),
                estimators.MonteCarlo(trials, 1, step),
            )
            point = simulate(problem, Ready(Design(protocol)), estimator, ensemble=task.ensemble)
            cost = "" if task.is_safest else point.cost
            yield [
                who,
                seconds,
                cost,
                point.failure_probability,
                "{:.3g} to {:.3g}".format(*point.failure_interval),
            ]

    rows = [*checked("Equishift", Stops(task).run()), *checked("JAX", theirs)]
    print_table(title, ["Search", "Seconds", "Cost", "Checked failure", "Interval"], rows)


def erasure() -> None:
    task = DesignTask(inertial_erasure(), methods.Stochastic(minimise="failure"), Checking())

    def curve(values: np.ndarray) -> Protocol:
        time = np.concatenate([[0], np.linspace(0, np.pi, len(values)), [np.pi]])
        return Protocol(time, np.vstack([[0, 5], values, [0, 5]]))

    compare(
        "The inertial erasure", task, peer_stops(designs_peer.erasure, curve, (500, 2500)), 150_000, 0.015
    )


def gut() -> None:
    task = DesignRequest(**gut_design(200, GUT_CAP, GUT_NOISE)).task()
    members = Members.find(task.ensemble, task.nominal, task.problem)
    lost, start = len(members.errors) / 200, np.zeros((30, 2))
    start[:3, 1] = 2

    def run(steps: int) -> Iterator[np.ndarray]:
        return designs_peer.gut(
            steps, list(members), GUT_NOISE, (task.certificate.aim - lost) / (1 - lost), start
        )

    def curve(doses: np.ndarray) -> Protocol:
        return Protocol.staircase(np.arange(31.0), doses, np.zeros(2), np.zeros(2))

    compare(
        f"The gut model over 200 members, with a cap of {GUT_CAP}",
        task,
        peer_stops(run, curve, (40, 160)),
        6400,
        0.04,
    )


def main() -> None:
    print_machine()
    warm_up()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    erasure()
    if INTERACTIONS.exists():
        gut()


if __name__ == "__main__":
    main()

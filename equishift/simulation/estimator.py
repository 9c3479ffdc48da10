"""What every estimator provides: work that splits into shards, which any process can run."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from equishift.arrays import Array
from equishift.errors import EquishiftError, Notice
from equishift.simulation.experiment import Experiment

Record = dict[str, Any]
"""Plain JSON data with finite numbers, which survives a round trip through JSON bit for bit."""


@dataclass(frozen=True)
class Plan:
    """How an estimate is split. It follows from the request alone, never from clocks or machines."""

    shards: int
    seconds: float
    """A rough figure for all shards on one core, from a count of operations."""
    settings: Record = field(default_factory=dict)
    """Whatever the estimator settled once for all shards, such as the time step."""


@dataclass(frozen=True, eq=False)
class WorkDistribution:
    """The work done on the surviving trials."""

    mean: float
    std: float
    edges: Array
    counts: Array
    samples: Array | None = None
    """The work of the first trials, through the whole window whatever their fate."""
    free_energy: float | None = None
    """Jarzynski's ΔF = −kT·ln⟨exp(−W/kT)⟩ over all trials, in the units of the energy."""
    free_energy_interval: tuple[float, float] | None = None
    """At 95%."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A failure probability, and whatever else the estimator saw."""

    failure_probability: float
    failure_interval: tuple[float, float]
    """A 95% interval, or for a deterministic estimator the value give or take its error estimate."""
    trials: int
    time_step: float
    error_estimate: float | None = None
    time: Array | None = None
    """The times of the rows of `survival`, `mean` and `std`."""
    survival: Array | None = None
    failures_by_coordinate: Array | None = None
    """For each coordinate, the trials in which it was the first to be absorbed; whole for Monte Carlo."""
    blown_up: int | None = None
    outside_basin: int | None = None
    mean: Array | None = None
    std: Array | None = None
    work: WorkDistribution | None = None
    warnings: tuple[Notice, ...] = ()
    outside_final: int | None = None
    """The trials that survived, but ended outside the final bounds. They are not in `outside_basin`."""
    member_trials: Array | None = None
    """For each member of an ensemble, the trials that it has run."""
    member_failures: Array | None = None
    """For each member, the trials that failed in any way."""
    member_blown_up: Array | None = None
    member_errors: Mapping[int, EquishiftError] = field(default_factory=dict)
    """Why some members could not be simulated. They have no trials, and no part in the other fields."""


Question = TypeVar("Question")
Answer = TypeVar("Answer")


class Sharded(ABC, Generic[Question, Answer]):
    """A computation in shards, whose tallies merge in order."""

    @abstractmethod
    def check(self, question: Question, /) -> float:
        """Refuse, within milliseconds, what cannot be done; else return rough seconds on one core."""

    @abstractmethod
    def plan(self, question: Question, /) -> Plan:
        """Settle the time step and the split into shards of a few seconds at most."""

    @abstractmethod
    def run(self, question: Question, plan: Plan, shard: int, /) -> Record:
        """Return the tally of one shard. The same arguments always give the same tally."""

    @abstractmethod
    def merge(self, total: Record, tally: Record) -> Record:
        """Add the next shard's tally to the total of those before it, without growing with the trials."""

    @abstractmethod
    def conclude(self, question: Question, plan: Plan, total: Record, /) -> Answer:
        """Return the estimate from the total of the first shards, or of all of them."""

    def estimate(self, question: Question, /) -> Answer:
        """Run every shard in this process."""
        self.check(question)
        plan = self.plan(question)
        total = self.run(question, plan, 0)
        for shard in range(1, plan.shards):
            total = self.merge(total, self.run(question, plan, shard))
        return self.conclude(question, plan, total)


class Estimator(Sharded[Experiment, Estimate]):
    """A way to find an experiment's failure probability."""

"""What a design is asked for, and all that any of its rounds rebuilds from that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from equishift.arrays import Array
from equishift.costs import Lagrangian
from equishift.equilibria import Equilibrium
from equishift.errors import InvalidRequestError
from equishift.overflow import tolerating_overflow
from equishift.protocols.method import Design, Method
from equishift.protocols.move import Move
from equishift.protocols.problem import Problem
from equishift.protocols.protocol import Protocol
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.mean_cost import MeanCost
from equishift.simulation.setup import experiment_of
from equishift.stochastic.method import Stochastic
from equishift.studies.designs.checks import Certificate, Checking, plan_certificate
from equishift.studies.ensembles.ensemble import Ensemble
from equishift.studies.ensembles.members import Members, conditions_for_members, is_noise_free
from equishift.studies.records import pack, unpack

_MOST_EXACT_MEMBERS = 8
"""The exact solver carries a density for each member, so more of them are sampled."""


@dataclass(frozen=True, eq=False)
class DesignTask:
    """One protocol for `problem`, or for all members of `ensemble`, to be checked as `checking` says."""

    problem: Problem
    method: Method
    checking: Checking
    ensemble: Ensemble | None = None

    @cached_property
    @tolerating_overflow()
    def move(self) -> Move:
        problem = self.method.complete(self.problem)
        if self.ensemble:
            problem = replace(problem, conditions=conditions_for_members(problem))
        return Move.from_problem(problem, self.method.crosses_folds)

    @cached_property
    def nominal(self) -> Experiment:
        """The ramp on the problem's own model."""
        return experiment_of(self.move, self.move.ramp)

    @cached_property
    def cost(self) -> MeanCost:
        return MeanCost(self.move, self.nominal.noise)

    @property
    def cap(self) -> float | None:
        return self.method.max_failure if isinstance(self.method, Stochastic) else None

    @property
    def is_safest(self) -> bool:
        return isinstance(self.method, Stochastic) and self.method.minimise == "failure"

    @cached_property
    def is_noise_free(self) -> bool:
        return is_noise_free(self.problem)

    @cached_property
    def may_be_exact(self) -> bool:
        """Whether the exact solver is to be tried."""
        is_few = not self.ensemble or len(self.ensemble) <= _MOST_EXACT_MEMBERS
        return is_few and not self.is_noise_free and not Stochastic.needs_sampling(self.move)

    @cached_property
    def certificate(self) -> Certificate:
        if self.is_noise_free:
            return replace(plan_certificate(Checking(), self.nominal, None, False), aim=self.cap)
        return plan_certificate(self.checking, self.nominal, self.cap, self.may_be_exact)

    def refuse_the_impossible(self) -> None:
        """Refuse a cost with no mean, a cap that cannot be confirmed, or a risk with no least value."""
        move, bounds = self.move, self.move.bounds
        _ = self.cost, self.certificate
        if self.ensemble:
            self.ensemble.models_like(move.model)
        if self.is_safest and not np.isfinite([bounds.lower, bounds.upper, bounds.slew]).any():
            raise InvalidRequestError(
                "Without limits a stronger control is always safer, so no protocol is the safest. Give "
                "`limits`, or ask for the least cost at a `max_failure`.",
                "/limits",
                remedies=[{"method": {"minimise": "cost", "max_failure": self.cap or 0.01}}],
            )

    def members(self, record: Record | None) -> Sequence[Experiment]:
        """Return the experiments of the members that have one, or else the problem's own."""
        return (
            Members(self.ensemble, self.nominal, self.problem, record)
            if self.ensemble and record
            else [self.nominal]
        )

    def lagrangians(self, members: Sequence[Experiment]) -> list[Lagrangian]:
        """Return each member's Lagrangian, or just one if the cost depends on the control alone."""
        move = self.move
        if not (self.ensemble and self.cost.depends_on_state):
            return [move.lagrangian]
        return [self.problem.cost.lagrangian(each.model, each.start, move.start.control) for each in members]

    def move_of(self, member: Experiment) -> Move:
        """Return the move that one member makes."""
        move, model = self.move, member.model

        def end(like: Equilibrium, state: Array) -> Equilibrium:
            leading = float(np.linalg.eigvals(model.state_jacobian(state, like.control)).real.max())
            return replace(
                like, state=state, leading_eigenvalue=leading if leading < 0 else like.leading_eigenvalue
            )

        return replace(
            move,
            model=model,
            lagrangian=self.problem.cost.lagrangian(model, member.start, move.start.control),
            start=end(move.start, member.start),
            target=end(move.target, member.target),
            conditions=replace(move.conditions, require_basin=member.require_basin, initial=member.initial),
        )


@dataclass(frozen=True, eq=False)
class Ready(Method):
    """Hands back a design that is already made."""

    ready: Design
    kind: ClassVar[str] = Stochastic.kind
    crosses_folds: ClassVar[bool] = True

    def design(self, move: Move) -> Design:
        return self.ready


def store_protocol(protocol: Protocol) -> Record:
    return {"time": pack(protocol.time), "control": pack(protocol.control)}


def restore_protocol(record: Record) -> Protocol:
    time = unpack(record["time"])
    return Protocol(time, unpack(record["control"]).reshape(len(time), -1))

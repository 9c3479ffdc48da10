"""The driver: find the ends, let a method design a protocol, and score it on the true dynamics."""

from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array
from equishift.costs import Work
from equishift.equilibria import Equilibrium
from equishift.errors import Notice
from equishift.overflow import tolerating_overflow
from equishift.protocols.method import Method, Optimality, Step
from equishift.protocols.move import Move
from equishift.protocols.playback import play
from equishift.protocols.problem import Problem
from equishift.protocols.protocol import Protocol
from equishift.protocols.review import lag_at, review


@dataclass(frozen=True, eq=False)
class Solution:
    """A protocol, with the path and the cost that it has under the true nonlinear drift."""

    protocol: Protocol
    state: Array
    """The noise-free state at each of the protocol's rows."""
    cost: float | None
    """`None` where it is infinite; a warning says why."""
    ramp_cost: float | None
    start: Equilibrium
    target: Equilibrium
    names: tuple[str, ...]
    method: str
    optimality: Optimality
    warnings: tuple[Notice, ...]
    steps: tuple[Step, ...]
    lags: tuple[float, ...]
    """For each step, the distance still to go at its end, as a share of the step's whole distance."""
    iterations: int | None
    error_estimate: float | None
    thermal_energy: float | None
    """kT in the cost's units, where the cost is the work on a model that has a temperature."""
    control_names: tuple[str, ...] = ()
    starts: int | None = None
    """How many first guesses a search tried."""
    minima: int | None = None
    """How many distinct local minima they led to."""

    def in_kt(self, cost: float | None) -> float | None:
        """Return a cost in units of kT, if it has a value and is the work on a trap."""
        return None if cost is None or self.thermal_energy is None else cost / self.thermal_energy


def solve(problem: Problem, method: Method) -> Solution:
    """Return the protocol that `method` designs for `problem`, or raise an `EquishiftError`."""
    with tolerating_overflow():
        move = Move.from_problem(method.complete(problem), method.crosses_folds)
        design = method.design(move)
        played = design.playback or play(move.model, move.lagrangian, move.start.state, design.protocol)
        lags = tuple(lag_at(step, design.protocol, played) for step in design.steps)
        warnings = (*move.warnings, *design.warnings, *review(move, design, played, lags))
    model, is_work = problem.model, isinstance(problem.cost, Work)
    return Solution(
        protocol=design.protocol,
        state=played.state,
        cost=played.cost if np.isfinite(played.cost) else None,
        ramp_cost=move.ramp_cost,
        start=move.start,
        target=move.target,
        names=model.names,
        method=method.kind,
        optimality=design.optimality,
        warnings=warnings,
        steps=design.steps,
        lags=lags,
        iterations=design.iterations,
        error_estimate=design.error_estimate,
        thermal_energy=model.thermal_energy if is_work else None,
        control_names=model.control_names,
        starts=design.starts,
        minima=design.minima,
    )

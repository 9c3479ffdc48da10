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
from equishift.protocols.statistics import Density, Statistics


@dataclass(frozen=True, eq=False)
class Solution:
    """A protocol, with the path and the cost that it has under the true nonlinear drift.

    Costs are in the cost's own units, and `None` where they are infinite or not known.

    Attributes
    ----------
    protocol
        The control, straight between rows. A repeated time is a jump.
    state
        The noise-free state at each row. For `stochastic`, the mean of the trials not yet absorbed.
    cost, ramp_cost
        Of this very curve, jumps included, and of a plain ramp. For `stochastic` they are means.
    start, target
        The two ends.
    names, control_names
        Those of the coordinates and of the controls.
    method, optimality
        The method's name, and what kind of point of its problem it found. A `minimum` is local.
    warnings
        What there is to know about the answer.
    steps, lags
        For a stepwise method, each step, and the distance still to go at its end as a share of the whole.
    iterations, starts, minima
        How many steps a search took, how many first guesses it tried, and how many local minima they led to.
    error_estimate
        How far `cost` may lie from the least one.
    thermal_energy
        kT in the cost's units, where the cost is the work on a model that has a temperature.
    mean_cost, mean_cost_error, ramp_mean_cost
        The mean over all trials with a bound on its error, and the ramp's, where they need no sampling.
    failure_probability, failure_error, ramp_failure_probability
        The risk under the problem's conditions with a bound on its error, and the ramp's risk.
    free_energy_change
        For the work from a start in equilibrium, ΔF from that start to equilibrium under the last control.
    std
        For `stochastic`, each coordinate's standard deviation at each row.
    density
        For one coordinate, its probability density over time.
    """

    protocol: Protocol
    state: Array
    cost: float | None
    ramp_cost: float | None
    start: Equilibrium
    target: Equilibrium
    names: tuple[str, ...]
    method: str
    optimality: Optimality
    warnings: tuple[Notice, ...]
    steps: tuple[Step, ...]
    lags: tuple[float, ...]
    iterations: int | None
    error_estimate: float | None
    thermal_energy: float | None
    control_names: tuple[str, ...] = ()
    starts: int | None = None
    minima: int | None = None
    mean_cost: float | None = None
    mean_cost_error: float | None = None
    ramp_mean_cost: float | None = None
    failure_probability: float | None = None
    failure_error: float | None = None
    ramp_failure_probability: float | None = None
    free_energy_change: float | None = None
    std: Array | None = None
    density: Density | None = None

    @property
    def dissipated_work(self) -> float | None:
        """The mean work less ΔF: what is lost as heat once the system has come to rest."""
        if self.mean_cost is None or self.free_energy_change is None:
            return None
        return self.mean_cost - self.free_energy_change

    def in_kt(self, cost: float | None) -> float | None:
        """Return a cost in units of kT, if it has a value and is the work on a model with a temperature."""
        return None if cost is None or self.thermal_energy is None else cost / self.thermal_energy


@tolerating_overflow()
def solve(problem: Problem, method: Method) -> Solution:
    """Return the protocol that `method` designs for `problem`, without asking what noise would do to it."""
    return solve_move(Move.from_problem(method.complete(problem), method.crosses_folds), method)


@tolerating_overflow()
def solve_move(move: Move, method: Method) -> Solution:
    """Return the protocol that `method` designs for a move whose ends have been found."""
    design, model = method.design(move), move.model
    statistics, warnings = design.statistics or Statistics(), (*move.warnings, *design.warnings)
    lags: tuple[float, ...] = ()
    if design.mean_path is not None:
        state, cost, ramp_cost = design.mean_path, statistics.mean_cost, statistics.ramp_mean_cost
    else:
        played = design.playback or play(model, move.lagrangian, move.start.state, design.protocol)
        state, cost, ramp_cost = (
            played.state,
            played.cost if np.isfinite(played.cost) else None,
            move.ramp_cost,
        )
        lags = tuple(lag_at(step, design.protocol, played) for step in design.steps)
        warnings += tuple(review(move, design, played, lags))
    return Solution(
        protocol=design.protocol,
        state=state,
        cost=cost,
        ramp_cost=ramp_cost,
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
        thermal_energy=model.thermal_energy if isinstance(move.cost, Work) else None,
        control_names=model.control_names,
        starts=design.starts,
        minima=design.minima,
        **vars(statistics),
    )

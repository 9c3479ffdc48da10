"""What a design under noise tells its user: the answer, its warnings, and why there may be none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from equishift.arrays import Array, show
from equishift.errors import (
    InfeasibleError,
    InvalidRequestError,
    NotConvergedError,
    Notice,
    UnboundedCostError,
)
from equishift.protocols.method import Design
from equishift.protocols.protocol import PLOT_ROWS, Protocol
from equishift.protocols.statistics import Statistics
from equishift.simulation.density.extrapolation import FLOOR
from equishift.simulation.refinement import COST_ACCURACY, FAILURE_ACCURACY, Score
from equishift.stochastic.task import NoisyTask

_WORST_COST_ERROR = 0.01
_WORST_GAP = 0.03


@dataclass(frozen=True, eq=False)
class ScoredOptimum:
    protocol: Protocol
    score: Score
    gap: float
    """How far the objective may lie above the local minimum: in the cost, or in −β."""
    is_minimum: bool
    iterations: int
    starts: int = 1


def design_of(task: NoisyTask, answer: ScoredOptimum) -> Design:
    """Return the design, or raise `NotConvergedError` if the answer is too far from what was promised."""
    move, score = task.move, answer.score
    cost, failure = math.nan if score.cost is None else score.cost, score.failure or 0.0
    size = task.size(cost)
    is_floored = task.is_safety and failure <= FLOOR
    gap = answer.gap * (1 + abs(score.reliability)) if task.is_safety else answer.gap / size
    is_over_cap = task.cap is not None and not failure <= task.cap
    if (
        not score.cost_error <= _WORST_COST_ERROR * size
        or is_over_cap
        or not (is_floored or gap <= _WORST_GAP * (10 if task.is_safety else 1))
    ):
        raise NotConvergedError(
            "The search for the optimum under noise did not settle: the density is too narrow for the "
            "lattice, or the best protocol has spikes that no rows can follow. Bound the control with "
            "`limits`, its `slew` too; under very weak noise, use the method `optimal`.",
            "/method",
        )
    protocol = _without_idle_rows(answer.protocol)
    if len(protocol.time) < (rows := move.samples or PLOT_ROWS):
        protocol = protocol.subdivided(rows)
    mean, std = score.at(protocol.time)
    ramp = task.ramp.resolved() if task.ramp else None
    statistics = Statistics(
        mean_cost=cost,
        mean_cost_error=score.cost_error,
        ramp_mean_cost=ramp.cost if ramp else None,
        failure_probability=failure,
        failure_error=score.failure_error,
        ramp_failure_probability=ramp.failure if ramp else None,
        free_energy_change=score.free_energy_change,
        std=std,
        density=score.density(move.duration),
    )
    is_close = gap <= (10 * FAILURE_ACCURACY if task.is_safety else 10 * COST_ACCURACY)
    return Design(
        protocol,
        optimality="minimum" if answer.is_minimum and is_close and not is_floored else "unchecked",
        warnings=tuple(_warnings(task, score, size, 0.0 if is_floored else gap)),
        iterations=answer.iterations,
        error_estimate=score.cost_error + (0.0 if task.is_safety else answer.gap),
        starts=answer.starts,
        mean_path=mean,
        statistics=statistics,
    )


def infeasible(task: NoisyTask, safest: Score) -> InfeasibleError:
    """Return the refusal of a cap that the safest protocol found does not meet."""
    least, bounds = min(safest.failure or 0.0, 1.0), task.move.bounds
    loose = 1.05 * (least + safest.failure_error)
    unit = 10.0 ** (math.floor(math.log10(loose)) - 1)
    loose = float(f"{math.ceil(loose / unit) * unit:.2g}")
    remedies: list[dict[str, Any]] = []
    advice = "Widen `limits`, or change the duration" if bounds.any else "Widen what counts as success"
    if loose <= 0.5:
        remedies.append({"method": {"max_failure": loose}})
        advice = f"Allow a `max_failure` of {loose:g}. Or {advice[0].lower()}{advice[1:]}"
    if np.isfinite([bounds.lower, bounds.upper, bounds.slew]).any():
        remedies.append({"method": {"max_failure": None, "minimise": "failure"}})
        advice += "; `minimise: failure` gives the safest protocol"
    return InfeasibleError(
        f"No protocol was found that fails with a probability of {task.cap:g} or less. The safest one found "
        f"fails with {least:.3g}. {advice}.",
        "/method/max_failure",
        least_failure=least,
        remedies=remedies or [{"method": {"max_failure": None}}],
    )


def unbounded(task: NoisyTask) -> UnboundedCostError:
    """Return the refusal of a cost that falls for as long as the control grows."""
    ends, bounds = task.move.ramp.control, task.move.bounds
    lower = np.maximum(ends.min(axis=0) - 5 * task.scales, bounds.lower).tolist()
    upper = np.minimum(ends.max(axis=0) + 5 * task.scales, bounds.upper).tolist()
    return UnboundedCostError(
        "The mean cost keeps falling as the control grows, so it has no least value. Bound the control with "
        "`limits`, or add a term such as its square to the cost.",
        "/cost",
        remedies=[{"limits": {"lower": lower, "upper": upper}}],
    )


def without_mean() -> InvalidRequestError:
    """Return the refusal of a cost that is not a number for the trials that stray."""
    return InvalidRequestError(
        "The cost has no mean: some trials run off to infinity, or to where its formula is undefined. Say "
        "where a trial is lost with `absorbing`, or use a cost that is free of the state, such as `effort`.",
        "/absorbing",
        remedies=[{"cost": "effort"}],
    )


def unreachable_mean(task: NoisyTask, nearest: Array) -> InfeasibleError:
    """Return the refusal of an arrival that the mean state does not make."""
    return InfeasibleError(
        f"Under noise, `arrival: {task.move.arrival}` binds the mean state, and no protocol was found that "
        f"brings it nearer to the target {show(task.move.target.state)} than {show(nearest)}. Use `arrival: "
        "relax`, and say how sure the move must be with `max_failure`.",
        "/arrival",
        remedies=[{"arrival": "relax"}],
    )


def _warnings(task: NoisyTask, score: Score, size: float, gap: float) -> Iterator[Notice]:
    failure, doubts = score.failure or 0.0, []
    if score.cost_error > COST_ACCURACY * size:
        doubts.append(f"the mean cost is good only to {score.cost_error:.1g}")
    if score.failure_error > max(FAILURE_ACCURACY * failure, 2e-10 * (failure < 1e-10)):
        doubts.append(f"the failure probability is good only to {score.failure_error:.1g}")
    if gap > (2 * FAILURE_ACCURACY if task.is_safety else 10 * COST_ACCURACY) and task.move.samples is None:
        doubts.append(f"a protocol may exist that is {gap:.2%} {'safer' if task.is_safety else 'cheaper'}")
    if doubts:
        yield Notice("low_accuracy", f"Within the work allowed, {', and '.join(doubts)}.", "/method")
    if task.is_safety and failure <= FLOOR:
        message = (
            f"The limits allow a failure probability below {FLOOR:g}, the least that is resolved, so the "
            "search stopped there. For the cheapest protocol that is safe enough, give a `max_failure`."
        )
        remedy = {"method": {"minimise": "cost", "max_failure": task.cap or 1e-9}}
        yield Notice("below_resolution", message, "/method/minimise", (remedy,))
    if not task.minds_risk and failure > 0.5:
        message = (
            f"The cheapest protocol fails with a probability of {failure:.3g}, since nothing asks it to "
            "succeed. Give a `max_failure`."
        )
        yield Notice(
            "likely_to_fail",
            message,
            "/method/max_failure",
            ({"method": {"kind": "stochastic", "max_failure": 0.01}},),
        )


def _without_idle_rows(protocol: Protocol) -> Protocol:
    """Return the same curve without the rows that repeat the one before."""
    is_new = np.append(True, (np.diff(protocol.time) > 0) | np.diff(protocol.control, axis=0).any(axis=1))
    return Protocol(protocol.time[is_new], protocol.control[is_new])

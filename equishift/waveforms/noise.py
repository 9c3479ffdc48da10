"""The mean cost and the risk of the samples as played, wherever those need no sampling."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from equishift.budget import seconds_left, time_budget
from equishift.errors import EquishiftError, Notice
from equishift.protocols.bounds import Bounds
from equishift.protocols.move import Move
from equishift.protocols.problem import Limits, Problem
from equishift.protocols.protocol import Protocol
from equishift.protocols.solve import Solution
from equishift.simulation.refinement import USUAL
from equishift.simulation.scoring import Scorer
from equishift.waveforms.converter import Converter
from equishift.waveforms.sampling import Sampler
from equishift.waveforms.staircase import Staircase, whole_staircase

MOST_VALUES = 100_000
"""The most steps, times channels, that are scored one by one."""

_ACCURACY = USUAL._replace(seconds=2 * USUAL.seconds)
_SURE, _USEFUL = 1e-3, 2e-2
"""A mean cost carries a warning beyond the first relative error, and is left out beyond the second."""
_RISK_SLACK = 1.02


class Means(NamedTuple):
    """What the samples cost on average, and how likely they are to fail. `None` is not known."""

    cost: float | None = None
    failure_probability: float | None = None
    cost_error: float = 0.0


def score_staircase(
    problem: Problem, solution: Solution, sampler: Sampler, converter: Converter, staircase: Staircase | None
) -> Means:
    """Return the samples' means, if the protocol's own are known. `staircase` is their noise-free path."""
    if solution.mean_cost is None and solution.failure_probability is None:
        return Means()
    if staircase and solution.mean_cost == solution.cost and _cannot_fail(problem, solution):
        return Means(staircase.finite_cost, 0.0)
    try:
        with time_budget(0.9 * seconds_left()):
            protocol = whole_staircase(solution, sampler, converter, MOST_VALUES)
            means = (
                _score(problem, solution, protocol)
                if protocol
                else _extrapolate(problem, solution, sampler, converter)
            )
    except EquishiftError:
        return Means()
    return means._replace(cost=None) if staircase and staircase.finite_cost is None else means


def review_means(solution: Solution, means: Means) -> Iterator[Notice]:
    """Yield a warning if the means are rough, or if the samples of a design under noise lose its promise."""
    if means.cost is not None and means.cost_error > _SURE * abs(means.cost):
        message = (
            f"The samples make so many steps that `mean_cost` is only good to about {means.cost_error:.1g}."
        )
        yield Notice("mean_cost_estimated", message, "/output/sample_rate")
    if solution.method != "stochastic":
        return
    ideal, played = solution.failure_probability, means.failure_probability
    if means.cost is None or (played is None and ideal is not None):
        yield Notice(
            "samples_not_scored",
            "The mean cost or the risk of the samples as played could not be resolved, so it is left out. "
            "Export the samples, import them as a recorded protocol with `hold`, and simulate that.",
            "/output",
        )
    elif (
        ideal is not None
        and played is not None
        and played > _RISK_SLACK * ideal + (solution.failure_error or 0)
    ):
        yield Notice(
            "riskier_samples",
            f"As played, the samples fail with a probability of {played:.3g}, against {ideal:.3g} for the "
            "protocol itself, which may break `max_failure`. Raise `sample_rate`, or lower the cap.",
            "/output/sample_rate",
        )


def _cannot_fail(problem: Problem, solution: Solution) -> bool:
    """Tell whether the drift is linear and nothing counts as a failure, whatever the protocol."""
    return problem.model.is_linear and solution.failure_probability == solution.failure_error == 0


def _score(problem: Problem, solution: Solution, staircase: Protocol | None) -> Means:
    """Return the means up to the moment when the last sample is put out, or to the end of the window."""
    if staircase is None:
        return Means()
    model, start, conditions, duration = problem.model, solution.start, problem.conditions, staircase.duration
    move = Move(
        model,
        problem.cost.lagrangian(model, start.state, start.control),
        start,
        solution.target,
        duration,
        arrival="relax",
        bounds=Bounds.of(Limits(), model, duration),
        samples=None,
        warnings=(),
        conditions=replace(conditions, window=conditions.window and max(conditions.window, duration)),
        cost=problem.cost,
    )
    if (score := Scorer(move, staircase).score(staircase, _ACCURACY)) is None:
        return Means()
    is_useful = score.cost is not None and score.cost_error <= _USEFUL * abs(score.cost)
    return Means(score.cost if is_useful else None, score.resolved().failure, score.cost_error)


def _extrapolate(problem: Problem, solution: Solution, sampler: Sampler, converter: Converter) -> Means:
    """Return the means of very many steps, from those of fewer and of the protocol itself.

    What steps add falls at least in proportion to their length. A mean is given only if that leaves it sure.
    """
    fewer = Sampler(
        solution.protocol, MOST_VALUES // (2 * len(solution.control_names)) / solution.protocol.duration
    )
    coarse = _score(problem, solution, whole_staircase(solution, fewer, converter, MOST_VALUES))

    def scaled(rough: float | None, ideal: float | None, accuracy: float) -> float | None:
        if rough is None or ideal is None:
            return None
        excess = (rough - ideal) * fewer.rate / sampler.rate
        return ideal + excess if abs(excess) <= accuracy * abs(ideal) else None

    return Means(
        scaled(coarse.cost, solution.mean_cost, _SURE),
        scaled(coarse.failure_probability, solution.failure_probability, 1e-2),
    )

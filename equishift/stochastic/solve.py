"""The exported `solve`: any method's protocol, with what it costs and risks under the problem's noise."""

from dataclasses import replace
from typing import Any

from equishift.budget import seconds_left, time_budget
from equishift.errors import EquishiftError, Notice
from equishift.overflow import tolerating_overflow
from equishift.protocols.method import Method
from equishift.protocols.move import Move
from equishift.protocols.problem import Problem
from equishift.protocols.solve import Solution, solve_move
from equishift.simulation.setup import experiment_of, has_noise
from equishift.stochastic.appraisal import appraise
from equishift.stochastic.method import Stochastic

_MATTERS = 0.01
_NOISE_FREE_REFUSALS = (
    "stability_lost",
    "not_converged",
    "target_not_reached",
    "degenerate_cost",
    "infeasible",
)


def solve(problem: Problem, method: Method) -> Solution:
    """Return the protocol that `method` designs for `problem`.

    Where the noise is known, and means need no sampling, the solution of any method also says what the
    protocol costs on average, and warns `noise_matters` if that differs from its noise-free cost.

    Parameters
    ----------
    problem
        The model, the two ends, the duration, the cost, the limits and the noise.
    method
        One of `equishift.methods`.

    Returns
    -------
    Solution
        The protocol's rows, with its path, its cost and that of a plain ramp.

    Raises
    ------
    EquishiftError
        If the problem has no answer by this method. Its `detail` names the cause and a remedy.
    """
    is_appraised = has_noise(problem.model, problem.conditions) and not isinstance(method, Stochastic)
    try:
        with tolerating_overflow():
            move = Move.from_problem(method.complete(problem), method.crosses_folds)
            solution = solve_move(move, method)
    except EquishiftError as error:
        raise (_pointing_to_stochastic(error, problem, method) if is_appraised else error) from None
    if not is_appraised:
        return solution
    if problem.conditions != type(problem.conditions)():
        # Conditions that contradict themselves are refused, not passed over.
        experiment_of(move, solution.protocol)
    try:
        with time_budget(0.8 * seconds_left()), tolerating_overflow():
            statistics, estimate = appraise(move, solution)
    except EquishiftError:
        return solution
    solution = replace(solution, **vars(statistics))
    return replace(solution, warnings=(*solution.warnings, *_noise_warnings(move, solution, estimate)))


def _noise_warnings(move: Move, solution: Solution, estimate: float | None) -> list[Notice]:
    cost, ramp_cost, mean, ramp_mean = (
        solution.cost,
        solution.ramp_cost,
        solution.mean_cost,
        solution.ramp_mean_cost,
    )
    likely = estimate if mean is None else mean
    if cost is None or likely is None:
        return []
    is_reordered = False
    if mean is not None and ramp_mean is not None and ramp_cost is not None:
        margin = 3e-4 * max(abs(mean), abs(ramp_mean))
        is_clear = min(abs(mean - ramp_mean), abs(cost - ramp_cost)) > margin
        is_reordered = is_clear and (mean < ramp_mean) != (cost < ramp_cost)
    if not is_reordered and abs(likely - cost) <= _MATTERS * abs(cost):
        return []

    def shown(value: float) -> str:
        return f"{value:.4g}" if (in_kt := solution.in_kt(value)) is None else f"{in_kt:.4g} kT"

    if mean is None:
        change = f"about {abs(likely / cost - 1):.0%}" if abs(likely - cost) < 0.3 * abs(cost) else "over 30%"
        finding = f"By a first-order estimate, the noise changes the cost of {shown(cost)} by {change}"
        advice = "A design by sampling, with the method `stochastic`, minimises the mean cost."
    else:
        finding = f"Under the noise this protocol costs {shown(mean)} on average, not {shown(cost)}"
        finding += "" if ramp_mean is None else f", and a plain ramp {shown(ramp_mean)}"
        advice = "The method `stochastic` minimises the mean cost."
    remedy: dict[str, Any] = {"method": "stochastic"}
    if solution.method == "given":
        remedy |= _ends_of(move)
    return [Notice("noise_matters", f"{finding}. {advice}", "/method", (remedy,))]


def _ends_of(move: Move) -> dict[str, Any]:
    """Return the fields that a given curve stands in for."""
    target = {"control": move.target.control.tolist(), "state": move.target.state.tolist()}
    return {"start": {"control": move.start.control.tolist()}, "target": target, "duration": move.duration}


def _pointing_to_stochastic(error: EquishiftError, problem: Problem, method: Method) -> EquishiftError:
    """Return a refusal that is due to the noise-free path, with the method that does without that path."""
    is_about_limits = error.code == "infeasible" and (problem.arrival == "relax" or method.kind != "optimal")
    if (
        error.code not in _NOISE_FREE_REFUSALS
        or is_about_limits
        or problem.model.is_linear
        or method.kind == "given"
    ):
        return error
    remedy: dict[str, Any] = {"method": "stochastic"}
    advice = " Noise can carry the system where its noise-free path does not go: the method `stochastic`"
    if problem.arrival != "relax":
        remedy["arrival"], advice = "relax", f"{advice}, with `arrival: relax`,"
    advice += " minimises the mean cost, and needs no stable branch."
    facts = {**error.facts, "remedies": [*error.facts.get("remedies", ()), remedy]}
    return type(error)(error.detail + advice, error.pointer, **facts)

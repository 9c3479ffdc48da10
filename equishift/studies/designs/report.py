"""From a design's checks to its result: what was gained, whether the cap holds, and what to be warned of."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from equishift.arrays import Array
from equishift.costs import Work
from equishift.errors import Notice
from equishift.protocols.protocol import Protocol
from equishift.protocols.solve import Solution
from equishift.simulation.estimator import Record
from equishift.stochastic.method import GREATEST_CAP, Stochastic
from equishift.studies.designs.checks import rounded_up
from equishift.studies.designs.results import CheckedDesign, Comparison
from equishift.studies.designs.task import DesignTask
from equishift.studies.ensembles.members import name_members
from equishift.studies.records import error_of
from equishift.studies.results import Simulation

_ABOUT_THE_NOISE_FREE_COST = {
    "worse_than_ramp",
    "infinite_ramp_cost",
    "noise_matters",
    "strong_noise",
    "inaccurate_cost",
    "target_not_reached",
}
"""Warnings of a played protocol that say nothing about one designed under noise."""
_NAMES = {"ramp": "plain ramp", "noise_free": "noise-free optimum"}


@dataclass(frozen=True, eq=False)
class Checked:
    """A protocol and its check. For a cost of the state, also its sampled mean and 95% interval."""

    protocol: Protocol
    simulation: Simulation
    cost: list[float] | None = None
    gain: list[float] | None = None
    """The same for this cost less the design's, trial by trial."""


@dataclass(frozen=True, eq=False)
class DesignOutcome:
    """All that the rounds found. There is an exact `solution`, or else the outcome of the last `chains`."""

    design: Checked
    solution: Solution | None = None
    chains: Record | None = None
    baselines: dict[str, Checked] = field(default_factory=dict)
    checks: int = 1
    optimum: Record | None = None
    incurable: tuple[int, ...] | None = None
    paths: Simulation | None = None
    """A few plain trials of the design, where its check follows no mean path."""


def holds(cap: float | None, check: Simulation) -> bool:
    """Tell whether a cap, if there is one, holds at the upper end of the check's interval."""
    return cap is None or (check.failure_interval is not None and check.failure_interval[1] <= cap)


def report(task: DesignTask, outcome: DesignOutcome) -> CheckedDesign:
    """Return the result of a design."""
    if not isinstance(task.method, Stochastic):
        assert outcome.solution
        solved, check = outcome.solution, outcome.design.simulation
        return CheckedDesign(protocol=solved, check=check, warnings=_joined(solved.warnings, check.warnings))
    outcome, notices = _with_the_best(task, outcome)
    design, check = outcome.design, outcome.design.simulation
    cost, *interval = _cost(task, design) or (None,)
    baselines = {name: _baseline(task, each, design) for name, each in outcome.baselines.items()}
    optimum = outcome.optimum or {}
    noise_free = baselines.get("noise_free") or Comparison(error=error_of(optimum["refusal"]))
    solution = outcome.solution
    if solution is None or solution.std is None:
        solution = _sampled_solution(task, outcome, cost, baselines["ramp"])
    check = replace(
        check,
        cost=solution.cost,
        cost_kt=solution.in_kt(solution.cost),
        mean_cost=solution.mean_cost,
        mean_cost_kt=solution.in_kt(solution.mean_cost),
        warnings=tuple(each for each in check.warnings if each.code not in _ABOUT_THE_NOISE_FREE_COST),
    )
    notices += [*_review_cap(task, check, outcome), *_review_members(task, outcome)]
    return CheckedDesign(
        protocol=solution,
        check=check,
        cap_held=None if task.cap is None else holds(task.cap, check),
        is_sampled=outcome.chains is not None,
        mean_cost_interval=(interval[0], interval[1]) if interval and outcome.chains else None,
        design_time_step=outcome.chains["step"] if outcome.chains else None,
        checks=outcome.checks,
        ramp=replace(baselines["ramp"], arrival="relax"),
        noise_free=replace(noise_free, arrival=optimum["arrival"]),
        incurable_members=outcome.incurable,
        warnings=_joined(tuple(notices), solution.warnings, check.warnings),
    )


def _with_the_best(task: DesignTask, outcome: DesignOutcome) -> tuple[DesignOutcome, list[Notice]]:
    """Put a baseline in place of a sampled design, if its check shows it to be better."""
    design = outcome.design
    for name, other in outcome.baselines.items() if outcome.chains else ():
        own, theirs = design.simulation.failure_interval, other.simulation.failure_interval
        gain = _gain(task, other, design)
        if not (own and theirs and gain) or (name == "ramp" and task.move.arrival != "relax"):
            continue
        if task.is_safest or not holds(task.cap, design.simulation):
            is_better = theirs[1] < own[0]
        else:
            is_better = holds(task.cap, other.simulation) and gain[2] < 0
        if is_better:
            rest = {key: replace(each, gain=None) for key, each in outcome.baselines.items()}
            message = f"The search found nothing better than the {_NAMES[name]}, which is returned."
            better = replace(outcome, design=rest[name], baselines=rest)
            return _with_the_best(task, better)[0], [Notice("baseline_returned", message, "/method")]
    return outcome, []


def _cost(task: DesignTask, checked: Checked) -> list[float] | None:
    """Return the mean cost and its interval. One of the control alone is the same without noise."""
    if task.cost.depends_on_state:
        return checked.cost
    return None if checked.simulation.cost is None else [checked.simulation.cost] * 3


def _gain(task: DesignTask, baseline: Checked, design: Checked) -> list[float] | None:
    if baseline is design:
        return [0.0] * 3
    if baseline.gain:
        return baseline.gain
    theirs, own = _cost(task, baseline), _cost(task, design)
    return theirs and own and _difference(theirs, own)


def _difference(first: list[float], second: list[float]) -> list[float]:
    """Return the difference of two independent estimates, each with its interval, by Newcombe's rule."""
    change = first[0] - second[0]
    below = math.hypot(first[0] - first[1], second[2] - second[0])
    return [change, change - below, change + math.hypot(first[2] - first[0], second[0] - second[1])]


def _baseline(task: DesignTask, baseline: Checked, design: Checked) -> Comparison:
    check, own = baseline.simulation, design.simulation
    if check.failure_interval is None or own.failure_interval is None:
        return Comparison(error=check.error)
    risks = ([each.failure_probability or 0.0, *(each.failure_interval or ())] for each in (check, own))
    safer = [0.0] * 3 if baseline is design else _difference(*risks)
    cost, gain = _cost(task, baseline), _gain(task, baseline, design)
    return Comparison(
        mean_cost=cost[0] if cost else None,
        success_rate=check.success_rate,
        failure_probability=check.failure_probability,
        failure_interval=check.failure_interval,
        cost_gain=gain[0] if gain else None,
        cost_gain_interval=(gain[1], gain[2]) if gain else None,
        success_gain=safer[0],
        success_gain_interval=(max(safer[1], -1.0), min(safer[2], 1.0)),
    )


def _sampled_solution(
    task: DesignTask, outcome: DesignOutcome, cost: float | None, ramp: Comparison
) -> Solution:
    move, protocol, check = task.move, outcome.design.protocol, outcome.design.simulation
    state, std = _mean_path(protocol, outcome.paths or check, move.start.state)
    interval = check.failure_interval or (0.0, 0.0)
    return Solution(
        protocol=protocol,
        state=state,
        cost=cost,
        ramp_cost=ramp.mean_cost,
        start=move.start,
        target=move.target,
        names=move.model.names,
        method=Stochastic.kind,
        optimality="unchecked",
        warnings=move.warnings,
        steps=(),
        lags=(),
        iterations=None,
        error_estimate=None,
        thermal_energy=move.model.thermal_energy if isinstance(move.cost, Work) else None,
        control_names=move.model.control_names,
        starts=outcome.chains["starts"] if outcome.chains else None,
        mean_cost=cost,
        ramp_mean_cost=ramp.mean_cost,
        failure_probability=check.failure_probability,
        failure_error=max(abs(each - (check.failure_probability or 0.0)) for each in interval),
        ramp_failure_probability=ramp.failure_probability,
        std=std,
    )


def _mean_path(protocol: Protocol, check: Simulation, start: Array) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of the check's living trials at the protocol's rows."""
    if check.time is None or check.mean is None or check.std is None:
        return np.tile(start, (len(protocol.time), 1)), np.zeros((len(protocol.time), len(start)))
    return Protocol(check.time, check.mean).at(protocol.time), Protocol(check.time, check.std).at(
        protocol.time
    )


def _review_cap(task: DesignTask, check: Simulation, outcome: DesignOutcome) -> Iterator[Notice]:
    cap, failure, interval = task.cap, check.failure_probability or 0.0, check.failure_interval or (0.0, 1.0)
    seen = f"{failure:.3g} ({interval[0]:.3g} to {interval[1]:.3g})"
    if cap is None:
        if failure > 0.05 and not task.is_safest:
            message = (
                f"No cap was set on the risk, and this protocol fails with a probability of {seen}. For a "
                "safer one, give the method a `max_failure`."
            )
            remedy = {"method": {"kind": "stochastic", "max_failure": min(rounded_up(failure / 2), 0.1)}}
            yield Notice("risk_uncapped", message, "/method/max_failure", (remedy,))
    elif not holds(cap, check):
        least = rounded_up(interval[1] + 0.15 * failure * (1 - failure) + (interval[1] - failure))
        remedies = [{"method": {"max_failure": least}}] * (least <= GREATEST_CAP)
        message = (
            "`max_failure` does not hold: the safest protocol that was found fails with a probability of "
            f"{seen}, against the {cap:g} asked for. Widen the limits, or allow more time"
            + (f", or ask for a cap of {least:g}." if remedies else ".")
        )
        yield Notice("cap_not_held", message, "/method/max_failure", tuple(remedies))
    elif task.checking.trials and (aim := task.certificate.aim or cap) < cap / 2 and not task.is_safest:
        message = (
            f"With only {task.checking.trials:,} trials for its check, the design had to aim at a risk of "
            f"{aim:.2g} to confirm {cap:g}, which costs more. Leave out `trials`."
        )
        yield Notice("few_trials", message, "/trials", ({"trials": None},))


def _review_members(task: DesignTask, outcome: DesignOutcome) -> Iterator[Notice]:
    if outcome.incurable and task.ensemble:
        message = (
            f"No protocol that was tried cures {len(outcome.incurable)} of {len(task.ensemble)} members, "
            f"those designed for them alone included: {name_members(outcome.incurable)}."
        )
        yield Notice("incurable_members", message, "/ensemble/members")


def _joined(*groups: tuple[Notice, ...]) -> tuple[Notice, ...]:
    return tuple(dict.fromkeys(notice for group in groups for notice in group))

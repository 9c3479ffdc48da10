"""Monte Carlo over an ensemble: many equally likely models that play one protocol.

Members share one time step, and the kernel changes its numbers from block to block. So a member costs little
more than its trials do.
"""

import math
from collections.abc import Sequence

import numpy as np

from equishift.arrays import Array
from equishift.errors import EquishiftError, InvalidRequestError, Notice, TooLargeError
from equishift.overflow import tolerating_overflow
from equishift.simulation import tallies
from equishift.simulation.diagnosis import review_blow_ups, review_failure_count, review_time_step
from equishift.simulation.estimator import Estimate, Plan, Record, Sharded
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.lanes import WIDTH, whole_blocks
from equishift.simulation.monte_carlo import RAREST, TRIAL_SECONDS, batch_trials, count_stages
from equishift.simulation.sampling.member_trials import MemberTrials, error_record, preparation_seconds
from equishift.simulation.sampling.members import Family, families, fastest_rates
from equishift.simulation.sampling.packing import system_of
from equishift.simulation.sampling.simulator import describe_steps, rough_steps, step_settings, timetable_of
from equishift.simulation.sampling.thermal import review_mixing
from equishift.simulation.sampling.time_step import StepChoice, choose_step, finest
from equishift.simulation.sampling.timetable import lay_out
from equishift.simulation.workload import (
    SHARD_SECONDS,
    Sampling,
    check_workload,
    relaxation_seconds,
    step_seconds,
)

_PILOT_STRIDE, _PILOT_STAGES = 6, 6
_PILOT_FACTORS = (1, 8, 64)
_ORDINARY = 2.0
"""A member up to this many times as fast as the one that set the step keeps that step."""
_RELAXATION_STEPS = 30
"""For one test of a basin, on a rough average."""


class EnsembleMonteCarlo(Sampling, Sharded[Sequence[Experiment], Estimate]):
    """`trials` independent trials in all, shared equally among the members, and rounded up.

    The members are experiments with the same protocol, window, coordinates and controls. If none has any
    noise, each runs one trial. A member that cannot be simulated is named in `Estimate.member_errors`.
    """

    @tolerating_overflow()
    def check(self, members: Sequence[Experiment]) -> float:
        if not members:
            raise InvalidRequestError("The ensemble has no members. Give at least one.", "/ensemble/members")
        # One stiff member must not sink the rest.
        steps = min(rough_steps(members[index], self.time_step) for index in _some(len(members)))
        trial_seconds = steps * step_seconds(system_of(members[0])) + TRIAL_SECONDS
        each = math.ceil(self.trials / len(members)) if members[0].noise.diffusion.any() else 1
        return check_workload(steps, trial_seconds, whole_blocks(each) * len(members))

    @tolerating_overflow()
    def plan(self, members: Sequence[Experiment]) -> Plan:
        groups = list(families(members, range(len(members))))
        typical, choice, factors = _common_step(members, groups)
        stages = count_stages(typical, self.time_step or choice.resolution.step)
        settings = step_settings(typical, choice, self.time_step, stages)
        timetable = timetable_of(typical, settings)
        settings |= describe_steps(typical, settings, timetable, choice)
        if self.time_step:
            settings["needed_step"], factors = settings["needed_step"] / factors.max(), np.ones_like(factors)

        is_noisy = any(family.diffusions.any() for family in groups)
        trials = math.ceil(self.trials / len(members)) if is_noisy else 1
        trial_seconds, fixed, errors = np.zeros(len(members)), np.zeros(len(members)), []
        for family in groups:
            cost, first = timetable.steps * step_seconds(family.system), family.experiments[0]
            basin = _RELAXATION_STEPS * relaxation_seconds(family.system) * first.require_basin
            trial_seconds[family.indices] = cost * factors[family.indices] + basin + TRIAL_SECONDS
            fixed[family.indices] = preparation_seconds(first)
        for index in np.flatnonzero(factors > 1):
            try:
                check_workload(timetable.steps * factors[index], trial_seconds[index], trials)
            except TooLargeError as error:
                errors.append(error_record(int(index), error))
                factors[index] = trial_seconds[index] = 0
        seconds = check_workload(timetable.steps, trial_seconds.mean(), whole_blocks(trials) * len(members))

        # A shard is a range of members, and a range of each one's trials.
        part_trials = min(whole_blocks(trials), whole_blocks(math.ceil(SHARD_SECONDS / trial_seconds.max())))
        shard_of = np.cumsum(trial_seconds * part_trials + fixed) // SHARD_SECONDS
        edges = [0, *(np.flatnonzero(np.diff(shard_of)) + 1).tolist(), len(members)]
        parts = math.ceil(trials / part_trials)
        settings |= {"trials": trials, "part_trials": part_trials, "parts": parts, "edges": edges}
        settings |= {"factors": factors.astype(int).tolist(), "errors": errors, "is_noisy": is_noisy}
        settings |= {
            "time": timetable.time.tolist(),
            "centre": typical.start.tolist(),
            "can_fail": choice.can_fail,
        }
        return Plan(parts * (len(edges) - 1), seconds + parts * float(fixed.sum()), settings)

    @tolerating_overflow()
    def run(self, members: Sequence[Experiment], plan: Plan, shard: int) -> Record:
        settings, factors = plan.settings, np.array(plan.settings["factors"])
        part, span = divmod(shard, len(settings["edges"]) - 1)
        first, end = settings["edges"][span : span + 2]
        trials = range(settings["trials"])[part * settings["part_trials"] :][: settings["part_trials"]]
        tally = MemberTrials(members[first], settings, self.seed, len(members))
        at_once = max(batch_trials(members[first].model.size) * 4 // whole_blocks(len(trials)), 1)
        for family in families(members, range(first, end)):
            own = factors[family.indices]
            for factor in np.unique(own[own > 0]):
                for some in family.part(np.flatnonzero(own == factor)).parts(at_once):
                    tally.add(some, trials, int(factor))
        return tally.record()

    def merge(self, total: Record, tally: Record) -> Record:
        return tallies.merge(total, tally)

    @tolerating_overflow()
    def conclude(self, members: Sequence[Experiment], plan: Plan, total: Record) -> Estimate:
        settings = plan.settings
        member_trials, member_failures = np.array(total["member_trials"]), np.array(total["member_failures"])
        trials, failures, blown_up = (
            round(sum(total[f"member_{name}"])) for name in ("trials", "failures", "blown_up")
        )
        probability = failures / trials if trials else 1.0
        # Trials that are shared out among the members vary no more than those of a member drawn at random.
        interval = (
            tallies.binomial_interval(failures, trials)
            if settings["is_noisy"]
            else (probability, probability)
        )
        mean, std = tallies.path_moments(np.tile(settings["centre"], (len(settings["time"]), 1)), total)
        warnings: list[Notice] = [
            *review_time_step(settings["time_step"], settings["needed_step"]),
            *review_mixing({"is_mixed": not total["unmixed"]}),
            *review_blow_ups(blown_up / max(trials, 1)),
            *(review_failure_count(members[0], failures, trials) if settings["can_fail"] else []),
        ]
        return Estimate(
            failure_probability=probability,
            failure_interval=interval,
            trials=trials,
            time_step=settings["time_step"],
            time=np.array(settings["time"]),
            survival=np.array(total["alive"]) / max(trials, 1),
            failures_by_coordinate=np.array(total["absorbed"], dtype=np.float64),
            blown_up=blown_up,
            outside_final=total["outside_final"],
            outside_basin=total["outside_basin"],
            mean=mean,
            std=std,
            warnings=tuple(warnings),
            member_trials=member_trials,
            member_failures=member_failures,
            member_blown_up=np.array(total["member_blown_up"]),
            member_errors=_rebuilt([*settings["errors"], *total["error_list"]]),
        )


def _some(count: int) -> list[int]:
    return sorted({0, count // 2, count - 1})


def _common_step(members: Sequence[Experiment], groups: list[Family]) -> tuple[Experiment, StepChoice, Array]:
    """Return a typical member, steps that serve most, and into how many each member must divide them.

    A coarse noise-free run of every member shows how fast its dynamics get.
    """
    some = sorted(_some(len(members)), key=lambda index: rough_steps(members[index], None))
    typical = members[some[(len(some) - 1) // 2]]
    choice = choose_step(typical, RAREST)
    step_settings(typical, choice, None, 1)
    coarse = choice.resolution._replace(step=_PILOT_STRIDE * choice.resolution.step, adaptive=False)
    pilot, rates = (
        lay_out(typical.protocol, typical.window, coarse, _PILOT_STAGES),
        np.full(len(members), np.inf),
    )
    at_once = max(2**18 // (typical.model.size * whole_blocks(2 * typical.model.size)), 1)
    for factor in _PILOT_FACTORS:
        for family in groups:
            # Steps that are too long for a member show a rate that is not its own, or diverge.
            unsure = np.flatnonzero(rates[family.indices] * coarse.step * 8 / factor > 1)
            if pilot.steps * factor * step_seconds(family.system) * WIDTH < SHARD_SECONDS or factor == 1:
                for part in family.part(unsure).parts(at_once):
                    rates[part.indices] = fastest_rates(part, pilot, choice.spread, factor)
    for index in np.flatnonzero(np.isinf(rates)).tolist():
        # A path that still diverges does so in truth, unless the member is stiff at its very ends.
        rates[index] = 0.04 * rough_steps(members[index], None) / typical.window
    served = max(rates[some[(len(some) - 1) // 2]], 0.02 / choice.resolution.step)
    if (rates > _ORDINARY * served).mean() > 0.25:
        faster = int(np.argsort(rates)[int(0.75 * len(rates))])
        choice, served = finest([choice, choose_step(members[faster], RAREST)]), rates[faster]
    ratios = np.clip(rates / (_ORDINARY * served), 1, 2.0**50)
    return typical, choice, np.ceil(2 ** (np.ceil(2 * np.log2(ratios)) / 2) - 1e-9)


def _rebuilt(records: list[Record]) -> dict[int, EquishiftError]:
    classes = {each.code: each for each in EquishiftError.__subclasses__()}
    return {
        record["member"]: classes.get(record["code"], InvalidRequestError)(
            record["detail"], record["pointer"]
        )
        for record in records
    }

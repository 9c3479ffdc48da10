"""Rare failures in any dimension, by splitting the trials that head for them.

Every few steps the weighted trials are resampled by an importance function, so that each order of magnitude
of probability, along each least-action path to failure and in each coordinate's tails, holds about as many of
them. Weights keep the estimate unbiased. That is no help if a way to fail is hardly ever sampled, so the
estimate is also checked against the least action and against the pilots.
"""

import math

import numpy as np

from equishift.errors import Notice
from equishift.overflow import tolerating_overflow
from equishift.simulation import tallies
from equishift.simulation.diagnosis import review_blow_ups, review_poles, review_time_step
from equishift.simulation.estimator import Estimate, Estimator, Plan, Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.sampling.importance import DEEPEST, STEPS_PER_STAGE, ImportanceFunction
from equishift.simulation.sampling.packing import system_of
from equishift.simulation.sampling.pilot import RAREST, USUAL_SIZE, affordable_size, explore
from equishift.simulation.sampling.replicas import run_replicas, stage_seconds, trial_seconds
from equishift.simulation.sampling.simulator import (
    Simulator,
    review_settings,
    rough_steps,
    settings_for,
    step_settings,
)
from equishift.simulation.sampling.time_step import StepChoice, choose_step
from equishift.simulation.workload import SHARD_SECONDS, Sampling, check_workload, step_seconds

_LEAST_REPLICAS = 24
_LEAST_STAGES = 120
"""A tail grows by about one factor e in each stage, if its estimate is to stay steady."""
_MOST_STAGES = 10**5
_BATCH_NUMBERS = 2**15
_ROWS = 50
_REPLICAS = 2
"""The replicas' own random numbers."""
_WIDENING = 1.1
"""Replicas have a longer tail than the gamma law, so that its 95% interval alone would cover only 92%."""
_CHANNEL_BIAS = 0.01
"""What the time step may add along a channel: (1 + S)(λh)²/4, for the action S and the drift's rate λ."""


class Splitting(Sampling, Estimator):
    """The estimator for rare failures in several coordinates, down to a probability of 1e-30.

    Parameters
    ----------
    trials
        About how many weighted trials run at a time, in 24 or more independent replicas that give the
        interval. It is raised to what the problem needs.
    seed
        Fixes the random numbers, those of the pilots too.
    time_step
        The longest step, in the model's unit of time. The default keeps the bias under about 1%.
    """

    @tolerating_overflow()
    def check(self, experiment: Experiment) -> float:
        steps, size = rough_steps(experiment, self.time_step), experiment.model.size
        seconds = steps * (step_seconds(system_of(experiment)) + stage_seconds(size, size) / STEPS_PER_STAGE)
        return check_workload(steps, seconds, self.trials, USUAL_SIZE)

    @tolerating_overflow()
    def plan(self, experiment: Experiment) -> Plan:
        choice = choose_step(experiment, RAREST)
        rough = settings_for(
            experiment, choice, self.time_step, self._stages(experiment, choice, STEPS_PER_STAGE)
        )
        scout = Simulator(experiment, rough)
        found = explore(scout, self.seed, self.time_step or choice.resolution.step)
        if found.action and found.rate:
            choice = _resolving(choice, found.rate, found.action)
        stages = self._stages(experiment, choice, found.importance["steps_per_stage"])
        settings = step_settings(experiment, choice, self.time_step, stages)
        settings |= {name: rough[name] for name in ("first_states", "default_step")}
        simulator = Simulator(experiment, settings)
        importance = ImportanceFunction(simulator, found.importance)
        each = trial_seconds(simulator, importance) + found.basin_seconds

        size = affordable_size(each, max(self.trials / _LEAST_REPLICAS, importance.least_trials))
        replicas = max(math.ceil(self.trials / size), _LEAST_REPLICAS)
        seconds = check_workload(simulator.steps, each, replicas * size, size)
        per_shard = math.ceil(replicas / math.ceil(seconds / SHARD_SECONDS))
        time = simulator.timetable.time
        rows = np.unique(np.linspace(0, len(time) - 1, _ROWS + 1).round().astype(int))
        settings |= simulator.describe_steps(choice) | {"rows": rows.tolist(), "time": time[rows].tolist()}
        settings |= {"size": size, "replicas": replicas, "shard_replicas": per_shard}
        settings |= {"importance": found.importance, "pilot": found.probability}
        settings |= {"action": found.action, "is_thorough": found.is_thorough}
        return Plan(math.ceil(replicas / per_shard), seconds, settings)

    @tolerating_overflow()
    def run(self, experiment: Experiment, plan: Plan, shard: int) -> Record:
        settings = plan.settings
        simulator, size, per_shard = (
            Simulator(experiment, settings),
            settings["size"],
            settings["shard_replicas"],
        )
        importance = ImportanceFunction(simulator, settings["importance"])
        replicas = range(settings["replicas"])[shard * per_shard : (shard + 1) * per_shard]
        batch = max(1, _BATCH_NUMBERS // (size * experiment.model.size))
        total: Record = {}
        for first in range(0, len(replicas), batch):
            losses = run_replicas(
                simulator, importance, self.seed, _REPLICAS, replicas[first : first + batch], size
            )
            tally = {
                "replicas": len(losses.by_replica),
                "sums": [float(losses.by_replica.sum()), float(np.square(losses.by_replica).sum())],
                "lost": np.cumsum(losses.by_stage)[settings["rows"]].tolist(),
                "absorbed": losses.absorbed.sum(axis=1).tolist(),
                "blown_up": losses.blown_up,
            }
            total = self.merge(total, tally) if total else tally
        return total | {"past_pole": simulator.past_pole}

    def merge(self, total: Record, tally: Record) -> Record:
        return tallies.merge(total, tally)

    @tolerating_overflow()
    def conclude(self, experiment: Experiment, plan: Plan, total: Record) -> Estimate:
        settings, replicas = plan.settings, total["replicas"]
        size, trials = settings["size"], replicas * settings["size"]
        mean, std = map(float, tallies.mean_and_std(replicas, *total["sums"]))
        low, high = (
            tallies.skewed_interval(mean, _WIDENING * std, replicas) if mean and replicas > 1 else (0.0, 1.0)
        )
        if not mean:
            # Only the trials in the bulk are sure to have had the chance of plain ones.
            high = tallies.binomial_interval(0, math.ceil(trials / RAREST))[1]
        warnings = [
            *review_time_step(settings["time_step"], settings["needed_step"]),
            *review_settings(settings),
            *review_blow_ups(total["blown_up"] / replicas),
            *review_poles(experiment, total["past_pole"]),
            *(_review(total["sums"], high, settings) if replicas == settings["replicas"] else []),
        ]
        return Estimate(
            failure_probability=min(mean, 1.0),
            failure_interval=(0.0 if total["past_pole"] else min(low, 1.0 - 1 / trials), min(high, 1.0)),
            trials=trials,
            time_step=settings["time_step"],
            time=np.array(settings["time"]),
            survival=np.maximum(1 - np.array(total["lost"]) / replicas, 0),
            failures_by_coordinate=size * np.array(total["absorbed"]),
            warnings=tuple(warnings),
        )

    def _stages(self, experiment: Experiment, choice: StepChoice, steps_per_stage: int) -> int:
        steps = rough_steps(experiment, max(self.time_step or 0, choice.resolution.step))
        return max(_LEAST_STAGES, int(min(steps / steps_per_stage, _MOST_STAGES)))


def _resolving(choice: StepChoice, rate: float, action: float) -> StepChoice:
    """Shorten the step if the drift along the channels is faster than any that the choice had seen."""
    step = choice.resolution.step
    needed = math.sqrt(4 * _CHANNEL_BIAS / (1 + action)) / rate
    return choice._replace(resolution=choice.resolution._replace(step=min(step, max(needed, step / 8))))


def _review(sums: list[float], high: float, settings: Record) -> list[Notice]:
    """Return the reasons to doubt an estimate whose interval ends at `high`."""
    total, squares = sums
    action, notices = settings["action"], []
    # exp(−S) leaves out a factor, and S comes from a coarse mesh. A pilot is unbiased, so it is 100 times too
    # high at most once in 100 runs.
    expected = max(math.exp(-1.1 * action - 5) if action else 0.0, settings["pilot"] / 100)
    if (high if total else 0.0) < expected:
        hint = max(math.exp(-action) if action else 0.0, settings["pilot"])
        message = (
            f"The pilots found a way to fail whose probability is of the order of {hint:.0e}, but the trials "
            "hardly took it, so the estimate may be far too low. Raise `trials` tenfold, or check the model "
            "with `monte_carlo` under a stronger noise."
        )
        notices.append(Notice("missed_channel", message, "/trials"))
    elif not total:
        message = (
            f"No trial failed, though they were pushed towards tails of probability {DEEPEST:g}. Failure is "
            "probably rarer than that, or impossible; the interval is only what plain trials could vouch for."
        )
        notices.append(Notice("no_failures", message, "/estimator"))
    if total and total**2 <= 8 * squares:
        message = (
            "A few of the replicas carry most of the estimate, so it and its interval may both be "
            "too low. Raise `trials` tenfold, and see that the estimate stays."
        )
        notices.append(Notice("uneven_replicas", message, "/trials"))
    if not settings["is_thorough"]:
        message = (
            "The search for the likeliest ways to fail was incomplete: the model is too large for it, or no "
            "path was found. A failure that several coordinates bring about together may be missing, so take "
            "the estimate as a lower bound. Compare it with `monte_carlo` under a stronger noise, or leave "
            "out the coordinates that do not matter."
        )
        notices.append(Notice("unverified_channels", message, "/estimator"))
    return notices

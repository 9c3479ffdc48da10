"""Rare failures in any dimension, by splitting the trials that head for them.

Every few steps the weighted trials are resampled, so that each order of magnitude of probability in each
coordinate's tails holds about as many of them. So the levels adapt by themselves to the time and to the
drift, and no species' way to fail crowds out another's. Weights keep every estimate unbiased.
"""

import math

import numpy as np

from equishift.errors import Notice
from equishift.overflow import tolerating_overflow
from equishift.simulation import tallies
from equishift.simulation.diagnosis import review_blow_ups, review_time_step
from equishift.simulation.estimator import Estimate, Estimator, Plan, Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.lanes import whole_blocks
from equishift.simulation.sampling.guide import DEEPEST, Guide, first_guide, informed_guide
from equishift.simulation.sampling.replicas import STEPS_PER_STAGE, lead_in_stages, run_replicas
from equishift.simulation.sampling.rig import Rig, rough_steps, settings_for, system_of
from equishift.simulation.sampling.time_step import find_scales
from equishift.simulation.workload import SHARD_SECONDS, Sampling, check_workload, step_seconds

_RAREST = -math.log(DEEPEST)
_LEAST_REPLICAS = 24
_USUAL_SIZE, _MOST_SIZE = 2048, 2**15
"""Trials in one replica. It is cut below the usual size only if fewer trials were asked for."""
_LEAST_STAGES = 120
"""A tail grows by about one factor e in each stage, if its estimate is to stay steady."""
_MOST_STAGES = 10**5
_BATCH_NUMBERS = 2**15
_ROWS = 50
_PILOT, _REPLICAS = 1, 2

# Seconds in each stage: for the calls from Python, and for each trial, coordinate and score.
_STAGE, _TRIAL, _COORDINATE, _SCORE = 2e-4, 1e-8, 3e-9, 3e-9


class Splitting(Sampling, Estimator):
    """About `trials` weighted trials at a time, in 24 or more independent replicas that give the interval."""

    @tolerating_overflow()
    def check(self, experiment: Experiment) -> float:
        steps, size = rough_steps(experiment, self.time_step), experiment.model.size
        seconds = (
            steps * step_seconds(system_of(experiment)) + _stage_seconds(size, size) * steps / STEPS_PER_STAGE
        )
        return check_workload(steps, seconds, self.trials, _USUAL_SIZE)

    @tolerating_overflow()
    def plan(self, experiment: Experiment) -> Plan:
        scales = find_scales(experiment, _RAREST)
        steps = rough_steps(experiment, max(self.time_step or 0, scales.resolution.step))
        stages = max(_LEAST_STAGES, int(min(steps / STEPS_PER_STAGE, _MOST_STAGES)))
        settings = settings_for(experiment, scales, self.time_step, stages)
        rig = Rig(experiment, settings)
        guide, trial_seconds = self._scout(rig)
        settings["guide"] = guide.record

        size = _affordable(trial_seconds, max(self.trials / _LEAST_REPLICAS, guide.least_trials))
        replicas = max(math.ceil(self.trials / size), _LEAST_REPLICAS)
        seconds = check_workload(rig.steps, trial_seconds, replicas * size, size)
        per_shard = math.ceil(replicas / math.ceil(seconds / SHARD_SECONDS))
        time = rig.timetable.time
        rows = np.unique(np.linspace(0, len(time) - 1, _ROWS + 1).round().astype(int))
        settings |= rig.describe_steps(scales) | {"rows": rows.tolist(), "time": time[rows].tolist()}
        settings |= {"size": size, "replicas": replicas, "shard_replicas": per_shard}
        return Plan(math.ceil(replicas / per_shard), seconds, settings)

    @tolerating_overflow()
    def run(self, experiment: Experiment, plan: Plan, shard: int) -> Record:
        settings = plan.settings
        rig, guide, per_shard = (
            Rig(experiment, settings),
            Guide(settings["guide"]),
            settings["shard_replicas"],
        )
        replicas = range(settings["replicas"])[shard * per_shard : (shard + 1) * per_shard]
        batch = max(1, _BATCH_NUMBERS // (settings["size"] * experiment.model.size))
        total: Record = {}
        for first in range(0, len(replicas), batch):
            losses = run_replicas(
                rig, guide, self.seed, _REPLICAS, replicas[first : first + batch], settings["size"]
            )
            tally = {
                "replicas": len(losses.by_replica),
                "sums": [float(losses.by_replica.sum()), float(np.square(losses.by_replica).sum())],
                "lost": np.cumsum(losses.by_stage)[settings["rows"]].tolist(),
                "absorbed": losses.absorbed.sum(axis=1).tolist(),
                "blown_up": losses.blown_up,
                "outside_basin": losses.outside_basin,
            }
            total = self.merge(total, tally) if total else tally
        return total

    def merge(self, total: Record, tally: Record) -> Record:
        return tallies.merge(total, tally)

    @tolerating_overflow()
    def conclude(self, experiment: Experiment, plan: Plan, total: Record) -> Estimate:
        settings, replicas = plan.settings, total["replicas"]
        size, trials = settings["size"], replicas * settings["size"]
        mean, std = map(float, tallies.mean_and_std(replicas, *total["sums"]))
        low, high = tallies.skewed_interval(mean, std, replicas) if mean and replicas > 1 else (0.0, 1.0)
        if not mean:
            # Only the trials in the bulk are sure to have had the chance of plain ones.
            high = tallies.binomial_interval(0, math.ceil(trials / _RAREST))[1]
        warnings = [
            *review_time_step(settings["time_step"], settings["needed_step"]),
            *review_blow_ups(total["blown_up"] / replicas),
            *(_review_spread(total["sums"], settings) if replicas == settings["replicas"] else []),
        ]
        return Estimate(
            failure_probability=min(mean, 1.0),
            failure_interval=(min(low, 1.0 - 1 / trials), min(high, 1.0)),
            trials=trials,
            time_step=settings["time_step"],
            time=np.array(settings["time"]),
            survival=np.maximum(1 - np.array(total["lost"]) / replicas, 0),
            failures_by_coordinate=size * np.array(total["absorbed"]),
            warnings=tuple(warnings),
        )

    def _scout(self, rig: Rig) -> tuple[Guide, float]:
        """Run a pilot, and return the guide that it suggests and the seconds that a trial takes under it."""
        guide = first_guide(rig)
        trial_seconds = _trial_seconds(rig, guide)
        # A lone replica shares the calls from Python with no other.
        calls = _STAGE * (lead_in_stages(rig) + len(rig.timetable.time))
        check_workload(rig.steps, trial_seconds + calls / _USUAL_SIZE, 1, _USUAL_SIZE)
        size = _affordable(trial_seconds, _USUAL_SIZE + guide.least_trials)
        pilot = run_replicas(rig, guide, self.seed, _PILOT, range(1), size)
        if pilot.by_replica.any():
            guide = informed_guide(rig, pilot)
        return guide, _trial_seconds(rig, guide) + rig.basin_seconds / size


def _stage_seconds(coordinates: int, scores: int) -> float:
    return _STAGE / (4 * _USUAL_SIZE) + _TRIAL + _COORDINATE * coordinates + _SCORE * scores


def _trial_seconds(rig: Rig, guide: Guide) -> float:
    lead_in = lead_in_stages(rig)
    resampling = (lead_in + len(rig.timetable.time)) * _stage_seconds(rig.experiment.model.size, guide.scores)
    return (rig.steps + lead_in * STEPS_PER_STAGE) * step_seconds(rig.system) + resampling


def _affordable(trial_seconds: float, wanted: float) -> int:
    """Return the size of a replica: what is wanted, unless that would outlast two shards."""
    return whole_blocks(int(min(wanted, _MOST_SIZE, max(2 * SHARD_SECONDS / trial_seconds, _USUAL_SIZE))))


def _review_spread(sums: list[float], settings: Record) -> list[Notice]:
    total, squares = sums
    if not (total or settings["guide"]["is_informed"]):
        message = (
            f"No trial failed, though they were pushed towards tails of probability {DEEPEST:g}. Failure is "
            "probably rarer than that, or impossible; the interval is only what plain trials could vouch for."
        )
        return [Notice("no_failures", message, "/estimator")]
    if total**2 > 8 * squares:
        return []
    message = (
        "A few of the replicas carry most of the estimate, so it and its interval may both be "
        "too low. Raise `trials` tenfold, and see that the estimate stays."
    )
    return [Notice("uneven_replicas", message, "/trials")]

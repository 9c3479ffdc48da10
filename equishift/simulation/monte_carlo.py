"""Plain Monte Carlo: simulate independent trials, and count the failures."""

import math

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.overflow import tolerating_overflow
from equishift.simulation import tallies
from equishift.simulation.diagnosis import (
    review_blow_ups,
    review_failure_count,
    review_time_step,
    review_weak_noise,
)
from equishift.simulation.estimator import Estimate, Estimator, Plan, Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import advance, new_moments
from equishift.simulation.kernel.block import ALIVE, BLOWN_UP
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.lanes import WIDTH, whole_blocks
from equishift.simulation.sampling.simulator import Simulator, rough_steps, settings_for, system_of
from equishift.simulation.sampling.time_step import MIN_STEPS, choose_step
from equishift.simulation.workload import Sampling, check_workload, step_seconds, trials_per_shard

_RAREST = 16.0
"""The action of a failure at 1e-7, beyond which no number of trials could show a bias of 0.5%."""
_TRIAL_SECONDS = 2e-8
"""To start a trial and to count it."""
_BATCH_NUMBERS = 2**15
_PILOT_SECONDS = 0.05
_PILOT_TRIALS = 512
_MAX_ROWS = 100


class MonteCarlo(Sampling, Estimator):
    """`trials` independent trials, with an exact binomial (Clopper–Pearson) interval.

    Each trial's random numbers depend on `seed` and on its index alone.
    """

    @tolerating_overflow()
    def check(self, experiment: Experiment) -> float:
        steps = rough_steps(experiment, self.time_step)
        trial_seconds = steps * step_seconds(system_of(experiment)) + _TRIAL_SECONDS
        return check_workload(steps, trial_seconds, self.trials)

    @tolerating_overflow()
    def plan(self, experiment: Experiment) -> Plan:
        choice = choose_step(experiment, _RAREST)
        steps = rough_steps(experiment, self.time_step or choice.resolution.step)
        stages = max(MIN_STEPS, int(min(steps / 8, _MAX_ROWS, 4000 / experiment.model.size)))
        settings = settings_for(experiment, choice, self.time_step, stages)
        simulator = Simulator(experiment, settings)
        trial_seconds = simulator.steps * step_seconds(simulator.system) + _TRIAL_SECONDS
        check_workload(simulator.steps, trial_seconds, self.trials)

        # A pilot places the histogram, and shows what the test of the basin costs.
        pilot_trials = whole_blocks(min(math.ceil(_PILOT_SECONDS / trial_seconds), _PILOT_TRIALS))
        pilot = simulator.launch(open_streams(self.seed, 0, pilot_trials), pilot_trials)
        advance(simulator.system, simulator.timetable.grid, pilot)
        simulator.outside_basin(pilot)
        trial_seconds += simulator.basin_seconds / pilot_trials
        seconds = check_workload(simulator.steps, trial_seconds, self.trials)

        path, work = simulator.noise_free_run()
        work_spread = float(
            np.ptp(experiment.protocol.control, axis=0) * simulator.system.work_weights @ simulator.spread
        )
        shard_trials = trials_per_shard(trial_seconds, self.trials)
        settings |= {
            "shard_trials": shard_trials,
            "can_fail": choice.can_fail,
            **simulator.describe_steps(choice),
            "time": simulator.timetable.time.tolist(),
            "path": path.tolist(),
            "work_bins": tallies.place_bins(simulator.work(pilot)[pilot.fate == ALIVE], work, work_spread),
        }
        return Plan(-(-self.trials // shard_trials), seconds, settings)

    @tolerating_overflow()
    def run(self, experiment: Experiment, plan: Plan, shard: int) -> Record:
        simulator, size = Simulator(experiment, plan.settings), experiment.model.size
        first = shard * plan.settings["shard_trials"]
        end = min(first + plan.settings["shard_trials"], self.trials)
        moments = new_moments(np.array(plan.settings["path"]))
        work = tallies.WorkTally(plan.settings["work_bins"])
        absorbed, blown_up, outside = np.zeros(size, dtype=np.int64), 0, 0
        chunk = max(whole_blocks(_BATCH_NUMBERS // size), 32 * WIDTH)
        for start in range(first, end, chunk):
            check_budget()
            trials = min(chunk, end - start)
            batch = simulator.launch(open_streams(self.seed, start, trials), trials)
            moments.add_first_row(batch.state[:, :trials])
            advance(simulator.system, simulator.timetable.grid, batch, moments)
            absorbed += np.bincount(batch.fate[batch.fate >= 0].astype(np.intp), minlength=size)
            blown_up += int(np.count_nonzero(batch.fate == BLOWN_UP))
            outside += int(np.count_nonzero(simulator.outside_basin(batch)))
            work.add(simulator.work(batch), batch.fate == ALIVE)
        alive, sums, squares = moments.totals()
        return {
            "trials": end - first,
            "absorbed": absorbed.tolist(),
            "blown_up": blown_up,
            "outside_basin": outside,
            "alive": alive.tolist(),
            "sums": sums.tolist(),
            "squares": squares.tolist(),
            **work.record(),
        }

    def merge(self, total: Record, tally: Record) -> Record:
        return tallies.merge(total, tally)

    @tolerating_overflow()
    def conclude(self, experiment: Experiment, plan: Plan, total: Record) -> Estimate:
        settings, trials = plan.settings, total["trials"]
        failures = sum(total["absorbed"]) + total["blown_up"] + total["outside_basin"]
        alive, path = np.array(total["alive"]), np.array(settings["path"])
        mean, std = _path_moments(path, alive, total)
        warnings = [
            *review_time_step(settings["time_step"], settings["needed_step"]),
            *review_blow_ups(total["blown_up"] / trials),
            *(review_failure_count(experiment, failures, trials) if settings["can_fail"] else []),
            *review_weak_noise(experiment.model, path, mean, std, alive),
        ]
        return Estimate(
            failure_probability=failures / trials,
            failure_interval=tallies.binomial_interval(failures, trials),
            trials=trials,
            time_step=settings["time_step"],
            time=np.array(settings["time"]),
            survival=alive / trials,
            failures_by_coordinate=np.array(total["absorbed"], dtype=np.float64),
            blown_up=total["blown_up"],
            outside_basin=total["outside_basin"],
            mean=mean,
            std=std,
            work=tallies.work_distribution(settings["work_bins"], total),
            warnings=tuple(warnings),
        )


def _path_moments(path: Array, alive: Array, total: Record) -> tuple[Array, Array]:
    """Return the mean and spread of the living trials. Rows with none left repeat the last that had any."""
    rows = np.minimum(np.arange(len(alive)), np.count_nonzero(alive) - 1)
    sums, squares = np.array([total["sums"], total["squares"]])[:, rows]
    shift, std = tallies.mean_and_std(alive[rows, None], sums, squares)
    return path[rows] + shift, std

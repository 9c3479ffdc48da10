"""Plain Monte Carlo: simulate independent trials, and count the failures."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from equishift.budget import check_budget
from equishift.errors import InvalidRequestError
from equishift.overflow import tolerating_overflow
from equishift.simulation import tallies
from equishift.simulation.diagnosis import (
    review_blow_ups,
    review_failure_count,
    review_poles,
    review_time_step,
    review_weak_noise,
)
from equishift.simulation.estimator import Estimate, Estimator, Plan, Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import advance, new_moments
from equishift.simulation.kernel.block import ALIVE, BLOWN_UP
from equishift.simulation.kernel.generator import open_streams
from equishift.simulation.kernel.lanes import WIDTH, whole_blocks
from equishift.simulation.sampling.packing import system_of
from equishift.simulation.sampling.simulator import Simulator, review_settings, rough_steps, settings_for
from equishift.simulation.sampling.time_step import MIN_STEPS, choose_step
from equishift.simulation.sampling.work import has_work, pack_work
from equishift.simulation.single_runs import RunTally, doubt_equilibrium, with_single_runs
from equishift.simulation.workload import Sampling, check_workload, step_seconds, trials_per_shard

MAX_WORK_SAMPLES = 100_000

RAREST = 16.0
"""The action of a failure at 1e-7, beyond which no number of trials could show a bias of 0.5%."""
TRIAL_SECONDS = 2e-8
"""To start a trial and to count it."""
_BATCH_NUMBERS = 2**15
_PILOT_SECONDS = 0.05
_PILOT_TRIALS = 512
_MAX_ROWS = 100


@dataclass(frozen=True)
class MonteCarlo(Sampling, Estimator):
    """Independent trials, with an exact binomial (Clopper–Pearson) interval.

    Parameters
    ----------
    trials
        How many to simulate.
    seed
        With a trial's index, it fixes that trial's random numbers.
    time_step
        The longest step, in the model's unit of time. The default keeps the bias under 0.5%.
    work_samples
        For a model with an energy, how many trials' work to return, up to `MAX_WORK_SAMPLES`. Any number
        above 0 also asks for Jarzynski's estimate of ΔF over all trials.

    Raises
    ------
    InvalidRequestError
        If a setting is out of its range.
    TooLargeError
        If `trials` is over the limit.
    """

    work_samples: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.work_samples, Integral) and 0 <= self.work_samples <= MAX_WORK_SAMPLES):
            raise InvalidRequestError(
                f"`work_samples` is {self.work_samples}. Give a whole number from 0 to {MAX_WORK_SAMPLES:,}.",
                "/work_samples",
            )

    @tolerating_overflow()
    def check(self, experiment: Experiment) -> float:
        if self.work_samples and experiment.model.energy is None:
            raise InvalidRequestError(
                "`work_samples` needs a model with an energy. Write it as a `potential` or a `trap`, or "
                "leave `work_samples` out.",
                "/work_samples",
            )
        steps = rough_steps(experiment, self.time_step)
        trial_seconds = steps * step_seconds(system_of(experiment)) + TRIAL_SECONDS
        return check_workload(steps, trial_seconds, self.trials)

    @tolerating_overflow()
    def plan(self, experiment: Experiment) -> Plan:
        choice = choose_step(experiment, RAREST)
        stages = count_stages(experiment, self.time_step or choice.resolution.step)
        settings = settings_for(experiment, choice, self.time_step, stages)
        simulator = Simulator(experiment, settings, pack_work(experiment.model))
        trial_seconds = simulator.steps * step_seconds(simulator.system) + TRIAL_SECONDS
        check_workload(simulator.steps, trial_seconds, self.trials)

        # A pilot places the histogram, and shows what the test of the basin costs.
        pilot_trials = whole_blocks(min(math.ceil(_PILOT_SECONDS / trial_seconds), _PILOT_TRIALS))
        pilot = simulator.launch(open_streams(self.seed, 0, pilot_trials), pilot_trials)
        advance(simulator.system, simulator.timetable.grid, pilot)
        simulator.outside_basin(pilot)
        trial_seconds += simulator.basin_seconds / pilot_trials
        seconds = check_workload(simulator.steps, trial_seconds, self.trials)

        path, work = simulator.noise_free_run()
        shard_trials = trials_per_shard(trial_seconds, self.trials)
        settings |= {
            "shard_trials": shard_trials,
            "can_fail": choice.can_fail,
            **simulator.describe_steps(choice),
            "time": simulator.timetable.time.tolist(),
            "path": path.tolist(),
        }
        if has_work(experiment.model):
            settings["work_bins"] = tallies.place_bins(simulator.work(pilot), pilot.fate == ALIVE, work)
        if self.work_samples:
            settings["doubt"] = doubt_equilibrium(experiment, simulator.thermal)
        return Plan(-(-self.trials // shard_trials), seconds, settings)

    @tolerating_overflow()
    def run(self, experiment: Experiment, plan: Plan, shard: int) -> Record:
        settings, size = plan.settings, experiment.model.size
        simulator = Simulator(experiment, settings, pack_work(experiment.model))
        system = simulator.system._replace(follows_failed=self.work_samples > 0)
        first = shard * settings["shard_trials"]
        end = min(first + settings["shard_trials"], self.trials)
        moments = new_moments(np.array(settings["path"]))
        histogram = tallies.WorkTally(settings["work_bins"]) if "work_bins" in settings else None
        runs = RunTally(experiment, self.work_samples) if self.work_samples else None
        absorbed, blown_up, outside_final, outside_basin = np.zeros(size, dtype=np.int64), 0, 0, 0
        for start in range(first, end, batch_trials(size)):
            check_budget()
            trials = min(batch_trials(size), end - start)
            batch = simulator.launch(open_streams(self.seed, start, trials), trials)
            moments.add_first_row(batch.state[:, :trials])
            advance(system, simulator.timetable.grid, batch, moments)
            absorbed += np.bincount(batch.fate[batch.fate >= 0].astype(np.intp), minlength=size)
            blown_up += int(np.count_nonzero(batch.fate == BLOWN_UP))
            outside_final += int(np.count_nonzero(simulator.outside_final(batch)))
            outside_basin += int(np.count_nonzero(simulator.outside_basin(batch)))
            if histogram:
                histogram.add(work := simulator.work(batch), batch.fate == ALIVE)
            if runs:
                is_finite = (batch.fate != BLOWN_UP) & (np.abs(batch.state) < system.ceiling).all(axis=0)
                runs.add(np.where(is_finite, work, np.nan)[:trials], start)
        alive, sums, squares = moments.totals()
        return {
            "trials": end - first,
            "absorbed": absorbed.tolist(),
            "blown_up": blown_up,
            "outside_final": outside_final,
            "outside_basin": outside_basin,
            "past_pole": simulator.past_pole,
            "alive": alive.tolist(),
            "sums": sums.tolist(),
            "squares": squares.tolist(),
            **(histogram.record() if histogram else {}),
            **(runs.record() if runs else {}),
        }

    def merge(self, total: Record, tally: Record) -> Record:
        return tallies.merge(total, tally)

    @tolerating_overflow()
    def conclude(self, experiment: Experiment, plan: Plan, total: Record) -> Estimate:
        settings, trials = plan.settings, total["trials"]
        failures = (
            sum(total["absorbed"]) + total["blown_up"] + total["outside_final"] + total["outside_basin"]
        )
        alive, path = np.array(total["alive"]), np.array(settings["path"])
        mean, std = tallies.path_moments(path, total)
        warnings = [
            *review_time_step(settings["time_step"], settings["needed_step"]),
            *review_settings(settings),
            *review_blow_ups(total["blown_up"] / trials),
            *review_poles(experiment, total["past_pole"]),
            *(review_failure_count(experiment, failures, trials) if settings["can_fail"] else []),
        ]
        if experiment.initial != "boltzmann":
            warnings += review_weak_noise(experiment.model, path, mean, std, alive)
        work = tallies.work_distribution(settings["work_bins"], total) if "work_bins" in settings else None
        if self.work_samples:
            work, doubts = with_single_runs(experiment, work, total, settings["doubt"])
            warnings += doubts
        return Estimate(
            failure_probability=failures / trials,
            failure_interval=(
                tallies.binomial_interval(failures - total["past_pole"], trials)[0],
                tallies.binomial_interval(failures, trials)[1],
            ),
            trials=trials,
            time_step=settings["time_step"],
            time=np.array(settings["time"]),
            survival=alive / trials,
            failures_by_coordinate=np.array(total["absorbed"], dtype=np.float64),
            blown_up=total["blown_up"],
            outside_final=total["outside_final"],
            outside_basin=total["outside_basin"],
            mean=mean,
            std=std,
            work=work,
            warnings=tuple(warnings),
        )


def count_stages(experiment: Experiment, step: float) -> int:
    """Return at how many times after 0 the survival and the moments are recorded."""
    return max(
        MIN_STEPS, int(min(rough_steps(experiment, step) / 8, _MAX_ROWS, 4000 / experiment.model.size))
    )


def batch_trials(size: int) -> int:
    """Return how many trials of `size` coordinates are held in memory at once."""
    return max(whole_blocks(_BATCH_NUMBERS // size), 32 * WIDTH)

"""An experiment made ready for the kernel: what the estimators that simulate it have in common."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.errors import Notice
from equishift.models.poles import past_pole
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.advance import Batch, advance, new_batch, new_moments
from equishift.simulation.kernel.block import ALIVE
from equishift.simulation.kernel.generator import Streams, open_streams
from equishift.simulation.kernel.system import Work
from equishift.simulation.sampling.basin import Basin
from equishift.simulation.sampling.packing import system_of
from equishift.simulation.sampling.thermal import review_mixing, thermal_states
from equishift.simulation.sampling.time_step import StepChoice, rough_step
from equishift.simulation.sampling.timetable import Resolution, Timetable, count_steps, lay_out
from equishift.simulation.sampling.work import total_work
from equishift.simulation.workload import check_workload, relaxation_seconds, step_seconds

__all__ = ["Simulator", "rough_steps", "settings_for", "system_of"]

_LARGEST = 1e300
_NO_WORK = Work()


class Simulator:
    """The kernel's system, steps and first states, rebuilt in any process from `settings_for`'s result."""

    def __init__(self, experiment: Experiment, settings: Record, work: Work = _NO_WORK) -> None:
        self.experiment, self._settings = experiment, settings
        self.system = system_of(experiment)._replace(work=work)
        self.spread = np.array(settings["spread"])
        self.timetable = timetable_of(experiment, settings)
        law = settings["first_states"]
        self.thermal = thermal_states(experiment, self.system, settings["default_step"], self.spread, law)
        self.warnings = review_settings(settings)
        self.past_pole = 0
        """How many of the trials found outside the basin so far had stepped over a pole of the drift."""
        self._draws = 0

    @property
    def steps(self) -> int:
        """For one trial, those that draw its first state included."""
        return self.timetable.steps + (self.thermal.draw_steps if self.thermal else 0)

    @property
    def basin_seconds(self) -> float:
        """What tests of basins and draws from a density have cost so far, by a count of operations."""
        basins = self.experiment.require_basin and self._basin, self.thermal and self.thermal.basin
        steps = sum(basin.steps for basin in basins if isinstance(basin, Basin))
        return steps * relaxation_seconds(self.system) + self._draws * (
            self.thermal.draw_seconds if self.thermal else 0
        )

    def describe_steps(self, choice: StepChoice) -> Record:
        """Return the number of steps, the longest, and the step that would resolve the problem."""
        return describe_steps(self.experiment, self._settings, self.timetable, choice)

    def launch(self, streams: Streams, trials: int) -> Batch:
        """Return trials at time 0."""
        self._draws += trials
        states = self.thermal.draw(streams) if self.thermal else self.experiment.start
        return new_batch(states, streams, trials)

    def outside_final(self, batch: Batch) -> NDArray[np.bool_]:
        """Tell which trials are alive, but fail because they have ended outside the final bounds."""
        return outside_final(self.experiment, batch)

    def outside_basin(self, batch: Batch) -> NDArray[np.bool_]:
        """Tell which trials have failed in no other way, but would not relax to the target."""
        if not self.experiment.require_basin:
            return np.zeros(len(batch.fate), dtype=bool)
        outside: NDArray[np.bool_] = (batch.fate == ALIVE) & ~self.outside_final(batch)
        if outside.any():
            outside[outside] = ~self._basin.contains(batch.state[:, outside])
            model, target = self.experiment.model, self.experiment.target
            control = self.experiment.protocol.control[-1]
            self.past_pole += int(past_pole(model, target, batch.state[:, outside].T, control).sum())
        return outside

    def work(self, batch: Batch) -> Array:
        """Return the work done on each trial over the window, if the simulator was given a `Work`."""
        return total_work(self.experiment, self.system.work, self.timetable.last_change, batch)

    def noise_free_run(self) -> tuple[Array, float]:
        """Return the state at each stage, and any work, under the same steps without noise.

        Once that path diverges, the start and 0 stand in for them.
        """
        start, rule = self.experiment.start, self.system.work
        moments = new_moments(np.tile(start, (len(self.timetable.time), 1)))
        batch = new_batch(start, open_streams(0, 0, 1), 1)
        advance(self.system.noise_free(), self.timetable.grid, batch, moments)
        has_work = batch.fate[0] == ALIVE and (rule.weights.size or len(rule.tape.code))
        return start + moments.totals()[1], float(self.work(batch)[0]) if has_work else 0.0

    @cached_property
    def _basin(self) -> Basin:
        experiment, control = self.experiment, self.experiment.protocol.control[-1]
        return Basin(experiment.model, self.system, experiment.target, control, self.spread)


def outside_final(experiment: Experiment, batch: Batch) -> NDArray[np.bool_]:
    """Tell which trials are alive, but outside the final bounds."""
    lower, upper = experiment.final_lower, experiment.final_upper
    bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    states = batch.state[bounded]
    is_outside = ((states < lower[bounded, None]) | (states > upper[bounded, None])).any(axis=0)
    return np.asarray(is_outside & (batch.fate == ALIVE))


def rough_steps(experiment: Experiment, time_step: float | None) -> float:
    """Return about how many steps a trial takes, within milliseconds."""
    return count_steps(experiment.protocol, experiment.window, time_step or rough_step(experiment))


def settings_for(experiment: Experiment, choice: StepChoice, time_step: float | None, stages: int) -> Record:
    """Return, as JSON, what a `Simulator` is built from."""
    settings = step_settings(experiment, choice, time_step, stages)
    thermal = thermal_states(experiment, system_of(experiment), choice.resolution.step, choice.spread)
    return settings | {"first_states": thermal.record if thermal else {}}


def step_settings(experiment: Experiment, choice: StepChoice, time_step: float | None, stages: int) -> Record:
    """Return, as JSON, what `timetable_of` needs, unless the steps would be too many."""
    step = time_step or min(choice.resolution.step, experiment.window / stages)
    steps = rough_steps(experiment, step)
    check_workload(steps, steps * step_seconds(system_of(experiment)), 1)
    return {
        "step": step,
        "default_step": choice.resolution.step,
        "slack": np.minimum(choice.resolution.slack, _LARGEST).tolist(),
        "stride": np.minimum(choice.resolution.stride, _LARGEST).tolist(),
        "adaptive": time_step is None,
        "spread": choice.spread.tolist(),
        "stages": stages,
    }


def timetable_of(experiment: Experiment, settings: Record) -> Timetable:
    """Return the steps that the settings describe."""
    slack, stride = np.array(settings["slack"]), np.array(settings["stride"])
    resolution = Resolution(settings["step"], slack, settings["adaptive"], stride)
    return lay_out(experiment.protocol, experiment.window, resolution, settings["stages"])


def describe_steps(
    experiment: Experiment, settings: Record, timetable: Timetable, choice: StepChoice
) -> Record:
    """Return the number of steps, the longest, and the step that would resolve the problem."""
    steps, needed = timetable.steps, choice.resolution.step
    longest = float(f"{timetable.grid.step.max():.10g}")
    if not settings["adaptive"] and rough_steps(experiment, needed) < 2 * steps:
        # Where the control is rough, the default takes more steps than its longest suggests.
        default_steps = lay_out(experiment.protocol, experiment.window, choice.resolution, 1).steps
        needed = min(needed, longest * steps / default_steps)
    return {"steps": steps, "time_step": longest, "needed_step": needed}


def review_settings(settings: Record) -> list[Notice]:
    """Return the warnings about the first states, for any estimator that draws them."""
    return review_mixing(settings["first_states"])

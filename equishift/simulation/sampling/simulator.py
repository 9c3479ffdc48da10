"""An experiment made ready for the kernel: what the estimators that simulate it have in common."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.models import Trap
from equishift.overflow import tolerating_overflow
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment, Noise
from equishift.simulation.kernel.advance import Batch, advance, new_batch, new_moments
from equishift.simulation.kernel.block import ALIVE, BLOWN_UP
from equishift.simulation.kernel.generator import Streams, open_streams
from equishift.simulation.kernel.system import System, pack_system
from equishift.simulation.sampling.basin import Basin
from equishift.simulation.sampling.domain import within_domain
from equishift.simulation.sampling.thermal import thermal_states
from equishift.simulation.sampling.time_step import StepChoice, rough_step
from equishift.simulation.sampling.timetable import Resolution, count_steps, lay_out
from equishift.simulation.workload import check_workload, drift_seconds, step_seconds

_LARGEST = 1e300


class Simulator:
    """The kernel's system, steps and first states, rebuilt in any process from `settings_for`'s result."""

    def __init__(self, experiment: Experiment, settings: Record) -> None:
        self.experiment = experiment
        self.system = system_of(experiment)
        self.spread = np.array(settings["spread"])
        resolution = Resolution(settings["step"], np.array(settings["slack"]), settings["adaptive"])
        self._is_default = resolution.adaptive
        self.timetable = lay_out(experiment.protocol, experiment.window, resolution, settings["stages"])
        self.thermal = thermal_states(experiment, self.system, settings["default_step"], self.spread)

    @property
    def steps(self) -> int:
        """For one trial, those that draw its first state included."""
        return self.timetable.steps + (self.thermal.draw_steps if self.thermal else 0)

    @property
    def basin_seconds(self) -> float:
        """What the tests of basins have cost so far, from a count of operations."""
        basins = self.experiment.require_basin and self._basin, self.thermal and self.thermal.basin
        steps = sum(basin.steps for basin in basins if isinstance(basin, Basin))
        return steps * (3 * drift_seconds(self.system) + 2e-9 * (self.experiment.model.size + 1))

    def describe_steps(self, choice: StepChoice) -> Record:
        """Return the number of steps, the longest, and the step that would resolve the problem."""
        experiment, steps, default = self.experiment, self.timetable.steps, choice.resolution
        longest = float(f"{self.timetable.grid.step.max():.12g}")
        needed = default.step
        if not self._is_default and rough_steps(experiment, needed) < 2 * steps:
            # Where the control is rough, the default takes more steps than its longest suggests.
            default_steps = lay_out(experiment.protocol, experiment.window, default, 1).steps
            needed = min(needed, longest * steps / default_steps)
        return {"steps": steps, "time_step": longest, "needed_step": needed}

    def launch(self, streams: Streams, trials: int) -> Batch:
        """Return trials at time 0."""
        states = self.thermal.draw(streams) if self.thermal else self.experiment.start
        return new_batch(states, streams, trials)

    def outside_basin(self, batch: Batch) -> NDArray[np.bool_]:
        """Tell which trials are alive, but fail because they would not relax to the target."""
        outside: NDArray[np.bool_] = (batch.fate == ALIVE) & self.experiment.require_basin
        if outside.any():
            outside[outside] = ~self._basin.contains(batch.state[:, outside])
        return outside

    def work(self, batch: Batch) -> Array:
        """Return the work done on each trial over the window: −∫q·du, or a trap's ∫k(u − q)·du."""
        weights, protocol = self.system.work_weights, self.experiment.protocol
        last_change = weights * self.timetable.last_change
        work: Array = batch.work - np.einsum("i,ij->j", last_change, batch.state)
        if isinstance(self.experiment.model, Trap):
            first, last = protocol.control[0], protocol.at(np.array(self.experiment.window))
            work += weights @ (last**2 - first**2) / 2
        return work

    def noise_free_run(self) -> tuple[Array, float]:
        """Return the state at each stage, and the work, under the same steps without noise.

        Once that path diverges, the start and 0 stand in for them.
        """
        start = self.experiment.start
        moments = new_moments(np.tile(start, (len(self.timetable.time), 1)))
        batch = new_batch(start, open_streams(0, 0, 1), 1)
        advance(self.system.noise_free(), self.timetable.grid, batch, moments)
        work = float(self.work(batch)[0]) if batch.fate[0] == ALIVE else 0.0
        return start + moments.totals()[1], work

    @cached_property
    def _basin(self) -> Basin:
        experiment, control = self.experiment, self.experiment.protocol.control[-1]
        return Basin(experiment.model, self.system, experiment.target, control, self.spread)


@tolerating_overflow()
def system_of(experiment: Experiment) -> System:
    """Return the kernel's view of the experiment's model, noise and boundaries."""
    noise = experiment.noise
    typical = np.stack([experiment.start, experiment.target, np.sqrt(noise.diffusion * experiment.window)])
    if experiment.model.is_population and noise.kind != "additive":
        # A species that is absent and has no inflow stays so, and needs no random numbers.
        stirs = (experiment.start != 0) | experiment.protocol.control.any(axis=0)
        noise = Noise(noise.kind, noise.diffusion * stirs)
    bounded = within_domain(experiment)
    system = pack_system(experiment.model, noise, bounded.lower, bounded.upper, typical)
    is_edge = np.column_stack([bounded.lower != experiment.lower, bounded.upper != experiment.upper])
    system.fates[is_edge] = BLOWN_UP
    return system


def rough_steps(experiment: Experiment, time_step: float | None) -> float:
    """Return about how many steps a trial takes, within milliseconds."""
    return count_steps(experiment.protocol, experiment.window, time_step or rough_step(experiment))


def settings_for(experiment: Experiment, choice: StepChoice, time_step: float | None, stages: int) -> Record:
    """Return, as JSON, what a `Simulator` is built from."""
    step = time_step or min(choice.resolution.step, experiment.window / stages)
    steps = rough_steps(experiment, step)
    check_workload(steps, steps * step_seconds(system_of(experiment)), 1)
    return {
        "step": step,
        "default_step": choice.resolution.step,
        "slack": np.minimum(choice.resolution.slack, _LARGEST).tolist(),
        "adaptive": time_step is None,
        "spread": choice.spread.tolist(),
        "stages": stages,
    }

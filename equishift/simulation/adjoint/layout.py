"""The steps and the scales with which an experiment is sampled for gradients, settled once for all rounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equishift.arrays import Array
from equishift.simulation.estimator import Record
from equishift.simulation.experiment import Experiment
from equishift.simulation.sampling.basin import Basin
from equishift.simulation.sampling.linearisation import effective_jacobian
from equishift.simulation.sampling.simulator import system_of
from equishift.simulation.sampling.thermal import thermal_states
from equishift.simulation.sampling.time_step import choose_step

_RAREST = 16.0
"""The action of the rarest failure that the step is chosen for, as in plain Monte Carlo."""
_MOST_RELAXATION_STEPS = 600
_PROBED = np.geomspace(0.004, 0.4, 14)
"""The distances from the target at which its basin is probed, in spreads."""


@dataclass(frozen=True, eq=False)
class SamplingScales:
    """All of it is plain numbers, so that any process rebuilds the same sampler."""

    step: float
    """What a simulation of the experiments would take by default."""
    spread: Array
    """About how far each coordinate moves."""
    thermal: Record | None = None
    """What was fitted to draw the first states of the model itself."""
    radius: float = 0.0
    """States within this many spreads of the target relax to it. This and the rest serve the basin alone."""
    relaxation_time: float = 0.0
    relaxation_steps: int = 0


def usual_step(experiment: Experiment, rarest: float = _RAREST) -> float:
    """Return the step that a simulation takes by default, for failures down to exp(−rarest)."""
    return float(choose_step(experiment, rarest).resolution.step)


def coarse_step(experiment: Experiment, failure: float, coarseness: float, least: int = 40) -> float:
    """Return a multiple of the step for failures of this probability, but make `least` steps or more."""
    usual, control = usual_step(experiment, 1 - math.log(failure)), experiment.protocol.control
    states = experiment.start + np.linspace(0, 1, 3)[:, None] * (experiment.target - experiment.start)
    controls = np.array([control[0], control.min(axis=0), control.max(axis=0)])
    jacobians = [experiment.model.state_jacobian(states, each) for each in controls]
    rate = float(np.abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))).max())
    return min(coarseness * usual, max(0.4 / max(rate, 1e-300), 1.5 * usual), experiment.window / least)


def find_layout(experiments: Sequence[Experiment]) -> SamplingScales:
    """Return a layout fit for each of these protocols of one model."""
    scales, first = [choose_step(each, _RAREST) for each in experiments], experiments[0]
    ends = np.nan_to_num(
        np.array([first.target, first.final_lower, first.final_upper]) - first.start, posinf=0, neginf=0
    )
    bounds = np.abs(ends[1:]).min(axis=0, where=ends[1:] != 0, initial=np.inf)
    spread = np.max(
        [*(each.spread for each in scales), np.abs(ends[0]), np.nan_to_num(bounds, posinf=0)], axis=0
    )
    # A species that is absent throughout has only rounding for a spread.
    is_absent = first.model.nonnegative & (spread < 1e-10 * spread.max())
    spread = np.where(is_absent, np.median(spread[~is_absent]), spread)
    if first.noise.kind == "additive" and (amplitude := np.sqrt(first.noise.diffusion)).any():
        # Measured alike wherever the noise is alike, no way to fail looks nearer than it is.
        spread = np.maximum(spread, amplitude * (spread[amplitude > 0] / amplitude[amplitude > 0]).max())
    step = min(each.resolution.step for each in scales)
    law = thermal_states(first, system_of(first), step, spread)
    layout = SamplingScales(step, spread, law.record if law else None)
    if not first.require_basin:
        return layout
    model, control = first.model, first.protocol.control[-1]
    basin = Basin(model, system_of(first), first.target, control, spread)
    states = first.start + np.linspace(0, 1, 5)[:, None] * (first.target - first.start)
    passing = np.linalg.eigvals(np.nan_to_num(model.state_jacobian(states, control), posinf=0, neginf=0))
    diffusion = first.noise.diffusion_at(first.target, control) + (0.01 * spread) ** 2 / first.window
    roots = np.linalg.eigvals(effective_jacobian(model, first.target, control, diffusion, first.window))
    decays = np.maximum(-roots.real, 1e-6 * np.abs(roots).max())
    # The midpoint rule feeds an oscillation by (ωh)⁴/8 in each step, which its damping must outweigh.
    frequency = 1.6 * float(
        max(np.abs(passing).max(), (np.abs(roots) * np.cbrt(np.abs(roots) / decays)).max())
    )
    steps = min(math.ceil(4 * frequency / decays.min()), _MOST_RELAXATION_STEPS)
    radius = _inner_radius(first, basin, spread)
    return replace(layout, radius=radius, relaxation_time=steps / frequency, relaxation_steps=steps)


def _inner_radius(experiment: Experiment, basin: Basin, spread: Array) -> float:
    size, target = experiment.model.size, experiment.target
    scattered = np.random.default_rng(0).standard_normal((16 * min(size - 1, 2), size))
    directions = np.vstack([np.eye(size)[:32], scattered, (experiment.start - target) / spread + 1e-300])
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    probes = target + _PROBED[:, None, None] * np.vstack([directions, -directions]) * spread
    probes = np.where(experiment.model.nonnegative, np.abs(probes), probes)
    inside = basin.contains(probes.reshape(-1, size).T).reshape(len(_PROBED), -1).all(axis=1)
    return 0.7 * float(_PROBED[max(int(np.cumprod(inside).sum()) - 1, 0)])

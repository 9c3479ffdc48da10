"""What the time step must allow for beyond a smooth drift: jumps, noise formulas and nonlinear controls.

Each function looks about `states`, which lie on the noise-free path, under their `controls`.
"""

import math

import numpy as np

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.models.packed import TAPE
from equishift.simulation.experiment import Experiment
from equishift.simulation.sampling.action_estimate import has_branches
from equishift.simulation.sampling.amplitudes import square_roots
from equishift.simulation.sampling.domain import moved_alone

_JUMP_BIAS = 0.05
"""Where noise crosses a jump Δf of its own drift, steps h give a bias up to this times Δf²h/D."""
_LINE = np.linspace(-1, 1, 65)
_MOST_STRIDES = 4096


def jump_frequency(
    experiment: Experiment, states: Array, controls: Array, deviation: Array, action: float, bias: float
) -> float:
    """Return the steps per unit of time that jumps of the drift need, as at the cusp of a kinked energy.

    A step across a jump Δf errs by up to Δf·h/2 either way, which acts as a little more noise.
    """
    if not has_branches(experiment.model):
        return 0.0
    moved, frequency = np.flatnonzero(deviation > 0), 0.0
    reach = 1.5 * math.sqrt(2 * action + 6) * deviation + np.ptp(states, axis=0) / 4
    for state, control in zip(states, controls, strict=True):
        check_budget()
        jumps = _largest_jumps(experiment, state, control, reach, deviation)[moved]
        heating = jumps[:, moved] / deviation[moved] * math.sqrt((1 + action) / (12 * bias))
        diffusion = experiment.noise.diffusion_at(state, control)[moved]
        own = jumps[np.arange(len(moved)), moved][diffusion > 0] ** 2 / diffusion[diffusion > 0]
        frequency = max(frequency, heating.max(initial=0), own.max(initial=0) * _JUMP_BIAS / bias)
    return float(frequency)


def _largest_jumps(experiment: Experiment, state: Array, control: Array, reach: Array, units: Array) -> Array:
    """Return, in a row for each coordinate, the largest jump of f that moving it alone meets.

    A second difference shrinks with its spacing unless it spans a jump, so the search closes in on one.
    """
    rows, centre = np.arange(len(state)), state
    for _ in range(3):
        values = np.clip(centre + np.outer(_LINE, reach), experiment.floor, experiment.upper)
        velocity = experiment.model.velocity(moved_alone(state, values[:, None]), control)
        bends = np.nan_to_num(np.abs(np.diff(velocity, 2, axis=0)), posinf=0)
        worst = (bends / np.where(units > 0, units, np.inf)).max(axis=2).argmax(axis=0)
        centre, reach = values[worst + 1, rows], reach / 16
    return np.asarray(bends[worst, rows])


def formula_frequency(
    experiment: Experiment, states: Array, controls: Array, deviation: Array, bias: float
) -> float:
    """Return the steps per unit of time that noise formulas need, from how fast they vary with the state."""
    noise = experiment.noise
    if noise.formulas is None:
        return 0.0
    roots, rates = square_roots(experiment), [0.0]
    low, high = np.maximum(experiment.floor, roots[:, 0]), np.minimum(experiment.upper, roots[:, 1])
    has_root, frequency = np.isfinite(roots).any(axis=1), 0.0
    for state, control in zip(states, controls, strict=True):
        values = np.linspace(
            np.maximum(state - 3 * deviation, low), np.minimum(state + 3 * deviation, high), 9
        )
        # Indexed by the point, the coordinate that is moved, and the one whose noise it is.
        sigma = np.abs(noise.amplitude(moved_alone(state, values[:, None]), control))
        own, spacing = sigma.diagonal(axis1=1, axis2=2), values[1] - values[0]
        # The rate at which the noise of one coordinate changes that of another, or its own.
        typical = np.fmax.reduce(sigma, axis=(0, 1))
        slopes = (
            np.fmax.reduce(np.abs(np.diff(sigma, axis=0)), axis=0) / typical * (typical / spacing)[:, None]
        )
        bends = np.nan_to_num(np.abs(np.diff(own**2, 2, axis=0)) / (2 * spacing**2), posinf=0).max(axis=0)
        rates += [(np.nan_to_num(slopes[~has_root], posinf=0) ** 2).max(initial=0) * 1.25, bends.max() / 2]
        # Close to a root the step takes σ² for straight, which is right to first order only.
        is_near = has_root & ((values[0] == roots[:, 0]) | (values[-1] == roots[:, 1]))
        strength = np.abs(np.diff(own**2, axis=0)).max(axis=0) / (2 * spacing)
        gap = np.minimum(*np.abs([experiment.lower, experiment.upper] - roots.T))
        thresholds = 2 * strength / np.maximum(gap, 1e-3 * deviation) * (gap > 0)
        frequency = max(frequency, np.nanmax([0, *bends[is_near] / (8 * bias), *thresholds[is_near]]))
    return float(max(frequency, max(rates) / math.sqrt(bias)))


def control_stride(
    experiment: Experiment, states: Array, controls: Array, misplacement: Array, bias: float
) -> Array:
    """Return how far each control may move within a step, where the drift or σ² is curved in it.

    Playing the mean of a control that moves by Δ errs by Δ²/24 times the second derivative.
    """
    model, noise, rows = experiment.model, experiment.noise, experiment.protocol.control
    stride = np.full(model.control_size, np.inf)
    if noise.formulas is None and (model.has_added_control or model.packed.form != TAPE):
        return stride
    rates = np.abs(np.nan_to_num(model.state_jacobian(states, controls)).diagonal(axis1=1, axis2=2))
    drift_error = misplacement * np.maximum(rates.min(axis=0), 1 / experiment.window)
    for j in np.flatnonzero(extent := np.ptp(rows, axis=0)):
        check_budget()
        settings = np.tile(controls, (len(_LINE), 1, 1))
        settings[..., j] = np.linspace(rows[:, j].min(), rows[:, j].max(), len(_LINE))[:, None]
        points = np.tile(states, (len(_LINE), 1, 1))
        velocity, variance = model.velocity(points, settings), noise.diffusion_at(points, settings)
        errors = [
            np.abs(np.diff(values, 2, axis=0)).mean(axis=0) / allowed
            for values, allowed in ((velocity, drift_error), (variance, bias * variance.max(axis=0)))
        ]
        strides = (len(_LINE) - 1) * math.sqrt(np.nan_to_num(errors, posinf=0).max() / 24)
        if strides > 0.1:
            stride[j] = extent[j] / min(strides, _MOST_STRIDES)
    return stride

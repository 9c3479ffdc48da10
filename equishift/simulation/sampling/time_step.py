"""The default time step, which keeps the bias of a failure probability under 0.5% of itself.

For a failure of probability about exp(−S), under a drift of rate λ, steps h give a relative bias of about
(1 + S)(λh)²/4. A path that is misplaced by δ, beside noise of spread σ, gives about δ·√(1 + 2S)/σ.
The first is held to `_BIAS`, and the second to half of that. benchmarks/simulation_bias.py measures the sum.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.overflow import tolerating_overflow
from equishift.paths.integrate import Persistence, integrate
from equishift.simulation.experiment import Experiment
from equishift.simulation.sampling.action_estimate import ActionEstimate, estimate_action, lamperti
from equishift.simulation.sampling.domain import within_domain
from equishift.simulation.sampling.linearisation import deviations, effective_jacobian
from equishift.simulation.sampling.packing import inflow_at_zero
from equishift.simulation.sampling.roughness import control_stride, formula_frequency, jump_frequency
from equishift.simulation.sampling.timetable import Resolution
from equishift.simulation.sampling.wells import wells_of

MIN_STEPS = 20

_BIAS = 0.003
_BLOW_UP_DELAY = 3.0
"""Steps lag behind an explosion, and reach infinity about this many of them late."""
_PERSISTENCE = Persistence(tolerance=1e-6, explicit_steps=30_000, implicit_steps=20_000)
_MAX_PATH_ROWS = 2000
_MOST_WELLS = 4
_SHAKES = np.array([-3, -1.5, 1.5, 3])


class StepChoice(NamedTuple):
    """The default steps for an experiment, and what was learnt in choosing them."""

    resolution: Resolution
    spread: Array
    """About how far each coordinate gets from the noise-free path, or along it. Never 0."""
    can_fail: bool
    """False for a linear drift with no bounds, and without noise."""


def rough_step(experiment: Experiment) -> float:
    """Return about the default step, within milliseconds."""
    ends, controls = np.stack([experiment.start, experiment.target]), experiment.protocol.control[[0, -1]]
    roots = np.sqrt(np.abs(np.nan_to_num(experiment.model.state_jacobian(ends, controls))))
    rate = float((roots * roots.swapaxes(1, 2)).max())
    return 1 / max(rate / 0.04, MIN_STEPS / experiment.window)


@tolerating_overflow()
def choose_step(experiment: Experiment, rarest: float) -> StepChoice:
    """Return the default resolution, fit for failures down to a probability of about exp(−`rarest`)."""
    starts = wells_of(experiment)[:_MOST_WELLS] if experiment.initial == "boltzmann" else [experiment.start]
    return finest([_choose_from(within_domain(replace(experiment, start=each)), rarest) for each in starts])


def finest(choices: list[StepChoice]) -> StepChoice:
    """Return a choice that serves wherever any of `choices` does."""
    steps, slacks, _, strides = zip(*(choice.resolution for choice in choices), strict=True)
    return StepChoice(
        Resolution(min(steps), np.min(slacks, axis=0), True, np.min(strides, axis=0)),
        np.max([choice.spread for choice in choices], axis=0),
        any(choice.can_fail for choice in choices),
    )


def _choose_from(experiment: Experiment, rarest: float) -> StepChoice:
    model, window = experiment.model, float(experiment.window)
    time, path, controls = _noise_free_path(experiment)
    deviation = _deviation(experiment, path, controls)
    samples = _samples(experiment, time, path, controls, deviation)
    states, settings = path[samples], controls[samples]
    found = estimate_action(experiment, states, settings, rarest)
    found = found._replace(action=min(found.action, _final_action(experiment, path[-1], deviation)))
    linear = model.is_linear and np.isinf([experiment.lower, experiment.upper]).all()
    # With several coordinates the estimate can miss a failure that they bring about together.
    safe = math.isinf(found.action) and (model.size == 1 or linear) and not experiment.has_final_bounds
    action = 0.0 if safe else min(found.action, rarest)

    # A tiny noise calls for a precise path only if a boundary is within its reach.
    extent, size = np.ptp(path, axis=0), np.abs(path).max(axis=0)
    least = (1e-4 if found.action < rarest else 0.05) * extent + 1e-9 * size
    telling_distance = np.maximum(np.minimum(deviation / math.sqrt(1 + 2 * action), found.layer), least)
    misplacement = np.where(telling_distance > 0, _BIAS / 2 * telling_distance, np.inf)
    eigenvalues = np.linalg.eigvals(_jacobians(experiment, states, settings, deviation))
    frequency = max(
        MIN_STEPS / window,
        _drift_frequency(found, eigenvalues, action, window),
        _noise_frequency(experiment, path, controls),
        formula_frequency(experiment, states, settings, deviation, _BIAS / (1 + action)),
        jump_frequency(experiment, states, settings, deviation, action, _BIAS),
        float(np.sqrt(_acceleration(experiment, path, controls) / (6 * misplacement)).max()),
    )
    gains = np.abs(np.nan_to_num(model.control_jacobian(states, settings), posinf=0, neginf=0)).max(axis=0)
    slack = (misplacement[:, None] / gains).min(axis=0)
    stride = control_stride(experiment, states, settings, misplacement, _BIAS / (1 + action))
    spread = deviation + extent + 1e-6 * size
    return StepChoice(
        resolution=Resolution(1 / frequency, slack, True, stride),
        spread=np.where(spread > 0, spread, spread[spread > 0].min(initial=1.0)),
        can_fail=not (safe and linear) and bool(experiment.noise.diffusion.any()),
    )


def _noise_free_path(experiment: Experiment) -> tuple[Array, Array, Array]:
    """Return times, states and controls, as far as the path stays finite and unabsorbed."""
    protocol = experiment.protocol.subdivided(33).held_until(experiment.window).subdivided(65)
    path = integrate(experiment.model, None, experiment.start, protocol.time, protocol.control, _PERSISTENCE)
    rows = len(protocol.time) if path.outcome == "complete" else np.searchsorted(protocol.time, path.end_time)
    states = path.rows[: max(rows, 1)]
    absorbed = ((states < experiment.lower) | (states > experiment.upper)).any(axis=1)
    rows = int(absorbed.argmax()) + 1 if absorbed.any() else len(states)
    evenly = np.linspace(0, rows - 1, _MAX_PATH_ROWS).astype(int)
    kept = np.unique([*evenly, min(1, rows - 1), *_extreme_rows(experiment, protocol.control[:rows])])
    return (
        protocol.time[kept],
        np.clip(states[kept], experiment.lower, experiment.upper),
        protocol.control[kept],
    )


def _extreme_rows(experiment: Experiment, controls: Array) -> list[int]:
    """Return the rows at which controls peak, if they can change the drift's rates or the noise."""
    if experiment.model.has_added_control and experiment.noise.formulas is None:
        return []
    return [*np.unique([controls.argmin(axis=0), controls.argmax(axis=0)])[:16]]


def _deviation(experiment: Experiment, path: Array, controls: Array) -> Array:
    """Return the spread of each coordinate under its own noise, or if it has none, under the others'."""
    model, window = experiment.model, experiment.window
    diffusion = np.nan_to_num(np.abs(experiment.noise.amplitude(path, controls))).mean(axis=0) ** 2 / 2
    ends = [effective_jacobian(model, path[row], controls[row], diffusion, window) for row in (0, -1)]
    rate = np.maximum(np.abs(np.diagonal(ends, axis1=1, axis2=2)).max(axis=0), 0.5 / window)
    own: Array = np.sqrt(diffusion / rate)
    if own.all() or not own.any():
        return own
    return np.where(own > 0, own, np.minimum(*(deviations(end, diffusion, window) for end in ends)))


def _final_action(experiment: Experiment, end: Array, deviation: Array) -> float:
    """Return about the action of ending outside the final bounds."""
    room = np.maximum(np.minimum(end - experiment.final_lower, experiment.final_upper - end), 0)
    return float(np.fmin.reduce((room / deviation) ** 2 / 2, initial=np.inf))


def _samples(
    experiment: Experiment, time: Array, path: Array, controls: Array, deviation: Array
) -> list[int]:
    """Return rows spread evenly in time and along the path, the nearest to a boundary, and the extremes."""
    number = min(max(100 // experiment.model.size, 2), 7)
    units = deviation + np.ptp(path, axis=0) * 1e-6 + 1e-300
    length = np.append(0.0, np.cumsum((np.abs(np.diff(path, axis=0)) / units).max(axis=1)))
    rows = [np.searchsorted(along, np.linspace(0, along[-1], number)) for along in (time, length)]
    room = (np.minimum(path - experiment.lower, experiment.upper - path) / units).min(axis=1)
    # Where the control jumps, the row that counts is the one after the jump.
    after = np.searchsorted(time, time[[*rows[0], *rows[1], int(room.argmin())]], side="right") - 1
    return sorted({*after, *_extreme_rows(experiment, controls)})


def _jacobians(experiment: Experiment, states: Array, controls: Array, deviation: Array) -> Array:
    """Return the finite Jacobians at `states`, and at some states that the noise might take them to.

    The action estimate moves only the coordinates that have noise, so the others are moved further here.
    Those places are seldom visited, and count for less.
    """
    model = experiment.model
    shake = np.random.default_rng(0).choice([-1.0, 1.0], model.size) * deviation
    shaken, settings = states[-1] + np.outer([-1, 1], shake), controls[[-1, -1]]
    discounts = np.ones(len(states) + 2)
    if (driven := shake * (experiment.noise.diffusion == 0)).any():
        moved = states + _SHAKES[:, None, None] * driven
        discounts = np.append(discounts, np.repeat(np.exp(-(_SHAKES**2) / 12), len(states)))
        shaken, settings = np.vstack([shaken, *moved]), np.vstack([settings, *[controls] * len(moved)])
    shaken = np.clip(np.where(model.nonnegative, np.abs(shaken), shaken), experiment.lower, experiment.upper)
    jacobians = model.state_jacobian(np.vstack([states, shaken]), np.vstack([controls, settings]))
    return np.asarray(np.nan_to_num(jacobians, posinf=0, neginf=0) * discounts[:, None, None])


def _acceleration(experiment: Experiment, path: Array, controls: Array) -> Array:
    """Return each coordinate's largest |∂f/∂q·q′| on the path."""
    model, instant = experiment.model, 1e-3 * rough_step(experiment)
    velocity = model.velocity(path, controls)
    ahead, behind = (
        np.abs(model.velocity(path + way * instant * velocity, controls) - velocity) for way in (1, -1)
    )
    # A jump of the drift lies on one side only.
    return np.asarray(np.nan_to_num(np.fmin(ahead, behind), posinf=0).max(axis=0) / instant)


def _drift_frequency(
    found: ActionEstimate, eigenvalues: NDArray[np.inexact], action: float, window: float
) -> float:
    """Return the steps per unit of time that the drift needs."""
    allowed, rates = 4 * _BIAS / (1 + action), np.abs(eigenvalues)
    # The scheme feeds an oscillation by (ωh)⁴/8 in each step, against its damping.
    ringing = rates / np.maximum(np.abs(eigenvalues.real), 1 / window)
    return max(
        max(float(rates.max()), found.rate) / math.sqrt(allowed),
        found.stiffness,
        float((rates * np.cbrt(ringing / allowed)).max()),
        found.explodes * _BLOW_UP_DELAY * (1 + action) / (_BIAS * window),
    )


def _noise_frequency(experiment: Experiment, path: Array, controls: Array) -> float:
    """Return the steps per unit of time that the noise needs, whatever the drift."""
    kind, diffusion, lower = experiment.noise.kind, experiment.noise.diffusion, experiment.lower
    # One bridge must not reach both boundaries.
    width = lamperti(kind, experiment.upper) - lamperti(kind, experiment.floor)
    frequency = float(np.nan_to_num(40 * diffusion / width**2, posinf=0).max())
    if kind == "environmental":
        return max(frequency, float(diffusion.max()) / math.sqrt(_BIAS))
    if kind != "demographic":
        return frequency
    # Near 0 the bridge in √q is curved. That matters unless reaching a threshold b is as good as
    # reaching 0, from which it differs by about (b/q)^(1 − inflow/D).
    extremes = controls.min(axis=0), controls.max(axis=0)
    inflow = np.array([inflow_at_zero(experiment.model, experiment.start, each) for each in extremes])
    distinct = (lower / path.max(axis=0)) ** (1 - inflow.max(axis=0) / diffusion) > _BIAS
    return max(frequency, float((diffusion / lower)[(lower > 0) & distinct].max(initial=0)) * 2)

"""The default time step, which keeps the bias of a failure probability under 0.5% of itself.

For a failure of probability about exp(−S), under a drift of rate λ, steps h give a relative bias of about
(1 + S)(λh)²/4. A path that is misplaced by δ, beside noise of spread σ, gives about δ·√(1 + 2S)/σ.
The first is held to `_BIAS`, and the second to half of that. benchmarks/simulation_bias.py measures the sum.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.paths.integrate import Persistence, integrate
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.system import inflow_at_zero
from equishift.simulation.sampling.action_estimate import ActionEstimate, amplitude, estimate_action, lamperti
from equishift.simulation.sampling.domain import within_domain
from equishift.simulation.sampling.timetable import Resolution

MIN_STEPS = 20

_BIAS = 0.003
_BLOW_UP_DELAY = 3.0
"""Steps lag behind an explosion, and reach infinity about this many of them late."""
_PERSISTENCE = Persistence(tolerance=1e-6, explicit_steps=30_000, implicit_steps=20_000)
_MAX_PATH_ROWS = 2000


class StepChoice(NamedTuple):
    """The default steps for an experiment, and what was learnt in choosing them."""

    resolution: Resolution
    """The default."""
    spread: Array
    """About how far each coordinate gets from the noise-free path, or along it. Never 0."""
    can_fail: bool
    """False for a linear drift with no boundary, and without noise."""


def rough_step(experiment: Experiment) -> float:
    """Return about the default step, within milliseconds."""
    jacobians = np.nan_to_num(experiment.model.jacobian(np.stack([experiment.start, experiment.target])))
    roots = np.sqrt(np.abs(jacobians))
    rate = float((roots * roots.swapaxes(1, 2)).max())
    return 1 / max(rate / 0.04, MIN_STEPS / experiment.window)


def choose_step(experiment: Experiment, rarest: float) -> StepChoice:
    """Return the default resolution, fit for failures down to a probability of about exp(−`rarest`)."""
    experiment = within_domain(experiment)
    model, window = experiment.model, float(experiment.window)
    time, path, controls = _noise_free_path(experiment)
    deviation = _deviation(experiment, path)
    samples = _samples(experiment, time, path, deviation)
    found = estimate_action(experiment, path[samples], experiment.protocol.at(time[samples]), rarest)
    jacobians = _jacobians(experiment, path[samples], deviation)
    linear = not np.ptp(jacobians, axis=0).any() and np.isinf([experiment.lower, experiment.upper]).all()
    # With several coordinates the estimate can miss a failure that they bring about together.
    safe = math.isinf(found.action) and (model.size == 1 or linear)
    action = 0.0 if safe else min(found.action, rarest)

    # A tiny noise calls for a precise path only if a boundary is within its reach.
    extent, size = np.ptp(path, axis=0), np.abs(path).max(axis=0)
    least = (1e-4 if found.action < rarest else 0.05) * extent + 1e-9 * size
    telling_distance = np.maximum(np.minimum(deviation / math.sqrt(1 + 2 * action), found.layer), least)
    misplacement = np.where(telling_distance > 0, _BIAS / 2 * telling_distance, np.inf)
    frequency = max(
        MIN_STEPS / window,
        _drift_frequency(found, np.linalg.eigvals(jacobians), action, window),
        _noise_frequency(experiment, path, controls),
        float(np.sqrt(_acceleration(experiment, path, controls) / (6 * misplacement)).max()),
    )
    spread = deviation + extent + 1e-6 * size
    return StepChoice(
        resolution=Resolution(1 / frequency, misplacement / np.abs(model.gain), adaptive=True),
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
    kept = np.unique(np.linspace(0, rows - 1, _MAX_PATH_ROWS).astype(int))
    return (
        protocol.time[kept],
        np.clip(states[kept], experiment.lower, experiment.upper),
        protocol.control[kept],
    )


def _deviation(experiment: Experiment, path: Array) -> Array:
    """Return the spread of each coordinate under its own noise, from its own relaxation."""
    ends = np.nan_to_num(experiment.model.jacobian(path[[0, -1]]), posinf=0, neginf=0)
    rate = np.maximum(np.abs(ends.diagonal(axis1=1, axis2=2)).max(axis=0), 0.5 / experiment.window)
    size = amplitude(experiment.noise.kind, path).mean(axis=0)
    return np.asarray(size * np.sqrt(experiment.noise.diffusion / rate))


def _samples(experiment: Experiment, time: Array, path: Array, deviation: Array) -> list[int]:
    """Return rows spread evenly in time and along the path, and the one nearest to a boundary."""
    number = min(max(100 // experiment.model.size, 2), 7)
    units = deviation + np.ptp(path, axis=0) * 1e-6 + 1e-300
    length = np.append(0.0, np.cumsum((np.abs(np.diff(path, axis=0)) / units).max(axis=1)))
    rows = [np.searchsorted(along, np.linspace(0, along[-1], number)) for along in (time, length)]
    room = (np.minimum(path - experiment.lower, experiment.upper - path) / units).min(axis=1)
    return sorted({*rows[0], *rows[1], int(room.argmin())})


def _jacobians(experiment: Experiment, states: Array, deviation: Array) -> Array:
    """Return the finite Jacobians at `states`, and at two states that the noise might take the last to."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], experiment.model.size)
    shaken = np.clip(states[-1] + np.outer([-1, 1], signs * deviation), experiment.lower, experiment.upper)
    shaken = np.abs(shaken) if experiment.model.is_population else shaken
    return np.nan_to_num(experiment.model.jacobian(np.vstack([states, shaken])), posinf=0, neginf=0)


def _acceleration(experiment: Experiment, path: Array, controls: Array) -> Array:
    """Return each coordinate's largest |∂F/∂q·q′| on the path."""
    model, instant = experiment.model, 1e-3 * rough_step(experiment)
    change = model.drift(path + instant * model.velocity(path, controls)) - model.drift(path)
    return np.asarray(np.abs(np.nan_to_num(change, posinf=0, neginf=0)).max(axis=0) / instant)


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
    if kind == "additive":
        return frequency
    # Near 0 the bridge in √q is curved. That matters unless reaching a threshold b is as good as
    # reaching 0, from which it differs by about (b/q)^(1 − inflow/D).
    inflow = inflow_at_zero(experiment.model, experiment.start) + experiment.model.gain * controls
    distinct = (lower / path.max(axis=0)) ** (1 - inflow.max(axis=0) / diffusion) > _BIAS
    return max(frequency, float((diffusion / lower)[(lower > 0) & distinct].max(initial=0)) * 2)


find_scales = choose_step

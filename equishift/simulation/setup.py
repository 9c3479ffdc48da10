"""From what a user says about noise and failure to an `Experiment`, with every default resolved."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from equishift.arrays import Array, VectorLike, as_positive, show
from equishift.equilibria import Equilibrium
from equishift.errors import InvalidRequestError, Notice
from equishift.models import Model, Trap
from equishift.overflow import tolerating_overflow
from equishift.protocols.solve import Solution
from equishift.simulation.experiment import Experiment, Initial, Noise, NoiseKind

Boundary = VectorLike | Literal["default"] | None
"""An absorbing boundary for each coordinate. `None`, alone or as an entry, is open."""


@dataclass(frozen=True)
class Conditions:
    """The noise, and what counts as failure. What is left out follows from the model and the protocol."""

    diffusion: VectorLike | None = None
    """D. Only a trap, whose temperature sets it, does without."""
    noise: NoiseKind = "additive"
    lower: Boundary = "default"
    upper: VectorLike | None = None
    require_basin: bool | None = None
    window: float | None = None
    initial: Initial | None = None


@tolerating_overflow()
def build_experiment(model: Model, solution: Solution, conditions: Conditions) -> Experiment:
    """Return the experiment that plays the solution's protocol under the given conditions."""
    start, target = solution.start.state, solution.target.state
    lower, upper = boundaries_of(model, conditions, start, target)
    noise = noise_of(model, conditions)
    initial = conditions.initial or ("thermal" if isinstance(model, Trap) else "point")
    check_amplitude(model, noise, start)
    if initial == "thermal":
        _check_stationary(model, noise, solution.start, lower)
    absorbs = bool(np.isfinite([lower, upper]).any())
    return Experiment(
        model=model,
        protocol=solution.protocol,
        start=start,
        target=target,
        noise=noise,
        lower=lower,
        upper=upper,
        require_basin=not absorbs if conditions.require_basin is None else conditions.require_basin,
        window=_window(conditions.window, solution.protocol.duration),
        initial=initial,
    )


def noise_of(model: Model, conditions: Conditions) -> Noise:
    """Return the noise that was asked for, or else a trap's thermal noise."""
    if conditions.diffusion is None:
        if isinstance(model, Trap) and conditions.noise == "additive":
            return Noise("additive", model.diffusion)
        raise InvalidRequestError(
            'The strength of the noise is missing. Give "noise": {"diffusion": D}; only a trap has its own.',
            "/noise",
        )
    diffusion = model.vector(conditions.diffusion, "/noise/diffusion")
    if diffusion.min() < 0:
        raise InvalidRequestError(
            f"`diffusion` is {show(diffusion)}. It is half a variance per unit of time: give 0 or more.",
            "/noise/diffusion",
        )
    return Noise(conditions.noise, diffusion)


def check_amplitude(model: Model, noise: Noise, start: Array) -> None:
    """Refuse a noise that has no real amplitude at the start."""
    for i in np.flatnonzero((noise.kind == "demographic") & (start < 0) & (noise.diffusion > 0)):
        raise InvalidRequestError(
            f"Demographic noise has the amplitude √(2Dq), but {model.names[i]!r} starts at {start[i]:g}, "
            "below 0. Use `additive` noise, or another start.",
            "/noise/kind",
        )


def boundaries_of(model: Model, conditions: Conditions, start: Array, target: Array) -> tuple[Array, Array]:
    """Return the lower and upper absorbing boundaries, which enclose the start."""
    if isinstance(conditions.lower, str):
        lower = default_lower(model, start, target)
    else:
        lower = model.vector(conditions.lower, "/absorbing/lower", fill=-np.inf)
    upper = model.vector(conditions.upper, "/absorbing/upper", fill=np.inf)
    for side, boundary, outside in (("lower", lower, start <= lower), ("upper", upper, start >= upper)):
        for i in np.flatnonzero(outside):
            raise InvalidRequestError(
                f"{model.names[i]!r} starts at {start[i]:.9g}, on or past its {side} boundary at "
                f"{boundary[i]:.9g}, so every trial would fail at once. Move that boundary, or open it "
                "with null.",
                f"/absorbing/{side}",
            )
    return lower, upper


def default_lower(model: Model, start: Array, target: Array) -> Array:
    """Return 0 for the species that are present at both ends, and −∞ for every other coordinate."""
    return np.where(model.is_population & (start > 0) & (target > 0), 0.0, -np.inf)


def review_experiment(experiment: Experiment) -> list[Notice]:
    """Return warnings about conditions that are valid, but may not be what the user meant."""
    model, target = experiment.model, experiment.target
    notices = review_noise(model, experiment.noise)
    for i in np.flatnonzero((target <= experiment.lower) | (target >= experiment.upper))[:1]:
        notices.append(
            Notice(
                "target_absorbed",
                f"The target puts {model.names[i]!r} at {target[i]:g}, on or past an absorbing boundary, so "
                "a trial that arrives counts as a failure. Move the boundary unless that is meant.",
                "/absorbing",
            )
        )
    return notices


def review_noise(model: Model, noise: Noise) -> list[Notice]:
    """Return a warning if a trap's thermal noise was replaced by another."""
    if not isinstance(model, Trap):
        return []
    if noise.kind == "additive" and np.allclose(noise.diffusion, model.diffusion, rtol=1e-3, atol=0):
        return []
    message = (
        f"`noise` replaces the trap's thermal noise, which is additive with D = {show(model.diffusion)} "
        "nm²/s. Leave it out to simulate the bead at its temperature."
    )
    return [Notice("not_thermal", message, "/noise")]


def _check_stationary(model: Model, noise: Noise, start: Equilibrium, lower: Array) -> None:
    """Refuse a thermal start where the stationary density piles up at 0 without bound.

    With no inflow it goes there as 1/q under demographic noise, and as q^(F′(0)/D − 2) under environmental.
    """
    if noise.kind == "additive":
        return
    for i in np.flatnonzero((start.state > 0) & (lower <= 0) & (noise.diffusion > 0)):
        without = np.where(np.arange(model.size) == i, 0.0, start.state)
        growth = model.jacobian(without)[i, i]
        dies_out = growth > 0 and (noise.kind == "demographic" or growth <= noise.diffusion[i])
        if dies_out and model.velocity(without, start.control)[i] == 0:
            raise InvalidRequestError(
                f"Under this {noise.kind} noise {model.names[i]!r} dies out sooner or later, so there are "
                "no stationary fluctuations to start from. Use `initial: point`, or set `absorbing.lower` "
                "above 0.",
                "/initial",
            )


def _window(window: float | None, duration: float) -> float:
    if window is None:
        return duration
    if as_positive(window, "/window") < duration:
        raise InvalidRequestError(
            f"`window` is {window:g}, and the protocol lasts {duration:g}. Give a window at least that "
            "long; `survival` shows the failures up to earlier times.",
            "/window",
        )
    return float(window)

"""From what a user says about noise and failure to an `Experiment`, with every default resolved."""

from collections.abc import Mapping, Sequence

import numpy as np

from equishift.arrays import Array, as_positive, count, in_order, show
from equishift.equilibria import Equilibrium, follow_branch, relaxes_to
from equishift.equilibria.equilibrium import is_same
from equishift.errors import InvalidRequestError, NotConvergedError, Notice
from equishift.formulas.evaluate import Formulas
from equishift.formulas.parse import parse_formula
from equishift.models import Model, control_symbols, state_symbols
from equishift.models.names import own_names
from equishift.models.noise import Noise
from equishift.overflow import tolerating_overflow
from equishift.protocols.conditions import Conditions, Initial
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol
from equishift.protocols.solve import Solution
from equishift.simulation.experiment import Experiment


def build_experiment(model: Model, solution: Solution, conditions: Conditions) -> Experiment:
    """Return the experiment that plays the solution's protocol under the given conditions."""
    return experiment_between(model, solution.start, solution.target, solution.protocol, conditions)


def experiment_of(move: Move, protocol: Protocol) -> Experiment:
    """Return the experiment that plays a protocol under the move's conditions."""
    return experiment_between(move.model, move.start, move.target, protocol, move.conditions)


@tolerating_overflow()
def experiment_between(
    model: Model, start: Equilibrium, target: Equilibrium, protocol: Protocol, conditions: Conditions
) -> Experiment:
    """Return the experiment that plays a protocol between two ends, unless the conditions contradict them."""
    lower, upper = boundaries_of(model, conditions, start.state, target.state)
    final_lower, final_upper = final_bounds_of(model, conditions)
    noise = noise_of(model, conditions, [start, target], protocol)
    initial = conditions.initial or default_initial(model, start.is_stable)
    check_amplitude(model, noise, start.state)
    if initial != "point":
        _check_stationary(model, noise, start, lower)
    require_basin = conditions.require_basin
    if require_basin is None:
        require_basin = default_require_basin(model, conditions, start, target)
    if require_basin and not target.is_stable:
        raise InvalidRequestError(
            "No stable state was found under the last control, so there is no basin to end in. Leave out "
            "`require_basin`, and say what success is with `final` or `absorbing`.",
            "/require_basin",
        )
    return Experiment(
        model=model,
        protocol=protocol,
        start=start.state,
        target=target.state,
        noise=noise,
        lower=lower,
        upper=upper,
        require_basin=require_basin,
        window=_window(conditions.window, protocol.duration),
        initial=initial,
        final_lower=final_lower,
        final_upper=final_upper,
    )


def default_initial(model: Model, at_rest: bool = True) -> Initial:
    """Return how trials start by default: in thermal motion if the model has a temperature and is at rest."""
    return "thermal" if model.noise and at_rest else "point"


def default_require_basin(
    model: Model, conditions: Conditions, start: Equilibrium, target: Equilibrium
) -> bool:
    """Tell whether success needs the target's basin by default: between basins, or where nothing absorbs."""
    if not target.is_stable or np.isfinite(final_bounds_of(model, conditions)).any():
        return False
    if not np.isfinite(boundaries_of(model, conditions, start.state, target.state)).any():
        return True
    if not start.is_stable or start.flat_rate:
        return not relaxes_to(model, start.state, target)
    try:
        branch = follow_branch(model, start, target.control, rows=2)
    except NotConvergedError:
        return True
    return branch.limit is not None or not is_same(model, branch.end, target)


def has_noise(model: Model, conditions: Conditions) -> bool:
    """Tell whether the noise is known: asked for, or the model's own."""
    return conditions.states_noise or model.noise is not None


def noise_of(
    model: Model, conditions: Conditions, ends: Sequence[Equilibrium] = (), protocol: Protocol | None = None
) -> Noise:
    """Return the noise that was asked for, or else the model's thermal noise.

    The ends and the protocol, where they are known, show how strong noise that is a formula typically is.
    """
    if conditions.noise == "expression" or conditions.amplitude is not None:
        return _formula_noise(model, conditions, ends, protocol)
    if conditions.diffusion is None:
        if model.noise and conditions.noise == "additive":
            return model.noise
        raise InvalidRequestError(
            'The strength of the noise is missing. Give "noise": {"diffusion": D}; only a trap and a '
            "potential have their own.",
            "/noise",
        )
    diffusion = model.vector(conditions.diffusion, "/noise/diffusion")
    if diffusion.min() < 0:
        raise InvalidRequestError(
            f"`diffusion` is {show(diffusion)}. It is half a variance per unit of time: give 0 or more.",
            "/noise/diffusion",
        )
    return Noise(conditions.noise, diffusion)


def _formula_noise(
    model: Model, conditions: Conditions, ends: Sequence[Equilibrium], protocol: Protocol | None
) -> Noise:
    if conditions.amplitude is None or conditions.diffusion is not None or conditions.noise != "expression":
        raise InvalidRequestError(
            "Noise of the kind `expression` takes `amplitude`, and every other kind `diffusion`. Give "
            '{"kind": "expression", "amplitude": […]} or {"diffusion": D}.',
            "/noise",
        )
    texts = [conditions.amplitude] if isinstance(conditions.amplitude, str) else conditions.amplitude
    if isinstance(texts, Mapping):
        texts = [text or "0" for text in in_order(texts, model.names, "/noise/amplitude", "coordinate")]
    if len(texts) not in (1, model.size):
        raise InvalidRequestError(
            f"Got {count(len(texts), 'formula')} for {count(model.size, 'coordinate')}. Give one for each, "
            'with "0" where there is no noise.',
            "/noise/amplitude",
        )
    names = own_names(model)
    amplitudes = [parse_formula(text, names, f"/noise/amplitude/{i}") for i, text in enumerate(texts)]
    amplitudes *= model.size // len(texts)
    if not any(each.free_symbols for each in amplitudes):
        return Noise("additive", np.array([float(each) ** 2 / 2 for each in amplitudes]))
    formulas = Formulas(state_symbols(model.size) + control_symbols(model.control_size), amplitudes)
    noise = Noise("expression", np.zeros(model.size), formulas)
    for end in ends[:1]:
        for i in np.flatnonzero(~np.isfinite(noise.amplitude(end.state, end.control))):
            raise InvalidRequestError(
                f"The amplitude for {model.names[i]!r} has no finite real value at the start, "
                f"{show(end.state)}. Look for a root of a negative number, or a division by zero.",
                f"/noise/amplitude/{i % len(texts)}",
            )
    states = np.array([end.state for end in ends] or [np.ones(model.size)])
    controls = model.default_control[None] if protocol is None else protocol.control
    controls = np.vstack(
        [controls[:: max(1, len(controls) // 32)], controls.min(axis=0), controls.max(axis=0)]
    )
    # Noise that vanishes at both ends may still act between them, or once another coordinate has strayed.
    for probes in (states, states.mean(axis=0, keepdims=True) + 1e-3 * (np.abs(states).max() or 1.0)):
        typical = np.nan_to_num(noise.diffusion_at(probes[:, None], controls), posinf=0).max(axis=(0, 1))
        noise.diffusion[:] = np.where(noise.diffusion > 0, noise.diffusion, typical)
    return noise


def final_bounds_of(model: Model, conditions: Conditions) -> tuple[Array, Array]:
    """Return the lower and upper bounds on the last state, infinite where open."""
    lower = model.vector(conditions.final_lower, "/final/lower", fill=-np.inf)
    upper = model.vector(conditions.final_upper, "/final/upper", fill=np.inf)
    for i in np.flatnonzero(lower >= upper):
        raise InvalidRequestError(
            f"{model.names[i]!r} is to end above {lower[i]:g} and below {upper[i]:g}, which no trial can. "
            "Put `lower` below `upper`.",
            "/final",
        )
    return lower, upper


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
    """Return 0 for the amounts that are present at both ends, and −∞ for every other coordinate."""
    return np.where(model.nonnegative & (start > 0) & (target > 0), 0.0, -np.inf)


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
    """Return a warning if a model's thermal noise was replaced by another."""
    own = model.noise
    if own is None or (
        noise.kind == own.kind and np.allclose(noise.diffusion, own.diffusion, rtol=1e-3, atol=0)
    ):
        return []
    message = (
        f"`noise` replaces the model's thermal noise, which is additive with D = {show(own.diffusion)}. "
        "Leave it out to simulate the system at its temperature."
    )
    return [Notice("not_thermal", message, "/noise")]


def _check_stationary(model: Model, noise: Noise, start: Equilibrium, lower: Array) -> None:
    """Refuse a thermal start where the stationary density piles up at 0 without bound.

    With no inflow it goes there as 1/q under demographic noise, and as q^(F′(0)/D − 2) under environmental.
    """
    if not start.is_stable:
        raise InvalidRequestError(
            "The start is not at rest, so it has no stationary fluctuations. Use `initial: point`.",
            "/initial",
        )
    if noise.kind in ("additive", "expression"):
        return
    for i in np.flatnonzero((start.state > 0) & (lower <= 0) & (noise.diffusion > 0)):
        without = np.where(np.arange(model.size) == i, 0.0, start.state)
        growth = model.state_jacobian(without, start.control)[i, i]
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

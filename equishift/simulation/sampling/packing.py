"""From an experiment to the kernel's `System`."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from equishift.arrays import Array
from equishift.models import Model
from equishift.models.packed import COMMUNITY, TAPE
from equishift.overflow import tolerating_overflow
from equishift.simulation.experiment import Experiment
from equishift.simulation.kernel.block import BLOWN_UP
from equishift.simulation.kernel.system import (
    ADDITIVE,
    DEMOGRAPHIC,
    ENVIRONMENTAL,
    FORMULA,
    NEGLIGIBLE,
    REFLECTED,
    Amplitudes,
    System,
)
from equishift.simulation.sampling.amplitudes import is_silent_at_zero, pack_amplitudes
from equishift.simulation.sampling.domain import moved_alone, reach_of, within_domain

_BLOW_UP_FACTOR = 1e15


@tolerating_overflow()
def system_of(experiment: Experiment) -> System:
    """Return the kernel's view of the experiment's model, noise and boundaries. It adds up no work."""
    model, noise, bounded = experiment.model, experiment.noise, within_domain(experiment)
    drift, size = model.dynamics, float(reach_of(experiment).max())
    floored = model.nonnegative & np.isneginf(bounded.lower)
    diffusion = noise.diffusion * (noise.kind in ("additive", "expression") or _can_stir(experiment))
    kinds: dict[str, ArrayLike] = {"demographic": DEMOGRAPHIC, "environmental": ENVIRONMENTAL}
    kind = np.where(diffusion > 0, kinds.get(noise.kind, np.where(floored, REFLECTED, ADDITIVE)), ADDITIVE)
    amplitudes, never_reaches_zero = Amplitudes(), kind == ENVIRONMENTAL
    has_inflow = (kind == DEMOGRAPHIC) & (noise.kind == "demographic" and _has_inflow(experiment, size))
    if noise.formulas is not None and any(noise.formulas.degrees(range(model.size + model.control_size))):
        amplitudes, kind = pack_amplitudes(experiment, noise.formulas), np.full(model.size, FORMULA)
        has_inflow = np.isfinite(amplitudes.roots).any(axis=1)
        never_reaches_zero = is_silent_at_zero(experiment) & (amplitudes.roots[:, 0] != 0)
    # A population that merely underflows is still alive.
    never_reaches_zero |= model.nonnegative & (diffusion == 0)
    is_edge = np.column_stack([bounded.lower != experiment.lower, bounded.upper != experiment.upper])
    outputs = drift.tape.outputs if drift.form == TAPE else np.arange(model.size, 2 * model.size)
    return System(
        drift=drift,
        controls=model.control_size,
        outputs=outputs.astype(np.int32),
        noise=kind.astype(np.int8),
        diffusion=np.array(diffusion, dtype=np.float64),
        amplitudes=amplitudes,
        has_inflow=has_inflow,
        lower=np.where(never_reaches_zero & (bounded.lower == 0), -NEGLIGIBLE, bounded.lower),
        upper=np.array(bounded.upper, dtype=np.float64),
        fates=np.where(is_edge, BLOWN_UP, np.arange(float(model.size))[:, None]),
        floored=floored,
        clamped=floored | (model.nonnegative & (bounded.lower >= 0) & (drift.form == TAPE)),
        ceiling=min(_BLOW_UP_FACTOR * max(size, 1.0), 1e140),
    )


def inflow_at_zero(model: Model, state: Array, control: Array) -> Array:
    """Return each fᵢ where qᵢ is 0, and the other coordinates are as in `state`."""
    inflow: Array = model.velocity(moved_alone(state, np.zeros(model.size)), control).diagonal()
    return np.where(np.isfinite(inflow), inflow, 0.0)


def _can_stir(experiment: Experiment) -> NDArray[np.bool_]:
    """Tell which coordinates may leave 0. A species that stays absent needs no random numbers."""
    drift, is_used = experiment.model.dynamics, experiment.protocol.control.any(axis=0)
    if drift.form != COMMUNITY:
        return np.ones(experiment.model.size, dtype=bool)
    is_fed = is_used if len(drift.gain) else drift.inflow[is_used].any(axis=0)
    return np.asarray((experiment.start != 0) | is_fed)


def _has_inflow(experiment: Experiment, size: float) -> NDArray[np.bool_]:
    """Tell where fᵢ, but for its push, is not 0 at qᵢ = 0: at the start, or at a state of no special kind."""
    if experiment.model.dynamics.form == COMMUNITY:
        return np.zeros(experiment.model.size, dtype=bool)
    model, start, rows = experiment.model, experiment.start, experiment.protocol.control
    scattered = start + (size or 1.0) * np.sqrt(np.arange(2, model.size + 2)) / model.size
    controls = (
        [0 * rows[0]] if model.has_added_control else [rows.min(axis=0), rows.mean(axis=0), rows.max(axis=0)]
    )
    found = [inflow_at_zero(model, state, control) for state in (start, scattered) for control in controls]
    return np.asarray(np.any(found, axis=0))

"""A noisy model and its boundaries as plain arrays, so that one compiled kernel serves every model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from equishift.arrays import Array
from equishift.models import Model, Trap
from equishift.models.packed import TAPE, PackedDrift
from equishift.simulation.experiment import Noise

ADDITIVE, REFLECTED, DEMOGRAPHIC, ENVIRONMENTAL = range(4)

NEGLIGIBLE = 1e-150
"""A decaying population is set to 0 below this, since subnormal numbers are a hundred times slower."""

_BLOW_UP_FACTOR = 1e15


class System(NamedTuple):
    """Each array has an entry for each coordinate."""

    drift: PackedDrift
    outputs: NDArray[np.int32]
    """The register in which the drift leaves Fᵢ."""
    gain: Array
    noise: NDArray[np.int8]
    """The kind of noise. REFLECTED is additive noise on a population that must stay at 0 or above."""
    diffusion: Array
    has_inflow: NDArray[np.bool_]
    """Whether the noise step needs Fᵢ at qᵢ = 0, because that is not always 0."""
    lower: Array
    upper: Array
    fates: Array
    """What meeting the lower and the upper boundary makes of a trial, in shape (n, 2)."""
    floored: NDArray[np.bool_]
    """Whether the coordinate is kept at 0 or above."""
    work_weights: Array
    """w in the work −Σ wᵢ ∫qᵢ duᵢ."""
    ceiling: float
    """A trial with a larger |qᵢ| has blown up."""

    @property
    def registers(self) -> int:
        return int(self.outputs.max(initial=self.drift.tape.registers - 1)) + 1

    def unbounded(self) -> "System":
        """Return the same dynamics with nothing to absorb them."""
        far = np.full_like(self.lower, np.inf)
        return self._replace(lower=-far, upper=far)

    def noise_free(self) -> "System":
        """Return the same drift, with neither noise nor absorbing boundaries."""
        return self.unbounded()._replace(
            noise=np.full_like(self.noise, ADDITIVE),
            diffusion=np.zeros_like(self.diffusion),
            has_inflow=np.zeros_like(self.has_inflow),
        )


def pack_system(model: Model, noise: Noise, lower: Array, upper: Array, typical: Array) -> System:
    """Return the kernel's view of a model. `typical` holds, in rows, states of the usual magnitude."""
    drift = model.packed
    diffusion = np.array(noise.diffusion, dtype=np.float64)
    floored = model.is_population & np.isneginf(lower)
    kinds: dict[str, ArrayLike] = {
        "additive": np.where(floored, REFLECTED, ADDITIVE),
        "demographic": DEMOGRAPHIC,
        "environmental": ENVIRONMENTAL,
    }
    kind = np.where(diffusion > 0, kinds[noise.kind], ADDITIVE).astype(np.int8)
    size = float(np.abs(typical).max())
    outputs = drift.tape.outputs if drift.form == TAPE else np.arange(model.size, 2 * model.size)
    return System(
        drift=drift,
        outputs=outputs.astype(np.int32),
        gain=np.array(model.gain, dtype=np.float64),
        noise=kind,
        diffusion=diffusion,
        has_inflow=(kind == DEMOGRAPHIC) & _has_inflow(model, typical[0], size),
        # Environmental noise never reaches 0, so a population that merely underflows is still alive.
        lower=np.where((kind == ENVIRONMENTAL) & (lower == 0), -NEGLIGIBLE, lower),
        upper=np.array(upper, dtype=np.float64),
        fates=np.repeat(np.arange(float(model.size))[:, None], 2, axis=1),
        floored=floored,
        work_weights=model.stiffness if isinstance(model, Trap) else np.ones(model.size),
        ceiling=min(_BLOW_UP_FACTOR * max(size, 1.0), 1e140),
    )


def inflow_at_zero(model: Model, state: Array) -> Array:
    """Return each Fᵢ where qᵢ is 0, and the other coordinates are as in `state`."""
    inflow: Array = model.drift(state * (1 - np.eye(model.size))).diagonal()
    return np.where(np.isfinite(inflow), inflow, 0.0)


def _has_inflow(model: Model, state: Array, size: float) -> NDArray[np.bool_]:
    scattered = state + (size or 1.0) * np.sqrt(np.arange(2, model.size + 2)) / model.size
    found: NDArray[np.bool_] = (inflow_at_zero(model, state) != 0) | (inflow_at_zero(model, scattered) != 0)
    return found

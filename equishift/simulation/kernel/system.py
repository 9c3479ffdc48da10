"""A noisy model and its boundaries as plain arrays, so that one compiled kernel serves every model."""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.formulas.tape import NO_TAPE, Tape
from equishift.models.packed import PackedDrift
from equishift.simulation.kernel.lanes import WIDTH, inlined

ADDITIVE, REFLECTED, DEMOGRAPHIC, ENVIRONMENTAL, FORMULA = range(5)

NEGLIGIBLE = 1e-150
"""A decaying population is set to 0 below this, since subnormal numbers are a hundred times slower."""

Indices = NDArray[np.intp]

ONE_MODEL: Indices = np.zeros(0, dtype=np.intp)
"""In place of each block's member, for a system that has no members."""


class Amplitudes(NamedTuple):
    """Noise amplitudes σ(q, u) that are given as formulas."""

    tape: Tape = NO_TAPE
    scale: float = 1.0
    sources: NDArray[np.int32] = np.zeros((0, 0), dtype=np.int32)
    """Coordinates are shifted in groups. For each group and each σᵢ, the one that σᵢ reads, or −1."""
    is_crossed: bool = False
    """Whether some amplitude reads another noisy coordinate."""
    roots: Array = np.zeros((0, 2))
    """Where each σᵢ vanishes as a square root, below and above qᵢ. Infinite where it does not."""
    margins: Array = np.zeros(0)
    """A distance from such a root that is tiny, but larger than rounding."""


class Work(NamedTuple):
    """The work of a change δ of the control: a simple polynomial, or else a tape."""

    weights: Array = np.zeros((2, 0, 0))
    """a and b in Σ δⱼ(aⱼᵢqᵢ + bⱼᵢqᵢ²), in shape (2, m, n). For an added control a row holds the diagonal."""
    tape: Tape = NO_TAPE
    """E(q, u) − E(q, u − δ), from q, u and δ."""


class System(NamedTuple):
    """dq = f(q, u) dt + σ(q, u) dW between boundaries. Vectors have an entry for each coordinate."""

    drift: PackedDrift
    controls: int
    outputs: NDArray[np.int32]
    """The register in which the drift leaves fᵢ, but for the terms that are a constant times a control."""
    noise: NDArray[np.int8]
    """The kind of noise. REFLECTED is additive noise on a population that must stay at 0 or above."""
    diffusion: Array
    amplitudes: Amplitudes
    has_inflow: NDArray[np.bool_]
    """Whether the noise step needs fᵢ where that noise ends, because that is not always 0."""
    lower: Array
    upper: Array
    fates: Array
    """What meeting the lower and the upper boundary makes of a trial, in shape (n, 2)."""
    floored: NDArray[np.bool_]
    """Whether the coordinate is kept at 0 or above."""
    clamped: NDArray[np.bool_]
    """Whether the drift is never to be asked for below 0, where it may be undefined."""
    ceiling: float
    """A trial with a larger |qᵢ| has blown up."""
    work: Work = Work()
    follows_failed: bool = False
    """Whether trials that have failed are sure to be carried on to the end, for the sake of their work."""
    members: Array = np.zeros((0, 0))
    """For an ensemble, a row of `coefficients_of` for each member."""
    coefficients: Array = np.zeros(0)
    """For an ensemble, the memory of the drift's and the diffusion's numbers."""

    @property
    def size(self) -> int:
        return len(self.outputs)

    @property
    def registers(self) -> int:
        tapes = self.drift.tape.registers, self.work.tape.registers
        return max(int(self.outputs.max()) + 1, self.size + self.controls, *tapes)

    def unbounded(self) -> "System":
        """Return the same dynamics with nothing to absorb them."""
        far = np.full_like(self.lower, np.inf)
        return self._replace(lower=-far, upper=far)

    def noise_free(self) -> "System":
        """Return the same drift, with neither noise nor absorbing boundaries."""
        return self.unbounded()._replace(
            noise=np.full_like(self.noise, ADDITIVE),
            diffusion=np.zeros_like(self.diffusion),
            amplitudes=Amplitudes(),
            has_inflow=np.zeros_like(self.has_inflow),
        )

    def heated(self, factor: float) -> "System":
        """Return the same system with `factor` times the noise's variance."""
        amplitudes = self.amplitudes._replace(scale=self.amplitudes.scale * math.sqrt(factor))
        return self._replace(diffusion=self.diffusion * factor, amplitudes=amplitudes)

    def with_members(self, members: Array) -> "System":
        """Return a system of this shape, whose numbers `select_member` takes from a row of `members`."""
        parts = _numbers(self.drift, self.diffusion)
        memory, ends = members[0].copy(), accumulate((part.size for part in parts), initial=0)
        matrix, rates, constants, weights, gain, susceptibilities, inflow, diffusion = (
            memory[first:end].reshape(part.shape)
            for part, (first, end) in zip(parts, pairwise(ends), strict=True)
        )
        tape = self.drift.tape._replace(constants=constants, weights=weights)
        drift = PackedDrift(self.drift.form, matrix, rates, tape, gain, susceptibilities, inflow)
        return self._replace(drift=drift, diffusion=diffusion, members=members, coefficients=memory)


def coefficients_of(drift: PackedDrift, diffusion: Array) -> Array:
    """Return, as one vector, the numbers in which members of an ensemble may differ."""
    return np.concatenate(_numbers(drift, diffusion), axis=None)


def _numbers(drift: PackedDrift, diffusion: Array) -> tuple[Array, ...]:
    controlled = drift.gain, drift.susceptibilities, drift.inflow
    return drift.matrix, drift.rates, drift.tape.constants, drift.tape.weights, *controlled, diffusion


@inlined
def select_member(members: Array, coefficients: Array, member_of_block: Indices, column: int) -> bool:
    """Give a system the numbers of the member that owns the block at `column`, and tell if they are new.

    The blocks must come in order.
    """
    if not len(member_of_block):
        return column == 0
    member = member_of_block[column // WIDTH]
    if column and member == member_of_block[column // WIDTH - 1]:
        return False
    for index in range(len(coefficients)):
        coefficients[index] = members[member, index]
    return True

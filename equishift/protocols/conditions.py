"""What the user says about noise, and about what counts as failure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from equishift.arrays import VectorLike
from equishift.models.noise import NoiseKind

Initial = Literal["point", "thermal", "boltzmann"]
Boundary = VectorLike | Literal["default"] | None
"""An absorbing boundary for each coordinate. `None`, alone or as an entry, is open."""


@dataclass(frozen=True)
class Conditions:
    """The noise, and what counts as failure. What is left out follows from the model and the protocol.

    Parameters
    ----------
    diffusion
        D ≥ 0, in the state's units squared over time for additive noise. A trap or a potential has its own.
    noise
        The amplitude is √(2D) for `additive`, √(2Dq) for `demographic`, q√(2D) for `environmental`, and
        `amplitude` for `expression`.
    lower, upper
        Absorbing boundaries; `None` is open. By default, an amount present at both ends is absorbed at 0.
    require_basin
        Whether the last state must relax to the target. By default it must where nothing absorbs, and in any
        move between basins, unless there are final bounds.
    window
        Count failures up to this time, holding the last control. By default it is the duration.
    initial
        `point` starts at the start, `thermal` in the fluctuations within its basin, and `boltzmann` in the
        stationary law over all wells. The default is `thermal` for a model at rest that has a temperature.
    amplitude
        An Itô amplitude for all coordinates or for each, as a formula in the model's own names. In a mapping,
        the coordinates left out have none.
    final_lower, final_upper
        Success also needs a state within these bounds at the end of the window; `None` is open.
    """

    diffusion: VectorLike | None = None
    noise: NoiseKind = "additive"
    lower: Boundary = "default"
    upper: VectorLike | None = None
    require_basin: bool | None = None
    window: float | None = None
    initial: Initial | None = None
    amplitude: str | Sequence[str] | Mapping[str, str] | None = None
    final_lower: VectorLike | None = None
    final_upper: VectorLike | None = None

    @property
    def states_noise(self) -> bool:
        """Whether any noise is asked for, beyond what a model may have of its own."""
        return self.diffusion is not None or self.amplitude is not None or self.noise != "additive"

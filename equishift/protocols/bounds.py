"""An actuator's limits, checked and as arrays."""

import math
from dataclasses import dataclass

import numpy as np

from equishift.arrays import Array, as_positive
from equishift.errors import InfeasibleError, InvalidRequestError, TooLargeError
from equishift.models import Model
from equishift.protocols.problem import Limits
from equishift.protocols.protocol import Protocol

MAX_STRETCHES = 10_000


@dataclass(frozen=True, eq=False)
class Bounds:
    """`Limits` as one number for each control, infinite where there is no limit."""

    lower: Array
    upper: Array
    slew: Array
    hold: float | None = None

    @classmethod
    def of(cls, limits: Limits, model: Model, duration: float) -> "Bounds":
        lower = model.control_vector(limits.lower, "/limits/lower", fill=-np.inf)
        upper = model.control_vector(limits.upper, "/limits/upper", fill=np.inf)
        slew = model.control_vector(limits.slew, "/limits/slew", fill=np.inf)
        for i in np.flatnonzero(lower > upper):
            raise InvalidRequestError(
                f"The lower limit of {model.control_names[i]!r}, {lower[i]:g}, is above its upper limit, "
                f"{upper[i]:g}. Swap them.",
                "/limits",
            )
        if slew.min() < 0:
            raise InvalidRequestError("`slew` bounds the size of u′. Give 0 or more.", "/limits/slew")
        return cls(lower, upper, slew, None if limits.hold is None else _hold(limits.hold, slew, duration))

    @property
    def any(self) -> bool:
        return self.hold is not None or bool(np.isfinite([self.lower, self.upper, self.slew]).any())

    def edges(self, duration: float) -> Array:
        """Return the times at which a held control may change, from 0 to `duration`."""
        hold = self.hold or duration
        return np.append(hold * np.arange(max(1, math.ceil(duration / hold * (1 - 1e-9)))), duration)

    def breach(self, protocol: Protocol) -> tuple[str, int, int] | None:
        """Return a limit that the protocol breaks by more than rounding, with the row and the control."""
        control, time = protocol.control, protocol.time
        slack = 1e-9 * np.abs(control).max(axis=0)
        change, width = np.abs(np.diff(control, axis=0)), np.diff(time)[:, None]
        # No slew limit over no time is NaN, which is never exceeded.
        breaches = {
            "lower": control < self.lower - slack,
            "upper": control > self.upper + slack,
            "slew": change > self.slew * width + slack,
        }
        if self.hold is not None:
            turns = time[1:, None] / self.hold
            is_edge = (np.abs(turns - np.round(turns)) <= 1e-9 * (1 + turns)) | (time[1:, None] == time[-1])
            breaches["hold"] = (change > slack) & ~(is_edge & (width == 0))
        for name, is_broken in breaches.items():
            for row, index in np.argwhere(is_broken):
                return name, int(row), int(index)
        return None

    def check_ends(self, names: tuple[str, ...], first: Array, last: Array, duration: float) -> None:
        """Refuse a first and a last control that no protocol within the limits could join."""
        for end, values in (("start", first), ("target", last)):
            for i in np.flatnonzero((values < self.lower) | (values > self.upper)):
                side = "lower" if values[i] < self.lower[i] else "upper"
                raise InfeasibleError(
                    f"The {end} needs a control of {values[i]:.9g} on {names[i]!r}, beyond its {side} "
                    f"limit of {getattr(self, side)[i]:g}. Widen the limit, or choose another {end}.",
                    f"/limits/{side}",
                )
        change, reach = np.abs(last - first), self.slew * duration
        for i in np.flatnonzero(change > reach * (1 + 1e-12)):
            raise InfeasibleError(
                f"The control on {names[i]!r} must change by {change[i]:g}, and a slew of {self.slew[i]:g} "
                f"allows {reach[i]:g} in this time. Allow a slew of {change[i] / duration:g} or more, or a "
                "longer duration.",
                "/limits/slew",
            )


def _hold(hold: float, slew: Array, duration: float) -> float:
    if duration / as_positive(hold, "/limits/hold") > MAX_STRETCHES:
        raise TooLargeError(
            f"`hold` cuts the duration into {duration / hold:.3g} stretches, and the limit is "
            f"{MAX_STRETCHES}. Hold for longer, or leave it out and sample the protocol as a waveform.",
            "/limits/hold",
        )
    if np.isfinite(slew).any():
        raise InvalidRequestError(
            "A held control changes only by jumps, and `slew` forbids those. Leave out one of the two.",
            "/limits/hold",
            remedies=[{"limits": {"slew": None}}, {"limits": {"hold": None}}],
        )
    return float(hold)

"""From a control to what a digital-to-analogue converter puts out, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array, VectorLike, as_array, as_vector, count
from equishift.errors import EquishiftError, InvalidRequestError

Codes = Literal["signed", "unsigned"]

MAX_BITS = 32


class OutOfRangeError(EquishiftError):
    """A sample lies outside the device's range. The fact `limits`, if given, keeps the protocol inside it."""

    code = "out_of_range"


@dataclass(frozen=True)
class Device:
    """An instrument that plays gain·u + offset volts on one channel for each control.

    Parameters
    ----------
    sample_rate
        Samples in one unit of the model's time: Hz for a trap.
    gain, offset
        Volts for one unit of control, and volts at a control of 0; for all channels, or for each.
    range
        (lowest, highest) in volts, for all channels or for each.
    bits
        Round to 2^bits even levels, the first at the lowest voltage and the last at the highest.
    codes
        Give the numbers of those levels: from 0 if unsigned, and from −2^(bits − 1) if signed.
    pad_to
        Repeat the last sample until there are this many.
    pad_multiple
        Then repeat it until their number is a multiple of this.
    """

    sample_rate: float
    gain: VectorLike | None = None
    offset: VectorLike | None = None
    range: Sequence[float] | Sequence[Sequence[float]] | None = None
    bits: int | None = None
    codes: Codes | None = None
    pad_to: int | None = None
    pad_multiple: int | None = None


class Converter:
    """A `Device`, checked, with one number for each channel. Channels lie along the last axis."""

    def __init__(self, device: Device, names: Sequence[str]) -> None:
        self.gain = as_vector(device.gain, names, "/output/gain", fill=1.0)
        self.offset = as_vector(device.offset, names, "/output/offset")
        if not self.gain.all():
            raise InvalidRequestError(
                "A `gain` of 0 would play nothing. Give each channel's volts for one unit of control.",
                "/output/gain",
            )
        self.lowest, self.highest = _range(device, len(names))
        self.step: Array | None = None
        """The voltage between neighbouring levels."""
        if device.bits is not None:
            self.step = _step(device.bits, self.lowest, self.highest)
        if device.codes is not None and device.bits is None:
            raise InvalidRequestError("`codes` needs `bits` and `range`. Add them.", "/output/codes")
        self._first_code = -(2 ** ((device.bits or 1) - 1)) if device.codes == "signed" else 0
        self.dtype = np.dtype("<f8")
        self.unit: Literal["control", "volt", "code"] = "control"
        if device.codes is not None:
            self.unit = "code"
            self.dtype = np.dtype(
                f"<{'i' if self._first_code else 'u'}{2 if (device.bits or 0) <= 16 else 4}"
            )
        elif device.gain is not None or device.offset is not None:
            self.unit = "volt"

    def volts(self, control: Array, channels: slice = slice(None)) -> Array:
        return self.gain[channels] * control + self.offset[channels]

    def is_outside(self, control: Array) -> NDArray[np.bool_]:
        """Return which values lie out of range by more than the rounding of a control that is on its edge."""
        slack = np.where(np.isfinite(self.lowest), 1e-9 * self.highest - 1e-9 * self.lowest, 0)
        volts = self.volts(control)
        return (volts < self.lowest - slack) | (volts > self.highest + slack)

    def control_limits(self) -> tuple[Array, Array]:
        """Return the least and the greatest control within the range. A negative gain swaps the ends."""
        ends = (np.stack([self.lowest, self.highest]) - self.offset) / self.gain
        return ends.min(axis=0) + 0.0, ends.max(axis=0) + 0.0

    def output(self, control: Array, channels: slice = slice(None)) -> NDArray[Any]:
        """Return the numbers to send to the device, for controls that are not outside its range."""
        lowest, highest = self.lowest[channels], self.highest[channels]
        volts = np.clip(self.volts(control, channels), lowest, highest)
        if self.step is None:
            return volts + 0.0
        level = np.rint((volts - lowest) / self.step[channels])
        if self.unit == "code":
            return (level + self._first_code).astype(self.dtype)
        rounded: Array = np.minimum(lowest + level * self.step[channels], highest)
        return rounded

    def played(self, control: Array) -> Array:
        """Return the control that the system feels: the nearest that the device can put out."""
        if self.step is None:
            return control
        level = np.rint((self.volts(control) - self.lowest) / self.step)
        played: Array = (self.lowest + level * self.step - self.offset) / self.gain
        # A level that is the wanted control but for rounding is that control: no inflow must stay no inflow.
        return np.where(abs(played - control) <= 1e-6 * self.step / abs(self.gain), control, played)


def _range(device: Device, size: int) -> tuple[Array, Array]:
    if device.range is None:
        return np.full(size, -np.inf), np.full(size, np.inf)
    ends = as_array(device.range, "/output/range")
    if ends.shape not in ((2,), (1, 2), (size, 2)):
        raise InvalidRequestError(
            f"Give `range` as [lowest, highest], or as {count(size, 'such pair')}, one for each channel.",
            "/output/range",
        )
    lowest, highest = np.broadcast_to(ends, (size, 2)).T
    if not np.all((lowest < highest) & np.isfinite(highest - lowest)):
        raise InvalidRequestError(
            "`range` must rise from its lowest voltage to its highest. To invert a channel, use a negative "
            "`gain`.",
            "/output/range",
        )
    return lowest, highest


def _step(bits: int, lowest: Array, highest: Array) -> Array:
    if not 1 <= bits <= MAX_BITS:
        raise InvalidRequestError(f"`bits` is {bits}. Give 1 to {MAX_BITS}.", "/output/bits")
    step: Array = (highest - lowest) / (2**bits - 1)
    if not np.all(np.isfinite(step) & (step > 0)):
        raise InvalidRequestError(
            "`bits` needs the `range` that its levels span, such as [-10, 10]. Add it.", "/output/range"
        )
    return step

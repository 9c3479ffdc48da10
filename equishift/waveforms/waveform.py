"""A waveform: checked and costed at once, with its samples made only as they are read."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import as_positive, count
from equishift.errors import InvalidRequestError, Notice, TooLargeError
from equishift.overflow import tolerating_overflow
from equishift.protocols.problem import Problem
from equishift.protocols.solve import Solution
from equishift.waveforms import review
from equishift.waveforms.converter import Converter, Device
from equishift.waveforms.headroom import check_range
from equishift.waveforms.noise import review_means, score_staircase
from equishift.waveforms.sampling import Sampler
from equishift.waveforms.staircase import play_staircase

MAX_VALUES = 50_000_000
"""The most samples, times channels."""


@dataclass(frozen=True, eq=False)
class Waveform:
    """A solution's protocol as a device's samples. Reading them can no longer fail.

    Attributes
    ----------
    solution
        What was sampled. Its `control_names` name the channels.
    sampler, converter
        The samples in the control's units, and their translation to the device's.
    cost
        Of the staircase as played, rounded to the device's levels; `None` where it is infinite. For the
        method `stochastic` it is the mean.
    warnings
        The solution's own, and those about its samples.
    padding
        How many times the last sample is repeated, to give the length that the device needs.
    mean_cost, failure_probability
        Of that staircase under the problem's noise; `None` where there is none, or they need sampling.
    """

    solution: Solution
    sampler: Sampler
    converter: Converter
    cost: float | None
    warnings: tuple[Notice, ...]
    padding: int = 0
    mean_cost: float | None = None
    failure_probability: float | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples, padding included, and of channels."""
        return self.sampler.count + self.padding, len(self.solution.control_names)

    def blocks(self, channels: slice = slice(None)) -> Iterator[NDArray[Any]]:
        """Yield the samples of some `channels` in order, as blocks of rows."""
        blocks = self.sampler.blocks(channels, range(self.shape[0]))
        return (self.converter.output(block, channels) for block in blocks)

    def samples(self) -> NDArray[Any]:
        """Return all the samples, one row for each."""
        return np.concatenate(list(self.blocks()))


def sample(problem: Problem, solution: Solution, device: Device) -> Waveform:
    """Return the waveform that plays a solution on a device.

    Parameters
    ----------
    problem, solution
        A problem, and what `solve` made of it.
    device
        The instrument's rate, scaling, range and resolution.

    Returns
    -------
    Waveform
        One channel for each control, with the cost and the risk that the samples have as played.

    Raises
    ------
    OutOfRangeError
        If a sample lies outside the device's range. Its fact `limits` keeps a protocol inside.
    EquishiftError
        If the device is malformed, the samples are too many, or the state runs away under them.
    """
    rate = as_positive(device.sample_rate, "/output/sample_rate")
    _check_length(solution, rate)
    with tolerating_overflow():
        converter = Converter(device, solution.control_names)
        sampler = Sampler(solution.protocol, rate)
        padding = _padded_length(device, solution, sampler) - sampler.count
        check_range(problem, solution, sampler, converter)
        warnings = [*solution.warnings, *review.review_timing(problem, solution, sampler)]
        # A design under noise need not have a noise-free path that arrives, or even stays finite.
        staircase = (
            None if solution.method == "stochastic" else play_staircase(problem, solution, sampler, converter)
        )
        means = score_staircase(problem, solution, sampler, converter, staircase)
        cost, size = (staircase.finite_cost, staircase.cost_size) if staircase else (means.cost, 0.0)
        warnings += review.review_playback(staircase) if staircase else ()
        warnings += review_means(solution, means)
        warnings += review.review_cost(problem, solution, sampler, converter, cost, size)
        warnings += review.review_levels(problem, solution, sampler, converter)
        if staircase:
            warnings += review.review_populations(problem, solution, staircase)
            warnings += review.review_arrival(problem, solution, staircase)
    return Waveform(
        solution, sampler, converter, cost, tuple(warnings), padding, means.cost, means.failure_probability
    )


def _check_length(solution: Solution, rate: float) -> None:
    duration, channels = solution.protocol.duration, len(solution.control_names)
    most = MAX_VALUES // channels
    if not 1e-6 <= duration * rate <= most:
        raise TooLargeError(
            f"At this rate the protocol lasts {duration * rate:.6g} samples, and for "
            f"{count(channels, 'channel')} it may last from a millionth of one to {most:,}. Give "
            "`sample_rate` in samples for each unit of the model's time (Hz for a trap), up to "
            f"{most / duration:.6g}.",
            "/output/sample_rate",
        )


def _padded_length(device: Device, solution: Solution, sampler: Sampler) -> int:
    for name, value in ("pad_to", device.pad_to), ("pad_multiple", device.pad_multiple):
        if value is not None and not (isinstance(value, Integral) and value >= 1):
            raise InvalidRequestError(
                f"`{name}` is {value}. Give a whole number, 1 or more.", f"/output/{name}"
            )
    length, multiple = int(device.pad_to or sampler.count), int(device.pad_multiple or 1)
    if length < sampler.count:
        fitting = (length - 1) / solution.protocol.duration
        slower = f", or a `sample_rate` of {fitting:.15g} or less" if length > 1 else ""
        raise InvalidRequestError(
            f"`pad_to` is {length:,}, but the protocol takes {sampler.count:,} samples with the last, which "
            f"holds the target, and is never cut short. Give at least that many{slower}.",
            "/output/pad_to",
        )
    padded, most = length + -length % multiple, MAX_VALUES // len(solution.control_names)
    if padded > max(most, sampler.count):
        raise TooLargeError(
            f"Padding gives more than {most:,} samples, the limit for "
            f"{count(len(solution.control_names), 'channel')}. Ask for less padding.",
            "/output/pad_to" if length > max(most, sampler.count) else "/output/pad_multiple",
        )
    return padded

"""A waveform: checked and costed at once, with its samples made only as they are read."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import as_positive, count, show
from equishift.equilibria import relax, relaxes_to
from equishift.errors import Notice, TooLargeError
from equishift.overflow import tolerating_overflow
from equishift.protocols.problem import Problem
from equishift.protocols.solve import Solution
from equishift.waveforms.converter import Converter, Device
from equishift.waveforms.headroom import check_range
from equishift.waveforms.sampling import Sampler
from equishift.waveforms.staircase import Staircase, play_staircase

MAX_VALUES = 50_000_000
"""The most samples, times channels."""

_FEW_SAMPLES = 10
_FEW_LEVELS = 100


@dataclass(frozen=True, eq=False)
class Waveform:
    """A solution's protocol as a device's samples. Reading them can no longer fail."""

    solution: Solution
    sampler: Sampler
    converter: Converter
    cost: float | None
    """Of the staircase as played, rounded to the device's levels; `None` where it is infinite."""
    warnings: tuple[Notice, ...]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of channels."""
        return self.sampler.count, len(self.solution.names)

    def blocks(self, channels: slice = slice(None)) -> Iterator[NDArray[Any]]:
        """Yield the samples in order, as blocks of rows."""
        return (self.converter.output(block, channels) for block in self.sampler.blocks(channels))

    def samples(self) -> NDArray[Any]:
        """Return all the samples, one row for each."""
        return np.concatenate(list(self.blocks()))


def sample(problem: Problem, solution: Solution, device: Device) -> Waveform:
    """Return the waveform that plays the solution of `problem` on `device`, or raise an `EquishiftError`."""
    rate = as_positive(device.sample_rate, "/output/sample_rate")
    _check_length(solution, rate)
    with tolerating_overflow():
        converter = Converter(device, solution.names)
        sampler = Sampler(solution.protocol, rate)
        check_range(problem, solution, sampler, converter)
        staircase = play_staircase(problem, solution, sampler, converter)
        warnings = (
            *solution.warnings,
            *_review_timing(solution, sampler),
            *_review_cost(solution, sampler, converter, staircase),
            *_review_levels(solution, sampler, converter),
            *_review_populations(problem, solution, staircase),
            *_review_arrival(problem, solution, staircase),
        )
    cost = staircase.cost if math.isfinite(staircase.cost) else None
    return Waveform(solution, sampler, converter, cost, warnings)


def _check_length(solution: Solution, rate: float) -> None:
    duration, most = solution.protocol.duration, MAX_VALUES // len(solution.names)
    if not 1e-6 <= duration * rate <= most:
        raise TooLargeError(
            f"At this rate the protocol lasts {duration * rate:.6g} samples, and for "
            f"{count(len(solution.names), 'channel')} it may last from a millionth of one to {most:,}. Give "
            "`sample_rate` in samples for each unit of the model's time (Hz for a trap), up to "
            f"{most / duration:.6g}.",
            "/output/sample_rate",
        )


def _review_timing(solution: Solution, sampler: Sampler) -> Iterator[Notice]:
    if not sampler.fits_duration:
        duration, intervals = solution.protocol.duration, sampler.count - 1
        yield Notice(
            "duration_rounded",
            f"The duration is {duration * sampler.rate:.12g} sample intervals, so the target is put out at "
            f"t = {intervals / sampler.rate:.12g} instead of {duration:.12g}. Ask for that duration to use "
            "all of the last interval.",
            "/duration",
        )


def _review_cost(
    solution: Solution, sampler: Sampler, converter: Converter, staircase: Staircase
) -> Iterator[Notice]:
    ideal, played = solution.cost, staircase.cost
    finer = "Raise `sample_rate`" + ("" if converter.step is None else ", or `bits`")
    if not math.isfinite(played):
        yield Notice(
            "infinite_played_cost",
            "The staircase has no finite cost: each sample is a jump, and a jump costs infinity when the "
            "cost is not affine in `du`. An output filter on the device brings it near `ideal_cost`.",
            "/cost",
        )
    elif staircase.share < 1:
        yield Notice(
            "cost_estimated",
            f"The samples make too many steps to play them all. {staircase.share:.1%} of them were played, "
            "in evenly spread stretches, and what these add to `ideal_cost` was scaled up to give `cost`. "
            "That addition is good to a few percent, unless it is lost in rounding.",
            "/output/sample_rate",
        )
    if ideal is not None and math.isfinite(played) and _is_far(played, ideal, solution.ramp_cost, staircase):
        is_rival = solution.ramp_cost is not None and solution.ramp_cost > ideal
        ramp = f" (a plain ramp costs {solution.ramp_cost:.6g})" if is_rival else ""
        message = f"As played, the samples cost {played:.6g}, against an ideal {ideal:.6g}{ramp}. {finer}."
        yield Notice("coarse_sampling", message, "/output/sample_rate")
    elif sampler.count <= _FEW_SAMPLES:
        message = f"The whole protocol falls in {count(sampler.count - 1, 'sample')}. Raise `sample_rate`."
        yield Notice("coarse_sampling", message, "/output/sample_rate")


def _is_far(played: float, ideal: float, ramp: float | None, staircase: Staircase) -> bool:
    """Tell whether sampling changes the cost by 1%, or by 0.1% and a tenth of the saving over a ramp."""
    change = abs(played - ideal)
    size = max(abs(ideal), 1e-3 * staircase.cost_size)
    saving = math.inf if ramp is None or ramp - ideal < 1e-3 * size else ramp - ideal
    return change > 0.01 * size or change > max(1e-3 * size, 0.1 * saving)


def _review_levels(solution: Solution, sampler: Sampler, converter: Converter) -> Iterator[Notice]:
    if converter.step is None:
        return
    levels = (sampler.highest - sampler.lowest) * abs(converter.gain) / converter.step
    for channel in np.flatnonzero((levels > 1e-3) & (levels < _FEW_LEVELS))[:1]:
        yield Notice(
            "coarse_levels",
            f"The whole move of {solution.names[channel]!r} spans {levels[channel]:.3g} of the device's "
            "levels. Use a narrower `range`, a larger `gain` or more `bits`.",
            "/output/bits",
        )
    resting = converter.played(sampler.lowest)
    for channel in np.flatnonzero((levels <= 1e-3) & (resting != sampler.lowest))[:1]:
        yield Notice(
            "between_levels",
            f"{solution.names[channel]!r} should rest at {sampler.lowest[channel]:.7g}, but the nearest "
            f"level is {resting[channel]:.7g}. Check that `range` is the voltages of the first and the last "
            "code.",
            "/output/range",
        )


def _review_populations(problem: Problem, solution: Solution, staircase: Staircase) -> Iterator[Notice]:
    # A protocol that takes a species to exactly 0 is always overshot a little by its samples.
    floor = np.minimum(solution.state.min(axis=0), 0) - 0.01 * abs(solution.state).max(axis=0)
    for index in np.flatnonzero(problem.model.is_population & (staircase.lowest < floor))[:1]:
        yield Notice(
            "negative_population",
            f"The samples drive {solution.names[index]!r} down to {staircase.lowest[index]:.3g}, which no "
            "population can follow. Raise `sample_rate`, or `bits`.",
            "/output",
        )


def _review_arrival(problem: Problem, solution: Solution, staircase: Staircase) -> Iterator[Notice]:
    if any(notice.code == "target_not_reached" for notice in solution.warnings):
        return
    model, target = problem.model, solution.target
    # The last sample may be a level beside the target's control, which shifts the equilibrium a little.
    is_exact = np.array_equal(staircase.control, target.control)
    held = target if is_exact else relax(model, target.state, staircase.control)
    if (
        held is None
        or not relaxes_to(model, staircase.state, held)
        or not relaxes_to(model, held.state, target)
    ):
        yield Notice(
            "target_not_reached",
            f"The samples leave the system at {show(staircase.state)}, from where it does not relax to the "
            "target, though it does after the protocol itself. Raise `sample_rate`, or `bits`.",
            "/output",
        )

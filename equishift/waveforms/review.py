"""Warnings about what sampling and rounding do to a protocol."""

import math
from collections.abc import Iterator

import numpy as np

from equishift.arrays import count, show
from equishift.equilibria import relax, relaxes_to
from equishift.errors import Notice
from equishift.protocols.move import default_tolerance
from equishift.protocols.problem import Near, Problem
from equishift.protocols.solve import Solution
from equishift.waveforms.converter import Converter
from equishift.waveforms.sampling import Sampler
from equishift.waveforms.staircase import Staircase

_FEW_SAMPLES = 10
_FEW_LEVELS = 100
_TOLERANCE_SLACK = 1.1
"""An optimum ends on the edge of its tolerance, so its samples may well end just outside."""


def review_timing(problem: Problem, solution: Solution, sampler: Sampler) -> Iterator[Notice]:
    """Yield a warning if the end of a held stretch, or of the protocol, falls inside a sample."""
    hold = problem.limits.hold
    if hold and hold < solution.protocol.duration and not _is_held_whole(problem, sampler):
        whole = math.ceil(hold * sampler.rate) / hold
        yield Notice(
            "hold_rounded",
            f"`hold` is {hold * sampler.rate:.12g} sample intervals, so some samples are a blend of two "
            f"stretches. Make it a whole number, as a `sample_rate` of {whole:.12g} does.",
            "/output/sample_rate",
        )
    if not sampler.fits_duration:
        duration, intervals = solution.protocol.duration, sampler.count - 1
        yield Notice(
            "duration_rounded",
            f"The duration is {duration * sampler.rate:.12g} sample intervals, so the target is put out at "
            f"t = {intervals / sampler.rate:.12g} instead of {duration:.12g}. Ask for that duration to use "
            "all of the last interval.",
            "/duration",
        )


def _is_held_whole(problem: Problem, sampler: Sampler) -> bool:
    samples = (problem.limits.hold or 0.0) * sampler.rate
    return samples > 0 and abs(samples - round(samples)) <= 1e-9 * samples


def review_playback(staircase: Staircase) -> Iterator[Notice]:
    """Yield a warning if the cost as played is infinite, or only estimated."""
    if not math.isfinite(staircase.cost):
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


def review_cost(
    problem: Problem,
    solution: Solution,
    sampler: Sampler,
    converter: Converter,
    played: float | None,
    size: float,
) -> Iterator[Notice]:
    """Yield a warning if the samples are too coarse for the protocol's cost. `size` is about ∫|L| dt."""
    ideal, finer = solution.cost, "Raise `sample_rate`" + ("" if converter.step is None else ", or `bits`")
    if ideal is not None and played is not None and _is_far(played, ideal, solution.ramp_cost, size):
        is_rival = solution.ramp_cost is not None and solution.ramp_cost > ideal
        ramp = f" (a plain ramp costs {solution.ramp_cost:.6g})" if is_rival else ""
        message = f"As played, the samples cost {played:.6g}, against an ideal {ideal:.6g}{ramp}. {finer}."
        yield Notice("coarse_sampling", message, "/output/sample_rate")
    elif sampler.count <= _FEW_SAMPLES and not _is_held_whole(problem, sampler):
        message = f"The whole protocol falls in {count(sampler.count - 1, 'sample')}. Raise `sample_rate`."
        yield Notice("coarse_sampling", message, "/output/sample_rate")


def _is_far(played: float, ideal: float, ramp: float | None, cost_size: float) -> bool:
    """Tell whether sampling changes the cost by 1%, or by 0.1% and a tenth of the saving over a ramp."""
    change = abs(played - ideal)
    size = max(abs(ideal), 1e-3 * cost_size)
    saving = math.inf if ramp is None or ramp - ideal < 1e-3 * size else ramp - ideal
    return change > 0.01 * size or change > max(1e-3 * size, 0.1 * saving)


def review_levels(
    problem: Problem, solution: Solution, sampler: Sampler, converter: Converter
) -> Iterator[Notice]:
    """Yield warnings if the device's levels are too few, or miss a value that matters."""
    if converter.step is None:
        return
    levels = (sampler.highest - sampler.lowest) * abs(converter.gain) / converter.step
    for channel in np.flatnonzero((levels > 1e-3) & (levels < _FEW_LEVELS))[:1]:
        yield Notice(
            "coarse_levels",
            f"The whole move of {solution.control_names[channel]!r} spans {levels[channel]:.3g} of the "
            "device's levels. Use a narrower `range`, a larger `gain` or more `bits`.",
            "/output/bits",
        )
    resting = converter.played(sampler.lowest)
    for channel in np.flatnonzero((levels <= 1e-3) & (resting != sampler.lowest))[:1]:
        yield Notice(
            "between_levels",
            f"{solution.control_names[channel]!r} should rest at {sampler.lowest[channel]:.7g}, but the "
            f"nearest level is {resting[channel]:.7g}. Check that `range` is the voltages of the first and "
            "the last code.",
            "/output/range",
        )
    model, highest = problem.model, converter.played(sampler.highest)
    lower = model.control_vector(problem.limits.lower, "/limits/lower", fill=-np.inf)
    upper = model.control_vector(problem.limits.upper, "/limits/upper", fill=np.inf)
    is_low, is_high = (
        resting < np.minimum(lower, sampler.lowest),
        highest > np.maximum(upper, sampler.highest),
    )
    for channel in np.flatnonzero((levels > 1e-3) & (is_low | is_high))[:1]:
        limit, level = (lower, resting) if is_low[channel] else (upper, highest)
        yield Notice(
            "between_levels",
            f"{solution.control_names[channel]!r} reaches its limit of {limit[channel]:.7g}, and the nearest "
            f"level, {level[channel]:.7g}, lies beyond it. Check that `range` is the voltages of the first "
            "and the last code, or move the limit to a level.",
            "/limits",
        )


def review_populations(problem: Problem, solution: Solution, staircase: Staircase) -> Iterator[Notice]:
    """Yield a warning if the samples drive an amount below 0."""
    # A protocol that takes a species to exactly 0 is always overshot a little by its samples.
    floor = np.minimum(solution.state.min(axis=0), 0) - 0.01 * abs(solution.state).max(axis=0)
    for index in np.flatnonzero(problem.model.nonnegative & (staircase.lowest < floor))[:1]:
        yield Notice(
            "negative_population",
            f"The samples drive {solution.names[index]!r} down to {staircase.lowest[index]:.3g}, which no "
            "population can follow. Raise `sample_rate`, or `bits`.",
            "/output",
        )


def review_arrival(problem: Problem, solution: Solution, staircase: Staircase) -> Iterator[Notice]:
    """Yield a warning if the protocol arrives, and its samples do not."""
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
    elif problem.arrival == "near" or isinstance(problem.arrival, Near):
        given = problem.arrival.tolerance if isinstance(problem.arrival, Near) else None
        tolerance = model.vector(given, "/arrival/tolerance", fill=default_tolerance(solution.start, target))
        for i in np.flatnonzero(np.abs(staircase.state - target.state) > _TOLERANCE_SLACK * tolerance)[:1]:
            yield Notice(
                "target_not_reached",
                f"The samples leave {model.names[i]!r} at {staircase.state[i]:.7g}, which is not within "
                f"{tolerance[i]:.3g} of its target, {target.state[i]:.7g}, though it relaxes to it. Raise "
                "`sample_rate`, or `bits`.",
                "/output",
            )

"""Refuse samples that a device cannot put out, and say which limits would keep a protocol inside."""

import json

import numpy as np

from equishift.arrays import Array
from equishift.errors import InvalidRequestError
from equishift.protocols.problem import Problem
from equishift.protocols.solve import Solution
from equishift.waveforms.converter import Converter, OutOfRangeError
from equishift.waveforms.sampling import Sampler

_LONGEST_QUOTED_LIMITS = 400


def check_range(problem: Problem, solution: Solution, sampler: Sampler, converter: Converter) -> None:
    """Raise `OutOfRangeError` unless the device can hold the start, and play every sample."""
    extremes = np.stack([sampler.lowest, sampler.highest])
    if not np.isfinite(converter.volts(extremes)).all():
        raise InvalidRequestError("The voltages overflow. Give a smaller `gain`.", "/output/gain")
    if not converter.is_outside(extremes).any():
        return
    for end, control in (("start", solution.start.control), ("target", solution.target.control)):
        for channel in np.flatnonzero(converter.is_outside(control)).tolist():
            lower, upper = converter.control_limits()
            raise OutOfRangeError(
                f"The {end} needs {_breach(solution, converter, control, channel)}. The range allows "
                f"controls from {lower[channel]:.7g} to {upper[channel]:.7g}, and no `limits` can move the "
                f"{end}. Choose another {end}, or change `gain`, `offset` or `range`.",
                "/output/range",
            )
    # A peak of the curve may be too brief to take any sample's mean out of range.
    for block in sampler.blocks():
        for row, channel in np.argwhere(converter.is_outside(block)):
            limits = _limits_within_range(problem, converter)
            quoted = json.dumps({"limits": limits})[1:-1]
            wanted = quoted if len(quoted) <= _LONGEST_QUOTED_LIMITS else "the `limits` that this error holds"
            takes_limits = solution.method in ("optimal", "stochastic")
            method = "" if takes_limits else " and the method `optimal`"
            raise OutOfRangeError(
                f"The protocol needs {_breach(solution, converter, block[row], channel)}. For the best "
                f"protocol within the range, ask again with {wanted}{method}.",
                "/output/range",
                limits=limits,
            )


def _breach(solution: Solution, converter: Converter, control: Array, channel: int) -> str:
    unit = "" if converter.unit == "control" else " V"
    return (
        f"{converter.volts(control)[channel]:.9g}{unit} on {solution.control_names[channel]!r}, outside "
        f"the range of {converter.lowest[channel]:.9g} to {converter.highest[channel]:.9g}{unit}"
    )


def _limits_within_range(problem: Problem, converter: Converter) -> dict[str, object]:
    """Return the problem's own limits, narrowed to the range, so that they can replace them whole."""
    model, asked = problem.model, problem.limits
    lower, upper = converter.control_limits()
    limits = {
        "lower": np.maximum(lower, model.control_vector(asked.lower, "/limits/lower", fill=-np.inf)),
        "upper": np.minimum(upper, model.control_vector(asked.upper, "/limits/upper", fill=np.inf)),
        "slew": model.control_vector(asked.slew, "/limits/slew", fill=np.inf),
    }
    plain: dict[str, object] = {
        name: _plain(each) for name, each in limits.items() if np.isfinite(each).any()
    }
    return plain if asked.hold is None else {**plain, "hold": asked.hold}


def _plain(values: Array) -> float | list[float | None] | None:
    # Fifteen digits turn 1.2 V / 0.1 back into 12.
    entries = [float(f"{value:.15g}") if np.isfinite(value) else None for value in values]
    return entries[0] if len(set(entries)) == 1 else entries

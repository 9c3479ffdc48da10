"""Warnings about what a simulation saw."""

import numpy as np

from equishift.arrays import Array, count
from equishift.errors import Notice
from equishift.models import Model
from equishift.simulation.experiment import Experiment

_ENOUGH_FAILURES = 100
"""They give the failure probability to about ±20%."""
_STRAY_SHARE = 0.1


def review_failure_count(experiment: Experiment, failures: int, trials: int) -> list[Notice]:
    """Return a pointer to a better estimator, if Monte Carlo saw too few failures."""
    has_rule = experiment.require_basin or experiment.has_final_bounds
    has_rule = has_rule or bool(np.isfinite([experiment.lower, experiment.upper]).any())
    if failures >= min(_ENOUGH_FAILURES, trials / 2) or not has_rule:
        return []
    better = "fokker_planck" if experiment.model.size == 1 else "splitting"
    remedy = f"The estimator `{better}` resolves rare failures."
    if failures >= 10:
        enough = float(f"{trials * _ENOUGH_FAILURES / failures:.2g}")
        remedy = f"About {enough:,.0f} trials would give it to ±20%. {remedy}"
    message = (
        f"{count(failures, 'failure')} in {trials:,} trials cannot fix the failure probability: rely on its "
        f"interval. {remedy}"
    )
    return [Notice("few_failures", message, "/estimator")]


def review_blow_ups(probability: float) -> list[Notice]:
    """Return a warning if some trials blew up."""
    if not probability:
        return []
    message = (
        f"{100 * probability:.3g}% of the trials ran off to infinity, or to where the drift is undefined, "
        "and count as failures. If the model cannot do that, shorten `time_step`. If it can, prefer an "
        "absorbing boundary: an edge that several coordinates set together is checked only at the steps, "
        "which misses some."
    )
    return [Notice("blown_up", message, "/absorbing")]


def review_poles(experiment: Experiment, trials: int) -> list[Notice]:
    """Return a warning if so many trials failed by stepping over a pole of the drift."""
    if not trials:
        return []
    is_line = experiment.model.size == 1
    message = (
        "Some trials stepped over a point where the drift is infinite, which a true path cannot do. They "
        "count as failures, so the estimate may be too high, and its interval is widened downwards. "
        + ("The estimator `fokker_planck` has no such error." if is_line else "Shorten `time_step`.")
    )
    return [Notice("stepped_over_pole", message, "/time_step", ({"estimator": "fokker_planck"},) * is_line)]


def review_weak_noise(model: Model, path: Array, mean: Array, std: Array, alive: Array) -> list[Notice]:
    """Return a warning if the noisy mean strays from the noise-free `path`, beyond its sampling error.

    A coordinate's scale is how far the path moves it, or a tenth of its size if that is more. One with
    neither, such as an absent species, is held to the largest scale.
    """
    scale = np.maximum(np.ptp(path, axis=0), 0.1 * np.abs(path).max(axis=0))
    scale[scale <= 1e-9 * scale.max()] = scale.max() or std.max() or np.inf
    counted = alive >= 30
    gap = np.abs(mean - path)[counted]
    excess = (gap - 4 * std[counted] / np.sqrt(alive[counted, None])) / scale
    if excess.max(initial=0) <= _STRAY_SHARE:
        return []
    row, i = np.unravel_index(excess.argmax(), excess.shape)
    message = (
        f"The survivors' mean of {model.names[i]!r} strays from the noise-free path by {gap[row, i]:.3g}, "
        f"against a scale of {scale[i]:.3g}. The protocol and its cost assume weak noise, so at this "
        "strength it may not be the cheapest. The failure probability does not rest on that assumption."
    )
    return [Notice("strong_noise", message, "/noise")]


def review_time_step(used: float, needed: float) -> list[Notice]:
    """Return a warning if a step that the user chose is long enough to bias the result."""
    if used <= 1.6 * needed:
        return []
    message = (
        f"Steps of {used:.3g} are too long: it takes about {needed:.3g} to be sure of a bias under 0.5%. The "
        "bias grows as the square of the step, and the interval does not include it. Leave `time_step` out, "
        "or check the result with half the step."
    )
    return [Notice("coarse_time_step", message, "/time_step")]

"""The panels of a protocol's odds: for one simulation, and across several."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from service.cli.plot.protocol import draw_band
from service.cli.plot.sheet import ACCENT, ALARM, MAIN, Document, Panel, Units, draw_named, scale_to_fit

_ROUNDING = 1e-12
_MOST_TAGS = 12


def point_panels(request: Document, point: Document, names: Sequence[str]) -> list[Panel]:
    """Return a panel for each thing that the point's estimator gave."""
    units = Units.of(request, point["duration"])
    panels: dict[str, Panel] = {
        "survival": partial(_draw_survival, point, units),
        "mean": partial(_draw_spread, point, units, names),
        "work": partial(_draw_work, point["work"]),
        "members": partial(draw_members, point["members"]),
    }
    return [panel for name, panel in panels.items() if point[name]] or [
        partial(draw_cost_against_risk, [("", point)], is_curve=False)
    ]


def draw_members(members: Sequence[Document], axes: Axes) -> None:
    """Draw each member's success rate. One with an error counts as a failure."""
    rates = np.array([each["success_rate"] or 0.0 for each in members])
    has_error = np.array([each["error"] is not None for each in members])
    kinds = (
        ("succeeds", rates >= 0.5, "o", MAIN),
        ("fails", (rates < 0.5) & ~has_error, "o", ALARM),
        ("has an error", has_error, "x", ALARM),
    )
    for label, chosen, marker, colour in kinds:
        if chosen.any():
            axes.plot(np.flatnonzero(chosen), rates[chosen], marker, color=colour, label=label, markersize=5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="member of the ensemble", ylabel="success rate", ylim=(-0.05, 1.05))
    axes.legend()


def round_panels(rounds: Sequence[Document]) -> list[Panel]:
    """Return a panel for each thing that a sampled search followed from round to round."""
    return [
        partial(_draw_rounds, name.replace("_", " "), values)
        for name in ("mean_cost", "failure_probability")
        if (values := [each[name] for each in rounds]) and None not in values
    ]


def draw_risk(label: str, values: Sequence[float], points: Sequence[Document], axes: Axes) -> None:
    """Draw the failure probability against a field's values."""
    _draw_intervals(axes, "y", values, points, "o-")
    scale_to_fit(axes, "x", values)
    axes.set(xlabel=label, ylabel="failure probability")


def draw_cost_against_risk(
    tagged: Sequence[tuple[str, Document]], axes: Axes, *, is_curve: bool = True
) -> None:
    """Draw each point's cost, its mean where all have one, against its failure probability."""
    name = "mean_cost" if all(point.get("mean_cost") is not None for _, point in tagged) else "cost"
    tagged = [(tag, point) for tag, point in tagged if point.get(name) is not None]
    is_in_kt = bool(tagged) and all(point.get(f"{name}_kt") is not None for _, point in tagged)
    costs = [point[f"{name}_kt" if is_in_kt else name] for _, point in tagged]
    risks = _draw_intervals(axes, "x", costs, [point for _, point in tagged], "o-" if is_curve else "o")
    for (tag, _), place in zip(tagged, zip(risks, costs, strict=True), strict=True):
        if len(tagged) <= _MOST_TAGS:
            axes.annotate(tag, place, (4, 5), textcoords="offset points", fontsize="small")
    axes.margins(0.12)
    axes.set(xlabel="failure probability", ylabel=name.replace("_", " ") + " (kT)" * is_in_kt)


def _draw_intervals(
    axes: Axes, which: str, others: Sequence[float], points: Sequence[Document], style: str
) -> list[float]:
    """Draw failure probabilities along the axis "x" or "y", and return where they were put."""
    risks = np.array([point["failure_probability"] for point in points])
    low, high = np.reshape([point["failure_interval"] for point in points], (-1, 2)).T
    # A logarithmic axis has no 0, so where no failure was seen, the upper bound stands for it.
    unseen = (risks == 0) & scale_to_fit(axes, which, high.tolist())
    risks = np.where(unseen, high, risks)
    errors = np.where(unseen, 0, np.maximum([risks - low, high - risks], 0))
    x, y = np.array([risks, others] if which == "x" else [others, risks])
    xerr, yerr = (errors, None) if which == "x" else (None, errors)
    axes.errorbar(x, y, yerr, xerr, fmt=style, color=MAIN, markersize=4, linewidth=1)
    if unseen.any():
        marker = "<" if which == "x" else "v"
        axes.plot(x[unseen], y[unseen], marker, color=ACCENT, zorder=3, label="none seen: upper bound")
        axes.legend()
    return list(risks)


def _draw_rounds(label: str, values: Sequence[float], axes: Axes) -> None:
    axes.plot(range(1, len(values) + 1), values, "o-", color=MAIN, markersize=4)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    scale_to_fit(axes, "y", values)
    axes.set(xlabel="round of the search", ylabel=label)


def _draw_survival(point: Document, units: Units, axes: Axes) -> None:
    time, success = units.time_scale * np.array(point["time"]), point["success_rate"]
    fewest, most = point["failure_interval"]
    errors = np.maximum([[success - 1 + most], [1 - fewest - success]], 0)
    axes.plot(time, point["survival"], color=MAIN, label="not yet lost")
    axes.errorbar(time[-1], success, errors, fmt="o", color=ACCENT, label="success rate")
    if point["failure_probability"] < _ROUNDING:
        axes.set_ylim(0, 1.05)
    axes.set(xlabel=units.time, ylabel="probability")
    axes.legend()


def _draw_spread(point: Document, units: Units, names: Sequence[str], axes: Axes) -> None:
    mean, std = (np.array(point[name], dtype=float) for name in ("mean", "std"))
    time = units.time_scale * np.array(point["time"][: len(mean)])
    draw_band(axes, time, mean, std, draw_named(axes, time, mean, names))
    axes.set(xlabel=units.time, ylabel=f"{units.state(names)}, mean ± SD")


def _draw_work(work: Document, axes: Axes) -> None:
    suffix = "_kt" if work["histogram_kt"] else ""
    histogram = work[f"histogram{suffix}"]
    axes.stairs(histogram["counts"], histogram["edges"], fill=True, color=MAIN, alpha=0.5)
    axes.axvline(work[f"mean{suffix}"], color=ACCENT, label="mean")
    axes.set(xlabel="work done on the survivors" + " (kT)" * bool(suffix), ylabel="trials")
    axes.legend()

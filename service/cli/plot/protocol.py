"""The panels of a protocol: its controls, and its path over the density or within its spread."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from equishift.arrays import Array
from service.cli.plot.sheet import Document, Panel, Units, cost_text, draw_named, field_of

_MOST_CONTROL_PANELS = 3
_SHADES = LinearSegmentedColormap.from_list("density", [(0, "#ffffff"), (0.04, "#fdf0d4"), (1, "#e8961e")])


def protocol_panels(request: Document, answer: Document) -> list[Panel]:
    """Return a panel for each of a few named controls, or else for each unit, and last the path's."""
    units, names = Units.of(request, answer["time"][-1]), answer["control_names"]
    is_named = names != answer["names"]
    has_own_panels = units.is_trap or (is_named and len(names) <= _MOST_CONTROL_PANELS)
    groups: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        groups.setdefault(units.control(name) if has_own_panels else "control", []).append(index)
    controls = [partial(_draw_controls, answer, units, *group) for group in groups.items()]
    return [*controls, partial(_draw_path, answer, units)]


def protocol_title(request: Document, answer: Document) -> str:
    """Return the cost beside the ramp's, and in a second line what the noise makes of both."""
    # A ramp does not arrive on time, so it is no rival to a protocol that must.
    has_rival = field_of(request, "arrival", "kind") in (None, "relax") and answer["method"] != "ramp"

    def figures(prefix: str) -> str:
        cost, failure = answer[f"{prefix}mean_cost"], answer[f"{prefix}failure_probability"]
        parts = [] if cost is None else [f"mean cost {cost_text(answer, f'{prefix}mean_cost')}"]
        return ", ".join(parts + ([f"risk {failure:.3g}"] if failure else []))

    noisy = figures("")
    if noisy and has_rival and (ramp := figures("ramp_")):
        noisy += f" (a plain ramp: {ramp})"
    if answer["method"] == "stochastic":
        return f"stochastic: {noisy}"
    ramp = f" (a plain ramp: {cost_text(answer, 'ramp_cost')})" if has_rival else ""
    title = f"{answer['method']}: cost {cost_text(answer, 'cost')}{ramp}"
    return f"{title}\nunder the noise: {noisy}" if noisy else title


def draw_band(axes: Axes, time: Array, mean: Array, std: Array, colours: list[object]) -> None:
    """Shade one standard deviation about each mean."""
    for middle, spread, colour in zip(mean.T, std.T, colours, strict=True):
        axes.fill_between(time, middle - spread, middle + spread, color=colour, alpha=0.18, linewidth=0)


def _draw_controls(answer: Document, units: Units, label: str, indices: list[int], axes: Axes) -> None:
    names = [answer["control_names"][index] for index in indices]
    time, rows = units.time_scale * np.array(answer["time"]), np.array(answer["control"])[:, indices]
    colours = draw_named(axes, time, rows, names)
    _mark_ends(axes, time, rows[0], np.array(answer["target"]["control"])[indices], colours)
    axes.set_ylabel(label)


def _draw_path(answer: Document, units: Units, axes: Axes) -> None:
    time, rows = units.time_scale * np.array(answer["time"]), np.array(answer["state"], dtype=float)
    names = answer["names"]
    colours = draw_named(axes, time, rows, names, with_legend=names != answer["control_names"])
    _mark_ends(axes, time, rows[0], np.array(answer["target"]["state"]), colours)
    path = "the mean path" if answer["method"] == "stochastic" else "the path without noise"
    if density := answer["density"]:
        values = np.array(density["values"])
        # A start from one point is a spike, which must not take the whole scale.
        darkest = np.median(values.max(axis=1)) or None
        grid = units.time_scale * np.array(density["time"]), density["state"], values.T
        axes.pcolormesh(*grid, cmap=_SHADES, vmin=0, vmax=darkest, shading="gouraud", rasterized=True)
        axes.use_sticky_edges = False
        axes.set_title(f"{path}, over the probability density")
    elif answer["std"]:
        draw_band(axes, time, rows, np.array(answer["std"], dtype=float), colours)
        axes.set_title("mean ± standard deviation", loc="right")
    axes.set(xlabel=units.time, ylabel=units.state(names))


def _mark_ends(axes: Axes, time: Array, start: Array, target: Array, colours: list[object]) -> None:
    """Draw dots at the start, and rings at the target."""
    for first, last, colour in zip(start, target, colours, strict=True):
        axes.plot(time[0], first, "o", color=colour, markersize=4)
        axes.plot(time[-1], last, "o", color=colour, markerfacecolor="none")

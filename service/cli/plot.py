"""A picture of a protocol and its path."""

import io
import warnings
from pathlib import Path

import numpy as np

from equishift.errors import InvalidRequestError
from equishift.protocols.solve import Solution

_FORMATS = ("png", "svg", "pdf")
# Nine strong colours and their pale twins. Grey is kept for the coordinates that have no name in the legend.
_PALETTE = [*range(0, 14, 2), 16, 18, *range(1, 14, 2), 17, 19]


def picture_format(path: Path) -> str:
    """Return the format that a file's name asks for."""
    if (kind := path.suffix[1:].lower()) not in _FORMATS:
        raise InvalidRequestError(f"End {path} with .png, .svg or .pdf.")
    return kind


def draw(solution: Solution, kind: str, *, is_trap: bool, with_ramp: bool) -> bytes:
    """Return the control above the state, each between dots at the start and rings at the target."""
    from matplotlib import colormaps  # Slow to import, and most runs draw nothing.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 7), dpi=150, layout="constrained")
    panels = figure.subplots(2, sharex=True)
    time, control = solution.protocol.time, solution.protocol.control
    # Colours run out, so only the coordinates that move most get one.
    named = sorted(np.argsort(-np.ptp(solution.state, axis=0), kind="stable")[: len(_PALETTE)])
    colours = {index: colormaps["tab20"](shade) for index, shade in zip(named, _PALETTE, strict=False)}
    for index in range(len(solution.names)):
        style = {"color": colours.get(index, "0.75"), "zorder": 2 + (index in colours)}
        ends = solution.target.control[index], solution.target.state[index]
        for panel, series, end in zip(panels, (control, solution.state), ends, strict=True):
            panel.plot(time, series[:, index], marker="o", markevery=[0], markersize=4, **style)
            panel.plot(time[-1], end, "o", markerfacecolor="none", **style)
    labels = ("trap position (nm)", "bead position (nm)") if is_trap else ("control", "state")
    for panel, label in zip(panels, labels, strict=True):
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
    panels[1].set_xlabel("time (s)" if is_trap else "time")
    panels[0].set_title(_title(solution, with_ramp))
    if len(solution.names) > 1:
        lines = [panels[1].lines[2 * index] for index in named]
        names = [solution.names[index][:44] for index in named]
        legend = figure.legend(
            lines, names, loc="outside lower center", ncols=2 + 2 * (max(map(len, names)) < 16)
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format=kind)
    return picture.getvalue()


def _title(solution: Solution, with_ramp: bool) -> str:
    def show(cost: float | None) -> str:
        if cost is None:
            return "infinite"
        return f"{cost:.5g}" if (in_kt := solution.in_kt(cost)) is None else f"{in_kt:.5g} kT"

    ramp = f" (a plain ramp: {show(solution.ramp_cost)})" if with_ramp else ""
    return f"{solution.method}: cost {show(solution.cost)}{ramp}"

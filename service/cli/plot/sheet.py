"""What all pictures share: the sheet of panels, colours, units, and users' text made safe."""

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from equishift.arrays import Array

Document = dict[str, Any]
Panel = Callable[[Axes], None]

MAIN, ACCENT, PLAIN, ALARM = "#1c5fa8", "#c8650f", "#5d6875", "#b3261e"

# Nine strong colours and their pale twins. Grey is kept for the curves that have no name in the legend.
_PALETTE = [*range(0, 14, 2), 16, 18, *range(1, 14, 2), 17, 19]
_LONGEST_NAME = 44
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": "medium",
    "grid.alpha": 0.3,
    "legend.fontsize": "small",
}


def rendered(draw: Callable[[], Figure], kind: str | None) -> bytes:
    """Return the file of the figure that `draw` makes. No text in it is read as mathematics."""
    picture = io.BytesIO()
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw().savefig(picture, format=kind)
    return picture.getvalue()


def sheet(title: str, *columns: Sequence[Panel]) -> Figure:
    """Return a figure with these columns of panels. Empty columns take no room."""
    filled = [column for column in columns if column]
    size = 3 + 5 * len(filled), 1.6 + 2.7 * max(map(len, filled))
    figure = Figure(figsize=size, dpi=150, layout="constrained")
    figure.suptitle(title)
    for place, column in zip(figure.add_gridspec(1, len(filled)), filled, strict=True):  # type: ignore[call-overload]
        for cell, panel in zip(place.subgridspec(len(column), 1), column, strict=True):
            panel(figure.add_subplot(cell))
    return figure


def shown(name: str) -> str:
    """Return a user's name as a label, with control characters spelt out: XML cannot hold them."""
    text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in name)
    return text[:_LONGEST_NAME]


def draw_named(
    axes: Axes, time: Array, rows: Array, names: Sequence[str], *, with_legend: bool = True
) -> list[Any]:
    """Draw a curve for each column, and return their colours, which only those that move most get."""
    named = sorted(np.argsort(-np.ptp(rows, axis=0), kind="stable")[: len(_PALETTE)])
    own = {index: colormaps["tab20"](shade) for index, shade in zip(named, _PALETTE, strict=False)}
    colours = [own.get(index, "0.75") for index in range(len(names))]
    lines = [
        axes.plot(time, rows[:, index], color=colour, zorder=2 + (index in own))[0]
        for index, colour in enumerate(colours)
    ]
    if with_legend and len(names) > 1:
        labels = [shown(names[index]) for index in named]
        columns = min(len(labels), 2 + 2 * (max(map(len, labels)) < 16))
        handles = [lines[index] for index in named]
        axes.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, ncols=columns)
    return colours


def scale_to_fit(axes: Axes, which: str, values: Sequence[float]) -> bool:
    """Make the axis "x" or "y" logarithmic if the values span decades, and return whether it is."""
    if not values or min(values) <= 0 or max(values) <= 50 * min(values):
        return False
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    # The usual labels of a logarithmic axis are written as mathematics.
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
    return True


def field_of(document: Any, *path: str) -> Any:
    """Return a field of a request, or `None`. An object with a kind may be the bare kind."""
    for name in path:
        document = {"kind": document} if isinstance(document, str) else document
        document = document.get(name) if isinstance(document, dict) else None
    # R boxes its scalars.
    return document[0] if isinstance(document, list) and len(document) == 1 else document


def cost_text(document: Document, name: str) -> str:
    """Return a cost of an answer, in kT where it has that twin."""
    if document[name] is None:
        return "infinite"
    in_kt = document.get(f"{name}_kt")
    return f"{document[name]:.5g}" if in_kt is None else f"{in_kt:.5g} kT"


@dataclass(frozen=True)
class Units:
    """The labels of the axes. Only a trap has physical units; `time_scale` turns its seconds into `time`."""

    is_trap: bool
    time: str = "time"
    time_scale: float = 1.0

    @classmethod
    def of(cls, request: Document, duration: float = 1.0) -> Self:
        if field_of(request, "model", "kind") != "trap":
            return cls(is_trap=False)
        unit, scale = ("s", 1.0) if duration >= 1 else ("ms", 1e3) if duration >= 1e-3 else ("µs", 1e6)
        return cls(True, f"time ({unit})", scale)

    def state(self, names: Sequence[str]) -> str:
        return "bead position (nm)" if self.is_trap else shown(names[0]) if len(names) == 1 else "state"

    def control(self, name: str) -> str:
        if not self.is_trap:
            return shown(name)
        return "trap stiffness (pN/nm)" if name.startswith("stiffness") else "trap position (nm)"

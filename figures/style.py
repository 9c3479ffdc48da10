"""The look that the figures share."""

from typing import Any

from matplotlib.axes import Axes

from figures.series import Curve, Odds

BLUE, ORANGE, GREY, RED = "#1c5fa8", "#c8650f", "#7b8692", "#b3261e"

STYLE: dict[Any, Any] = {
    "figure.constrained_layout.use": True,
    "savefig.dpi": 130,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


def inset(axes: Axes, bounds: tuple[float, float, float, float], xlabel: str, ylabel: str) -> Axes:
    inner = axes.inset_axes(bounds)
    inner.tick_params(labelsize=8)
    inner.set_xlabel(xlabel, fontsize=9, labelpad=1)
    inner.set_ylabel(ylabel, fontsize=9, labelpad=2)
    return inner


def draw_branches(axes: Axes, stable: list[Curve], unstable: list[Curve]) -> None:
    """Draw the equilibria against the control."""
    for order, branch in enumerate(stable):
        axes.plot(*branch, color=BLUE, linewidth=2, label=None if order else "stable")
    for order, branch in enumerate(unstable):
        axes.plot(*branch, color=GREY, linestyle="--", label=None if order else "unstable")
    axes.set(xlabel="control $\\lambda$", ylabel="equilibrium $q^*(\\lambda)$")


def draw_odds(axes: Axes, odds: Odds, label: str, line: str = "none") -> None:
    errors = (odds.success - odds.low, odds.high - odds.success)
    axes.errorbar(
        odds.duration,
        odds.success,
        errors,
        color=BLUE,
        marker="o",
        markersize=3.5,
        linestyle=line,
        linewidth=1,
        label=label,
    )
    axes.set_xscale("log")

"""Figure 3: the branches of F(q) = sin 2πq with their folds, and the tilted drift."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from equishift_client import Client
from figures.series import Curve, stable_branch, unstable_branch
from figures.style import BLUE, GREY, ORANGE, RED, draw_branches, inset

MODEL = {"kind": "periodic"}
CONTROLS = (-2, 2)


class Numbers(NamedTuple):
    stable: list[Curve]
    """Through q = −½, ½ and 1½."""
    unstable: list[Curve]


def fetch(client: Client) -> Numbers:
    return Numbers(
        [stable_branch(client, MODEL, state, CONTROLS) for state in (-0.5, 0.5, 1.5)],
        [unstable_branch(client, "sin(2*pi*q)", state, CONTROLS) for state in (0, 1)],
    )


def drift_of(numbers: Numbers) -> Curve:
    """Return F(q). Every q is an equilibrium under some control, and there F(q) = −λ."""
    control, state = np.hstack([*numbers.stable, *numbers.unstable])
    order = state.argsort()
    return Curve(state[order], -control[order])


def draw(numbers: Numbers) -> Figure:
    figure = Figure(figsize=(7.6, 4.4))
    axes = figure.subplots()
    draw_branches(axes, numbers.stable, numbers.unstable)
    folds = np.hstack([np.array(branch)[:, [0, -1]] for branch in numbers.stable])
    axes.plot(*folds, "D", color=RED, markersize=5, label="folds")
    axes.plot(0, 0.5, "o", color="black", markerfacecolor="white", label="start")
    axes.set(xlim=(-1.2, 3.1), xticks=(-1, -0.5, 0, 0.5, 1))
    axes.legend(loc="lower right", ncols=2)

    inner = inset(axes, (0.65, 0.36, 0.34, 0.5), "$q$", "$F(q) + \\lambda$")
    state, drift = drift_of(numbers)
    inner.axhline(0, color="black", linewidth=0.6)
    for tilt, colour in ((0, BLUE), (0.5, GREY), (1, RED), (1.5, ORANGE)):
        inner.plot(state, drift + tilt, color=colour, linewidth=1.2, label=f"$\\lambda = {tilt}$")
    inner.set(xlim=(0, 1.5))
    inner.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=8, borderaxespad=0)
    return figure

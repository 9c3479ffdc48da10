"""Figure 2: the logistic branch, one step's success against τ, and extinction time against displacement."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from equishift_client import Client
from figures.series import (
    LOGISTIC,
    LOGISTIC_STEP,
    TRIALS,
    UNIVERSAL_COST,
    Curve,
    Odds,
    odds_by_duration,
    printed,
    stable_branch,
    unstable_branch,
)
from figures.style import BLUE, ORANGE, RED, draw_branches, draw_odds, inset

FIRST_STEP = {
    "model": LOGISTIC,
    "cost": UNIVERSAL_COST,
    "method": printed("weak"),
    "target": {"control": LOGISTIC_STEP},
    "noise": {"diffusion": 1},
}
DURATIONS = (0.03, 0.1, 0.3, 0.6, 1, 2, 3, 6, 10, 20, 30)
CONTROLS = (-2, 3)


class Numbers(NamedTuple):
    stable: Curve
    unstable: Curve
    exact: Odds
    sampled: Odds
    extinction: Curve
    """The mean time to extinction against the displacement C of the equilibrium."""


def fetch(client: Client) -> Numbers:
    controls = LOGISTIC_STEP * np.arange(16)
    escapes = {"model": LOGISTIC, "controls": controls, "noise": FIRST_STEP["noise"]}
    points = client.escape_times(escapes, progress=False)["points"]
    states = np.array([point["state"][0] for point in points])
    return Numbers(
        stable=stable_branch(client, LOGISTIC, 2, CONTROLS),
        unstable=unstable_branch(client, "2*q - q^2", 0, CONTROLS),
        exact=odds_by_duration(client, {**FIRST_STEP, "estimator": "fokker_planck"}, DURATIONS),
        sampled=odds_by_duration(client, {**FIRST_STEP, "trials": TRIALS}, DURATIONS),
        extinction=Curve(states - states[0], np.array([point["mean_time"] for point in points])),
    )


def draw(numbers: Numbers) -> Figure:
    figure = Figure(figsize=(9.6, 4.4))
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    draw_branches(left, [numbers.stable], [numbers.unstable])
    left.axhline(0, color="black", linewidth=0.8, linestyle=":", label="absorbing")
    left.plot(numbers.stable.x[0], numbers.stable.y[0], "D", color=RED, label="fold")
    left.set_title("(a)")
    left.legend(loc="upper left")

    inner = inset(left, (0.54, 0.39, 0.44, 0.36), "duration $\\tau$", "success rate")
    inner.plot(
        numbers.exact.duration, numbers.exact.success, color=ORANGE, linewidth=1.2, label="Fokker–Planck"
    )
    draw_odds(inner, numbers.sampled, f"{TRIALS:,} trials")
    inner.legend(loc="lower left", fontsize=8, borderaxespad=0.1)

    displacement, mean_time = numbers.extinction
    right.semilogy(displacement, mean_time / mean_time[0], "o-", color=BLUE, markersize=4)
    right.set(
        title="(b)",
        xlabel="displacement $C$ of the equilibrium",
        ylabel="mean time to extinction $\\langle\\tau_C\\rangle/\\langle\\tau_0\\rangle$",
    )
    return figure

"""Figure 1: the universal protocol iterated along the logistic branch, and one non-universal step."""

from typing import NamedTuple

from matplotlib.figure import Figure

from equishift_client import Client, Protocol
from figures.series import LOGISTIC, LOGISTIC_STEP, UNIVERSAL_COST, printed
from figures.style import BLUE, GREY, ORANGE, inset

STEPS = 5
ITERATION = {
    "model": LOGISTIC,
    "cost": UNIVERSAL_COST,
    "method": printed("weak", STEPS),
    "target": {"control": STEPS * LOGISTIC_STEP},
    "duration": STEPS,
}
ONE_STEP = {
    "model": {"kind": "linear", "relaxation": 1},
    "cost": {"kind": "bilinear", "nu": 1, "eta": 1},
    "method": printed("weak"),
    "target": {"control": 1},
    "duration": 1,
}


class Numbers(NamedTuple):
    iterated: Protocol
    as_printed: Protocol
    exact: Protocol


def fetch(client: Client) -> Numbers:
    return Numbers(
        client.solve(ITERATION), client.solve(ONE_STEP), client.solve({**ONE_STEP, "method": "iterative"})
    )


def draw(numbers: Numbers) -> Figure:
    figure = Figure(figsize=(6.6, 4.4))
    axes = figure.subplots()
    iterated = numbers.iterated
    axes.plot(iterated.time, iterated.control, color=BLUE, linewidth=2, label="universal protocol, Eq. (18)")
    ends = range(STEPS + 1)
    axes.plot(
        ends,
        [end * LOGISTIC_STEP for end in ends],
        "o",
        color=GREY,
        markersize=4,
        label="$n\\varepsilon$, where the steps meet",
    )
    axes.set(xlabel="time $t/\\tau$", ylabel="control $\\lambda$", ylim=(-0.03, 1.12))
    axes.legend(loc="lower right")

    inner = inset(axes, (0.1, 0.6, 0.36, 0.38), "$t/\\tau$", "$\\lambda/\\varepsilon$")
    inner.plot(numbers.as_printed.time, numbers.as_printed.control, color=ORANGE, label="Eq. (17)")
    inner.plot(numbers.exact.time, numbers.exact.control, color=BLUE, linestyle="--", label="true minimum")
    inner.legend(loc="upper left", fontsize=8)
    return figure

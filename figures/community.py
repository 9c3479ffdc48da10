"""Figure 4: a 10-species Lotka–Volterra community's success rate, and its leading eigenvalue."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from equishift_client import Client
from figures.series import TRIALS, UNIVERSAL_COST, Curve, Document, Odds, odds_by_duration, printed
from figures.style import BLUE, draw_odds, inset

SPECIES = 10
SEED = 1
STEP = 1e-3
DURATIONS = tuple(np.logspace(-4, 0, 17).tolist())


class Numbers(NamedTuple):
    odds: Odds
    leading_eigenvalue: Curve
    """Against λ, under the control λ·(1, …, 1)."""


def random_community(seed: int = SEED) -> Document:
    """Draw by the paper's recipe: Jᵢⱼ = −Jⱼᵢ ~ N(0, 1), Jᵢᵢ = −|N(0, 1)|, q* ~ U(0, 1), and μ = −Jq*."""
    generator = np.random.default_rng(seed)
    normal = generator.standard_normal((SPECIES, SPECIES))
    interactions = np.triu(normal, 1) - np.triu(normal, 1).T - np.diag(np.abs(normal.diagonal()))
    state = generator.uniform(size=SPECIES)
    return {"kind": "lotka_volterra", "growth_rates": -interactions @ state, "interactions": interactions}


def first_step() -> Document:
    """Return the problem of the paper's Eq. (25), but for its duration."""
    return {
        "model": random_community(),
        "cost": UNIVERSAL_COST,
        "method": printed("short_time"),
        "target": {"control": STEP},
    }


def fetch(client: Client) -> Numbers:
    branch = client.branch({"model": random_community(), "target": {"control": 1}})
    odds = odds_by_duration(client, {**first_step(), "noise": {"diffusion": 1}, "trials": TRIALS}, DURATIONS)
    return Numbers(odds, Curve(branch.control[:, 0], branch.leading_eigenvalue))


def draw(numbers: Numbers) -> Figure:
    figure = Figure(figsize=(6.6, 4.4))
    axes = figure.subplots()
    draw_odds(axes, numbers.odds, f"{TRIALS:,} trials, with 95% intervals", line="-")
    axes.set(xlabel="duration $\\tau$", ylabel="success rate")
    axes.legend(loc="lower left")

    inner = inset(axes, (0.7, 0.56, 0.29, 0.4), "control $\\lambda$", "leading eigenvalue")
    inner.plot(*numbers.leading_eigenvalue, color=BLUE)
    inner.set_ylim(top=0)
    return figure

"""Rare failures in two nonlinear coordinates, as experiments and as problems for the reference solver."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import symengine

from benchmarks.plane_reference import Plane
from equishift.models import ExpressionModel
from equishift.protocols.protocol import Protocol
from equishift.simulation.experiment import Experiment, Noise


class Case(NamedTuple):
    family: str
    name: str
    experiment: Experiment
    plane: Plane


def case(family, name, drift, diffusion, window, box, absorbs="x+", start=(0, 0), push=(), **options) -> Case:
    """Return a case whose `drift` takes x, y and a module of functions. `push` holds (duration, ux, uy)."""
    formulas = [str(each) for each in drift(*symengine.symbols("x y"), symengine)]
    stretches = [*push, (window - sum(each[0] for each in push), 0, 0)]
    edges = np.cumsum([0, *(each[0] for each in stretches)], dtype=float)
    controls = np.repeat([each[1:] for each in stretches], 2, axis=0)
    sides = np.array([[axis + side in absorbs for side in "-+"] for axis in "xy"])
    lower, upper = np.where(sides, box, [-np.inf, np.inf]).T.copy()
    diffusion, start = np.broadcast_to(diffusion, 2).astype(float), np.array(start, dtype=float)
    experiment = Experiment(
        model=ExpressionModel(["x", "y"], formulas),
        protocol=Protocol(np.repeat(edges, 2)[:-1], np.vstack([[0.0, 0.0], controls])),
        start=start,
        target=start,
        noise=Noise("additive", diffusion),
        lower=lower,
        upper=upper,
        require_basin="fails_beyond" in options,
        window=float(window),
        initial="point",
    )

    def pushed(u, v):
        # Far corners that no trial visits would set the solver's time step.
        return lambda x, y: [np.clip(f + w, -4, 4) for f, w in zip(drift(x, y, np), (u, v), strict=True)]

    pieces = [(duration, pushed(u, v)) for duration, u, v in stretches]
    return Case(family, name, experiment, Plane(pieces, diffusion, box, sides, start, **options))


def hill(gain=6.0, power=8, half=0.7, rate=1.0):
    """x cannot well fail alone, but y drives it once y is far out, on either side."""
    return lambda x, y, _: (-x + gain * y**power / (half**power + y**power), -rate * y)


def maier_stein(beta, mu=1.0):
    """Two wells. Beyond β = 4 the likeliest escape leaves the axis, in two mirrored channels."""
    return lambda x, y, _: (x - x**3 - beta * x * y**2, -mu * (1 + x**2) * y)


def rotated(drift, angle):
    cos, sin = math.cos(angle), math.sin(angle)

    def turned(x, y, functions):
        f, g = drift(cos * x + sin * y, cos * y - sin * x, functions)
        return cos * f - sin * g, sin * f + cos * g

    return turned


def hidden_drivers() -> Iterator[Case]:
    family, box = "hidden driver", ((-0.4, 0.7), (-0.85, 0.85))
    yield case(family, "Hill 8", hill(), 0.007, 5, box)
    yield case(family, "Hill 8, brief", hill(), 0.01, 1.5, box)
    yield case(family, "Hill 4", hill(3, 4), 0.008, 4, box)
    yield case(family, "Hill 16", hill(4, 16, 0.55), 0.008, 4, box)
    yield case(family, "slow driver", hill(rate=0.25), (0.007, 0.002), 8, box)
    yield case(family, "fast driver", hill(12, rate=3), (0.008, 0.022), 3, box)
    yield case(family, "rivalled", hill(2.2), 0.01, 4, box)
    yield case(family, "driver pushed", hill(), 0.007, 4, box, push=[(1, 0, 0), (1, 0, 0.2)])
    yield case(family, "x pushed late", hill(), 0.007, 4, box, push=[(3, 0, 0), (0.5, 0.3, 0)])
    others = {
        "one-sided switch": lambda x, y, m: (-x + 1.5 * (1 + m.tanh(-20 * (y + 0.55))), -y),
        "narrow window": lambda x, y, m: (-x + 3 * m.exp(-((y - 0.55) ** 2) / 0.006), -y),
        "exponential": lambda x, y, m: (-x + 0.002 * (m.exp(12 * y) - 1), -y),
        "lost stiffness": lambda x, y, _: (-x * (1 - 14 * y**4), -y),
        "feedback": lambda x, y, _: (-x + 12 * y**5, -y + 0.8 * x**2),
    }
    for name, drift in others.items():
        yield case(family, name, drift, 0.008, 4, box)


def several_channels() -> Iterator[Case]:
    family, box, well = "several channels", ((-1.4, 0), (-0.7, 0.7)), (-1, 0)
    yield case(family, "Maier–Stein 10", maier_stein(10), 0.005, 10, box, start=well)
    for beta, mu, diffusion, window in (
        (3, 1, 0.012, 6),
        (6, 1, 0.01, 6),
        (20, 1, 0.006, 4),
        (10, 0.4, 0.005, 6),
    ):
        name = f"Maier–Stein {beta}, μ = {mu}"
        yield case(family, name, maier_stein(beta, mu), diffusion, window, box, start=well)
    lopsided = lambda x, y, _: (x - x**3 - 10 * x * y**2 * (1 + 0.3 * y), -(1 + x**2) * y)  # noqa: E731
    yield case(family, "lopsided", lopsided, 0.008, 5, box, start=well)
    wide = {"absorbs": "", "start": well, "fails_beyond": 0.0, "cells": (45, 35)}
    basin = case(family, "basin", maier_stein(10), 0.008, 5, ((-1.4, 0.7), box[1]), **wide)
    yield basin
    for angle in 0.6, 2.2:
        turned = case(family, "", rotated(maier_stein(10), angle), 0.008, 5, box, **wide).experiment
        start = -np.array([math.cos(angle), math.sin(angle)])
        yield basin._replace(
            name=f"basin, turned by {angle}", experiment=replace(turned, start=start, target=start)
        )
    yield case(
        family,
        "basin, pushed",
        maier_stein(10),
        0.006,
        4,
        ((-1.4, 0.7), box[1]),
        push=[(2, 0.15, 0.1)],
        **wide,
    )
    square = ((-0.7, 0.7), (-0.7, 0.7))
    mutual = lambda x, y, _: (-x + 5 * y**3 * x**2 + 2 * y**4, -y - 6 * x**5)  # noqa: E731
    yield case(family, "four walls", mutual, 0.01, 4, square, "x- x+ y- y+")
    corners = lambda x, y, _: (-x + 9 * x * y**2, -y + 9 * y * x**2)  # noqa: E731
    yield case(family, "four saddles", corners, 0.003, 6, square, "x- x+ y- y+", cells=(50, 50))
    hump = lambda x, y, m: (-x * (1 + 3 * m.exp(-((x - 0.4) ** 2 + y**2) / 0.03)), -y)  # noqa: E731
    yield case(family, "round a hump", hump, 0.014, 4, ((-0.55, 0.7), (-0.9, 0.9)))
    bend = lambda x, y, _: (-x + 6 * y**2 * (0.8 - x), -y - 2 * x * y)  # noqa: E731
    yield case(family, "bent", bend, 0.008, 4, ((-0.4, 0.7), (-0.8, 0.8)))


def circulating_drifts() -> Iterator[Case]:
    family, box = "circulating", ((-0.95, 0.7), (-0.95, 0.95))

    def swirl(turning, shear=0.0, growth=0.0):
        def drift(x, y, _):
            square = x**2 + y**2
            speed, decay = turning + shear * square, 1 - growth * square
            return -decay * x - speed * y, -decay * y + speed * x

        return drift

    # The lattice's error grows with the speed of the turning.
    fine = {"cells": (70, 75)}
    yield case(family, "shear", swirl(1, 4), 0.012, 4, box, cells=(55, 60))
    yield case(family, "reversing", swirl(2, -7), 0.012, 4, box)
    yield case(
        family, "unstable cycle", swirl(2, 0, 3), 0.005, 4, ((-0.8, 0.7), (-0.8, 0.8)), "x- x+ y- y+", **fine
    )
    yield case(family, "shear, noise mostly on y", swirl(2, 2), (0.005, 0.02), 4, box, cells=(80, 60))
    yield case(family, "shear, brief", swirl(2, 3), 0.014, 0.8, box, **fine)
    yield case(family, "shear, kicked", swirl(1, 2), 0.009, 3, box, push=[(1, 0, 0), (0.4, 0, 0.7)], **fine)
    yield case(family, "two walls", swirl(2, 2, 1), 0.009, 4, ((-0.9, 0.7), (-0.68, 0.9)), "x+ y-", **fine)
    duffing = lambda x, y, _: (y - 0.3 * x, -x - 2 * x**3 - 0.5 * y)  # noqa: E731
    yield case(family, "Duffing", duffing, 0.007, 7, ((-0.85, 0.7), (-1.15, 1.15)))
    pol = lambda x, y, _: (y - 0.4 * x, -x - (1 - 3 * x**2) * y)  # noqa: E731
    yield case(family, "van der Pol, reversed", pol, 0.006, 6, ((-0.9, 0.7), (-0.9, 0.9)))
    excitable = lambda x, y, _: (4 * x * (x - 0.4) * (1 - x) - y, 0.8 * x - 0.5 * y)  # noqa: E731
    yield case(family, "excitable", excitable, (0.004, 0.002), 6, ((-0.3, 0.8), (-0.4, 0.6)), cells=(50, 40))

    def stirred_well(x, y, _):
        slope = x**3 - x
        return -slope - 1.5 * y, -y + 1.5 * slope

    yield case(
        family, "stirred double well", stirred_well, 0.012, 6, ((-1.55, 0), (-0.95, 0.95)), start=(-1, 0)
    )
    prey = lambda x, y, _: (x * (1.5 - 0.5 * x - y), y * (x - 0.7 - 0.3 * y))  # noqa: E731
    yield case(family, "predator and prey", prey, 0.005, 8, ((0.35, 2.2), (0.35, 1.9)), "x- y-", start=(1, 1))
    driven = lambda x, y, _: (-x - y + 8 * y**4, -y + x)  # noqa: E731
    yield case(family, "swirl with a driver", driven, 0.008, 4, ((-0.7, 0.7), (-0.8, 0.8)))


def cases() -> list[Case]:
    return [*hidden_drivers(), *several_channels(), *circulating_drifts()]

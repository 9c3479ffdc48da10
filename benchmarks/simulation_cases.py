"""The models that the simulation benchmarks run, each as Equishift's experiment and as a peer's formula."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from equishift.models import ExpressionModel, Logistic, LotkaVolterra, Model, Periodic
from equishift.models.noise import Noise
from equishift.protocols.protocol import Protocol
from equishift.simulation.experiment import Experiment

REFERENCE_FAILURE = 7.99247e-2
"""Of `logistic()`, from the backward Kolmogorov equation."""


class Case(NamedTuple):
    """A unit of time under a control that is a straight line between two jumps, absorbed at 0."""

    name: str
    experiment: Experiment
    drift: Callable[[Any, Any], Any]
    """F(q) for states in rows, given the array library: NumPy or JAX's."""

    @property
    def control(self) -> tuple[float, float]:
        """The control after the first jump, and its slope."""
        first, last = self.experiment.protocol.control[1:3, 0]
        return float(first), float(last - first)


def logistic(diffusion: float = 1.0) -> Case:
    return Case("logistic", _experiment(Logistic(2, 1), 2.0, diffusion), lambda _, q: q * (2 - q))


def periodic() -> Case:
    return Case("periodic", _experiment(Periodic(), 0.5, 0.1), lambda xp, q: xp.sin(2 * math.pi * q))


def community(size: int) -> Case:
    """Every species acts on every other, and all rest at 2."""
    couplings = np.random.default_rng(size).normal(0, 0.3 / math.sqrt(size), (size, size))
    interactions = np.where(np.eye(size, dtype=bool), -1.0, couplings)
    rates, transposed = -2 * interactions.sum(axis=1), interactions.T.copy()
    experiment = _experiment(LotkaVolterra(rates, interactions), 2.0, 0.3)
    return Case(f"{size} species", experiment, lambda _, q: q * (rates + q @ transposed))


def independent_species(size: int, diffusion: float) -> Experiment:
    """Copies of the logistic model, whose chances of survival multiply."""
    return _experiment(LotkaVolterra(2.0, -np.eye(size)), 2.0, diffusion)


def as_expression(case: Case) -> Experiment:
    """Return the same experiment, with the model written as formulas."""
    model = case.experiment.model
    if isinstance(model, Periodic):
        formulas = ["sin(2*pi*q)"]
    elif isinstance(model, Logistic):
        formulas = ["2*q - q^2"]
    else:
        sums = [" + ".join(map("{}*{}".format, row, model.names)) for row in model.interactions]
        formulas = list(map("{}*({} + {})".format, model.names, model.growth_rates, sums))
    start, diffusion = case.experiment.start[0], case.experiment.noise.diffusion[0]
    return _experiment(ExpressionModel(model.names, formulas), start, diffusion)


def _experiment(model: Model, start: float, diffusion: float) -> Experiment:
    ones = np.ones(model.size)
    protocol = Protocol(np.array([0.0, 0, 1, 1]), np.outer([0, 0.05, 0.15, 0.2], ones))
    noise = Noise("additive", diffusion * ones)
    return Experiment(
        model, protocol, start * ones, start * ones, noise, 0 * ones, np.inf * ones, False, 1.0, "point"
    )

"""The models that the simulation benchmarks run, each as Equishift's experiment and as a peer's formula."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from equishift.models import (
    ExpressionModel,
    Logistic,
    LotkaVolterra,
    Model,
    Periodic,
    Perturbation,
    Potential,
    Trap,
)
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
        formulas = _formulas(model)
    start, diffusion = case.experiment.start[0], case.experiment.noise.diffusion[0]
    return _experiment(ExpressionModel(model.names, formulas), start, diffusion)


def named_and_added() -> dict[str, tuple[Experiment, Experiment]]:
    """Return experiments under named controls, each with its twin under an added control."""
    one, ten = logistic(), community(10)
    species, written = ten.experiment.model, as_expression(ten).model
    doses = [Perturbation("drug", np.linspace(-1, 1, 10)), Perturbation("transplant", inflow=1)]
    dosed = [
        f"{each} + drug*{name}/10 + transplant"
        for name, each in zip(species.names, _formulas(species), strict=True)
    ]
    bead = {"stiffness_pn_per_nm": 1.0, "temperature_k": 300, "drag_pn_s_per_nm": 1.0}
    trap = replace(_experiment(Trap(**bead), 0.0, 4.14), lower=np.array([-np.inf]))
    pairs = {
        "logistic, harvested": (LotkaVolterra(2.0, -1.0, controls=[Perturbation("h", -1)]), one.experiment),
        "logistic formula, fed": (ExpressionModel("q", "2*q - q^2 + u", controls="u"), as_expression(one)),
        "logistic formula, harvested": (
            ExpressionModel("q", "2*q - q^2 - h*q", controls="h"),
            as_expression(one),
        ),
        "10 species, two doses": (
            LotkaVolterra(species.growth_rates, species.interactions, controls=doses),
            ten.experiment,
        ),
        "10 formulas, two doses": (
            ExpressionModel(written.names, dosed, controls=["drug", "transplant"]),
            as_expression(ten),
        ),
        "trap, stiffness": (Trap(**bead, controls="stiffness"), trap),
        "trap, stiffness and position": (Trap(**bead, controls=["stiffness", "position"]), trap),
    }
    return {
        name: (replace(twin, model=model, protocol=_protocol(model.control_size)), twin)
        for name, (model, twin) in pairs.items()
    }


_WELL = ExpressionModel("q", "a*q - q^3", {"a": 1})
_SPRING = Potential("x", "k*(x - u)^2/2 + b*x^4", "u", {"k": 1, "b": 0.1})
_HARMONIC = Potential("x", "k*(x - u)^2/2", "u", {"k": 1})


def _scattered_well(random: np.random.Generator) -> Experiment:
    a, open_side = random.normal(1, 0.05), np.array([-np.inf])
    push = Protocol(np.array([0.0, 0, 5, 5]), np.array([[0], [0.5], [0.5], [0]]))
    base = _experiment(_WELL.with_parameters({"a": a}), -math.sqrt(a), 0.05)
    return replace(base, protocol=push, target=-base.start, lower=open_side, require_basin=True, window=5.0)


def _scattered_community(random: np.random.Generator) -> Experiment:
    base = community(10).experiment
    model = LotkaVolterra(base.model.growth_rates * random.normal(1, 0.05, 10), base.model.interactions)
    rest = np.linalg.solve(model.interactions, -model.growth_rates)
    dose = Protocol(np.array([0.0, 0, 1, 1, 5]), np.outer([0, 1, 1, 0, 0], np.ones(10)))
    noise = Noise("environmental", np.full(10, 0.02))
    return replace(
        base, model=model, protocol=dose, start=rest, target=rest, noise=noise, require_basin=True, window=5.0
    )


def _scattered_bead(model: Potential, random: np.random.Generator) -> Experiment:
    base = _experiment(model.with_parameters({"k": random.normal(1, 0.05)}), 0.0, 1.0)
    pull = Protocol(np.array([0.0, 10]), np.array([[0.0], [3]]))
    return replace(
        base,
        protocol=pull,
        lower=np.array([-np.inf]),
        window=10.0,
        initial="thermal",
        final_lower=np.zeros(1),
    )


ENSEMBLES: dict[str, Callable[[np.random.Generator], Experiment]] = {
    "10 species, basin": _scattered_community,
    "double well, basin": _scattered_well,
    "harmonic trap, thermal start": partial(_scattered_bead, _HARMONIC),
    "anharmonic trap, thermal start": partial(_scattered_bead, _SPRING),
}
"""Each makes one member, with its parameters scattered by 5%."""


def _formulas(model: LotkaVolterra) -> list[str]:
    sums = [" + ".join(map("{}*{}".format, row, model.names)) for row in model.interactions]
    return list(map("{}*({} + {})".format, model.names, model.growth_rates, sums))


def _protocol(controls: int) -> Protocol:
    return Protocol(np.array([0.0, 0, 1, 1]), np.outer([0, 0.05, 0.15, 0.2], np.ones(controls)))


def _experiment(model: Model, start: float, diffusion: float) -> Experiment:
    ones = np.ones(model.size)
    protocol = _protocol(model.size)
    noise = Noise("additive", diffusion * ones)
    return Experiment(
        model, protocol, start * ones, start * ones, noise, 0 * ones, np.inf * ones, False, 1.0, "point"
    )

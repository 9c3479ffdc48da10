"""Problems for sampled designs, and the means to look at their parts."""

import csv
import math
from collections.abc import Sequence

import numpy as np

from equishift import Limits, Problem, Start, Target, costs, models
from equishift.protocols.conditions import Conditions
from equishift.protocols.move import Move
from equishift.protocols.protocol import Protocol
from equishift.simulation.adjoint.layout import find_layout
from equishift.simulation.adjoint.sampler import PathSampler
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.setup import experiment_of
from tests.support.gut import DIFFICILE, FOLDER, HEALTHY, gut_request


def _rotation(copies: int) -> np.ndarray:
    return np.linalg.qr(np.random.default_rng(copies).standard_normal((copies, copies)))[0]


def exact_failure(protocol: Protocol) -> float:
    """Return the risk of `rotated_wells` under a protocol, from the Fokker–Planck equation of each copy."""
    move, survival = Move.from_problem(rotated_wells(1), crosses_folds=True), 1.0
    for column in _rotation(protocol.control.shape[1]) @ protocol.control.T:
        experiment = experiment_of(move, Protocol(protocol.time, column[:, None]))
        survival *= 1 - FokkerPlanck().estimate(experiment).failure_probability
    return 1 - survival


def rotated_wells(copies: int, diffusion: float = 0.05) -> Problem:
    """Return independent copies of q′ = q − q³ + u, in rotated coordinates, to cross in a time of 5."""
    turn = _rotation(copies)
    names = [f"y{i}" for i in range(copies)]
    own = [
        "(" + " + ".join(f"{w:.17g}*{name}" for w, name in zip(row, names, strict=True)) + ")" for row in turn
    ]
    drift = [" + ".join(f"{w:.17g}*({q} - {q}^3)" for w, q in zip(row, own, strict=True)) for row in turn.T]
    right = turn.T @ np.ones(copies)
    return Problem(
        models.ExpressionModel(names, drift),
        Target(state=right),
        duration=5,
        cost=costs.Effort(),
        start=Start(state=-right),
        conditions=Conditions(diffusion=diffusion),
    )


def inertial_erasure() -> Problem:
    """Return the erasure of NESTbench25 (Whitelam, Casert, Engel and Tamblyn, arXiv:2506.15122)."""
    energy = "x^2/2 + c1^2/2 - c1*abs(x - c0) + c1*abs(c0)"
    return Problem(
        models.Potential("x", energy, ["c0", "c1"], friction=1 / 7, mass=1),
        Target(control=[0, 5], state=[-5, 0]),
        duration=math.pi,
        start=Start(control=[0, 5], state=[-5, 0]),
        limits=Limits(lower=[-2.4, -0.6], upper=[7.2, 10.6]),
        conditions=Conditions(initial="boltzmann", window=3 * math.pi, final_upper=[0, None]),
    )


def sampler_for(problems: Sequence[Problem], protocol: Protocol, step: float) -> PathSampler:
    """Return the sampler of equally likely problems, for controls on the protocol's times."""
    moves = [Move.from_problem(problem, crosses_folds=True) for problem in problems]
    members = [experiment_of(move, protocol) for move in moves]
    layout = find_layout(members[:1])
    return PathSampler(members, [move.lagrangian for move in moves], layout, step, protocol.control)


def gut_design(members: int, cap: float, diffusion: float = 0.002) -> dict:
    """Return the request for a daily plan that cures the gut, over members whose parameters scatter by 5%."""
    model, generator = gut_request(), np.random.default_rng(0)
    _, *rows = csv.reader((FOLDER / "stein2013_clindamycin.csv").read_text().splitlines())
    model["controls"] = [
        {"name": "clindamycin", "susceptibilities": [float(row[1]) for row in rows]},
        {"name": "transplant", "inflow": (np.array(HEALTHY) / sum(HEALTHY)).tolist()},
    ]

    def scattered(name: str) -> list:
        values = np.array(model[name])
        return (values * (1 + 0.05 * generator.standard_normal(values.shape))).tolist()

    patches = [{name: scattered(name) for name in ("growth_rates", "interactions")} for _ in range(members)]
    return {
        "model": model,
        "start": {"state": DIFFICILE},
        "target": {"state": HEALTHY},
        "duration": 30,
        "cost": "dose",
        "limits": {"lower": 0, "upper": [1, 2], "hold": 1},
        "noise": {"kind": "environmental", "diffusion": diffusion},
        "ensemble": {"members": patches},
        "method": {"kind": "stochastic", "max_failure": cap},
    }

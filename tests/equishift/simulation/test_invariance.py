"""Seeded random problems keep their failure probability under changes that cannot matter.

Each problem is a tilted double well in x, coupled to a stiffening spring in y, and pushed through a named
control. Its drift is a gradient for even seeds, and circulates for odd ones.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from equishift.equilibria import relax
from equishift.models import ExpressionModel, LotkaVolterra, Perturbation
from equishift.protocols.protocol import Protocol
from equishift.simulation.monte_carlo import MonteCarlo
from tests.support.experiments import experiment, rows, with_formulas

TRIALS = 6000
SEEDS = range(4)


@dataclass(frozen=True)
class View:
    """The problem in the coordinates p = matrix·q + shift, and in the unit of time `second`."""

    matrix: np.ndarray = field(default_factory=lambda: np.eye(2))
    shift: tuple = (0.0, 0.0)
    second: float = 1.0
    bystander: str = ""
    wall: float = np.inf
    rows: int = 0


VIEWS = {
    "shifted": View(shift=(3e4, -700.0)),
    "rescaled": View(np.diag([1e-7, 1e5]), second=1e-4),
    "permuted": View(np.array([[0, 1.0], [1, 0]])),
    "mirrored": View(np.diag([-1.0, 1])),
    "rotated": View(np.array([[0.6, -0.8], [0.8, 0.6]])),
    "uncoupled coordinate": View(bystander="-3*z - z^3"),
    "unreachable boundary": View(wall=40.0),
    "subdivided": View(rows=500),
}


def wells(seed, view):
    random = np.random.default_rng(seed)
    depth, coupling, push, diffusion = random.uniform([0.8, 0.2, 0.7, 0.08], [1.3, 0.5, 1.1, 0.15])
    protocol = rows([0, 0, *np.sort(random.uniform(0.3, 2, 2)), 2.5], [0, push, 1.2 * push, 0.6 * push, 0])
    drift = [f"{depth}*X - X^3 + {coupling}*Y + u", f"{coupling * (-1) ** seed}*X - 2*Y - Y^3"]
    plain = ExpressionModel(["X", "Y"], drift, controls="u")
    ends = [
        view.matrix @ relax(plain, np.array([x, 0.0]), np.zeros(1)).state + view.shift for x in (-1.0, 1.0)
    ]

    inverse = np.linalg.inv(view.matrix)
    x, y = (f"({row[0]}*(a - {view.shift[0]}) + {row[1]}*(b - {view.shift[1]}))" for row in inverse)
    first, second = (each.replace("X", x).replace("Y", y) for each in drift)
    formulas = [f"({row[0]}*({first}) + {row[1]}*({second}))/{view.second}" for row in view.matrix]
    extra = [view.bystander] * bool(view.bystander)
    model = ExpressionModel(["a", "b", "z"][: 2 + len(extra)], formulas + extra, controls="u")
    protocol = Protocol(protocol.time * view.second, protocol.control)
    noise = diffusion * (view.matrix**2).sum(axis=1) / view.second
    return experiment(
        model,
        protocol.subdivided(view.rows) if view.rows else protocol,
        [*ends[0], *[0.0] * len(extra)],
        [*noise, *[0.3] * len(extra)],
        lower=-view.wall,
        upper=view.wall,
        target=[*ends[1], *[0.0] * len(extra)],
        require_basin=True,
        initial=("thermal", "thermal", "boltzmann", "point")[seed % 4],
    )


def failures(case, seed):
    estimate = MonteCarlo(TRIALS, seed).estimate(case)
    assert estimate.blown_up == 0
    assert "not_mixed" not in [notice.code for notice in estimate.warnings]
    return round(TRIALS * estimate.failure_probability), estimate.time_step / case.window


@cache
def reference(build, seed):
    return failures(build(seed), 0)


def plain_wells(seed):
    return wells(seed, View())


def assert_same(found, expected):
    (count, step), (expected_count, expected_step) = found, expected
    assert 0.03 * TRIALS < expected_count < 0.97 * TRIALS
    assert stats.fisher_exact([[each, TRIALS - each] for each in (count, expected_count)]).pvalue > 2e-4
    assert 1 / 4 < step / expected_step < 4


@pytest.mark.parametrize("name", VIEWS)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_double_well_looks_the_same_from_every_side(seed, name):
    assert_same(failures(wells(seed, VIEWS[name]), 1), reference(plain_wells, seed))


def rivals(seed, order=(0, 1), units=(1.0, 1.0), bystander=None):
    """A transplant of an absent rival, under environmental, demographic or formula noise."""
    random, order, units = np.random.default_rng(seed), list(order), np.array(units)
    rates, matrix = random.uniform(0.9, 1.1, 2), -np.array([[1, 1.8], [1.6, 1]])
    start, target = np.array([rates[0], 0]) * units, np.array([0, rates[1]]) * units
    kind = ("environmental", "demographic", "expression")[seed % 3]
    diffusion = 0.04 * (units if kind == "demographic" else np.ones(2))
    fields = [rates[order], (matrix / units)[order][:, order], ([0, 1] * units)[order]]
    start, target, diffusion = start[order], target[order], diffusion[order]
    if bystander is not None:
        fields = [
            np.append(fields[0], 2 if bystander else -1),
            np.pad(fields[1], (0, 1)),
            np.append(fields[2], 0),
        ]
        fields[1][2, 2] = -1
        start, target, diffusion = (
            np.append(start, bystander),
            np.append(target, bystander),
            np.append(diffusion, 0.01),
        )
    model = LotkaVolterra(*fields[:2], controls=[Perturbation("dose", inflow=fields[2])])
    protocol = rows([0, 0.4, 0.5, 0.8, 0.9, 3], [0, 0, 2.4, 2.4, 0, 0])
    lower = np.where((start > 0) & (target > 0), 0, -np.inf)
    case = experiment(model, protocol, start, diffusion, kind, lower, target=target, require_basin=True)
    return with_formulas(case, *(f"0.3*{name}" for name in model.names)) if kind == "expression" else case


@pytest.mark.parametrize(
    "change", [{"order": (1, 0)}, {"units": (1e9, 1e-6)}, {"bystander": 2.0}, {"bystander": 0.0}], ids=str
)
@pytest.mark.parametrize("seed", range(3))
def test_a_community_does_not_mind_its_order_its_units_or_a_bystander(seed, change):
    assert_same(failures(rivals(seed, **change), 1), reference(rivals, seed))


@pytest.mark.parametrize("seed", range(3))
def test_subdividing_a_curve_changes_no_trial(seed):
    case = rivals(seed)
    finer = replace(case, protocol=case.protocol.subdivided(1000))
    first, second = (MonteCarlo(2000, 0, 0.02).estimate(each) for each in (case, finer))
    assert first.failure_probability == second.failure_probability

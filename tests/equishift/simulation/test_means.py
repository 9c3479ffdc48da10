"""The two estimators of means: their gradients, their order, and their values against independent answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from equishift import Problem, Protocol, Start, Target
from equishift.costs import Bilinear, Effort, ExpressionCost, Work
from equishift.models import ExpressionModel, Linear, Logistic, Potential
from equishift.protocols.conditions import Conditions
from equishift.protocols.move import Move
from equishift.simulation.density.adaptation import DensityMeans
from equishift.simulation.means import Weights
from equishift.simulation.moments.adjoint import MomentMeans
from equishift.simulation.moments.gaussian import reliability
from equishift.simulation.scoring import Scorer, score_protocol
from tests.support import noisy_problems as noisy

LOGISTIC = Problem(Logistic(2, 1), Target(control=1), 1)
COUPLED = Linear([[2, -0.5], [0.7, 1]])
SPRINGS = Potential(["x", "y"], "k*(x - a)^2/2 + k*y^2/2 + (x - y)^2/2", ["a", "k"], mass=1)
GENE = ExpressionModel(["m", "p"], ["u - m", "5*m - u*p/100"], controls="u")

ON_THE_LATTICE = {
    "work": noisy.biased_well(),
    "slow work": noisy.hairpin(0.1),
    "two controls": noisy.erasure(),
    "velocity and jumps": replace(
        LOGISTIC, cost=Bilinear(1, 0.5, 0.3, 1), conditions=Conditions(1, window=1.5)
    ),
    "demographic": replace(LOGISTIC, cost=Effort(), conditions=Conditions(2, "demographic")),
    "environmental": replace(LOGISTIC, conditions=Conditions(0.5, "environmental", final_lower=1.5)),
    "steered noise": replace(
        LOGISTIC,
        cost=ExpressionCost("q*dq + q^2*u"),
        conditions=Conditions(noise="expression", amplitude="sqrt(q*(4 + u))"),
    ),
    "inseparable": Problem(
        Potential("x", "x^2/2 - 4*exp(-(x - u)^2)", "u"),
        Target(control=1),
        1,
        start=Start(0, 0),
        conditions=Conditions(final_upper=1),
    ),
}
BY_MOMENTS = {
    "inertia": Problem(
        SPRINGS,
        Target(control=[1, 2]),
        2,
        start=Start([0, 1]),
        conditions=Conditions(final_lower=[-0.5, -1, None, None], final_upper=[2, None, None, None]),
    ),
    "quartic cost": Problem(
        COUPLED, Target(control=1), 1, ExpressionCost("q^4 + dq*du + u^2"), conditions=Conditions(0.2)
    ),
    "births and deaths": Problem(
        GENE,
        Target(control=150),
        2,
        ExpressionCost("(p - 600)^2/1e3 + dm*u/100"),
        Start(100),
        conditions=Conditions(noise="expression", amplitude=["sqrt(u + m + m^2/50)", "sqrt(5*m + u*p/100)"]),
    ),
}


def wiggled(move):
    """Return a protocol with a jump at each end and one in the middle."""
    time = np.array([0, 0, 0.3, 0.55, 0.55, 1, 1]) * move.duration
    shares = np.array([0, 0.1, 0.35, 0.5, 0.6, 0.92, 1])[:, None]
    if move.duration == 0.1:
        shares[1:-1, 0] = [0.002, 0.31, 0.55, 0.552, 0.998]
    first, last = move.start.control, move.target.control
    return Protocol(time, first + shares * (last - first) - (first == last) * 3 * shares * (1 - shares))


def grid_of(problem):
    move = Move.from_problem(problem, crosses_folds=True)
    protocol = wiggled(move)
    low, high = protocol.control.min(axis=0), protocol.control.max(axis=0)
    estimator = Scorer(move, protocol).estimator
    return estimator, estimator.grid(protocol, (low - (high - low) / 9, high + (high - low) / 9)), protocol


@pytest.mark.parametrize("name", [*ON_THE_LATTICE, *BY_MOMENTS])
def test_gradients_match_finite_differences(name):
    estimator, grid, protocol = grid_of((ON_THE_LATTICE | BY_MOMENTS)[name])
    assert isinstance(estimator, DensityMeans if name in ON_THE_LATTICE else MomentMeans)
    direction = np.random.default_rng(0).normal(size=protocol.control.shape) * np.ptp(
        protocol.control, axis=0
    )
    direction[[0, -1]] = 0
    here = grid.sweep(protocol.control, 1, differentiate=True)
    above, below = (grid.sweep(protocol.control + step * direction, 1) for step in (1e-5, -1e-5))
    assert here.cost == pytest.approx(grid.sweep(protocol.control, 1).cost, rel=1e-9)
    for weights, change in (
        (Weights(cost=1), above.cost - below.cost),
        (Weights(reliability=1), above.reliability - below.reliability),
        (Weights(arrival=np.ones(len(here.arrival))), (above.arrival - below.arrival).sum()),
    ):
        assert np.vdot(here.pull_back(weights), direction) == pytest.approx(change / 2e-5, rel=2e-5, abs=1e-8)


@pytest.mark.parametrize("name", ["work", "slow work", "steered noise", "inertia", "births and deaths"])
def test_the_cost_converges_at_second_order(name):
    _, grid, protocol = grid_of((ON_THE_LATTICE | BY_MOMENTS)[name])
    changes = np.diff([grid.sweep(protocol.control, parts).cost for parts in (2, 4, 8)])
    assert np.log2(changes[0] / changes[1]) == pytest.approx(2, abs=0.2)


def test_the_moments_against_scipys_integrator():
    move = Move.from_problem(BY_MOMENTS["births and deaths"])

    def rates(time, values):
        (m, p), covariance, u = values[:2], values[2:6].reshape(2, 2), 100 + 25 * time
        matrix = np.array([[-1, 0], [5, -u / 100]])
        sources = np.diag([u + m + (m**2 + covariance[0, 0]) / 50, 5 * m + u * p / 100])
        cost = ((p - 600) ** 2 + covariance[1, 1]) / 1e3 + (u - m) * u / 100
        spreading = matrix @ covariance + covariance @ matrix.T + sources
        return [u - m, 5 * m - u * p / 100, *spreading.ravel(), cost]

    end = integrate.solve_ivp(rates, (0, 2), [100, 500, 0, 0, 0, 0, 0], rtol=1e-10, atol=1e-10).y[:, -1]
    score = score_protocol(move, move.ramp)
    assert abs(score.cost - end[6]) <= score.cost_error <= 1e-4 * end[6]
    np.testing.assert_allclose([*score.mean[-1], *score.std[-1] ** 2], end[[0, 1, 2, 5]], rtol=1e-4)


@pytest.mark.parametrize("lower", [None, -40])
def test_a_product_with_the_velocity_keeps_the_chain_rule(lower):
    """∫ 2q∘dq = q², whose mean at the end is m² + σ²."""
    problem = Problem(
        Linear(1), Target(control=1), 1, ExpressionCost("2*q*dq"), conditions=Conditions(0.3, lower=lower)
    )
    move = Move.from_problem(problem)
    assert score_protocol(move, move.ramp).cost == pytest.approx(np.exp(-2) - 0.3 * np.expm1(-2), rel=1e-4)


def test_the_expansion_in_weak_noise_agrees_with_the_lattice_where_both_serve():
    problem = Problem(
        Logistic(2, 1), Target(control=3), 1, Work(), conditions=Conditions(2e-3, initial="thermal")
    )
    move = Move.from_problem(problem)
    scorer = Scorer(move, move.ramp)
    weak, grid = (
        scorer.weak_score(move.ramp),
        scorer.estimator.grid(move.ramp, (np.zeros(1), np.full(1, 3.0))),
    )
    coarse, fine = (grid.sweep(move.ramp.control, parts).cost for parts in (4, 8))
    assert weak.cost == pytest.approx(fine + (fine - coarse) / 3, abs=0.02 * abs(weak.shift))


@pytest.mark.parametrize("shift", [0, 5, -4])
def test_the_risk_of_leaving_a_box_against_quadrature(shift):
    covariance, lower, upper = (
        np.array([[1, 0.6], [0.6, 2]]),
        np.array([-1.0 - shift, -2 - shift]),
        np.full(2, np.inf),
    )

    def second_outside(x):
        return stats.norm.pdf(x) * stats.norm.cdf(lower[1], 0.6 * x, np.sqrt(2 - 0.36))

    exact = stats.norm.cdf(lower[0]) + integrate.quad(second_outside, lower[0], 12, epsabs=0)[0]
    index = reliability(np.zeros(2), covariance, lower, upper, 1024)[0]
    assert index == pytest.approx(-stats.norm.ppf(exact), abs=1e-3)

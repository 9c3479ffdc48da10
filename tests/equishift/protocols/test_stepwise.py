"""The paper's methods against closed forms, reference values and a brute-force minimisation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import legendre

from equishift.costs import Bilinear, Effort, ExpressionCost, Work
from equishift.equilibria import Target
from equishift.errors import (
    DegenerateCostError,
    InvalidRequestError,
    StabilityLostError,
    TargetNotReachedError,
    TooLargeError,
)
from equishift.models import DoubleWell, Linear, Logistic, LotkaVolterra, Trap
from equishift.protocols.iterative import Iterative
from equishift.protocols.problem import Limits, Problem
from equishift.protocols.published import Published
from equishift.protocols.ramp import Ramp
from equishift.protocols.solve import solve
from equishift.protocols.universal import Universal

SYMMETRIC = [[2, -1], [-1, 2]]
SHEARED = [[1, 4], [0, 1]]
ETA = Bilinear(eta=1)
ALL_FOUR = Bilinear(nu=1, alpha=0.5, gamma=0.3, eta=1)


def linear(relaxation, cost, method, target=1.0, duration=1.0, **fields):
    return solve(Problem(Linear(relaxation), Target(target), duration, cost, **fields), method)


def codes(solution):
    return {warning.code for warning in solution.warnings}


@pytest.mark.parametrize(
    ("relaxation", "cost", "target", "method", "expected", "optimality"),
    [
        (1, ETA, 5, Iterative(), 25 / 3, "minimum"),
        (1, ETA, 5, Universal(), 25 / 3, "minimum"),
        (1, Work(), 1, Iterative(), -1 / 6, "minimum"),
        (1, Bilinear(nu=1, eta=1), 1, Iterative(), 0.39191691, "minimum"),
        (1, Bilinear(nu=-0.5, eta=1), 1, Iterative(), 0.26798129, "minimum"),
        (SYMMETRIC, ETA, [1, 0.5], Iterative(), 0.4, "minimum"),
        (SYMMETRIC, ETA, [1, 0.5], Universal(), 0.4, "minimum"),
        (1, Bilinear(eta=-1), 1, Iterative(), -1 / 3, "maximum"),
        (1, Bilinear(eta=-1), 1, Universal(), -1 / 3, "maximum"),
        (SHEARED, ETA, [1, 0.5], Iterative(), 33 / 28, "saddle"),
        (SHEARED, ETA, [1, 0.5], Universal(), 33 / 28, "saddle"),
        (2, Bilinear(gamma=-1), 1, Iterative(), -0.125, "minimum"),
        (2, Bilinear(gamma=-1), 1, Universal(), -0.125, "minimum"),
        (1, Bilinear(eta=1, eta_tilde=3), 1, Iterative(), 1 / 3 + 3 / 2, "minimum"),
    ],
)
def test_reference_costs(relaxation, cost, target, method, expected, optimality):
    solution = linear(relaxation, cost, method, target)
    assert solution.cost == pytest.approx(expected, abs=1e-8)
    assert solution.optimality == optimality
    assert ("not_a_minimum" in codes(solution)) == (optimality != "minimum")


@pytest.mark.parametrize(
    ("relaxation", "cost", "target", "method", "expected"),
    [
        (2, ALL_FOUR, 1, Published(formula="weak"), 0.466857),
        (2, ALL_FOUR, 1, Iterative(), 0.369336),
        (1, Bilinear(nu=1, eta=1), 1, Published(formula="weak"), 0.433679),
        (1, Bilinear(nu=1, eta=1), 1, Published(formula="coupled"), 0.400137),
        (SYMMETRIC, ETA, [1, 0.5], Published(formula="short_time"), 0.447917),
        (SYMMETRIC, ETA, [1, 0.5], Ramp(), 0.442334),
        (1, Bilinear(eta=-1), 1, Published(formula="weak"), -0.333333),
        (1, Bilinear(eta=-1), 1, Ramp(), -0.367879),
        (SHEARED, ETA, [1, 0.5], Ramp(), 0.252573),
    ],
)
def test_printed_formulas_and_ramps(relaxation, cost, target, method, expected):
    assert linear(relaxation, cost, method, target).cost == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("cost", "target", "first", "last"),
    [(ETA, 5, 5 / 3, 10 / 3), (Bilinear(nu=1, eta=1), 1, 0.18393972, 0.5)],
)
def test_protocol_jumps_at_both_ends(cost, target, first, last):
    protocol = linear(1, cost, Iterative(), target).protocol
    assert protocol.time[[0, 1, -2, -1]].tolist() == [0, 0, 1, 1]
    assert protocol.control[[0, 1, -2, -1], 0] == pytest.approx([0, first, last, target], abs=1e-8)


def test_coupled_non_symmetric_reference():
    relaxation = [[3, 1, -0.5], [-0.4, 2, 0.6], [0.2, -0.7, 1.5]]
    cost = Bilinear(nu=[1, 0.5, 2], alpha=[0.2, 0, 0.4], gamma=[-0.3, 0.1, 0], eta=[1, 2, 0.5])
    solution = linear(relaxation, cost, Iterative(), [1, -0.5, 0.3], 0.8)
    assert solution.cost == pytest.approx(0.40248347, abs=1e-8)
    assert solution.protocol.control[1] == pytest.approx([0.19599561, -0.09150407, -0.02468687], abs=1e-8)
    assert solution.steps[0].universality == "non_universal"


def test_past_a_conjugate_point_the_answer_is_a_saddle():
    solution = linear(1, Bilinear(nu=-0.5, eta=1), Iterative(), duration=3)
    assert solution.optimality == "saddle"
    assert any("conjugate point" in warning.message for warning in solution.warnings)


def test_conjugate_points_inside_the_step_count_too():
    # At this duration the end condition alone looks like a minimum's again.
    assert linear(1, Bilinear(nu=-0.5, eta=1), Iterative(), duration=5).optimality == "saddle"


@pytest.mark.parametrize(("steps", "expected"), [(1, 1.931836), (5, 2.245127), (200, 2.245780)])
def test_many_steps_tend_to_a_ramp(steps, expected):
    solution = solve(Problem(Logistic(2, 1), Target(3), 1, ETA), Iterative(steps))
    assert solution.cost == pytest.approx(expected, abs=1e-6 if steps < 200 else 1e-4)
    assert solution.ramp_cost == pytest.approx(2.245780, abs=1e-6)
    controls = np.linspace(0, 3, steps + 1)[:-1]
    eigenvalues = [step.equilibrium.leading_eigenvalue for step in solution.steps]
    assert eigenvalues == pytest.approx(-2 * np.sqrt(1 + controls))


@pytest.mark.parametrize("relaxation", [1e-6, 1e-2, 1e2, 1e4])
@pytest.mark.parametrize("nu", [0, 1e-6, 1, 1e4, 1e8])
def test_stiff_steps_match_the_closed_form(relaxation, nu):
    rate = np.sqrt(nu)
    curvature = 2 * relaxation * (rate / np.tanh(rate) if nu else 1) + nu
    solution = linear(relaxation, Bilinear(nu=nu, eta=1), Iterative())
    assert solution.cost == pytest.approx(curvature / (curvature + relaxation**2) / 2, rel=3e-7)
    assert solution.optimality == "minimum"


def test_a_fast_mode_costs_a_slow_one_no_digits():
    both = linear(np.eye(2), Bilinear(nu=[1, 1e14], eta=1), Iterative(), [1, 0])
    assert both.protocol.control[1, 0] == pytest.approx(0.18393972, abs=1e-8)


def brute_force(m, nu, alpha, gamma, eta, change, duration, degree=14):
    """Return the least cost over polynomial paths, from the cost's definition, and its Hessian's spectrum."""
    nodes, weights = legendre.leggauss(2 * degree)
    nodes, size = np.concatenate([[-1], nodes, [1]]), len(m)
    shapes = [legendre.Legendre.basis(k).integ(lbnd=-1) for k in range(degree)]
    tables = [np.array([s.deriv(d)(nodes) for s in shapes]).T * (2 / duration) ** d for d in range(3)]

    def cost(flat):
        q, dq, ddq = (table @ flat.reshape(degree, size) for table in tables)
        u, du = dq + q @ m.T, ddq + dq @ m.T
        running = (nu * q * u + alpha * dq * u + gamma * q * du + eta * dq * du).sum(axis=1)[1:-1]
        final_speed = change - m @ q[-1]
        jumps = eta * (dq[0] ** 2 + final_speed**2 - dq[-1] ** 2) / 2 + gamma * q[-1] * (change - u[-1])
        return running @ weights * duration / 2 + jumps.sum()

    units, rest = np.eye(degree * size), cost(np.zeros(degree * size))
    singles = np.array([cost(unit) for unit in units])
    gradient = (singles - [cost(-unit) for unit in units]) / 2
    hessian = np.array([[cost(a + b) for a in units] for b in units]) - singles - singles[:, None] + rest
    return rest - gradient @ np.linalg.solve(hessian, gradient) / 2, np.linalg.eigvalsh(hessian)


@settings(max_examples=25)
@given(size=st.integers(1, 3), seed=st.integers(0, 2**32))
def test_iterative_agrees_with_brute_force_on_random_linear_systems(size, seed):
    random = np.random.default_rng(seed)
    m = np.diag(random.uniform(1.5, 3, size)) + random.uniform(-0.45, 0.45, (size, size))
    nu, eta = random.uniform(-2, 2, size), random.uniform(0.8, 2, size)
    alpha, gamma = random.uniform(-0.1, 0.1, (2, size))
    change, duration = random.uniform(-1, 1, size), random.uniform(0.2, 2.5)
    expected, spectrum = brute_force(m, nu, alpha, gamma, eta, change, duration)
    solution = linear(m, Bilinear(nu, alpha, gamma, eta), Iterative(), change, duration)
    assert solution.cost == pytest.approx(expected, rel=1e-6, abs=1e-8)
    assert solution.optimality == ("minimum" if spectrum.min() > 0 else "saddle")


def test_coupled_formula_solves_the_printed_system():
    m, nu, eta = np.array([[2, -0.6], [0.4, 1.5]]), np.array([1.0, 6.0]), np.array([1.0, 2.0])
    change, ratios = np.array([1, 0.5]), m / m.diagonal() - np.eye(2)
    omega = np.linalg.eigvals(
        np.linalg.solve(np.diag(2 * eta) - eta[:, None] * ratios, -np.diag(2 * nu) - nu[:, None] * ratios)
    )
    assert not omega.imag.any()
    rates = np.sqrt(-omega.real)
    nodes, weights = legendre.leggauss(30)
    t = (nodes[:, None] + 1) / 2
    phi, slope, last = np.sinh(rates * t), rates * np.cosh(rates * t), np.sinh(rates)
    gammas = [(eta[i] * slope.T * weights @ slope + nu[i] * phi.T * weights @ phi) / 2 for i in range(2)]
    system, load = np.zeros((2, 2, 2, 2)), np.zeros((2, 2))
    for i, p, pp, j, k in np.ndindex(2, 2, 2, 2, 2):
        own = (i == p) * (gammas[i] + gammas[j])[k, pp]
        system[p, pp, j, k] += m[i, j] * (eta[i] * m[i, p] * last[k] * last[pp] + own)
        load[p, pp] += (j == k == 0) * eta[i] * change[i] * m[i, p] * last[pp]
    beta = np.linalg.solve(system.reshape(4, 4), load.ravel()).reshape(2, 2)
    protocol = linear(m, Bilinear(nu=nu, eta=eta), Published(formula="coupled"), change).protocol
    assert protocol.at(t[:, 0]) == pytest.approx(slope @ beta.T + phi @ beta.T @ m.T, abs=2e-6)


def test_eta_tilde_shift_removes_the_printed_divergence():
    with pytest.raises(DegenerateCostError, match="divides by η"):
        linear(2, Bilinear(gamma=-1), Published(formula="weak"))
    # η → 1 and γ → 1, with a = 1/2: λ = (1 + 2t)/3 · (1 + 1/2).
    protocol = linear(2, Bilinear(gamma=-1, eta_tilde=1), Published(formula="weak")).protocol
    assert protocol.control[[1, -2], 0] == pytest.approx([0.5, 1.5])


@pytest.mark.parametrize("formula", ["weak", "coupled"])
def test_printed_formulas_give_up_on_oscillation(formula):
    with pytest.raises(DegenerateCostError, match="iterative"):
        linear(1, Bilinear(nu=-0.5, eta=1), Published(formula=formula))


@pytest.mark.parametrize(
    ("formula", "coefficients", "universality", "is_truncated"),
    [
        ("dq*du", (0, 0, 0, 1), "universal", False),
        ("(dq - du)^2/2", (0, 0, 0, -1), "universal", True),
        ("(q - u)^2/2 + (dq - du)^2/2", (-1, 0, 0, -1), "short_time", True),
        ("-q*du", (0, 0, -1, 0), "universal", False),
        ("q*dq*du + dq*u", (0, 1, 0, 2), "non_universal", False),
    ],
)
def test_expression_costs_are_expanded_and_classed(formula, coefficients, universality, is_truncated):
    solution = solve(Problem(Logistic(2, 1), Target(0.2), 1, ExpressionCost(formula)), Iterative())
    found = solution.steps[0].coefficients
    assert np.concatenate([found.nu, found.alpha, found.gamma, found.eta]) == pytest.approx(coefficients)
    assert solution.steps[0].universality == universality
    assert ("cost_truncated" in codes(solution)) == is_truncated


def test_a_jump_under_a_convex_cost_is_infinite():
    solution = linear(1, ExpressionCost("(dq - du)^2/2"), Iterative())
    assert solution.cost is None
    assert "infinite_cost" in codes(solution)


def test_settling_holds_each_step_and_cuts_the_lag():
    problem = Problem(Logistic(2, 1), Target(3), 8, ETA)
    rushed, settled = solve(problem, Iterative(4)), solve(problem, Iterative(4, settle=0.5))
    assert settled.protocol.at(np.array([1.01, 1.99, 7.5]))[:, 0] == pytest.approx([0.75, 0.75, 3])
    assert max(settled.lags) < min(rushed.lags) / 2
    assert len(rushed.protocol.jumps) == 5


def test_lag_is_the_share_of_the_step_still_to_go():
    solution = linear(1, ETA, Iterative())
    assert solution.lags == pytest.approx([2 / 3])
    assert "large_lag" in codes(solution)
    assert "large_lag" not in codes(linear(1, ETA, Iterative(), duration=10))


def test_warns_of_a_cost_above_the_ramps():
    assert "worse_than_ramp" in codes(linear(SYMMETRIC, ETA, Published(formula="short_time"), [1, 0.5]))
    assert "worse_than_ramp" not in codes(linear(SYMMETRIC, ETA, Universal(), [1, 0.5]))


def test_weighting_by_abundance_makes_the_papers_community_well_posed():
    random = np.random.default_rng(1)
    draws, state = random.normal(size=(10, 10)), random.uniform(0.05, 1, 10)
    interactions = draws - draws.T - np.eye(10)
    model = LotkaVolterra(-interactions @ state, interactions)
    plain, weighted = (
        solve(Problem(model, Target(1e-3), 1, Bilinear(eta=e)), Iterative()) for e in (1, 1 / state)
    )
    assert (plain.optimality, weighted.optimality) == ("saddle", "minimum")


@pytest.mark.parametrize("method", [Iterative(), Universal(), Published(formula="weak")])
def test_trap_reference(method):
    trap = Trap(0.1287225353, 298.15, bead_diameter_um=4.89, viscosity_pa_s=0.00089)
    solution = solve(Problem(trap, Target(100), 1e-3), method)
    assert (solution.cost, solution.ramp_cost) == pytest.approx((250.51928, 285.14003), abs=1e-5)
    assert solution.in_kt(solution.cost) == pytest.approx(60.858754, abs=1e-6)
    assert solution.protocol.control[1, 0] == pytest.approx(19.46196, abs=1e-5)


@pytest.mark.parametrize("samples", [5, 40, 3000])
def test_samples_set_about_the_number_of_rows(samples):
    solution = linear(1, Bilinear(nu=4, eta=1), Iterative(), samples=samples)
    assert 0.75 * samples <= len(solution.protocol.time) <= 1.3 * samples
    assert ("few_samples" in codes(solution)) == (samples == 5)


@pytest.mark.parametrize(
    ("problem", "method", "error"),
    [
        (Problem(Linear(1), Target(1), 1, Effort()), Iterative(), DegenerateCostError),
        (Problem(Linear(1), Target(1), 1, limits=Limits(slew=9)), Iterative(), InvalidRequestError),
        (Problem(Linear(1), Target(1), 1, arrival="exact"), Universal(), InvalidRequestError),
        (Problem(Linear(1), Target(1), 1), Iterative(10**6), TooLargeError),
        (Problem(DoubleWell(), Target(0.5), 1), Iterative(), StabilityLostError),
        (Problem(DoubleWell(), Target(state=1.5), 1), Iterative(3), StabilityLostError),
        (Problem(DoubleWell(), Target(state=1), 1), Iterative(), TargetNotReachedError),
    ],
)
def test_refusals(problem, method, error):
    with pytest.raises(error):
        solve(problem, method)

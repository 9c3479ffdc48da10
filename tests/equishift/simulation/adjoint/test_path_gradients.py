"""Gradients of sampled paths, against finite differences and against the Fokker–Planck equation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special

from equishift import Problem, Start, Target, costs, models
from equishift.protocols.conditions import Conditions
from equishift.protocols.protocol import Protocol
from equishift.simulation.adjoint.gradients import DAMPING_RATES, CostSample, RiskSample, final_state_jacobian
from equishift.simulation.fokker_planck import FokkerPlanck
from tests.support.designs import inertial_erasure, rotated_wells, sampler_for

EVERY_FUNCTION = models.ExpressionModel(
    ["x", "y"],
    [
        "-x + 0.1*(sin(y) + cos(a*x) + tan(0.2*y) + asin(0.1*tanh(x)) + acos(0.1*tanh(y)) + atan(x*b))",
        "-y + 0.1*(sinh(0.3*x) + cosh(0.2*y) + exp(-x^2) + log(2 + y^2)/(1 + b^2) + (1 + x^2)^(0.3 + a/9))"
        " + 0.2*sqrt(1 + x^2) + 0.3*max(x, a)",
    ],
    controls=["a", "b"],
)
COMMUNITY = models.LotkaVolterra(
    [1, 0.8],
    [[-1, -0.3], [-0.2, -1]],
    controls=[models.Perturbation("drug", [-1, -0.2]), models.Perturbation("graft", inflow=[0.5, 1])],
)
INERTIAL = models.Potential("x", "k*(x - c)^2/2 + x^4/4", ["c", "k"], mass=0.7, friction=0.4)
OF_STATE = costs.ExpressionCost("(q - 1)^2*(1 + u^2) + q*dq + du*q")

SMOOTH = {
    "every function": Problem(
        EVERY_FUNCTION, Target([0.3, 0.2]), 1, OF_STATE, Start(state=[0.3, 0.4]), conditions=Conditions(0.1)
    ),
    "environmental": Problem(
        COMMUNITY, Target([0.1, 0.2]), 1, OF_STATE, conditions=Conditions(0.1, "environmental")
    ),
    "demographic": Problem(
        COMMUNITY, Target([0.1, 0.2]), 1, OF_STATE, conditions=Conditions(0.01, "demographic")
    ),
    "reflected": Problem(COMMUNITY, Target([0.1, 0.2]), 1, OF_STATE, conditions=Conditions(0.3, lower=None)),
    "formula": Problem(
        COMMUNITY,
        Target([0.1, 0.2]),
        1,
        OF_STATE,
        conditions=Conditions(noise="expression", amplitude=["0.2*q1*(1 + drug)", "0.1*q1*q2"], lower=None),
    ),
    "inertia": Problem(INERTIAL, Target([1, 2]), 1, start=Start([0, 1])),
    "linear": Problem(models.Linear([[2, -1], [0.5, 1]]), Target([1, 0.5]), 1, conditions=Conditions(0.2)),
}


def curve(first, last, duration, inner):
    """Return a protocol that jumps at both ends, and is straight between the `inner` rows."""
    time = np.concatenate([[0], np.linspace(0, duration, len(inner)), [duration]])
    return Protocol(time, np.vstack([first, inner, last]).astype(float))


def wavy(problem):
    first, last = problem.model.setting(problem.start.control, ""), np.array(problem.target.control)
    return curve(first, last, problem.duration, last * (1 + 0.5 * np.sin(np.arange(5)))[:, None])


def direction_for(rows):
    direction = np.random.default_rng(1).uniform(0.3, 1, rows.shape)
    direction[[0, -1]] = 0
    return direction


def slope_and_error(terms, direction, trials):
    along = direction.ravel() @ terms
    return along.sum(), np.sqrt(max((along**2).sum() - along.sum() ** 2 / trials, 0))


@pytest.mark.parametrize("name", SMOOTH)
def test_the_pathwise_gradient_of_a_cost_is_its_finite_difference(name):
    protocol = wavy(SMOOTH[name])
    sampler, rows = sampler_for([SMOOTH[name]], protocol, 0.05), protocol.control
    trials, direction = sampler.draw(64, np.random.default_rng(0)), direction_for(rows)
    after, before = (CostSample(sampler, rows + h * direction, trials).costs().mean() for h in (1e-5, -1e-5))
    terms = CostSample(sampler, rows, trials).gradients(0.0)[1]
    assert direction.ravel() @ terms.sum(axis=1) == pytest.approx((after - before) / 2e-5, rel=1e-5)


@pytest.mark.parametrize("name", ["environmental", "formula", "inertia", "demographic"])
def test_damping_changes_no_mean(name):
    protocol = wavy(SMOOTH[name])
    sampler, rows = sampler_for([SMOOTH[name]], protocol, 0.05), protocol.control
    sample = CostSample(sampler, rows, sampler.draw(40_000, np.random.default_rng(0)))
    pathwise = sample.gradients(0.0)[1]
    for rate in DAMPING_RATES[1::3]:
        change, error = slope_and_error(sample.gradients(rate)[1] - pathwise, direction_for(rows), 40_000)
        assert 0 < abs(change) < 4 * error < 0.5 * abs(slope_and_error(pathwise, direction_for(rows), 1)[0])


def test_each_member_follows_its_own_drift_even_if_its_formula_differs():
    drifts = ["-q", "-2*q", "-q - q^3"]
    problems = [
        Problem(models.ExpressionModel("q", each), Target(1), 1, conditions=Conditions(0)) for each in drifts
    ]
    protocol = curve(0, 1, 1, np.ones((2, 1)))
    together = sampler_for(problems, protocol, 0.01)
    trials = together.draw(32, np.random.default_rng(0))
    paid = CostSample(together, protocol.control * [[1], [1], [1], [2]], trials).costs()
    # The last jump, of 1, costs −q(1).
    cubic = integrate.solve_ivp(lambda _, q: 1 - q - q**3, (0, 1), [0], rtol=1e-9, atol=1e-9).y[0, -1]
    ends = np.array([1 - np.exp(-1), (1 - np.exp(-2)) / 2, cubic])
    assert paid == pytest.approx(-ends[trials.member], rel=2e-4)


def test_the_mean_work_converges_at_second_order():
    # Schmiedl and Seifert's optimal stiffness from 1 to 2 in a time of 1 costs 0.40291836; a ramp 0.412466.
    problem = Problem(models.Potential("x", "k*x^2/2", "k"), Target(2), 1, start=Start(1))
    protocol = Protocol(np.array([0.0, 1.0]), np.array([[1.0], [2.0]]))
    errors = []
    for step in 0.5, 0.25:
        sampler = sampler_for([problem], protocol, step)
        trials = sampler.draw(1_000_000, np.random.default_rng(0))
        errors.append(CostSample(sampler, protocol.control, trials).costs().mean() - 0.412466)
    assert 3 < errors[0] / errors[1] < 7


def test_a_term_in_the_velocity_is_a_stratonovich_integral():
    problem = Problem(
        models.Linear(1), Target(0), 1, costs.ExpressionCost("2*q*dq"), conditions=Conditions(0.5)
    )
    protocol = Protocol(np.array([0.0, 1.0]), np.zeros((2, 1)))
    sampler = sampler_for([problem], protocol, 0.05)
    paid = CostSample(sampler, protocol.control, sampler.draw(50_000, np.random.default_rng(0))).costs()
    # It is the change of q², whose mean is the variance D(1 − e⁻²ᵗ).
    assert paid.mean() == pytest.approx(0.5 * (1 - np.exp(-2)), rel=0.02)


LOGISTIC = Problem(models.Logistic(2, 1), Target(0.0), 1, costs.Effort())
WELL = Problem(models.DoubleWell(), Target(state=1), 5, costs.Effort(), Start(state=-1))
KINKED = Problem(
    models.Potential("x", "x^2/2 - 1.5*abs(x) - c*x", "c"), Target(0, 1.5), 1, start=Start(0, -1.5)
)
RISKS = {
    "absorbed": (replace(LOGISTIC, conditions=Conditions(1)), 0.5),
    "absorbed above": (replace(LOGISTIC, conditions=Conditions(0.3, "environmental", 0.5, 4)), 0.5),
    "demographic": (replace(LOGISTIC, conditions=Conditions(1, "demographic", 0.3)), 0.5),
    "final": (replace(WELL, conditions=Conditions(0.05, final_lower=0, window=8)), 0.65),
    "basin": (replace(WELL, conditions=Conditions(0.05)), 0.65),
    "force that jumps": (replace(KINKED, conditions=Conditions(initial="point", final_lower=0)), 3.0),
}


@pytest.mark.parametrize("name", RISKS)
def test_the_risk_and_its_gradient_are_those_of_the_fokker_planck_equation(name):
    problem, height = RISKS[name]
    protocol = curve(0, 0, problem.duration, np.full((3, 1), height))
    sampler, rows = sampler_for([problem], protocol, problem.duration / 100), protocol.control
    generator, direction = np.random.default_rng(0), direction_for(rows)

    def exact(change):
        experiment = replace(sampler.members[0], protocol=Protocol(protocol.time, rows + change * direction))
        return FokkerPlanck().estimate(experiment).failure_probability

    nudge = 0.05 * abs(height)
    higher, lower = exact(nudge), exact(-nudge)
    slope = (special.ndtri(higher) - special.ndtri(lower)) / (2 * nudge)
    sampler.blur_jumps(rows, 0.1, generator)
    sample = RiskSample(sampler, rows, sampler.draw(60_000, generator))
    assert sample.probability == pytest.approx(exact(0), rel=0.06)
    for rate in DAMPING_RATES[::2]:
        found, error = slope_and_error(sample.gradients(rate), direction, sample.count)
        assert found == pytest.approx(slope, abs=0.05 * abs(slope) + 3 * error)
        assert error < 0.15 * abs(slope)


def test_an_absorbed_trial_stops_paying_for_its_state_but_not_for_the_control():
    cost = costs.ExpressionCost("q^2 + 3*u^2")
    problem = replace(LOGISTIC, cost=cost, conditions=Conditions(1, lower=1))
    protocol = curve(0, 0, 1, np.full((2, 1), 0.5))
    sampler, rows = sampler_for([problem], protocol, 0.02), protocol.control
    direction, trials = direction_for(rows), sampler.draw(100_000, np.random.default_rng(0))

    def exact(change):
        played = Protocol(protocol.time, rows + change * direction)
        found = FokkerPlanck().estimate(replace(sampler.members[0], protocol=played))
        first, last = played.control[1:3, 0]
        squares = found.survival * (found.mean[:, 0] ** 2 + found.std[:, 0] ** 2)
        return np.trapezoid(squares, found.time) + first**2 + first * last + last**2

    paid, terms = CostSample(sampler, rows, trials).gradients(0.0)
    assert paid.mean() == pytest.approx(exact(0), rel=0.015)
    assert direction.ravel() @ terms.sum(axis=1) == pytest.approx((exact(0.1) - exact(-0.1)) / 0.2, rel=0.03)


def test_tilted_noise_finds_a_rare_failure_with_several_causes():
    problem = rotated_wells(3)
    push = problem.target.state * 1.05
    protocol = curve(0 * push, 0 * push, 5, np.tile(push, (2, 1)))
    sampler, generator = sampler_for([problem], protocol, 0.05), np.random.default_rng(0)
    tilts = sampler.no_tilts()
    for _ in range(12):
        sample = RiskSample(sampler, protocol.control, sampler.draw(4000, generator, tilts), tilts)
        tilts = sample.refitted(tilts, generator)
    sample = RiskSample(sampler, protocol.control, sampler.draw(40_000, generator, tilts), tilts)

    alone = sampler_for([RISKS["basin"][0]], curve(0, 0, 5, np.full((2, 1), 1.05)), 0.05).members[0]
    exact = 3 * FokkerPlanck().estimate(alone).failure_probability
    assert exact < 1e-4
    assert sample.probability == pytest.approx(exact, rel=0.12)
    assert sample.effective > 100 * exact * sample.count


def test_the_gradient_of_an_inertial_erasure_counts_the_jump_of_its_force():
    protocol = curve([0, 5], [0, 5], np.pi, [[2.6, 0], [0, 0], [0, 8], [7, 8], [6, 3], [3, 0]])
    sampler, rows = sampler_for([inertial_erasure()], protocol, 0.04), protocol.control
    generator, direction = np.random.default_rng(0), direction_for(rows) * [1, 0]
    trials = sampler.draw(80_000, generator)
    after, before = (RiskSample(sampler, rows + h * direction, trials).probit for h in (0.1, -0.1))
    sampler.blur_jumps(rows, 0.1, generator)
    found, error = slope_and_error(RiskSample(sampler, rows, trials).gradients(12.0), direction, 80_000)
    assert found == pytest.approx((after - before) / 0.2, abs=0.1 * abs(found) + 3 * error)
    assert abs(found) > 6 * error


def test_the_final_state_of_a_linear_system_has_the_known_derivative():
    problem = Problem(models.Linear(2), Target(1), 1, conditions=Conditions(1))
    protocol = Protocol(np.array([0.0, 1.0]), np.array([[0.0], [1.0]]))
    jacobian = final_state_jacobian(sampler_for([problem], protocol, 0.01), protocol.control)
    assert jacobian.sum() == pytest.approx((1 - np.exp(-2)) / 2, rel=1e-4)

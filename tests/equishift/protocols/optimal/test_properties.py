"""What must hold of every optimal protocol, on seeded problems of every kind."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from equishift import Limits, Problem, Protocol, Start, Target, solve
from equishift.costs import Bilinear, Effort, ExpressionCost, Work
from equishift.methods import Iterative, Optimal, Ramp
from equishift.models import DoubleWell, ExpressionModel, Linear, Logistic, LotkaVolterra
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.mesh import with_jumps
from equishift.protocols.optimal.guesses import played_path
from equishift.protocols.optimal.search import MultiStart
from equishift.protocols.playback import play
from tests.support.optimal import assert_admissible, finer_cost
from tests.support.random_problems import community, random_problem


@pytest.mark.parametrize("seed", range(35))
def test_random_problems_converge_with_an_honest_estimate(seed):
    problem, _ = random_problem(seed)
    solution = solve(problem, Optimal())
    assert solution.optimality == "minimum"
    assert_admissible(problem, solution)
    assert abs(solution.cost - finer_cost(problem)) <= solution.error_estimate


def best_gain(problem, solution, rng):
    """Return the most that small, smooth, admissible changes of the curve take off its cost.

    The changes are corrected until they leave the final state alone, where it has to arrive.
    """
    move, time, control = Move.from_problem(problem), solution.protocol.time, solution.protocol.control
    shapes = _admissible_shapes(move, time, control, rng)

    def played(weights):
        changed = Protocol(time, control + np.tensordot(weights, shapes, 1))
        return play(move.model, move.lagrangian, move.start.state, changed)

    count, gains = len(shapes), []
    reach = np.array([played(1e-3 * unit).state[-1] - solution.state[-1] for unit in np.eye(count)]).T / 1e-3
    reach *= problem.arrival == "exact"
    for direction in null_space(reach).T[:6]:
        for weights in (0.2 * direction, -0.2 * direction, 0.02 * direction, -0.02 * direction):
            for _ in range(4 if problem.arrival == "exact" else 0):
                weights = weights - np.linalg.pinv(reach) @ (played(weights).state[-1] - solution.state[-1])
            result = played(weights)
            if not move.model.nonnegative.any() or result.lowest.min() >= 0:
                gains.append(solution.cost - result.cost)
    return max(gains)


def _admissible_shapes(move, time, control, rng):
    """Return changes of the control that each use a small part of the room which the limits leave."""
    bounds, size = move.bounds, np.ptp(control, axis=0)
    room = np.minimum(np.minimum(control - bounds.lower, bounds.upper - control), size)
    spare, slow = np.full((len(time) - 1, move.model.size), np.inf), np.isfinite(bounds.slew)
    spare[:, slow] = bounds.slew[slow] * np.diff(time)[:, None] - np.abs(np.diff(control[:, slow], axis=0))
    smooth = ~move.lagrangian.allows_jumps
    room[:, smooth] *= np.sin(np.pi * time / time[-1])[:, None]
    room[[0, -1]] = 0
    room[1:-1] = np.minimum(room[1:-1], np.minimum(spare[:-1], spare[1:]))
    waves = np.cos(np.pi * np.outer(np.arange(8), time / time[-1]))
    mix = rng.standard_normal((move.model.size + 6, 8, move.model.size))
    shapes = np.einsum("cwi,wt->cti", mix, waves)
    return 0.2 * shapes / np.abs(shapes).max() * room


@pytest.mark.parametrize("seed", range(100, 121))
def test_no_small_admissible_change_lowers_the_cost(seed):
    problem, _ = random_problem(seed)
    solution = solve(problem, Optimal())
    assert best_gain(problem, solution, np.random.default_rng(seed)) <= solution.error_estimate


def test_small_changes_do_lower_the_cost_of_a_protocol_that_is_not_optimal():
    problem = Problem(Logistic(2, 1), Target(control=3), 1, Bilinear(eta=1))
    assert best_gain(problem, solve(problem, Iterative()), np.random.default_rng(0)) > 1e-4


@pytest.mark.parametrize("seed", range(200, 240))
def test_never_worse_than_the_ramp_or_the_iteration(seed):
    problem, _ = random_problem(seed)
    problem = replace(
        problem, arrival="relax", limits=Limits(), cost=[Work(), Bilinear(0.5, 0.3, -0.2, 1)][seed % 2]
    )
    if problem.target.state is not None:
        problem = replace(problem, target=Target(control=-0.1))
    solution = solve(replace(problem, duration=problem.duration / 3), Optimal())
    for method in (Ramp(), Iterative(), Iterative(steps=3)):
        rival = solve(replace(problem, duration=problem.duration / 3), method)
        is_admissible = "negative_population" not in {warning.code for warning in rival.warnings}
        assert not is_admissible or solution.cost <= rival.cost + solution.error_estimate


@pytest.mark.parametrize("seed", range(6))
def test_never_worse_than_the_iteration_in_communities_too_large_for_it_to_be_tried(seed):
    random = np.random.default_rng(seed)
    model = community(5 + seed, random)
    problem = Problem(model, Target(random.uniform(0, 1, model.size)), random.uniform(0.1, 1.5))
    assert solve(problem, Optimal()).cost < min(solve(problem, Iterative(steps)).cost for steps in (1, 4))


def test_a_local_minimum_that_the_iteration_beats_is_given_up(monkeypatch):
    # The cost has a deep dip at the iteration's speed of 1/3, and a shallow one, where the search is sent.
    cost = ExpressionCost("dq*du - 5*exp(-((dq - 1/3)/0.1)^2) - 3*exp(-((dq + 0.5)/0.1)^2)")
    found = []

    def misled(search, thorough):
        time = with_jumps(np.linspace(0, 1, 9))
        found.append(search.solver.cold(played_path(search.solver.system, time, -(1 + time[:, None]) / 2)))
        search.minima.add(found[-1])

    monkeypatch.setattr(MultiStart, "run", misled)
    assert solve(Problem(Linear(1), Target(control=1), 1, cost), Optimal()).cost == pytest.approx(1 / 3 - 5)
    assert found[0].status == "minimum"
    assert found[0].cost > -3


def rescaled(name, length, time):
    """Return a problem in other units, and the unit of its cost."""
    rate, push = 1 / time, length / time
    wells = DoubleWell(rate, rate / length**2)
    community = LotkaVolterra(np.array([1, 0.8]) * rate, np.array([[-1, -1.5], [-1.4, -1]]) * rate / length)
    switch = Target(state=[0, 0.8 * length]), 8 * time, Effort(), Start(state=[length, 0]), "exact"
    logistic, target = Logistic(2 * rate, rate / length), Target(control=3 * push)
    limits = Limits(upper=0.6 * push, slew=0.5 * push / time)
    return {
        "work": (Problem(logistic, target, time), length * push),
        "eta": (Problem(logistic, target, time, Bilinear(eta=1)), push**2),
        "smooth": (
            Problem(logistic, target, time, ExpressionCost("du^2 + (a*dq)^2", {"a": rate})),
            push**2 / time,
        ),
        "limits": (
            Problem(wells, Target(state=length), 8 * time, Effort(), Start(), "exact", limits),
            push * length,
        ),
        "community": (Problem(community, *switch), push * length),
    }[name]


@pytest.mark.parametrize("name", ["work", "eta", "smooth", "limits", "community"])
@pytest.mark.parametrize(("length", "time"), [(1e-6, 1e-6), (1e-6, 1e6), (1e6, 1e-6), (1e6, 1e6)])
def test_units_change_nothing(name, length, time):
    plain = solve(rescaled(name, 1, 1)[0], Optimal())
    problem, unit = rescaled(name, length, time)
    solution = solve(problem, Optimal())
    assert solution.cost / unit == pytest.approx(plain.cost, rel=1e-8)
    assert solution.protocol.time / time == pytest.approx(plain.protocol.time, abs=1e-9)
    assert solution.protocol.control * time / length == pytest.approx(plain.protocol.control, abs=1e-5)
    assert solution.state / length == pytest.approx(plain.state, abs=1e-5)


def test_coordinates_may_have_units_of_their_own():
    plain = Problem(Linear([[1, -0.5], [-0.5, 1]]), Target(control=1), 1, Effort(), arrival="exact")
    model = Linear([[1, -0.5e-9], [-0.5e9, 1]])
    mixed = Problem(model, Target(control=[1e-9, 1]), 1, Effort([1e18, 1]), arrival="exact")
    assert solve(mixed, Optimal()).cost == pytest.approx(solve(plain, Optimal()).cost, rel=1e-8)


def test_a_population_that_the_cost_would_drive_negative_stops_at_zero():
    problem = Problem(Logistic(2, 1), Target(control=1), 5, ExpressionCost("u^2 + 10*q"), arrival="exact")
    solution = solve(problem, Optimal())
    assert_admissible(problem, solution)
    assert solution.state.min() < 1e-4
    assert solve(replace(problem, model=ExpressionModel("x", "2*x - x^2")), Optimal()).state.min() < -0.1


@pytest.mark.parametrize("control", [0, 1e-4, 1e-9])
def test_a_saddle_at_the_first_guess_is_left_for_a_minimum_far_away(control):
    # Doing nothing is stationary by symmetry. On the way down, the cost looks as if it had no bottom.
    solution = solve(
        Problem(Linear(1), Target(control=control), 6, ExpressionCost("du^2 + u^4 - 3*q^2")), Optimal()
    )
    assert solution.optimality == "minimum"
    assert solution.cost < -5


SMOOTH = Problem(Linear(1), Target(control=1), 1, ExpressionCost("(dq - du)^2/2"))


@pytest.mark.parametrize("samples", [2, 5, 30, 1000])
def test_samples_set_the_rows_and_the_estimate_owns_up_to_them(samples):
    solution = solve(replace(SMOOTH, samples=samples), Optimal())
    assert len(solution.protocol.time) == samples
    assert solution.cost - 3 / 14 <= solution.error_estimate <= 3 * (solution.cost - 3 / 14)
    assert [warning.code for warning in solution.warnings] == (["few_samples"] if samples < 100 else [])


@pytest.mark.parametrize("samples", [2, 6, 12])
def test_few_samples_still_arrive_within_the_limits(samples):
    problem = replace(rescaled("limits", 1, 1)[0], samples=samples)
    solution = solve(problem, Optimal())
    assert_admissible(problem, solution)
    rows, codes = len(solution.protocol.time), {warning.code for warning in solution.warnings}
    assert rows <= max(samples, 8)
    assert ("more_samples" in codes) == (rows > samples)

"""Limits, refusals and remedies of the method `stochastic`, and what the other methods say of the noise."""

import json
from dataclasses import replace

import numpy as np
import pytest

from equishift import Limits, Problem, Protocol, Start, Target, solve
from equishift.budget import seconds_left
from equishift.costs import Dose, Effort, ExpressionCost
from equishift.errors import (
    EquishiftError,
    InfeasibleError,
    InvalidRequestError,
    NeedsQueueError,
    UnboundedCostError,
)
from equishift.methods import Given, Optimal, Ramp, Stochastic
from equishift.models import ExpressionModel, Linear, Logistic, LotkaVolterra, Potential, Trap
from equishift.protocols.conditions import Conditions
from equishift.protocols.move import Move
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.scoring import score_protocol
from equishift.simulation.setup import build_experiment
from equishift.stochastic import baselines, driver, search
from schemas.base import encode
from schemas.problems import ProblemRequest
from schemas.protocols import ProtocolResponse
from tests.support import noisy_problems as noisy
from tests.support.experiments import codes
from tests.support.random_noisy_problems import random_noisy_problem

HAIRPIN = {
    "kind": "trap",
    "stiffness_pn_per_nm": 1.5,
    "drag_pn_s_per_nm": 4.183e-07,
    "temperature_k": 302.97,
    "potential": "-4.183*log(exp(-0.054557*x^2) + exp(-0.054557*(x - 28)^2))",
}
CROSSING = {
    "model": {"kind": "double_well"},
    "cost": "effort",
    "target": {"control": 0, "state": 1},
    "duration": 5,
    "noise": {"diffusion": 0.05},
    "final": {"lower": 0},
}
PAIR = LotkaVolterra([1, 1], [[-1, -0.2], [-0.3, -1]])


def answer(request):
    return json.loads(encode(ProtocolResponse.of(ProblemRequest.model_validate(request).solve())))


def patched(request, patch):
    if not isinstance(patch, dict):
        return patch
    merged = dict(request) if isinstance(request, dict) else {}
    merged |= {name: patched(merged.get(name), value) for name, value in patch.items()}
    return {name: value for name, value in merged.items() if value is not None}


def independent_risk(problem, solution):
    experiment = build_experiment(problem.model, solution, problem.conditions)
    return FokkerPlanck().estimate(experiment).failure_probability


@pytest.mark.parametrize("limits", [Limits(-1, 0.4), Limits(slew=1.2), Limits(hold=0.25), Limits(hold=0.002)])
def test_limits_are_kept_and_cost_more_than_none_and_less_than_the_ramp(limits):
    problem = replace(noisy.biased_well(limits=limits), target=Target(control=0.4))
    solution, free = solve(problem, Stochastic()), solve(replace(problem, limits=Limits()), Stochastic())
    with np.errstate(invalid="ignore"):
        assert Move.from_problem(problem, True).bounds.breach(solution.protocol) is None
    assert free.cost * (1 - 1e-4) < solution.cost < solution.ramp_cost


@pytest.mark.parametrize("limits", [Limits(-1, 1), Limits(0, 1, hold=0.5)])
def test_a_dose_is_bang_bang_and_meets_its_cap(limits):
    problem = replace(noisy.well_crossing(limits=limits), cost=Dose())
    solution = solve(problem, Stochastic(0.01))
    time, control = solution.protocol.time, solution.protocol.control[:, 0]
    assert solution.cost == pytest.approx(np.trapezoid(np.abs(control), time), rel=1e-6)
    assert np.mean(np.isclose(control, 0, atol=1e-6) | np.isclose(control, 1)) > 0.7
    assert independent_risk(problem, solution) == pytest.approx(0.01, rel=2e-3)


@pytest.mark.parametrize(
    "conditions",
    [
        Conditions(0.8, "demographic"),
        Conditions(0.5, "environmental", lower=0.4),
        Conditions(noise="expression", amplitude="sqrt(1 + q)*(1 + u/20)"),
        Conditions(0.6, window=1.1, upper=6),
    ],
)
def test_every_noise_meets_its_cap_by_the_estimator(conditions):
    problem = replace(noisy.rescue(), conditions=conditions)
    solution = solve(problem, Stochastic(1e-3))
    assert (solution.optimality, codes(solution)) == ("minimum", [])
    assert independent_risk(problem, solution) == pytest.approx(1e-3, rel=2e-3)


def test_the_safest_protocol_pushes_as_hard_as_it_may():
    problem = noisy.well_crossing(limits=Limits(-0.8, 0.8))
    solution = solve(problem, Stochastic(minimise="failure"))
    full = solve(replace(problem, duration=None), Given([0, 0, 5, 5], [0, 0.8, 0.8, 0]))
    assert solution.failure_probability == pytest.approx(independent_risk(problem, full), rel=2e-3)


def test_a_cap_out_of_reach_gets_the_least_failure_and_remedies_that_work():
    request = CROSSING | {"limits": {"upper": 0.6}, "method": {"kind": "stochastic", "max_failure": 1e-3}}
    with pytest.raises(InfeasibleError) as refusal:
        answer(request)
    least, (looser, safest) = refusal.value.facts["least_failure"], refusal.value.facts["remedies"]
    assert least < answer(patched(request, looser))["failure_probability"] < 1.2 * least
    assert answer(patched(request, safest))["failure_probability"] == pytest.approx(least, rel=1e-2)


def test_without_a_cap_the_cheapest_protocol_owns_up_to_failing():
    request = CROSSING | {"method": "stochastic"}
    first = answer(request)
    assert (first["cost"], [each["code"] for each in first["warnings"]]) == (0, ["likely_to_fail"])
    assert answer(patched(request, first["warnings"][0]["remedies"][0]))["failure_probability"] <= 0.01


@pytest.mark.slow
def test_weak_noise_needs_a_push_before_the_risk_has_a_slope():
    solution = solve(noisy.well_crossing(diffusion=0.003), Stochastic(0.1))
    assert 0.099 < solution.failure_probability <= 0.1


def test_an_arrival_binds_the_mean():
    solution = solve(noisy.biased_well(arrival="exact"), Stochastic())
    assert solution.state[-1] == pytest.approx(solution.target.state, abs=2e-4)
    assert solution.cost > 10.609


def test_a_search_that_ends_above_the_noise_free_optimum_goes_on_from_there(monkeypatch):
    problem, searches = Problem(Logistic(2, 1), Target(control=3), 1, conditions=Conditions(0.3)), []
    free, best, search = solve(problem, Optimal()), solve(problem, Stochastic()), driver._cheapest

    def stuck_at_first(task, start, knots):
        searches.append(search(task, start, knots))
        return searches[-1] if len(searches) > 1 else replace(searches[0], protocol=start, score=task.ramp)

    monkeypatch.setattr(driver, "_cheapest", stuck_at_first)
    solution = solve(problem, Stochastic())
    assert solution.starts > 1
    assert solution.cost == pytest.approx(best.cost, rel=1e-4)
    assert solution.cost <= free.mean_cost + free.mean_cost_error


@pytest.mark.parametrize(
    ("problem", "method", "error", "pointer"),
    [
        (noisy.rescue(), {"minimise": "failure"}, InvalidRequestError, "/limits"),
        (replace(noisy.rescue(), conditions=Conditions()), {}, InvalidRequestError, "/noise"),
        (replace(noisy.rescue(), cost=ExpressionCost("dq^2")), {}, InvalidRequestError, "/cost"),
        (replace(noisy.rescue(), cost=ExpressionCost("abs(dq)")), {}, InvalidRequestError, "/cost"),
        (replace(noisy.rescue(), cost=ExpressionCost("-u^2")), {}, UnboundedCostError, "/cost"),
        (
            Problem(ExpressionModel("x", "2*x - x^2"), Target(control=1), 1, conditions=Conditions(1)),
            {},
            InvalidRequestError,
            "/absorbing",
        ),
        (noisy.rescue(), {"max_failure": 1e-10}, InvalidRequestError, "/method/max_failure"),
        (Problem(PAIR, Target(control=1), 1, conditions=Conditions(0.01)), {}, NeedsQueueError, "/method"),
        (
            Problem(Linear(np.eye(2)), Target(control=1), 1, conditions=Conditions(0.1, lower=-0.5)),
            {"max_failure": 0.01},
            NeedsQueueError,
            "/method",
        ),
    ],
)
def test_refusals(problem, method, error, pointer):
    with pytest.raises(error) as refusal:
        solve(problem, Stochastic(**method))
    assert refusal.value.pointer == pointer
    if error is NeedsQueueError:
        assert Stochastic.needs_sampling(Move.from_problem(problem))


def test_the_noise_free_optimum_of_the_hairpin_owns_up_and_its_remedy_works():
    """The means are from Crank–Nicolson steps on another lattice, and good to the digits shown."""
    request = {"model": HAIRPIN, "target": {"state": 37.20047}, "duration": 1e-5}
    first = answer(request)
    assert (first["mean_cost_kt"], first["ramp_mean_cost_kt"]) == pytest.approx((27.9, 24.8), abs=0.06)
    (warning,) = [each for each in first["warnings"] if each["code"] == "noise_matters"]
    second = answer(patched(request, warning["remedies"][0]))
    assert (second["method"], second["cost_kt"]) == ("stochastic", pytest.approx(21.48, abs=0.005))
    assert np.shape(second["std"]) == np.shape(second["state"])
    assert np.shape(second["density"]["values"]) == (len(second["density"]["time"]), 64)


@pytest.mark.parametrize(
    ("time", "control", "mean"), [([0, 1e-3], [0, 40], 6.35), ([0, 1e-3, 2e-3], [0, 40, 0], 0.66)]
)
def test_a_recorded_pull_gets_its_mean_work(time, control, mean):
    request = {"model": HAIRPIN, "method": {"kind": "given", "time": time, "control": control}}
    first = answer(request)
    assert first["mean_cost_kt"] == pytest.approx(mean, abs=0.005)
    (warning,) = [each for each in first["warnings"] if each["code"] == "noise_matters"]
    assert answer(patched(request, warning["remedies"][0]))["cost_kt"] < first["mean_cost_kt"]


def test_a_refusal_of_the_noise_free_path_points_to_the_method_that_needs_none():
    request = {"model": HAIRPIN, "target": {"control": 40}, "duration": 1e-6}
    with pytest.raises(EquishiftError, match="`stochastic`") as refusal:
        answer(request)
    assert refusal.value.code == "stability_lost"
    assert answer(patched(request, refusal.value.facts["remedies"][-1]))["cost_kt"] == pytest.approx(
        104.71, abs=0.01
    )


def test_the_noise_does_not_move_a_plain_traps_work():
    solution = solve(
        Problem(Trap([0.1, 0.2], 298, drag_pn_s_per_nm=1e-5), Target(control=100), 1e-3), Optimal()
    )
    assert (solution.mean_cost, solution.ramp_mean_cost) == (solution.cost, solution.ramp_cost)
    assert (solution.failure_probability, solution.dissipated_work) == (0, pytest.approx(solution.cost))
    assert codes(solution) == []


def test_without_noise_there_are_no_means():
    assert solve(Problem(Logistic(2, 1), Target(control=3), 1), Ramp()).mean_cost is None


def test_the_least_effort_across_the_wells_fails_one_time_in_three():
    solution = solve(noisy.well_crossing(arrival="exact"), Optimal())
    assert solution.failure_probability == pytest.approx(0.33, abs=0.005)


@pytest.mark.parametrize(("diffusion", "matters"), [(1e-4, False), (0.1, True)])
def test_in_several_nonlinear_coordinates_the_noises_effect_is_estimated(diffusion, matters):
    solution = solve(Problem(PAIR, Target(control=1), 3, conditions=Conditions(diffusion)), Ramp())
    assert (solution.mean_cost, "noise_matters" in codes(solution)) == (None, matters)


def test_in_a_flat_well_all_the_work_is_the_noises():
    model = Potential(["x", "y"], "a*(x + y)^4 + b*(x - y)^4", ["a", "b"])
    solution = solve(Problem(model, Target(control=5), 1, start=Start(1, 0)), Ramp())
    assert "noise_matters" in codes(solution)


def test_a_cost_without_a_mean_leaves_another_methods_answer_as_it_was():
    problem = Problem(Logistic(2, 1), Target(control=3), 1, ExpressionCost("dq^2"))
    solution = solve(replace(problem, conditions=Conditions(0.5)), Ramp())
    assert (solution.cost, solution.mean_cost) == (solve(problem, Ramp()).cost, None)
    assert solution.failure_probability > 0


@pytest.mark.parametrize("steps", [40, 400, 20_000])
def test_a_staircase_of_any_length_is_scored_as_played(steps):
    """A boundary out of reach puts a harmonic trap on the lattice. Its mean work is the noise-free one."""
    trap = Trap(0.1, 298, drag_pn_s_per_nm=1e-5)
    problem = Problem(trap, Target(control=30), 0.02, conditions=Conditions(lower=-500))
    edges = np.linspace(0, 0.02, steps + 1)
    stairs = Protocol.staircase(edges, 30 * edges[1:, None] / 0.02, np.zeros(1), np.array([30.0]))
    exact = solve(Problem(trap), Given(stairs.time, stairs.control)).cost
    score = score_protocol(Move.from_problem(problem), stairs)
    assert abs(score.cost - exact) <= score.cost_error <= 5e-3 * exact


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1010))
def test_seeded_problems_converge_or_say_so_and_the_estimator_confirms_their_risk(seed):
    problem, method = random_noisy_problem(seed)
    solution = solve(problem, method)
    assert solution.error_estimate <= (1e-2 if "low_accuracy" in codes(solution) else 1e-3) * abs(
        solution.cost
    )
    if method.max_failure is None:
        assert solution.cost <= solution.ramp_cost
    elif problem.model.size == 1:
        assert independent_risk(problem, solution) <= 1.002 * method.max_failure


def test_effort_is_paid_in_full_by_trials_that_are_absorbed():
    problem = Problem(Logistic(2, 1), cost=Effort(), conditions=Conditions(3))
    paid = {}
    for formula in ("u^2", "u^2 + 1e-9*q"):
        solution = solve(replace(problem, cost=ExpressionCost(formula)), Given([0, 1], [0, 1]))
        paid[formula] = solution.mean_cost
    assert solution.failure_probability > 0.2
    assert list(paid.values()) == pytest.approx([1 / 3, 1 / 3], rel=1e-5)


def test_without_a_budget_no_clock_limits_the_noise_free_baseline(monkeypatch):
    allowed, optimise = [], baselines.optimise

    def watched(move, hasty):
        allowed.append(seconds_left())
        return optimise(move, hasty)

    monkeypatch.setattr(baselines, "optimise", watched)
    body = answer(CROSSING | {"method": {"kind": "stochastic", "max_failure": 0.01}})
    assert allowed == [np.inf]
    # From an independent Crank–Nicolson solve, extrapolated in both steps.
    assert body["cost"] == pytest.approx(2.6932, rel=2e-4)


def test_a_descent_that_runs_out_of_time_meets_the_cap_and_claims_no_minimum(monkeypatch):
    def is_nearly_done(self, point):
        return not self.is_safety and point.violation < 0.02 and point.objective < 2.72

    monkeypatch.setattr(search.KnotSearch, "_must_stop", is_nearly_done)
    monkeypatch.setattr(search.KnotSearch, "is_spent", property(lambda self: self._must_stop(self.point)))
    body = answer(CROSSING | {"method": {"kind": "stochastic", "max_failure": 0.01}})
    assert body["optimality"] == "unchecked"
    assert body["failure_probability"] <= 0.01
    assert 0 < body["cost"] - 2.6932 < 2 * body["error_estimate"]

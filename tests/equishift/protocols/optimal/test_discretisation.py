"""The pieces of the solver, against dense algebra, finite differences and the expected orders."""

import numpy as np
import pytest
from scipy.linalg import null_space

from equishift import Limits, Problem, Protocol, Start, Target
from equishift.costs import Bilinear, Effort, ExpressionCost
from equishift.models import ExpressionModel, Linear, Logistic
from equishift.protocols.move import Move
from equishift.protocols.optimal.discrete.mesh import with_jumps, with_rows
from equishift.protocols.optimal.discrete.radau import FREE, TIED
from equishift.protocols.optimal.discrete.trajectory import Trajectory, protocol_of
from equishift.protocols.optimal.guesses import played_path, ramp_pushes
from equishift.protocols.optimal.interior.newton import NewtonSystem
from equishift.protocols.optimal.legendre import legendre_along, legendre_at_rest
from equishift.protocols.optimal.solver import MeshSolver
from equishift.protocols.playback import play
from tests.support.random_problems import community


def on_mesh(problem, intervals):
    solver = MeshSolver(Move.from_problem(problem))
    time = with_jumps(np.linspace(0, problem.duration, intervals + 1))
    with np.errstate(all="ignore"):
        return solver, solver.cold(played_path(solver.system, time, ramp_pushes(solver.freedom, time)))


@pytest.mark.parametrize(
    ("cost", "arrival", "least", "order"),
    [(Effort(), "exact", -2 / np.expm1(-2), 4), (ExpressionCost("(dq - du)^2/2"), "relax", 3 / 14, 2)],
)
def test_the_cost_converges_at_the_order_that_the_estimate_assumes(cost, arrival, least, order):
    problem = Problem(Linear(1), Target(control=1), 1, cost, arrival=arrival)
    coarse, fine = (on_mesh(problem, intervals)[1].cost - least for intervals in (6, 12))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_the_state_converges_at_order_five():
    errors = []
    for intervals in (6, 12):
        solver, outcome = on_mesh(Problem(Linear(3), Target(control=1), 1, Bilinear(nu=1, eta=1)), intervals)
        move = solver.move
        played = play(
            move.model,
            move.lagrangian,
            move.start.state,
            protocol_of(solver.system, outcome.path.time, outcome.path.pushes),
        )
        errors.append(played.state[-1, 0] - outcome.path.stages[-1, -1, 0])
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.3)


def added_controls(sign):
    cost = ExpressionCost([f"{sign}*(dq^2 - q*du*(1 + u^2/9)) + dq*du/9", "(dq - du)^2 + q*u", "u^2"])
    model = community(3, np.random.default_rng(1))
    return Problem(model, Target(control=[1, 0.5, 0]), 1, cost, limits=Limits(slew=[None, None, 0]))


def fewer_controls(sign):
    drift = ["y - x*(1 + a^2)", "sin(b) - y + a*b*z", "x*y - z"]
    cost = ExpressionCost(f"{sign}*(a^2 + b^2 + dx^2 + z*x) + (dy*dx + y*a)*da/9 + x*db/9")
    model = ExpressionModel(["x", "y", "z"], drift, controls=["a", "b"])
    return Problem(model, Target(control=0.2), 1, cost, Start(state=0))


def more_controls(sign):
    model = ExpressionModel("x", "a - x*(1 + b) + c^2", controls=["a", "b", "c"])
    return Problem(
        model,
        Target(control=0.2),
        1,
        Effort() if sign > 0 else ExpressionCost("-a^2 + b^2 + c^2"),
        limits=Limits(hold=0.4),
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("problem", [added_controls, fewer_controls, more_controls])
def test_the_sweeps_agree_with_dense_algebra(problem, sign):
    rng, time = np.random.default_rng(1), np.array([0, 0, 0.4, 0.4, 1, 1])
    transcription = MeshSolver(Move.from_problem(problem(sign))).transcribe(time)
    (size, controls), modes = transcription.system.shape, transcription.modes
    free, stages = modes == FREE, 6 * size

    def unknowns_of(vector):
        pushes = np.zeros((len(time), controls))
        pushes[1:][free] = vector[stages:]
        for k, tied in enumerate(modes == TIED):
            pushes[k + 1, tied] = pushes[k, tied]
        return Trajectory.through(time, vector[:stages].reshape(2, 3, size), pushes).unknowns

    def derivative(function, vector):
        return (
            np.array(
                [function(vector + step) - function(vector - step) for step in 1e-4 * np.eye(len(vector))]
            )
            / 2e-4
        )

    def lagrangian(vector):
        point = transcription.at(unknowns_of(vector))
        return point.cost + np.vdot(multipliers, point.defects)

    vector, multipliers = (
        0.1 * rng.standard_normal(stages + free.sum()),
        0.01 * rng.standard_normal((2, 3, size)),
    )
    point = transcription.at(unknowns_of(vector))
    hessian = derivative(lambda at: derivative(lagrangian, at), vector)
    gradient = derivative(lambda at: transcription.at(unknowns_of(at)).cost, vector)
    jacobian = derivative(lambda at: transcription.at(unknowns_of(at)).defects.ravel(), vector).T
    tangents = null_space(jacobian)

    system = NewtonSystem(transcription)
    system.update(
        point, transcription.objective.hessian(point.charge), multipliers, np.ones((5, size + controls))
    )
    assert (
        system.is_definite(0.0)
        == (np.linalg.eigvalsh(tangents.T @ hessian @ tangents).min() > 0)
        == (sign > 0)
    )
    if sign > 0:
        matrix = np.block([[hessian, jacobian.T], [jacobian, np.zeros((stages, stages))]])
        dense = np.linalg.solve(matrix, -np.append(gradient, point.defects))
        step = system.solve(point.charge.gradient, point.defects)
        assert step.change == pytest.approx(unknowns_of(dense[: len(vector)]), abs=1e-5)
        assert step.multipliers.ravel() == pytest.approx(dense[len(vector) :], abs=1e-5)


@pytest.mark.parametrize(
    ("weights", "verdict"),
    [
        ({"alpha": 1, "eta": -0.49}, "positive"),
        ({"alpha": 1, "eta": -0.5}, "singular"),
        ({"gamma": 1, "eta": 0.49}, "negative"),
    ],
)
def test_the_legendre_matrix_of_a_bilinear_cost(weights, verdict):
    move = Move.from_problem(Problem(Linear(2), Target(control=1), 1, Bilinear(**weights)))
    assert legendre_at_rest(MeshSolver(move).system, move.start, np.array([True])) == verdict


def test_a_total_derivative_leaves_the_legendre_matrix_singular():
    # This is d(q·u²)/dt. Its K is 0 only once the term dB/dt is counted.
    problem = Problem(Logistic(2, 1), Target(control=3), 1, ExpressionCost("2*q*u*du + u^2*dq"))
    solver = MeshSolver(Move.from_problem(problem))
    time = with_jumps(np.linspace(0, 1, 9))
    with np.errstate(all="ignore"):
        path = played_path(solver.system, time, ramp_pushes(solver.freedom, time))
    assert legendre_along(solver.system, path, np.ones(1)) == "singular"


def test_added_rows_keep_the_curve_and_its_jumps():
    protocol = Protocol(np.array([0, 0, 0.01, 1, 1]), np.array([[0.0], [1], [4], [2], [5]]))
    longer, times = with_rows(protocol, 23), np.linspace(0, 1, 301)
    assert (len(longer.time), longer.jumps.tolist()) == (23, [0, 21])
    assert longer.at(times) == pytest.approx(protocol.at(times))

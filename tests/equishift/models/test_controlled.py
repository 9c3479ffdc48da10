"""Models with named controls: their drift, derivatives and packed form agree with their definitions."""

import numpy as np
import pytest

from equishift.errors import InvalidRequestError
from equishift.models import ExpressionModel, LotkaVolterra, Perturbation, Potential, Trap
from equishift.models.packed import velocity_at

CONTROLS = [Perturbation("drug", susceptibilities=[-2, 1]), Perturbation("dose", -1, {"q2": 3})]
MODELS = {
    "expression": (
        ExpressionModel(["x", "y"], ["k/(1 + x/(1 + I)^2) - y", "I*x*y"], {"k": 2}, controls="I"),
        lambda x, y, i: [2 / (1 + x / (1 + i) ** 2) - y, i * x * y],
    ),
    "community": (
        LotkaVolterra([1, 2], [[-1, 3], [4, -2]], controls=CONTROLS),
        lambda x, y, a, b: [x * (1 - x + 3 * y - 2 * a - b), y * (2 + 4 * x - 2 * y + a - b) + 3 * b],
    ),
    "trap": (
        Trap(0.1, 300, drag_pn_s_per_nm=0.01, potential="x^4", controls=["stiffness", "position"]),
        lambda x, k, u: [100 * (-k * (x - u) - 4 * x**3)],
    ),
    "stiffness": (
        Trap([0.1, 0.2], 300, drag_pn_s_per_nm=0.01, controls="stiffness"),
        lambda x, y, a, b: [-100 * a * x, -100 * b * y],
    ),
    "potential": (
        Potential("x", "a*(x^2 - 1)^2 - b*x", ["a", "b"], friction=2),
        lambda x, a, b: [(-4 * a * x * (x**2 - 1) + b) / 2],
    ),
    "inertia": (
        Potential("x", "k*(x - u)^4/4", "u", {"k": 3}, friction=0.5, mass=2),
        lambda x, v, u: [v, (-3 * (x - u) ** 3 - 0.5 * v) / 2],
    ),
    "forced": (Potential("x", "x^4/4", friction=2), lambda x, u: [(u - x**3) / 2]),
    "forced inertia": (Potential("x", "x^4/4", mass=2), lambda x, v, u: [v, (u - x**3 - v) / 2]),
}


@pytest.mark.parametrize(("model", "definition"), MODELS.values(), ids=MODELS)
def test_drift_and_its_derivatives(model, definition):
    n, random = model.size, np.random.default_rng(0)
    points, weights = random.uniform(0.2, 1.5, (3, n + model.control_size)), random.normal(size=(3, n))

    def jacobians(z):
        parts = z[:, :n], z[:, n:]
        return np.concatenate([model.state_jacobian(*parts), model.control_jacobian(*parts)], axis=-1)

    def differences(function):
        nudges = 1e-6 * np.eye(points.shape[1])
        return np.stack([(function(points + h) - function(points - h)) / 2e-6 for h in nudges], axis=-1)

    velocities = model.velocity(points[:, :n], points[:, n:])
    assert velocities == pytest.approx(np.transpose(definition(*points.T)))
    assert jacobians(points) == pytest.approx(differences(lambda z: np.transpose(definition(*z.T))), abs=1e-5)
    bends = np.einsum("pi,pijk->pjk", weights, differences(jacobians))
    blocks = model.second_derivatives(points[:, :n], points[:, n:], weights)
    for block, expected in zip(blocks, (bends[:, :n, :n], bends[:, :n, n:], bends[:, n:, n:]), strict=True):
        assert expected == pytest.approx(0 if block is None else block, abs=1e-5)

    packed, registers = np.empty(n), np.empty(model.dynamics.tape.registers)
    velocity_at(model.dynamics, points[0, :n].copy(), points[0, n:].copy(), registers, packed)
    assert packed == pytest.approx(velocities[0])


def test_names_defaults_and_thermal_noise():
    trap, inertia = MODELS["stiffness"][0], MODELS["inertia"][0]
    assert trap.control_names == ("stiffness_x", "stiffness_y")
    assert trap.setting({"stiffness_y": 1}, "").tolist() == [0.1, 1]
    assert (inertia.names, inertia.control_names) == (("x", "v_x"), ("u",))
    assert inertia.noise.diffusion.tolist() == [0, 0.5 / 4]
    assert inertia.energy(np.array([2.0, 3.0]), np.array([1.0])) == 3 / 4 + 9
    assert [trap.is_linear, inertia.is_linear] == [True, False]


@pytest.mark.parametrize(
    "build",
    [
        lambda **theta: ExpressionModel(["x", "y"], ["a*x^n/(b^n + y^n) - x*u", "max(a, x) - b"], theta, "u"),
        lambda **theta: Potential("x", "a*(x^2 - b)^n - u*x/a", "u", theta, mass=2),
    ],
)
def test_a_sibling_with_other_parameters_shares_the_tape(build):
    model, state, control = build(a=1, b=2, n=2), np.array([0.4, 0.7]), np.array([0.3])
    first, second = model.with_parameters({"a": 5, "n": 3}), model.with_parameters({"n": 2, "a": 0.1})
    assert first.dynamics.tape.code is second.dynamics.tape.code
    for sibling, fresh in (first, build(a=5, b=2, n=3)), (second, build(a=0.1, b=2, n=2)), (model, model):
        assert sibling.velocity(state, control) == pytest.approx(fresh.velocity(state, control))
        assert sibling.state_jacobian(state, control) == pytest.approx(fresh.state_jacobian(state, control))
        assert not fresh.energy or sibling.energy(state, control) == pytest.approx(
            fresh.energy(state, control)
        )


@pytest.mark.parametrize(
    ("build", "pointer"),
    [
        (lambda: ExpressionModel("x", "-x", controls="x"), "/model/controls"),
        (lambda: ExpressionModel("x", "k - x", {"k": 1}, controls="k"), "/model/parameters"),
        (lambda: ExpressionModel("x", "-x", nonnegative=["y"]), "/model/nonnegative"),
        (lambda: LotkaVolterra(1, -1, controls=[Perturbation("drug")]), "/model/controls/0"),
        (
            lambda: LotkaVolterra(1, -1, controls=[Perturbation("a", [1, 2])]),
            "/model/controls/0/susceptibilities",
        ),
        (lambda: Trap(0.1, 300, drag_pn_s_per_nm=1e-5, controls=["position"] * 2), "/model/controls"),
        (lambda: Potential("x", "x^2", mass=0), "/model/mass"),
    ],
)
def test_bad_models(build, pointer):
    with pytest.raises(InvalidRequestError) as caught:
        build()
    assert caught.value.pointer == pointer

"""Each model's drift, derivatives and packed form agree with each other and with the definition."""

import numpy as np
import pytest

from equishift.errors import InvalidRequestError, TooLargeError
from equishift.models import DoubleWell, ExpressionModel, Linear, Logistic, LotkaVolterra, Periodic, Trap
from equishift.models.packed import velocity_at

MODELS = [
    (Linear([[1, 2], [3, 4]]), lambda x, y: [-x - 2 * y, -3 * x - 4 * y]),
    (Logistic(2, 3), lambda q: [2 * q - 3 * q**2]),
    (Periodic(2, 3), lambda q: [2 * np.sin(2 * np.pi * q / 3)]),
    (DoubleWell(2, 3), lambda q: [2 * q - 3 * q**3]),
    (LotkaVolterra([1, 2], [[-1, 3], [4, -2]]), lambda x, y: [x * (1 - x + 3 * y), y * (2 + 4 * x - 2 * y)]),
    (
        ExpressionModel(["x", "y"], ["k*x^y/(1 + tanh(y))", "abs(x - 2)*exp(-x*y)"], {"k": 2}),
        lambda x, y: [2 * x**y / (1 + np.tanh(y)), abs(x - 2) * np.exp(-x * y)],
    ),
    (
        Trap([0.1, 0.2], 300, drag_pn_s_per_nm=1e-2, potential="x^2*y"),
        lambda x, y: [-10 * x - 200 * x * y, -20 * y - 100 * x**2],
    ),
]


@pytest.mark.parametrize(("model", "definition"), MODELS)
def test_drift_and_its_derivatives(model, definition):
    states, weights = np.random.default_rng(0).uniform(0.2, 1.5, (2, 3, model.size))
    assert model.drift(states) == pytest.approx(np.transpose(definition(*states.T)))

    nudges = 1e-6 * np.eye(model.size)
    slopes = [(model.drift(states + h) - model.drift(states - h)) / 2e-6 for h in nudges]
    assert model.jacobian(states) == pytest.approx(np.stack(slopes, axis=-1), abs=1e-6)
    bends = np.stack(
        [(model.jacobian(states + h) - model.jacobian(states - h)) / 2e-6 for h in nudges], axis=-1
    )
    assert model.curvature(states, weights) == pytest.approx(
        np.einsum("mi,mijk->mjk", weights, bends), abs=1e-6
    )

    packed = np.empty(model.size)
    velocity_at(
        model.dynamics, states[0], np.zeros(model.size), np.empty(model.packed.tape.registers), packed
    )
    assert packed == pytest.approx(model.drift(states[0]))


def test_three_ways_to_give_a_traps_drag_agree():
    stokes = Trap(0.1, 298.15, bead_diameter_um=1, viscosity_pa_s=1e-3)
    assert stokes.drag[0] == pytest.approx(9.42477796e-6)
    assert stokes.thermal_energy == pytest.approx(4.116405)
    assert Trap(0.1, 298.15, corner_frequency_hz=1688.68639).drag == pytest.approx(stokes.drag)
    assert Trap(0.1, 298.15, drag_pn_s_per_nm=9.42477796e-6).diffusion == pytest.approx(stokes.diffusion)
    assert not stokes.warnings


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("temperature_k", 25),
        ("viscosity_pa_s", 0.89),
        ("bead_diameter_um", 4890),
        ("stiffness_pn_per_nm", 128),
    ],
)
def test_a_slip_of_units_gets_a_warning(name, value):
    usual = {"stiffness_pn_per_nm": 0.1, "temperature_k": 298, "bead_diameter_um": 1, "viscosity_pa_s": 1e-3}
    assert [warning.pointer for warning in Trap(**usual | {name: value}).warnings] == [f"/model/{name}"]


@pytest.mark.parametrize(
    ("build", "pointer"),
    [
        (lambda: Linear([[1, 2]]), "/model/relaxation"),
        (lambda: Linear([[1, 2], [3]]), "/model/relaxation"),
        (lambda: Linear(np.nan), "/model/relaxation"),
        (lambda: Logistic(2, 0), "/model/crowding"),
        (lambda: LotkaVolterra([1, 2, 3], -np.eye(2)), "/model/growth_rates"),
        (lambda: LotkaVolterra(1, -np.eye(2), ["a", "a"]), "/model/names/1"),
        (lambda: ExpressionModel(["x", "y"], ["-x"]), "/model/drift"),
        (lambda: ExpressionModel(["x y"], ["-x"]), "/model/variables"),
        (lambda: ExpressionModel(["x"], ["-x"], {"x": 1}), "/model/parameters"),
        (lambda: Trap(0.1, 300), "/model"),
        (lambda: Trap(0.1, 300, corner_frequency_hz=500, drag_pn_s_per_nm=1e-5), "/model"),
        (lambda: Trap([0.1] * 4, 300, corner_frequency_hz=500), "/model/stiffness_pn_per_nm"),
        (lambda: Trap(-0.1, 300, corner_frequency_hz=500), "/model/stiffness_pn_per_nm"),
        (lambda: Trap(0.1, 300, corner_frequency_hz=500, potential="y^2"), "/model/potential"),
    ],
)
def test_bad_parameters_name_their_field(build, pointer):
    with pytest.raises(InvalidRequestError) as caught:
        build()
    assert caught.value.pointer == pointer


@pytest.mark.parametrize("spellings", [("M\u00fcller", "Mu\u0308ller"), ("Mu\u0308ller", "M\u00fcller")])
def test_a_name_matches_however_its_accent_is_encoded(spellings):
    model = LotkaVolterra(1, -np.eye(2), ["a", spellings[0]])
    assert model.vector({spellings[1]: 3}, "/control").tolist() == [0, 3]
    with pytest.raises(InvalidRequestError, match="twice"):
        model.vector(dict.fromkeys(spellings, 3), "/control")


def test_the_limit_is_200_coordinates():
    assert Linear(np.eye(200)).size == 200
    with pytest.raises(TooLargeError):
        Linear(np.eye(201))

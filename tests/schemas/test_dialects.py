"""A request as R or MATLAB writes it means what the plain one does, and a doubtful one is refused."""

import numpy as np
import pytest

from equishift.errors import InvalidRequestError
from equishift.simulation.setup import noise_of
from schemas.errors import validate
from schemas.problems import ProblemRequest

TRAP = {"kind": "trap", "stiffness_pn_per_nm": 0.13, "corner_frequency_hz": 500, "temperature_k": 298.15}
PULL = {"model": TRAP, "target": {"control": 100}, "duration": 0.001}
SWITCH = {
    "model": {
        "kind": "expression",
        "variables": ["a", "b"],
        "drift": ["k/(1 + b^2) - a + I", "k/(1 + a^2) - b"],
        "parameters": {"k": 10},
        "controls": ["I"],
        "nonnegative": True,
    },
    "cost": {"kind": "effort", "weights": 2},
    "method": "ramp",
    "start": {"state": {"a": 0.1, "b": 9.9}, "at_rest": False},
    "target": {"control": [1], "state": [0.1, 9]},
    "arrival": {"kind": "near", "tolerance": 0.5},
    "limits": {"lower": 0, "hold": 1},
    "noise": {"kind": "additive", "diffusion": 0.1},
    "duration": 3,
    "samples": 20,
}


def boxed(value):
    """Return what R's jsonlite writes unless told to unbox."""
    if isinstance(value, dict):
        return {name: boxed(entry) for name, entry in value.items()}
    return value if isinstance(value, list) else [value]


def columns(value):
    if isinstance(value, dict):
        return {name: columns(entry) for name, entry in value.items()}
    return [[entry] for entry in value] if isinstance(value, list) else value


def cost_of(request):
    return validate(ProblemRequest, request).solve().cost


@pytest.mark.parametrize(
    "request_",
    [boxed(PULL), {**PULL, "limits": []}, {**PULL, "start": [], "cost": [], "samples": {}, "noise": []}],
)
def test_a_pull(request_):
    # Schmiedl and Seifert's k·Δ²/(2 + 2πfτ).
    assert cost_of(request_) == pytest.approx(252.84, abs=0.005)


@pytest.mark.parametrize("time", [[[0], [0.001]], [[0, 0.001]]])
def test_a_curve_in_columns(time):
    curve = {"kind": "given", "time": time, "control": [[0], [100]]}
    # A ramp's k·Δ²·(x − 1 + e^(−x))/x², with x = 2πfτ.
    assert cost_of({"model": TRAP, "method": curve}) == pytest.approx(287.78, abs=0.005)


@pytest.mark.parametrize("dialect", [boxed, columns, lambda value: boxed(columns(value))])
def test_every_kind_of_field(dialect):
    plain, written = validate(ProblemRequest, SWITCH), validate(ProblemRequest, dialect(SWITCH))
    assert written == plain


@pytest.mark.parametrize("amplitude", [{"b": "k*b"}, {"b": ["k*b"], "a": 0}, [0, "k*b"]])
def test_amplitudes_by_name_or_as_numbers(amplitude):
    request = SWITCH | {"noise": {"kind": "expression", "amplitude": amplitude}}
    problem = validate(ProblemRequest, request).problem()
    noise = noise_of(problem.model, problem.conditions)
    assert noise.amplitude(np.array([1.0, 2.0]), np.zeros(1)).tolist() == [0, 20]


def test_rs_words_for_an_open_side():
    limits = {"lower": ["-Inf", 0], "upper": ["Inf"], "slew": {"a": ["NA"]}}
    read = validate(ProblemRequest, {**PULL, "limits": limits}).limits
    assert (read.lower, read.upper, read.slew) == ([None, 0], None, {"a": None})


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"duration": [1, 2]}, "/duration"),
        ({"model": []}, "/model"),
        ({"limits": {"lower": "Inf"}}, "/limits/lower"),
        ({"target": {"state": [[1, 2], [3, 4]]}}, "/target/state/0"),
        ({"start": {"state": [1]}}, "/start/state"),
    ],
)
def test_what_is_not_certain_is_refused(change, pointer):
    with pytest.raises(InvalidRequestError) as caught:
        cost_of(SWITCH | change)
    assert caught.value.pointer == pointer

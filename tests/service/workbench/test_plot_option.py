"""What `--plot` draws. No browser is needed."""

import json
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from service.cli import app
from tests.support.app import LOGISTIC

NOISY = {"model": LOGISTIC, "target": {"control": 0.2}, "duration": 1, "noise": {"diffusion": 1}}
EXACT = {**NOISY, "method": "universal", "estimator": "fokker_planck"}


def drawn(folder, command, problem):
    """Return the texts in the command's picture, which an SVG holds as comments, and the picture's tags."""
    path = folder / "picture.svg"
    result = CliRunner().invoke(app, [command, "-", "--plot", str(path)], input=json.dumps(problem))
    assert result.exit_code == 0, result.stderr
    parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    nodes = list(ElementTree.parse(path, parser).iter())
    return [node.text.strip() for node in nodes if node.tag is ElementTree.Comment], {
        node.tag for node in nodes
    }


def test_control_characters_and_dollars_in_names_stay_text(tmp_path):
    controls = [{"name": "$\\frac{\x1b$", "inflow": 1}]
    model = {"kind": "lotka_volterra", "growth_rates": 1, "interactions": [[-1, 0], [0, -1]]}
    model |= {"names": ["a\x01\uffff", "$b^$"], "controls": controls}
    problem = {"model": model, "cost": "effort", "target": {"control": 1}, "duration": 1, "method": "ramp"}
    texts, _ = drawn(tmp_path, "solve", problem)
    assert {r"a\x01\uffff", "$b^$", r"$\frac{\x1b$"} <= set(texts)


def test_a_traps_stiffness_has_its_unit_and_its_density_is_drawn(tmp_path):
    model = {"kind": "trap", "stiffness_pn_per_nm": 1, "temperature_k": 300, "drag_pn_s_per_nm": 1e-3}
    problem = {"model": model | {"controls": "stiffness"}, "target": {"control": 2}, "duration": 1e-3}
    texts, tags = drawn(tmp_path, "solve", problem | {"method": "stochastic"})
    assert {"trap stiffness (pN/nm)", "bead position (nm)", "time (ms)"} <= set(texts)
    # Schmiedl and Seifert's closed form gives 0.40292.
    assert any(text.startswith("stochastic: mean cost 0.4029") for text in texts)
    assert "{http://www.w3.org/2000/svg}image" in tags


@pytest.mark.parametrize(
    ("command", "problem", "labels"),
    [
        (
            "simulate",
            {
                **NOISY,
                "noise": {"diffusion": 1e-3},
                "trials": 100,
                "ensemble": {"members": [{}, {"crowding": 2}]},
            },
            {"member of the ensemble", "not yet lost", "0.0", "1.0"},
        ),
        (
            "simulate",
            {**EXACT, "sweep": {"field": "duration", "values": [0.1, 1]}},
            {"duration", "mean cost", "failure probability", "0.001"},
        ),
        (
            "simulate",
            {**EXACT, "duration": None, "min_success_rate": 0.99, "between": [0.2, 1]},
            {"duration", "mean cost"},
        ),
        (
            "simulate",
            {"model": LOGISTIC, "noise": {"diffusion": 1}, "controls": [0, 3]},
            {"mean time", "100"},
        ),
        ("design", {**NOISY, "trials": 1000}, {"design", "ramp", "noise-free optimum", "mean cost"}),
    ],
)
def test_each_study_is_drawn(tmp_path, command, problem, labels):
    texts, _ = drawn(tmp_path, command, problem)
    assert labels <= set(texts)

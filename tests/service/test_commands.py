"""`equishift solve`, `simulate` and `import`, run in this process."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from service.cli import app
from tests.support import gut
from tests.support.servers import free_port
from tests.support.trap import LEAST_WORK, PULL

EXAMPLES = Path(__file__).parents[2] / "examples"
TRAP, LOGISTIC = EXAMPLES / "trap.json", EXAMPLES / "logistic.json"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EQUISHIFT_URL", raising=False)


def run(*arguments, status=0, **fields):
    """Run the command, with any `fields` as one more problem file on standard input."""
    arguments = [*map(str, arguments), *["-"] * bool(fields)]
    result = CliRunner().invoke(app, arguments, input=json.dumps(fields), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def test_a_calibration_becomes_a_csv_in_volts_and_a_plot():
    device = ["--sample-rate", "100000", "--gain", "0.01", "--range", "-10", "10"]
    summary = json.loads(run("solve", TRAP, "--waveform", "pull.csv", *device, "--plot", "pull.png").stdout)
    table = np.loadtxt("pull.csv", delimiter=",", skiprows=1)
    assert (summary["sample_count"], summary["ideal_cost"]) == (101, pytest.approx(LEAST_WORK))
    assert table[[0, -1]] == pytest.approx(np.array([[0, 0.1976734], [0.001, 1]]))
    assert Path("pull.png").read_bytes().startswith(b"\x89PNG")


def test_flags_and_the_files_name_override_the_problems_output():
    output = {"sample_rate": 1000, "gain": 2, "format": "csv", "decimal": ","}
    result = run("solve", "--waveform", "pull.npy", "--sample-rate", "2000", **PULL, output=output)
    assert np.load("pull.npy")[2:].tolist() == [[200]]
    assert result.stderr.startswith("warning (coarse_sampling)")


@pytest.mark.parametrize("flag", ["--pad-to", "--pad-multiple"])
def test_a_waveform_can_be_padded(flag):
    run("solve", TRAP, "--waveform", "pull.npy", "--sample-rate", "1e4", flag, 64)
    assert np.load("pull.npy")[10:].tolist() == [[100]] * 54


def test_a_plot_shows_names_as_text():
    names = [r"$\frac{$", "_hidden"]
    model = {"kind": "lotka_volterra", "growth_rates": 1, "interactions": [[-1, 0], [0, -1]], "names": names}
    run("solve", LOGISTIC, "--plot", "path.svg", model=model, method="ramp")
    assert all(name in Path("path.svg").read_text() for name in names)


@pytest.mark.parametrize(
    ("arguments", "fields", "message"),
    [
        (["solve", "missing.json"], {}, "Cannot read missing.json"),
        (["solve", TRAP, EXAMPLES / "pond-growth.csv"], {}, "pond-growth.csv: "),
        (["solve", TRAP], {"durration": 1}, "Did you mean 'duration'?"),
        (["solve", TRAP, "--plot", "pull.bmp"], {}, ".png"),
        (["solve", TRAP, "--waveform", "pull.csv"], {}, "--sample-rate"),
        (["solve", TRAP, "--waveform", "pull.wav", "--sample-rate", "1e5"], {}, ".csv"),
        (["solve", TRAP, "--waveform", "no/pull.csv", "--sample-rate", "1e5"], {}, "Cannot write"),
        (
            ["solve", TRAP, "--waveform", "pull.csv"],
            {"output": {"sample_rate": 1e5, "range": [0, 1]}},
            "range",
        ),
        (["simulate", LOGISTIC], {"target": {"control": -2}}, "(stability_lost)"),
        (["simulate", LOGISTIC], {"controls": [0], "sweep": {"field": "seed", "values": [1]}}, "/sweep"),
        (["import", "protocol", TRAP.parent], {}, "Cannot read"),
        (["import", "lotka-volterra", EXAMPLES / "pond-interactions.csv"], {}, "growth rates are missing"),
    ],
)
def test_an_error_is_readable_and_leaves_nothing_behind(arguments, fields, message):
    result = run(*arguments, status=1, **fields)
    assert (result.stdout, list(Path().iterdir())) == ("", [])
    assert result.stderr.startswith("error (")
    assert message in result.stderr


def test_a_misused_flag_has_a_status_of_its_own():
    assert "--waveform" in run("solve", TRAP, "--gain", "2", status=2).stderr
    assert "NAME=VALUE" in run("import", "protocol", TRAP, "-o", "hold", status=2).stderr


def test_a_simulation_is_the_same_here_and_at_a_service(service_url):
    here = run("simulate", LOGISTIC, trials=2000)
    there = run("simulate", LOGISTIC, "--url", service_url, trials=2000)
    assert (json.loads(here.stdout), here.stderr) == (json.loads(there.stdout), there.stderr)
    assert f"success rate {json.loads(here.stdout)['points'][0]['success_rate']:g}," in here.stderr


def test_a_services_refusal_reads_like_a_local_one(service_url):
    here = run("simulate", LOGISTIC, status=1, target={"control": -2})
    there = run("simulate", LOGISTIC, "--url", service_url, status=1, target={"control": -2})
    assert here.stderr == there.stderr


def test_a_service_that_is_not_there():
    assert "(unreachable)" in run("simulate", TRAP, "--url", f"127.0.0.1:{free_port()}", status=1).stderr


@pytest.mark.parametrize(
    ("fields", "line"),
    [
        ({"controls": [0]}, "controls[0]: mean time 7.0257"),
        ({"min_success_rate": 0.5, "between": [0.9, 1], "duration": None}, "safest duration 0.9: success"),
        ({"sweep": {"field": "duration", "values": [0.1]}}, "duration = 0.1: success rate 0.99999644"),
    ],
)
def test_the_fields_choose_the_study(fields, line):
    estimator = None if "controls" in fields else "fokker_planck"
    assert (
        line
        in run(
            "simulate", LOGISTIC, method="universal", target={"control": 0.2}, estimator=estimator, **fields
        ).stderr
    )


@gut.needs_gut
def test_the_gut_files_become_a_protocol_and_a_success_rate_in_three_commands():
    Path("model.json").write_text(run("import", "lotka-volterra", gut.INTERACTIONS, gut.GROWTH).stdout)
    protocol = json.loads(run("solve", "model.json", EXAMPLES / "gut.json").stdout)
    [point] = json.loads(run("simulate", "model.json", EXAMPLES / "gut.json").stdout)["points"]
    assert protocol["cost"] <= 0.1994
    assert protocol["state"][-1] == pytest.approx(gut.HEALTHY, abs=1e-3)
    assert point["success_rate"] > 0.99

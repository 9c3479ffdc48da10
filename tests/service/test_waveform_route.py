"""Each format, read back by a reader that had no part in writing it."""

import csv
import io
import json

import numpy as np
import pytest
from scipy.io import loadmat

from tests.support.app import client_for, problem_of
from tests.support.octave import needs_octave, octave
from tests.support.trap import LEAST_WORK, PULL

# Two ramps, whose means are exact in binary. They are long enough to be written in two blocks.
COUNT = 2**15 + 1
RAMPS = {
    "model": {"kind": "linear", "relaxation": [[1, 0], [0, 1]]},
    "method": {"kind": "given", "time": [0, 1], "control": [[0, 0], [1, -2]]},
}
TIME = np.arange(COUNT) / (COUNT - 1)
SAMPLES = np.minimum(TIME + 0.5 / (COUNT - 1), 1)[:, None] * [1, -2]
CODES = {"sample_rate": 2, "range": [-2, 1.75], "bits": 4, "codes": "signed"}


@pytest.fixture(scope="module")
def client():
    return client_for()


def post(client, problem=RAMPS, **output):
    return client.post("/v1/waveforms", json={**problem, "output": {"sample_rate": COUNT - 1, **output}})


def test_json(client):
    document = json.loads(post(client).content)
    assert np.array_equal(document["samples"], SAMPLES)
    assert (document["sample_count"], document["sample_rate"]) == (COUNT, COUNT - 1)


def test_npy(client):
    assert np.array_equal(np.load(io.BytesIO(post(client, format="npy").content)), SAMPLES)


def test_mat(client):
    variables = loadmat(io.BytesIO(post(client, format="mat").content), simplify_cells=True)
    assert np.array_equal(variables["samples"], SAMPLES)
    assert (variables["sample_count"], list(variables["names"])) == (COUNT, ["q1", "q2"])


@needs_octave
def test_mat_in_octave(client, tmp_path):
    (tmp_path / "w.mat").write_bytes(post(client, format="mat", **CODES).content)
    code = "load w.mat; disp([class(samples), mat2str(double(samples)), names{2}, num2str(1 / sample_count)])"
    assert octave(code, tmp_path).strip() == "int16[1 -2;3 -6;4 -8]q20.33333"


def test_csv(client):
    header, *rows = csv.reader(post(client, format="csv").text.splitlines())
    assert header == ["time", "q1", "q2"]
    assert np.array_equal(np.array(rows, dtype=float), np.column_stack([TIME, SAMPLES]))


@pytest.mark.parametrize(
    ("style", "text"),
    [
        ({"decimal": ",", "gain": 1}, "time;q1 (V);q2 (V)\n0;0,25;-0,5\n0,5;0,75;-1,5\n1;1;-2\n"),
        ({"delimiter": "\t", "header": False, "time_column": False}, "0.25\t-0.5\n0.75\t-1.5\n1\t-2\n"),
        (CODES, "time,q1 (code),q2 (code)\n0,1,-2\n0.5,3,-6\n1,4,-8\n"),
    ],
)
def test_csv_styles(client, style, text):
    assert post(client, format="csv", **{"sample_rate": 2, **style}).text == text


def test_a_file_has_its_summary_in_headers(client):
    document = post(client, PULL, sample_rate=3000).json()
    headers = post(client, PULL, sample_rate=3000, format="csv").headers
    assert (headers["X-Sample-Count"], headers["Content-Type"]) == ("4", "text/csv; charset=utf-8")
    assert float(headers["X-Cost"]) == document["cost"] > 1.01 * LEAST_WORK
    assert float(headers["X-Ideal-Cost"]) == pytest.approx(LEAST_WORK)
    assert float(headers["X-Ideal-Cost-KT"]) == pytest.approx(60.858754)
    assert json.loads(headers["X-Warnings"]) == document["warnings"] != []


def test_names_stay_text_in_a_spreadsheet_and_out_of_headers(client):
    names = ["Ω\r\nX-Evil: \x7f" + "字" * 150, "=1+1", " @SUM(A1)", "-2", 'a,"b";=3', "1-2"]
    model = {
        "kind": "lotka_volterra",
        "growth_rates": 1,
        "interactions": (-np.eye(6)).tolist(),
        "names": names,
    }
    problem = {"model": model, "method": "ramp", "target": {"control": 1}, "duration": 1}
    response = post(client, problem, sample_rate=2, format="csv", range=[0, 100], bits=8)
    header = next(csv.reader(io.StringIO(response.content.decode("utf-8-sig"))))
    assert header[2:] == ["'=1+1", "'@SUM(A1)", "'-2", 'a,"b";\'=3', "'1-2"]
    warnings = response.headers["X-Warnings"]
    assert warnings.isascii()
    assert warnings.isprintable()
    assert "Ω" in json.loads(warnings)[-1]["message"]


def test_an_error_comes_before_any_of_the_file(client):
    peaked = {**RAMPS, "method": {"kind": "given", "time": [0, 1, 2], "control": [0, 5, 0]}}
    document = problem_of(post(client, peaked, format="csv", range=[0, 4]))
    assert (document["code"], document["limits"]) == ("out_of_range", {"lower": 0, "upper": 4})


@pytest.mark.parametrize(
    ("style", "options"),
    [
        ({}, {}),
        ({"decimal": ",", "gain": -0.01, "offset": 2}, {"gain": "-0.01", "offset": "2"}),
        ({"decimal": ",", "header": False, "time_column": False}, {"sample_rate": "1e5"}),
        ({"delimiter": "\t", "header": False}, {}),
    ],
)
def test_a_csv_imports_back_as_the_staircase(client, style, options):
    written = post(client, PULL, sample_rate=1e5, format="csv", **style)
    imported = client.post(
        "/v1/imports/protocol",
        files={"protocol": written.content},
        data={"hold": "true", "start_control": "0", **options},
    )
    replayed = client.post(
        "/v1/protocols", json={"model": PULL["model"], "method": imported.json()["method"]}
    )
    assert replayed.json()["cost"] == pytest.approx(float(written.headers["X-Cost"]), rel=1e-9)

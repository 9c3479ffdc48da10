"""The imports through their forms and their commands, and on into the routes that take what they give."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from schemas.imports import CommunityOptions, RecordingOptions
from service.cli import app
from tests.support import gut
from tests.support.app import client_for, problem_of
from tests.support.sbml import document

COMMUNITY, PROTOCOL = "/v1/imports/lotka-volterra", "/v1/imports/protocol"
SBML = "/v1/imports/sbml"
EXAMPLES = Path(__file__).parents[2] / "examples"
TOGGLE = EXAMPLES / "toggle-switch.xml"
TABLE = b";a;b;growth\na;-1;0,5;1\nb;0;-2;3\n"


@pytest.fixture(scope="module")
def client():
    return client_for()


def test_an_imported_model_is_ready_to_use(client):
    model = client.post(COMMUNITY, files={"interactions": TABLE}).json()["model"]
    [equilibrium] = client.post("/v1/equilibria", json={"model": model}).json()["equilibria"]
    assert equilibrium["state"] == pytest.approx([1.75, 1.5])


@pytest.mark.parametrize("place", ["data", "params"])
def test_options_come_in_the_form_or_the_query(client, place):
    options = {"transpose": "true", "delimiter": "semicolon", "sheet": ""}
    files = {"interactions": TABLE, "growth_rates": ("", b"")}
    answer = client.post(COMMUNITY, files=files, **{place: options}).json()
    assert answer["model"]["interactions"] == [[-1, 0], [0.5, -2]]


@gut.needs_gut
def test_the_gut_files(client):
    files = {"interactions": gut.INTERACTIONS.read_bytes(), "growth_rates": gut.GROWTH.read_bytes()}
    assert client.post(COMMUNITY, files=files).json()["model"] == gut.gut_request()


@pytest.mark.parametrize(
    ("route", "sent", "remedy"),
    [
        (COMMUNITY, {"content": TABLE}, "-F interactions=@FILE"),
        (COMMUNITY, {"files": {"interactions": (None, "table.csv")}}, "-F interactions=@FILE"),
        (COMMUNITY, {"files": {"growth_rates": TABLE}}, "-F interactions=@FILE"),
        (COMMUNITY, {"files": {"interaction": TABLE}}, "Did you mean 'interactions'"),
        (COMMUNITY, {"files": [("interactions", TABLE)] * 2}, "sent twice"),
        (COMMUNITY, {"files": {"interactions": TABLE}, "data": {"transposed": "1"}}, "mean 'transpose'"),
        (COMMUNITY, {"content": b"x", "headers": {"Content-Type": "multipart/form-data"}}, "boundary"),
        (
            COMMUNITY,
            {"content": b"x", "headers": {"Content-Type": "multipart/form-data; boundary=b"}},
            "multipart",
        ),
        (PROTOCOL, {"files": {"protocol": b"0,0\n1,1"}, "data": {"gain": "0,5"}}, "decimal point"),
        (PROTOCOL, {"files": {"protocol": b"0,0\n1,1"}, "data": {"gain": "nan"}}, "finite"),
        (PROTOCOL, {"files": {"protocol": b"0,0\n1,1"}, "data": {"time_scale": "0"}}, "above 0"),
    ],
)
def test_a_wrong_form_says_what_to_send(client, route, sent, remedy):
    assert remedy in problem_of(client.post(route, **sent))["detail"]


def test_an_upload_past_the_body_limit():
    response = client_for(max_body_bytes=1000).post(PROTOCOL, files={"protocol": b"0,0\n" * 1000})
    assert problem_of(response, 413)["code"] == "too_large"


def test_the_toggle_switch_from_its_file_to_its_stable_states(client):
    answer = client.post(SBML, files={"sbml": TOGGLE.read_bytes()}, data={"controls": "IPTG"}).json()
    assert answer["model"]["drift"] == ["alpha1/(1 + V^beta) - U", "alpha2/(1 + U/(1 + IPTG)^eta) - V"]
    assert answer["start"] == {"state": [150, 0], "control": [0]}
    found = client.post("/v1/equilibria", json={"model": answer["model"]}).json()["equilibria"]
    # The roots of the two equations, by SciPy's fsolve.
    assert [each["state"][0] for each in found] == pytest.approx([0.332419, 155.763408], rel=1e-5)


def test_a_model_with_a_conserved_total_is_ready_to_use(client):
    data = document({"A": 3, "B": 0}, {"k": 2}, [("A -> B", "k*A"), ("B -> A", "B")])
    answer = client.post(SBML, files={"sbml": data}, data={"controls": "k"}).json()
    assert answer["derived"] == {"A": "total_A - B"}
    move = {"target": {"control": 5}, "duration": 1, "cost": "effort", "method": "ramp"}
    solved = client.post("/v1/protocols", json={"model": answer["model"], "start": answer["start"], **move})
    # B rests at 3k/(k + 1).
    assert [solved.json()[end]["state"] for end in ("start", "target")] == [[2], [pytest.approx(2.5)]]


def test_draws_in_many_files_give_an_ensemble_that_can_be_simulated(client):
    fits = [f",a,growth,susceptibility\na,-1,{rate},{effect}".encode() for rate, effect in ((1, -1), (3, -2))]
    answer = client.post(
        COMMUNITY, files=[("draws", fit) for fit in fits], data={"control_names": "drug"}
    ).json()
    assert answer["model"]["controls"] == [{"name": "drug", "susceptibilities": [-1.5]}]
    assert answer["ensemble"]["members"][1] == {
        "growth_rates": [3],
        "interactions": [[-1]],
        "controls": [{"name": "drug", "susceptibilities": [-2]}],
    }
    move = {"target": {"control": 0.5}, "duration": 1, "cost": "effort", "method": "ramp"}
    simulated = CliRunner().invoke(app, ["simulate", "-"], input=json.dumps(answer | move))
    assert [each["success_rate"] for each in json.loads(simulated.stdout)["points"][0]["members"]] == [1, 1]


def test_a_fault_in_one_of_many_files_names_it(client):
    files = [("draws", TABLE), ("draws", TABLE.replace(b"-2", b"NA"))]
    assert "In file 2 of `draws`: 'NA'" in problem_of(client.post(COMMUNITY, files=files))["detail"]


def test_a_waveform_saved_for_matlab_comes_back(client):
    pull = json.loads((EXAMPLES / "trap.json").read_text())
    output = {"sample_rate": 1e5, "gain": 0.01}
    files = {
        kind: client.post("/v1/waveforms", json=pull | {"output": output | {"format": kind}})
        for kind in ("csv", "mat")
    }
    table, arrays = (
        client.post(PROTOCOL, files={"protocol": each.content}).json() for each in files.values()
    )
    assert (arrays["columns"], arrays["method"]["control"]) == (table["columns"], table["method"]["control"])
    assert arrays["method"]["time"] == pytest.approx(table["method"]["time"])


@pytest.mark.parametrize(
    ("command", "options"), [("lotka-volterra", CommunityOptions), ("protocol", RecordingOptions)]
)
def test_the_commands_help_lists_every_option(command, options):
    shown = CliRunner().invoke(app, ["import", command, "--help"]).stdout
    assert [name for name in options.model_fields if name not in shown] == []


def test_a_folder_of_draws_on_the_command_line(tmp_path):
    for rate in (1, 3):
        (tmp_path / f"{rate}.csv").write_text(f",a,growth\na,-1,{rate}")
    answer = json.loads(
        CliRunner().invoke(app, ["import", "lotka-volterra", "--draws", str(tmp_path)]).stdout
    )
    assert [member["growth_rates"] for member in answer["ensemble"]["members"]] == [[1], [3]]


@pytest.mark.slow
def test_the_toggle_switch_from_its_file_to_a_success_rate_in_three_commands(tmp_path):
    model, move = tmp_path / "model.json", str(EXAMPLES / "toggle-move.json")
    model.write_text(CliRunner().invoke(app, ["import", "sbml", str(TOGGLE), "--controls", "IPTG"]).stdout)
    solved = json.loads(CliRunner().invoke(app, ["solve", str(model), move]).stdout)
    assert solved["cost"] == pytest.approx(28.0533, rel=1e-4)  # By CasADi's collocation.
    simulated = json.loads(CliRunner().invoke(app, ["simulate", str(model), move]).stdout)
    assert 0.5 < simulated["points"][0]["success_rate"] <= 1


@gut.needs_gut
def test_the_gut_files_with_clindamycin(client):
    drug = (gut.FOLDER / "stein2013_clindamycin.csv").read_bytes()
    files = {"interactions": gut.INTERACTIONS.read_bytes(), "growth_rates": gut.GROWTH.read_bytes()}
    answer = client.post(COMMUNITY, files=files | {"susceptibilities": drug}).json()
    [control] = answer["model"].pop("controls")
    assert answer["model"] == gut.gut_request()
    assert control["susceptibilities"] == [float(line.split(b",")[1]) for line in drug.split()[1:]]


FAULTS = gut.FOLDER.parent / "faults" / "files"
needs_faults = pytest.mark.skipif(not FAULTS.exists(), reason="the look-alikes of public files are not here")


@needs_faults
@pytest.mark.parametrize(
    ("name", "species", "controls"),
    [
        ("with-covariance.csv", 2, 0),
        ("mdsine.tsv", 2, 0),
        ("numeric-ids.csv", 3, 0),
        ("labels-below.csv", 2, 1),
        ("spanning-heading.csv", 3, 1),
        ("named-parameters.csv", 2, 0),
    ],
)
def test_look_alikes_of_public_fits(client, name, species, controls):
    model = client.post(COMMUNITY, files={"interactions": (FAULTS / name).read_bytes()}).json()["model"]
    assert (len(model["names"]), len(model.get("controls", []))) == (species, controls)
    assert model["interactions"][0][1] == (-0.01 if name == "numeric-ids.csv" else -1.1)


@needs_faults
@pytest.mark.parametrize(
    ("name", "options", "duration"),
    [
        ("headings-in-comment.txt", {}, 1),
        ("counter-first.txt", {"time_column": "3"}, 0.002),
        ("scope-two-channels.csv", {}, 0.003),
        ("scope-increment.csv", {}, 0.002),
        ("ramp.lvm", {}, 0.002),
        ("settings-above.txt", {}, 0.002),
        ("volt-heading.csv", {}, 0.001),
    ],
)
def test_look_alikes_of_public_recordings(client, name, options, duration):
    answer = client.post(PROTOCOL, files={"protocol": (FAULTS / name).read_bytes()}, data=options).json()
    assert answer["method"]["time"][-1] == duration

"""A program written against a release keeps working: additions pass, and all else fails."""

import copy
import json
import re
from pathlib import Path

import pytest

from service.app import create_app
from service.cli import app
from service.settings import Settings
from tests.release.contract import Comparison
from tests.release.surface import (
    EXPORTING,
    command_breaks,
    describe,
    describe_commands,
    exported_names,
    library_breaks,
    resolve,
)
from tests.support.documents import SHOWN_URL

RELEASE = Path(__file__).with_name("0.1.0")
LIBRARY, OPENAPI, COMMAND = (
    json.loads((RELEASE / f"{name}.json").read_text()) for name in ("library", "openapi", "command")
)
MANUAL = dict(
    re.findall(r"^## (\S+)\n\n```python\n(.*?)^```", (RELEASE / "manual.md").read_text("utf-8"), re.M | re.S)
)


def test_every_name_is_still_exported():
    released = {name for name in LIBRARY if name.partition(":")[0] in EXPORTING}
    assert released - set(exported_names()) == set()


@pytest.mark.parametrize("name", LIBRARY)
def test_calls_and_subclasses_still_fit(name):
    classes = {"Exception", *(each.partition(":")[2] for each in LIBRARY)}
    assert list(library_breaks(LIBRARY[name], describe(resolve(name)), name, classes)) == []


@pytest.mark.parametrize("page", ["architecture.md", "methods.md", "simulation.md"])
def test_the_manuals_python_runs_as_it_was_written(page):
    assert "assert" in MANUAL[page]
    exec(MANUAL[page], {"__name__": "manual"})


def test_the_manuals_client_runs_as_it_was_written(service_url, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(Path(__file__).parents[2] / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EQUISHIFT_URL", service_url)
    exec(MANUAL["clients.md"].replace(SHOWN_URL, service_url), {"__name__": "manual"})


def test_requests_stay_valid_and_answers_keep_their_fields():
    assert sorted(set(Comparison(OPENAPI, create_app().openapi()).breaks())) == []


def test_flags_and_variables_remain():
    assert list(command_breaks(COMMAND["commands"], describe_commands(app))) == []
    assert set(COMMAND["settings"]) <= set(Settings.model_fields)


@pytest.mark.parametrize(
    ("later", "is_break"),
    [
        (lambda a, b=1, c=2, *, d=3: None, False),
        (lambda a=0, b=1: None, False),
        (lambda a: None, True),
        (lambda b=1, a=0: None, True),
        (lambda a, c=2, b=1: None, True),
        (lambda a, *, b=1: None, True),
        (lambda a, b: None, True),
        (lambda a, b=1, *, c: None, True),
    ],
)
def test_what_counts_as_breaking_a_call(later, is_break):
    assert bool(list(library_breaks(describe(lambda a, b=1: None), describe(later), "f"))) == is_break


@pytest.mark.parametrize(
    ("schema", "change", "is_break"),
    [
        ("ProblemRequest", lambda s: s["properties"].update(new={"type": "number"}), False),
        ("ProblemRequest", lambda s: s["properties"]["arrival"]["enum"].append("new"), False),
        ("ProblemRequest", lambda s: s["properties"]["arrival"]["enum"].pop(), True),
        ("ProblemRequest", lambda s: s["properties"].pop("samples"), True),
        ("ProblemRequest", lambda s: s["required"].append("samples"), True),
        ("ProblemRequest", lambda s: s["properties"]["samples"]["anyOf"][0].update(minimum=3), True),
        ("ProblemRequest", lambda s: s["properties"]["samples"]["anyOf"][0].update(maximum=9), True),
        ("LimitsIn", lambda s: s["properties"]["slew"]["anyOf"].pop(0), True),
        ("ProtocolResponse", lambda s: s["properties"].update(new={"type": "number"}), False),
        ("ProtocolResponse", lambda s: s["properties"].pop("cost"), True),
        ("ProtocolResponse", lambda s: s["required"].remove("cost"), True),
        ("WarningOut", lambda s: s["properties"]["code"].update(type="integer"), True),
    ],
)
def test_what_counts_as_breaking_the_contract(schema, change, is_break):
    later = copy.deepcopy(OPENAPI)
    change(later["components"]["schemas"][schema])
    assert bool(list(Comparison(OPENAPI, later).breaks())) == is_break


def test_what_counts_as_breaking_a_command():
    later = copy.deepcopy(COMMAND["commands"])
    later["equishift serve"]["--new"] = later["equishift serve"].pop("--port") | {"required": True}
    assert len(list(command_breaks(COMMAND["commands"], later))) == 2

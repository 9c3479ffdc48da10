"""Write the snapshots of a release, from a checkout of it. They are never edited afterwards.

cd CHECKOUT && PYTHONPATH=.:clients/python/src python PATH/TO/record.py
"""

import ast
import json
import re
import tempfile
from pathlib import Path

from contract import without_prose
from surface import describe, describe_commands, exported_names, resolve

from equishift import __version__
from schemas import studies
from service.app import create_app
from service.cli import app
from service.settings import Settings
from tests.support.servers import RedisServer
from tests.support.stepping import Stepper
from workers import transitions

FOLDER = Path(__file__).with_name(__version__)
LOGISTIC = {"kind": "logistic", "growth_rate": 2, "crowding": 1}
MOVE = {"model": LOGISTIC, "target": {"control": 0.5}, "method": "ramp", "noise": {"diffusion": 1}}
SIMULATION = MOVE | {"duration": 1, "trials": 20_000}
ESCAPE = {"model": LOGISTIC, "controls": [0], "noise": {"diffusion": 1}}
SEARCH = MOVE | {"estimator": "fokker_planck", "min_success_rate": 0.95, "between": [0.5, 2]}
SWEEP = SIMULATION | {"seed": 3, "sweep": {"field": "duration", "values": [0.5, 1]}}
SCHEMAS = {
    "simulations": studies.SimulationRequest,
    "escape-times": studies.EscapeTimesRequest,
    "durations": studies.DurationsRequest,
}


def python_in_the_manual():
    pages = {page.name: page.read_text() for page in [Path("README.md"), *sorted(Path("docs").glob("*.md"))]}
    blocks = {name: re.findall(r"^```python\n(.*?)^```", text, re.M | re.S) for name, text in pages.items()}
    return {name: "".join(found) for name, found in blocks.items() if found}


def imported_names(programs):
    nodes = [node for program in programs for node in ast.walk(ast.parse(program))]
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and "equishift" in node.module]
    return [f"{node.module}:{each.name}" for node in imports for each in node.names]


def study(route, request):
    return studies.study_of(SCHEMAS[route](**request))


def in_two_shards():
    request = SIMULATION | {"seed": 4, "trials": 10**5}
    while study("simulations", request).next_points([])[0].plan().shards < 2:
        request["trials"] += 10**5
    return request


def fill(store):
    """Run each job up to the step named, and return its id, request and, from no sampling, its answer."""
    jobs = {}
    for name, route, request, until in [
        ("finished simulation", "simulations", SIMULATION, None),
        ("finished escape times", "escape-times", ESCAPE, None),
        ("finished search", "durations", SEARCH | {"min_success_rate": 0.9}, None),
        ("cancelled", "simulations", SIMULATION | {"seed": 1}, "round-0-0"),
        ("queued simulation", "simulations", SIMULATION | {"seed": 2, "estimator": "splitting"}, "round-0-0"),
        ("queued escape times", "escape-times", ESCAPE | {"controls": [0.5]}, "round-0-0"),
        ("queued search", "durations", SEARCH, "round-0-0"),
        ("half a sweep", "simulations", SWEEP, "plan-1-0"),
        ("half its shards", "simulations", in_two_shards(), "shard-0-1"),
    ]:
        built = study(route, request)
        job_id = transitions.submit(store.redis, built, built.check(), 30 * 86400, 100)
        store.run_until(job_id, until)
        if name == "cancelled":
            transitions.cancel(store.redis, job_id)
        jobs[name] = {"id": job_id, "route": route, "request": request}
        if route == "durations":
            jobs[name]["duration"] = studies.run_study(built)["duration"]
            continue
        field = "mean_time" if route == "escape-times" else "failure_probability"
        exact = built if field == "mean_time" else study(route, request | {"estimator": "fokker_planck"})
        jobs[name][field] = [point[field] for point in studies.run_study(exact)["points"]]
    return jobs


def dump(redis):
    """Return every key but the leases, by type. Bytes are written as Latin-1."""
    readers = {
        "string": lambda key: redis.get(key).decode("latin-1"),
        "hash": lambda key: {k.decode(): v.decode("latin-1") for k, v in redis.hgetall(key).items()},
        "list": lambda key: [each.decode() for each in redis.lrange(key, 0, -1)],
        "set": lambda key: sorted(each.decode() for each in redis.smembers(key)),
        "zset": lambda key: {k.decode(): score for k, score in redis.zrange(key, 0, -1, withscores=True)},
    }
    keys = {kind: {} for kind in readers}
    for key in sorted(each.decode() for each in redis.scan_iter()):
        if not key.startswith("equishift:workers:"):
            kind = redis.type(key).decode()
            keys[kind][key] = readers[kind](key)
    return keys


def write(name, document):
    """Write one line for each entry of a dictionary of dictionaries."""

    def lines(node, depth):
        if not (depth and isinstance(node, dict) and node):
            return json.dumps(node, ensure_ascii=True)
        return "{\n" + ",\n".join(f"{json.dumps(k)}: {lines(v, depth - 1)}" for k, v in node.items()) + "\n}"

    (FOLDER / f"{name}.json").write_text(lines(document, 3 if name in ("store", "openapi") else 2) + "\n")


def main():
    FOLDER.mkdir(exist_ok=True)
    manual = python_in_the_manual()
    pages = "".join(f"\n## {page}\n\n```python\n{code}```\n" for page, code in manual.items())
    (FOLDER / "manual.md").write_text(f"# The Python in the manual of {__version__}\n{pages}")
    programs = [*manual.values(), *(path.read_text() for path in Path("examples").glob("*.py"))]
    names = sorted({*exported_names(), *imported_names(programs)})
    write("library", {name: describe(resolve(name)) for name in names})
    write("openapi", without_prose(create_app().openapi()))
    write("command", {"commands": describe_commands(app), "settings": list(Settings.model_fields)})
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder) as server:
        write("store", {"jobs": fill(Stepper(server.client, workers=1)), "keys": dump(server.client)})


if __name__ == "__main__":
    main()

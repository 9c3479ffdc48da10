"""The command `equishift design`. Numerics are imported only once it runs, so that `--help` is quick."""

from collections.abc import Iterator
from typing import Any

from service.cli.console import readable_errors, report
from service.cli.files import ProblemFiles, fields_for, print_json, read_problem
from service.cli.plot import PlotFile, picture_format, write_picture
from service.cli.simulate import ApiKey, CaFile, Url, describe_risk, run_request


def design(
    problem: ProblemFiles,
    url: Url = None,
    api_key: ApiKey = None,
    ca_file: CaFile = None,
    plot: PlotFile = None,
) -> None:
    """Print a protocol designed under noise, and its check, as the result of /v1/designs.

    It takes any number of coordinates, and an `ensemble`. The method is `stochastic` unless another is named.
    """
    from schemas.studies import DesignRequest

    with readable_errors():
        picture_format(plot)
        fields = read_problem(problem)
        # A sweep must be refused, not dropped.
        fields = fields_for(DesignRequest, fields) | {
            name: fields[name] for name in ("sweep",) if fields.get(name)
        }
        result = run_request("designs", DesignRequest, fields, url, api_key, ca_file)
        write_picture(plot, "designs", fields, result)
    print_json(result)
    for warning in result["warnings"]:
        report(f"warning ({warning['code']})", warning["message"])
    for label, line in _summary(result):
        report(label, line)


def _summary(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    check = result["check"]
    yield (
        "design",
        describe_risk(check | {"mean_cost": None} if check["mean_cost"] == check["cost"] else check),
    )
    for name, label in ("noise_free", "noise-free optimum"), ("ramp", "ramp"):
        if (baseline := result[name]) and not baseline["error"]:
            yield label, describe_risk(baseline | {"cost": baseline["mean_cost"], "mean_cost": None})

"""The command `equishift simulate`, and what all commands that run a study share.

Numerics are imported only once a command runs, so that `--help` is quick.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.cli.console import readable_errors, report
from service.cli.files import ProblemFiles, fields_for, print_json, read_problem
from service.cli.plot import PlotFile, picture_format, write_picture

if TYPE_CHECKING:
    from equishift_client import Client, Job
    from equishift_client.client import Route
    from schemas.studies import QueuedRequest

Url = Annotated[
    str | None,
    typer.Option(envvar="EQUISHIFT_URL", help="Queue it at this service instead of running it here."),
]
ApiKey = Annotated[str | None, typer.Option(envvar="EQUISHIFT_API_KEY", help="The service's key.")]
CaFile = Annotated[
    Path | None,
    typer.Option(
        envvar="EQUISHIFT_CA_FILE", help="Trust the service by this PEM certificate, or this authority's."
    ),
]


def simulate(
    problem: ProblemFiles,
    url: Url = None,
    api_key: ApiKey = None,
    ca_file: CaFile = None,
    plot: PlotFile = None,
) -> None:
    """Print a protocol's success rate under noise, as the result of /v1/simulations.

    A problem with `min_success_rate` searches for the duration, and one with `controls` finds escape times.
    """
    from schemas.studies import DurationsRequest, EscapeTimesRequest, SimulationRequest

    requests: dict[Route, type[QueuedRequest]] = {
        "simulations": SimulationRequest,
        "durations": DurationsRequest,
        "escape-times": EscapeTimesRequest,
    }
    with readable_errors():
        picture_format(plot)
        fields = read_problem(problem)
        route = _route(fields)
        # A sweep or an ensemble that the study cannot do must be refused, not dropped.
        kept = {name: fields[name] for name in ("sweep", "ensemble") if fields.get(name)}
        fields = fields_for(requests[route], fields) | kept
        result = run_request(route, requests[route], fields, url, api_key, ca_file)
        write_picture(plot, route, fields, result)
    print_json(result)
    for warning in result["warnings"]:
        report(f"warning ({warning['code']})", warning["message"])
    for label, line in _summary(route, fields, result):
        report(label, line)


def run_request(
    route: "Route",
    request_type: "type[QueuedRequest]",
    fields: dict[str, Any],
    url: str | None,
    api_key: str | None,
    ca_file: Path | None,
) -> dict[str, Any]:
    """Return a queued request's result, from the service at `url` or else from this process."""
    import equishift_client
    from schemas.errors import error_from, validate
    from schemas.studies import run_study, study_of

    with _progress_bar("Designing" if route == "designs" else "Simulating") as on_progress:
        if not url:
            return run_study(study_of(validate(request_type, fields)), on_progress)
        try:
            with equishift_client.Client(url, api_key, ca_file=ca_file) as client:
                return _wait(client, client.submit(fields, route), on_progress)
        except equishift_client.EquishiftError as error:
            raise error_from(error.document) from None


def _route(fields: dict[str, Any]) -> "Route":
    if fields.keys() & {"min_success_rate", "between"}:
        return "durations"
    return "escape-times" if "controls" in fields else "simulations"


@contextmanager
def _progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal, and keep it out of logs."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)


def _wait(client: "Client", job: "Job", on_progress: Callable[[float], None]) -> dict[str, Any]:
    try:
        return client.wait(job, progress=lambda seen: on_progress(seen.progress))
    except KeyboardInterrupt:
        # Others may be waiting for the same job, so it is not cancelled.
        report("interrupted", f"The job {job.id} goes on. Run this command again to wait for it.")
        raise


def _summary(route: "Route", fields: dict[str, Any], result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the answer in a line or a few, for someone who is watching."""
    if route == "durations":
        for name in ("cheapest", "safest"):
            if point := result[name]:
                yield f"{name} duration {point['duration']:.6g}", describe_risk(point)
        return
    for index, point in enumerate(result["points"]):
        if route == "escape-times":
            label, describe = f"controls[{index}]", _mean_time
        else:
            swept = fields.get("sweep")
            label, describe = f"{swept['field']} = {point['value']:g}" if swept else "result", describe_risk
        yield label, point["error"]["detail"] if point["error"] else describe(point)
        if (work := point.get("work")) and work.get("free_energy_kt") is not None:
            low, high = work["free_energy_interval_kt"]
            yield "free energy", f"{work['free_energy_kt']:.4g} kT ({low:.4g} to {high:.4g})"


def describe_risk(point: dict[str, Any]) -> str:
    """Return a point's success rate, its interval and its cost in one line."""
    low, high = point["failure_interval"]
    # Six digits would show a failure probability of 1e-9 as certain success.
    digits = 6 if point["failure_probability"] > 1e-5 else 15
    costs = {"cost": point.get("cost"), "mean cost": point.get("mean_cost")}
    return (
        f"success rate {point['success_rate']:.{digits}g}, failure probability "
        f"{point['failure_probability']:.3g} ({low:.3g} to {high:.3g})"
    ) + "".join(f", {name} {cost:.6g}" for name, cost in costs.items() if cost is not None)


def _mean_time(point: dict[str, Any]) -> str:
    return (
        "no mean time: see the warnings"
        if point["mean_time"] is None
        else f"mean time {point['mean_time']:.6g}"
    )

"""The command `equishift simulate`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

import equishift_client
from equishift_client.client import Route
from schemas.errors import error_from, validate
from schemas.studies import (
    DurationsRequest,
    EscapeTimesRequest,
    QueuedRequest,
    SimulationRequest,
    run_study,
    study_of,
)
from service.cli.console import readable_errors, report
from service.cli.files import ProblemFiles, fields_for, print_json, read_problem

OnProgress = Callable[[float], None]

_REQUESTS: dict[Route, type[QueuedRequest]] = {
    "simulations": SimulationRequest,
    "durations": DurationsRequest,
    "escape-times": EscapeTimesRequest,
}


def simulate(
    problem: ProblemFiles,
    url: Annotated[
        str | None,
        typer.Option(envvar="EQUISHIFT_URL", help="Queue it at this service instead of running it here."),
    ] = None,
    api_key: Annotated[
        str | None, typer.Option(envvar="EQUISHIFT_API_KEY", help="The service's key.")
    ] = None,
) -> None:
    """Print a protocol's success rate under noise, as the result of /v1/simulations.

    A problem with `min_success_rate` searches for the duration, and one with `controls` finds escape times.
    """
    with readable_errors():
        fields = read_problem(problem)
        route = _route(fields)
        # A sweep that the study cannot do must be refused, not dropped.
        sweep = {"sweep": fields["sweep"]} if fields.get("sweep") else {}
        fields = fields_for(_REQUESTS[route], fields) | sweep
        with _progress_bar() as on_progress:
            if url:
                result = _run_remotely(url, api_key, route, fields, on_progress)
            else:
                result = run_study(study_of(validate(_REQUESTS[route], fields)), on_progress)
    print_json(result)
    for warning in result["warnings"]:
        report(f"warning ({warning['code']})", warning["message"])
    for label, line in _summary(route, fields, result):
        report(label, line)


def _route(fields: dict[str, Any]) -> Route:
    if fields.keys() & {"min_success_rate", "between"}:
        return "durations"
    return "escape-times" if "controls" in fields else "simulations"


@contextmanager
def _progress_bar() -> Iterator[OnProgress]:
    """Show a bar on a terminal, and keep it out of logs."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Simulating", total=1)
        yield lambda share: bar.update(task, completed=share)


def _run_remotely(
    url: str, api_key: str | None, route: Route, fields: dict[str, Any], on_progress: OnProgress
) -> dict[str, Any]:
    job = None
    try:
        with equishift_client.Client(url, api_key) as client:
            job = client.submit(fields, route)
            return client.wait(job, progress=lambda seen: on_progress(seen.progress))
    except equishift_client.EquishiftError as error:
        raise error_from(error.document) from None
    except KeyboardInterrupt:
        if job:  # Others may be waiting for the same job, so it is not cancelled.
            report("interrupted", f"The job {job.id} goes on. Run this command again to wait for it.")
        raise


def _summary(route: Route, fields: dict[str, Any], result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the answer in a line or a few, for someone who is watching."""
    if route == "durations":
        for name in ("cheapest", "safest"):
            if point := result[name]:
                yield f"{name} duration {point['duration']:.6g}", _risk(point)
        return
    for index, point in enumerate(result["points"]):
        if route == "escape-times":
            label, describe = f"controls[{index}]", _mean_time
        else:
            swept = fields.get("sweep")
            label, describe = f"{swept['field']} = {point['value']:g}" if swept else "result", _risk
        yield label, point["error"]["detail"] if point["error"] else describe(point)


def _risk(point: dict[str, Any]) -> str:
    low, high = point["failure_interval"]
    # Six digits would show a failure probability of 1e-9 as certain success.
    digits = 6 if point["failure_probability"] > 1e-5 else 15
    return (
        f"success rate {point['success_rate']:.{digits}g}, failure probability "
        f"{point['failure_probability']:.3g} ({low:.3g} to {high:.3g})"
    )


def _mean_time(point: dict[str, Any]) -> str:
    return (
        "no mean time: see the warnings"
        if point["mean_time"] is None
        else f"mean time {point['mean_time']:.6g}"
    )

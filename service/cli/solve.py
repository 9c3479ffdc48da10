"""The command `equishift solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from service.cli.console import readable_errors, report
from service.cli.files import ProblemFiles, fields_for, print_json, read_problem, write_file
from service.cli.plot import PlotFile, picture_format, write_solution

if TYPE_CHECKING:
    from equishift.protocols.solve import Solution
    from schemas.waveforms import WaveformRequest, WaveformSummary


def _device_option(text: str, *names: str, metavar: str | None = None) -> Any:
    panel = "Waveform (each overrides the same field of the problem's `output`)"
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def solve(
    problem: ProblemFiles,
    plot: PlotFile = None,
    waveform: Annotated[
        Path | None,
        typer.Option(
            help="Write a device's samples (.csv, .npy, .mat or .json), and print only their summary."
        ),
    ] = None,
    sample_rate: Annotated[float | None, _device_option("In Hz, for a trap.")] = None,
    gain: Annotated[float | None, _device_option("Volts for one unit of control.")] = None,
    offset: Annotated[float | None, _device_option("Volts at a control of 0.")] = None,
    range_: Annotated[
        tuple[float, float] | None,
        _device_option("The device's range in volts.", "--range", metavar="LOW HIGH"),
    ] = None,
    bits: Annotated[int | None, _device_option("The device's resolution.")] = None,
    pad_to: Annotated[int | None, _device_option("Repeat the last sample up to this many.")] = None,
    pad_multiple: Annotated[int | None, _device_option("The same, up to a multiple of this.")] = None,
) -> None:
    """Print what /v1/protocols would answer, with no server."""
    from schemas.errors import validate
    from schemas.problems import ProblemRequest
    from schemas.protocols import ProtocolResponse

    flags = {
        "sample_rate": sample_rate,
        "gain": gain,
        "offset": offset,
        "range": range_ and [*range_],
        "bits": bits,
        "pad_to": pad_to,
        "pad_multiple": pad_multiple,
    }
    output = {name: value for name, value in flags.items() if value is not None}
    if output and not waveform:
        raise typer.BadParameter("Name the file for the samples with --waveform FILE.")
    with readable_errors():
        picture_format(plot)
        fields = read_problem(problem)
        request: ProblemRequest
        answer: ProtocolResponse | WaveformSummary
        if waveform:
            request = _waveform_request(fields, output, waveform)
            solution, answer = _write_waveform(request, waveform)
        else:
            request = validate(ProblemRequest, fields_for(ProblemRequest, fields))
            solution = request.solve()
            answer = ProtocolResponse.of(solution)
        write_solution(plot, fields, solution)
    print_json(answer)
    for warning in answer.warnings:
        report(f"warning ({warning.code})", warning.message)


def _waveform_request(fields: dict[str, Any], flags: dict[str, Any], path: Path) -> "WaveformRequest":
    from equishift.errors import InvalidRequestError
    from schemas.errors import validate
    from schemas.waveforms import CSV_OPTIONS, Format, WaveformRequest

    output = fields.get("output", {})
    if isinstance(output, dict):
        suffix = path.suffix[1:].lower()
        if suffix in get_args(Format):
            output = {
                name: value for name, value in output.items() if suffix == "csv" or name not in CSV_OPTIONS
            }
            output["format"] = suffix
        elif "format" not in output:
            raise InvalidRequestError(f"End {path} with .csv, .npy, .mat or .json, or set `output.format`.")
        output = {**output, **flags}
        if "sample_rate" not in output:
            raise InvalidRequestError(
                "The device's rate is missing. Give --sample-rate, or `output.sample_rate`."
            )
    return validate(WaveformRequest, {**fields_for(WaveformRequest, fields), "output": output})


def _write_waveform(request: "WaveformRequest", path: Path) -> "tuple[Solution, WaveformSummary]":
    from schemas.waveforms import WaveformSummary

    waveform = request.waveform()
    write_file(path, request.file(waveform))
    return waveform.solution, WaveformSummary.of(waveform)

"""The commands `equishift import sbml`, `equishift import lotka-volterra` and `equishift import protocol`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from service.cli.console import readable_errors, report
from service.cli.files import print_json

app = typer.Typer(no_args_is_help=True, help="Print a model's or a recording's file as part of a problem.")

Options = Annotated[
    list[str] | None,
    typer.Option("--option", "-o", metavar="NAME=VALUE", help="An option of the import. Repeat it for more."),
]

# Written out, since the schemas that define them load the numerics.
_TABLE_OPTIONS = "encoding, delimiter, decimal, sheet, skip_rows"
_COMMUNITY_OPTIONS = (
    "transpose, growth_column, growth_sheet, value_column, susceptibility_columns, control_names, members, "
    "seed"
)
_RECORDING_OPTIONS = (
    "time_column, columns, time_scale, sample_rate, gain, offset, hold, start_control, end_control, transpose"
)
_LISTING = "The names for --option, which the manual's page on imports describes: {}, {}."


@app.command()
def sbml(
    sbml: Annotated[Path, typer.Argument(help="A model of Level 2 or 3.")],
    controls: Annotated[
        list[str] | None,
        typer.Option(
            "--controls",
            metavar="ID,...",
            help="The ids or names of the parameters and constant species that you set, such as an inducer.",
        ),
    ] = None,
    option: Options = None,
) -> None:
    """Print an SBML model as formulas, with its initial values as the start."""
    from schemas.errors import validate
    from schemas.imports import SbmlOptions

    fields = _fields(option) | ({"controls": ",".join(controls)} if controls else {})
    with readable_errors():
        _print(validate(SbmlOptions, fields).read(_read(sbml)))


@app.command(epilog=_LISTING.format(_COMMUNITY_OPTIONS, _TABLE_OPTIONS))
def lotka_volterra(
    interactions: Annotated[
        Path | None, typer.Argument(help="A square table, an edge list or named parameters.")
    ] = None,
    growth_rates: Annotated[
        Path | None, typer.Argument(help="If the first table does not hold them.")
    ] = None,
    option: Options = None,
    susceptibilities: Annotated[
        Path | None, typer.Option(help="A row for each species, and a column for each control.")
    ] = None,
    covariance: Annotated[Path | None, typer.Option(help="That of the parameters, for an ensemble.")] = None,
    draws: Annotated[
        list[Path] | None,
        typer.Option(help="A file of posterior draws, or a folder of them. Repeat it for more."),
    ] = None,
) -> None:
    """Print the model in a fit's tables. Rows are the affected species, unless transpose=true."""
    from schemas.errors import validate
    from schemas.imports import CommunityOptions

    if not (interactions or draws):
        raise typer.BadParameter("Name the file of the interactions, or give --draws.")
    with readable_errors():
        options = validate(CommunityOptions, _fields(option))
        files = [
            _read(path) if path else None
            for path in (interactions, growth_rates, susceptibilities, covariance)
        ]
        drawn = [_read(file) for path in draws or [] for file in _files_in(path)]
        _print(options.read(files[0], files[1], files[2], files[3], drawn))


@app.command(epilog=_LISTING.format(_RECORDING_OPTIONS, _TABLE_OPTIONS))
def protocol(
    protocol: Annotated[Path, typer.Argument(help="Times and controls, or an instrument's export.")],
    option: Options = None,
) -> None:
    """Print a recorded protocol as the method `given`."""
    from schemas.errors import validate
    from schemas.imports import RecordingOptions

    with readable_errors():
        _print(validate(RecordingOptions, _fields(option)).read(_read(protocol)))


def _fields(options: list[str] | None) -> dict[str, str]:
    for option in options or []:
        if "=" not in option:
            raise typer.BadParameter(f"Write {option!r} as NAME=VALUE, such as transpose=true.")
    return dict(option.split("=", 1) for option in options or [])


def _files_in(path: Path) -> list[Path]:
    """Return a folder's visible files in order of name, or else the path itself."""
    return sorted(file for file in path.glob("[!.]*") if file.is_file()) or [path]


def _read(path: Path) -> bytes:
    from equishift.errors import InvalidRequestError
    from equishift.imports import MAX_FILE_BYTES

    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InvalidRequestError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _print(response: Any) -> None:
    print_json(response)
    for warning in response.warnings:
        report(f"warning ({warning.code})", warning.message)

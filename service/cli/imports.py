"""The commands `equishift import lotka-volterra` and `equishift import protocol`."""

from pathlib import Path
from typing import Annotated

import typer

from equishift.errors import InvalidRequestError
from equishift.imports import MAX_FILE_BYTES
from schemas.errors import validate
from schemas.imports import CommunityOptions, CommunityResponse, RecordingOptions, RecordingResponse
from service.cli.console import readable_errors, report
from service.cli.files import print_json

app = typer.Typer(
    no_args_is_help=True, help="Print a CSV, TSV or xlsx table as part of a problem, with no server."
)

Options = Annotated[
    list[str] | None,
    typer.Option("--option", "-o", metavar="NAME=VALUE", help="An option of the import. Repeat it for more."),
]


def _listing(options: type[CommunityOptions | RecordingOptions]) -> str:
    described = (f"{name}: {field.description}" for name, field in options.model_fields.items())
    return "\n\n".join(["The names for --option:", *described])


@app.command(epilog=_listing(CommunityOptions))
def lotka_volterra(
    interactions: Annotated[Path, typer.Argument(help="A square table, or an edge list.")],
    growth_rates: Annotated[
        Path | None, typer.Argument(help="If the first table does not hold them.")
    ] = None,
    option: Options = None,
) -> None:
    """Print the model in a fit's tables. Rows are the affected species, unless transpose=true."""
    with readable_errors():
        options = validate(CommunityOptions, _fields(option))
        _print(options.read(_read(interactions), _read(growth_rates) if growth_rates else None))


@app.command(epilog=_listing(RecordingOptions))
def protocol(
    protocol: Annotated[Path, typer.Argument(help="A column of times, and one for each control.")],
    option: Options = None,
) -> None:
    """Print a recorded protocol as the method `given`."""
    with readable_errors():
        _print(validate(RecordingOptions, _fields(option)).read(_read(protocol)))


def _fields(options: list[str] | None) -> dict[str, str]:
    for option in options or []:
        if "=" not in option:
            raise typer.BadParameter(f"Write {option!r} as NAME=VALUE, such as transpose=true.")
    return dict(option.split("=", 1) for option in options or [])


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InvalidRequestError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _print(response: CommunityResponse | RecordingResponse) -> None:
    print_json(response)
    for warning in response.warnings:
        report(f"warning ({warning.code})", warning.message)

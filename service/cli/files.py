"""The files that commands read and write."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import BaseModel

from equishift.errors import InvalidRequestError
from schemas.base import encode
from schemas.imports import CommunityResponse, RecordingResponse
from schemas.studies import DurationsRequest, EscapeTimesRequest, SimulationRequest
from schemas.waveforms import WaveformRequest
from service.cli.console import read_json

ProblemFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="PROBLEM.json...",
        help="A problem as JSON; - reads standard input. Later files add or replace fields.",
    ),
]

_DOCUMENTS: tuple[type[BaseModel], ...] = (
    WaveformRequest,
    SimulationRequest,
    DurationsRequest,
    EscapeTimesRequest,
    CommunityResponse,
    RecordingResponse,
)


def read_problem(paths: Sequence[Path]) -> dict[str, Any]:
    """Return the fields of all the files, so that an imported model can stay in a file of its own."""
    problem: dict[str, Any] = {}
    for path in paths:
        try:
            document = read_json(path)
        except InvalidRequestError as error:
            detail = error.detail if str(path) in error.detail else f"{path}: {error.detail}"
            raise InvalidRequestError(detail, error.pointer, **error.facts) from None
        if not isinstance(document, dict):
            raise InvalidRequestError(f'{path} holds no JSON object. Write it as {{"model": …, …}}.')
        problem.update(document)
    return problem


def fields_for(request: type[BaseModel], problem: dict[str, Any]) -> dict[str, Any]:
    """Drop the fields that only other commands use, so that one file serves them all. Unknown ones stay."""
    foreign = {name for each in _DOCUMENTS for name in each.model_fields} - set(request.model_fields)
    return {name: value for name, value in problem.items() if name not in foreign}


def print_json(document: Any) -> None:
    sys.stdout.buffer.write(encode(document) + b"\n")
    sys.stdout.buffer.flush()


def write_file(path: Path, pieces: Iterable[bytes]) -> None:
    """Write a file that appears only once it is whole: an instrument must never load half a waveform."""
    is_special = path.exists() and not path.is_file()  # Such as a pipe, which cannot be replaced.
    partial = path if is_special else path.with_name(path.name + ".part")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        if not is_special:
            partial.replace(path.resolve())
    except OSError as error:
        raise InvalidRequestError(f"Cannot write {path}: {error.strerror}. Check the path.") from None
    finally:
        if not is_special and partial.is_file():
            partial.unlink()

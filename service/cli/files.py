"""The files that commands read and write."""

import errno
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.cli.console import read_json

if TYPE_CHECKING:
    from pydantic import BaseModel

ProblemFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="PROBLEM.json...",
        help="A problem as JSON; - reads standard input. Later files add or replace fields.",
    ),
]


def read_problem(paths: Sequence[Path]) -> dict[str, Any]:
    """Return the fields of all the files, so that an imported model can stay in a file of its own."""
    from equishift.errors import InvalidRequestError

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


def fields_for(request: "type[BaseModel]", problem: dict[str, Any]) -> dict[str, Any]:
    """Drop the fields that only other commands use, so that one file serves them all. Unknown ones stay."""
    from schemas.imports import CommunityResponse, RecordingResponse, SbmlResponse
    from schemas.studies import DurationsRequest, EscapeTimesRequest, SimulationRequest
    from schemas.waveforms import WaveformRequest

    requests = (WaveformRequest, SimulationRequest, DurationsRequest, EscapeTimesRequest)
    documents: list[type[BaseModel]] = [*requests, CommunityResponse, RecordingResponse, SbmlResponse]
    foreign = {name for each in documents for name in each.model_fields} - set(request.model_fields)
    return {name: value for name, value in problem.items() if name not in foreign}


def print_json(document: Any) -> None:
    from schemas.base import encode

    if sys.stdout is None:
        raise OSError(errno.EBADF, "standard output is closed")
    sys.stdout.buffer.write(encode(document) + b"\n")
    sys.stdout.buffer.flush()


def write_file(path: Path, pieces: Iterable[bytes]) -> None:
    """Write a file that appears only once it is whole: an instrument must never load half a waveform."""
    from equishift.errors import InvalidRequestError

    is_special = path.exists() and not path.is_file()  # Such as a pipe, which cannot be replaced.
    partial = path if is_special else path.with_name(path.name + ".part")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        if not is_special:
            partial.replace(path.resolve())
    except OSError as error:
        remedy = "Make room there" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Check the path"
        raise InvalidRequestError(f"Cannot write {path}: {error.strerror}. {remedy}.") from None
    finally:
        if not is_special and partial.is_file():
            partial.unlink()

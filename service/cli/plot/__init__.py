"""The option `--plot`: a picture of what a command prints. Matplotlib is loaded only to draw one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.cli.files import write_file

if TYPE_CHECKING:
    from equishift.protocols.solve import Solution

PlotFile = Annotated[Path | None, typer.Option(help="Draw the answer: .png, .svg or .pdf.")]

_FORMATS = ("png", "svg", "pdf")


def picture_format(path: Path | None) -> str | None:
    """Return the format that a file's name asks for. Call it first, so that no long run is wasted."""
    from equishift.errors import InvalidRequestError

    if path is None:
        return None
    if (kind := path.suffix[1:].lower()) not in _FORMATS:
        raise InvalidRequestError(f"End {path} with .png, .svg or .pdf.")
    if not path.parent.is_dir():
        raise InvalidRequestError(f"Cannot write {path}: there is no such folder. Check the path.")
    return kind


def write_picture(path: Path | None, route: str, request: dict[str, Any], answer: dict[str, Any]) -> None:
    """Draw what `route` answered to `request`, both as JSON spells them. Without a path, do nothing."""
    if path is None:
        return
    from service.cli.plot.pictures import PICTURES
    from service.cli.plot.sheet import rendered

    write_file(path, [rendered(lambda: PICTURES[route](request, answer), picture_format(path))])


def write_solution(path: Path | None, request: dict[str, Any], solution: "Solution") -> None:
    """Draw a protocol that was solved in this process."""
    import json

    from schemas.base import encode
    from schemas.protocols import ProtocolResponse

    if path is not None:
        write_picture(path, "protocols", request, json.loads(encode(ProtocolResponse.of(solution))))

"""What every command does the same way: read a JSON file, and report an error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer


def read_json(path: Path) -> Any:
    """Return the document in a file, or on standard input for the path -."""
    from equishift.errors import InvalidRequestError
    from schemas.json_text import parse_json

    try:
        return parse_json(sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes())
    except OSError as error:
        raise InvalidRequestError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def report(label: str, message: str) -> None:
    """Write a line to standard error, with any control characters in users' text made visible."""
    shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in message)
    typer.echo(f"{label}: {shown}", err=True)


@contextmanager
def readable_errors() -> Iterator[None]:
    """Turn a refusal into a readable line, its facts, and the exit status 1."""
    from equishift.errors import EquishiftError
    from schemas.base import encode

    try:
        yield
    except EquishiftError as error:
        if error.code == "needs_queue" and "/v1/designs" not in error.detail:
            error.detail += " Run `equishift design` on the same problem."
        names_field = error.pointer and not error.detail.startswith(error.pointer)
        report(f"error ({error.code})", f"{error.pointer}: {error.detail}" if names_field else error.detail)
        for name, fact in error.facts.items():
            if name not in ("errors", "position"):  # the detail has these already
                report(name, encode(fact).decode())
        raise typer.Exit(1) from None

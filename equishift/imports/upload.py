"""A user's file, what they say about its form, and the limits on its size."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from equishift.errors import InvalidRequestError, Notice, TooLargeError

MAX_FILE_BYTES = 16 * 2**20
MAX_UNPACKED_BYTES = 48 * 2**20
MAX_LINES = 250_000
MAX_CELLS = 1_000_000
MAX_CELL_LENGTH = 2000


class Row(NamedTuple):
    """The cells on one line of a file. Only workbooks and arrays have cells that are numbers already."""

    line: int
    cells: Sequence[str | float]

    @property
    def texts(self) -> list[str]:
        return list(map(as_text, self.cells))


@dataclass(frozen=True)
class Dialect:
    """How a file is written. What is left out is worked out from the file.

    Attributes
    ----------
    encoding
        The name of the text's encoding, such as "cp1250".
    delimiter
        The character between cells. A blank stands for any run of blanks.
    decimal
        The decimal mark.
    skip_rows
        How many lines at the top to pass over unread, empty ones included.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    skip_rows: int = 0


@dataclass(frozen=True, eq=False)
class Upload:
    """A file to import.

    Attributes
    ----------
    role
        What messages call the file, and the field that their pointers name.
    data
        Its bytes. The format is told from them, never from a name.
    dialect
        How it is written, where the file does not show it.
    number
        Its place, from 1, among several files of one role.
    """

    role: str
    data: bytes
    dialect: Dialect = field(default_factory=Dialect)
    number: int | None = None

    def error(self, detail: str) -> InvalidRequestError:
        return InvalidRequestError(self._about(detail), f"/{self.role}")

    def too_large(self, detail: str) -> TooLargeError:
        return TooLargeError(self._about(detail), f"/{self.role}")

    def notice(self, code: str, message: str) -> Notice:
        return Notice(code, self._about(message), f"/{self.role}")

    def _about(self, text: str) -> str:
        return f"In {f'file {self.number} of ' if self.number else ''}`{self.role}`: {text}"

    def check_size(self) -> None:
        if len(self.data) > MAX_FILE_BYTES:
            raise self.too_large(
                f"the file is larger than {MAX_FILE_BYTES >> 20} MiB. Keep only what is needed."
            )

    def check_extent(self, *, lines: int = 0, cells: int = 0) -> None:
        """Refuse a table past the limits."""
        if lines > MAX_LINES or cells > MAX_CELLS:
            raise self.too_large(
                f"the table spans more than {MAX_LINES:,} lines or {MAX_CELLS:,} cells, which are the "
                "limits. Keep only the rows and columns that are needed."
            )


def as_text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def quote(text: str) -> str:
    """Return a cell's text in a form short enough for a message."""
    return repr(text if len(text) <= 60 else text[:59] + "…")


def quote_all(texts: Sequence[str]) -> str:
    """Return the first few of several cells' texts, for a message."""
    more = f" and {len(texts) - 8} more" if len(texts) > 8 else ""
    return ", ".join(map(quote, texts[:8])) + more

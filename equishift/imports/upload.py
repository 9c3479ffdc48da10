"""A user's file, what they say about its form, and the limits on its size."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from equishift.errors import InvalidRequestError, Notice, TooLargeError

MAX_FILE_BYTES = 16 * 2**20
MAX_LINES = 250_000
MAX_CELLS = 1_000_000
MAX_CELL_LENGTH = 2000


class Row(NamedTuple):
    """The cells on one line of a file. Only a workbook has cells that are numbers already."""

    line: int
    cells: Sequence[str | float]


@dataclass(frozen=True)
class Dialect:
    """How a file is written. What is left out is worked out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True, eq=False)
class Upload:
    """The bytes of a CSV, TSV or xlsx file. `role` is its field in a request, and names it in messages."""

    role: str
    data: bytes
    dialect: Dialect = field(default_factory=Dialect)

    def error(self, detail: str) -> InvalidRequestError:
        return InvalidRequestError(f"In `{self.role}`: {detail}", f"/{self.role}")

    def too_large(self, detail: str) -> TooLargeError:
        return TooLargeError(f"In `{self.role}`: {detail}", f"/{self.role}")

    def notice(self, code: str, message: str) -> Notice:
        return Notice(code, f"In `{self.role}`: {message}", f"/{self.role}")

    def check_extent(self, *, lines: int = 0, cells: int = 0) -> None:
        """Refuse a table past the limits."""
        if lines > MAX_LINES or cells > MAX_CELLS:
            raise self.too_large(
                f"the table spans more than {MAX_LINES:,} lines or {MAX_CELLS:,} cells, which are the "
                "limits. Keep only the rows and columns that are needed."
            )


def quote(text: str) -> str:
    """Return a cell's text in a form short enough for a message."""
    return repr(text if len(text) <= 60 else text[:59] + "…")


def quote_all(texts: Sequence[str]) -> str:
    """Return the first few of several cells' texts, for a message."""
    more = f" and {len(texts) - 8} more" if len(texts) > 8 else ""
    return ", ".join(map(quote, texts[:8])) + more

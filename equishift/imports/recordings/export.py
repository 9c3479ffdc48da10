"""What a recorded file says, whatever its format: its channels, and when each was sampled."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.imports import headings
from equishift.imports.numbers import is_number
from equishift.imports.reading import Sheet
from equishift.imports.table import Table
from equishift.imports.upload import Row, quote

MOST_HEADER_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each row: the number in `column`, if there is one, plus the row's offset."""

    source: str
    """Where the times come from, in words."""
    column: int | None = None
    offsets: Array | None = None

    @classmethod
    def in_column(cls, table: Table, column: int) -> "Clock":
        return cls(quote(table.name_of(column)), column)

    @classmethod
    def stepping(cls, table: Table, interval: float, counts: Array | None = None) -> "Clock":
        """Return the clock of samples that are `interval` apart."""
        if not 0 < interval < math.inf:
            raise table.upload.error(
                "the file gives neither times nor a positive interval between samples. Set `sample_rate`."
            )
        counts = np.arange(table.height, dtype=np.float64) if counts is None else counts
        return cls(f"the file's interval of {interval:g}", offsets=counts * interval)


@dataclass(frozen=True, eq=False)
class Export:
    """A table, with what its format says of its columns."""

    table: Table
    channels: Sequence[int]
    """The columns that are the controls, unless others are asked for."""
    clock: Callable[[int], Clock]
    """The clock of a column. It may refuse, and is asked only if no option gives the times."""
    format: str = ""
    """The format's name, or nothing for a plain table."""
    sampled: NDArray[np.bool_] | None = None
    """Which cells are samples, in a format that leaves some blank."""


def headed_table(sheet: Sheet, titles: Sequence[str], rows: Sequence[Row]) -> Table:
    """Return `rows` under headings that a format supplies. A title of "" marks a column to pass over."""
    rows = list(rows)
    notes = []
    while rows and len(rows[-1].cells) == 1 < len(titles) and rows[-1].texts[0][:1].isalpha():
        notes.append(rows.pop().line)
    if not all(titles):
        passed_over = {column for column, title in enumerate(titles) if not title}
        rows = [Row(n, ["" if c in passed_over else x for c, x in enumerate(cells)]) for n, cells in rows]
    table = sheet.grid(rows, len(titles))
    spare = range(len(titles), table.width)
    table = replace(table, headings=[*titles, *[""] * len(spare)])
    numeric = table.numeric_columns()
    table.check_headed([column for column in spare if column in numeric])
    remarks = table.ignoring([column for column in range(table.width) if column not in numeric])
    return replace(table, notices=(*table.notices, *sheet.ignoring(notes), *remarks))


def within_record(table: Table) -> NDArray[np.bool_]:
    """Return which cells lie between the first and the last filled cell of their column."""
    filled = table.text != ""
    return np.logical_or.accumulate(filled) & np.logical_or.accumulate(filled[::-1])[::-1]


def find_row(sheet: Sheet, is_wanted: Callable[[list[str]], bool]) -> int | None:
    """Return the first row near the top whose cells, as plain words, are the wanted ones."""
    for place, row in enumerate(sheet.rows[:MOST_HEADER_ROWS]):
        if any(isinstance(cell, str) and not is_number(cell) for cell in row.cells[:4]) and is_wanted(
            [headings.words(text) for text in row.texts[:500]]
        ):
            return place
    return None


def cell(cells: Sequence[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def setting(text: str) -> float:
    """Return a number in an instrument's header, which has no thousands separators; NaN if it is none."""
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan

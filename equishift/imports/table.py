"""A table of headings and cells that can say where in the file each cell stood."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import MAX_COORDINATES, Array, suggest
from equishift.errors import InvalidRequestError, Notice
from equishift.imports.headings import is_counter, is_numbering, locate, unit_of, words
from equishift.imports.upload import Upload, quote, quote_all

MAX_COLUMNS = 10 * MAX_COORDINATES

# A number with something after it, such as "5 nm", "3%", "4-" or "0.2 ± 0.1".
_QUANTITY = re.compile(r"[+\-−]?\d*[.,]?\d+(\s+[^\d\s]|\s*[%±(*]|[a-zµμ]{1,2}$|[-−]$)")
_IN_PARENTHESES = re.compile(r"\( ?[+\-−]?[\d.,]*\d([eE][+-]?\d+)? ?\)")


@dataclass(frozen=True, eq=False)
class Table:
    """Cells in rows and columns, under one row of headings, which are all blank if the file has none."""

    upload: Upload
    headings: list[str]
    text: NDArray[Any]
    values: Array
    """NaN where a cell is not a number."""
    places: NDArray[np.intp]
    """The line and the column of each cell in the file, from 1, along the last axis."""
    notices: tuple[Notice, ...] = ()

    @property
    def height(self) -> int:
        return len(self.text)

    @property
    def width(self) -> int:
        return len(self.headings)

    @property
    def headed(self) -> bool:
        return any(self.headings)

    def check_shape(self, most_rows: int) -> None:
        """Refuse a table that is larger than anything that could be made of it."""
        if self.height > most_rows or self.width > MAX_COLUMNS:
            raise self.upload.too_large(
                f"the table has {self.height:,} rows and {self.width:,} columns, and one of its kind may "
                f"have {most_rows:,} and {MAX_COLUMNS:,}. Keep only those that are needed."
            )

    def labels(self, column: int) -> list[str]:
        return list(self.text[:, column])

    def where(self, row: int, column: int) -> str:
        return "line {}, column {}".format(*self.places[row, column])

    def name_of(self, column: int) -> str:
        return self.headings[column] or f"column {self.places[0, column, 1]}"

    def numeric_columns(self) -> list[int]:
        """Return the columns that are meant to hold numbers, even if some of their cells do not."""
        numbers = (~np.isnan(self.values)).sum(axis=0)
        return [
            column
            for column in range(self.width)
            if numbers[column] or all(is_quantity(cell) for cell in self.text[:20, column])
        ]

    def holds_names(self, column: int) -> bool:
        """Return whether a column has something in most rows, and text in a good share of them."""
        filled = self.text[:, column] != ""
        words = self.text[filled & np.isnan(self.values[:, column]), column].tolist()
        named = [cell for cell in words if not is_missing(cell) and not is_quantity(cell)]
        return bool(filled.mean() > 0.5 and 2 * len(named) >= filled.sum())

    def holds_identifiers(self, column: int) -> bool:
        """Return whether a column holds only whole numbers from 0 up, written without decimals."""
        return all(cell.isdecimal() for cell in self.text[:, column])

    def counts_rows(self, column: int) -> bool:
        """Return whether a column is the row numbers that R and pandas add."""
        return is_counter(self.headings[column]) and is_numbering(self.labels(column))

    def numbers(self, columns: Sequence[int], rows: Sequence[int] | NDArray[np.intp] | None = None) -> Array:
        """Return a block of cells, all of which must be numbers."""
        chosen = range(self.height) if rows is None else rows
        block = self.values[np.ix_(np.asarray(chosen, dtype=np.intp), np.asarray(columns, dtype=np.intp))]
        if np.isnan(block).any():
            row, column = np.argwhere(np.isnan(block))[0]
            raise self.not_a_number(chosen[row], columns[column])
        return block

    def column(self, wanted: str, option: str) -> int:
        """Return the column that the value of an option names, by its heading or its number from 1."""
        [place] = locate([wanted], self.headings)
        if place is not None and self.headings.count(self.headings[place]) == 1:
            return place
        numbers = [str(number) for number in self.places[0, :, 1]]
        if numbers.count(wanted) == 1:
            return numbers.index(wanted)
        for part in (words, lambda heading: words(unit_of(heading))):
            if len(found := [c for c, each in enumerate(self.headings) if part(each) == words(wanted)]) == 1:
                return found[0]
        known = suggest(wanted, filter(None, self.headings)) if self.headed else "Give its number, from 1."
        raise InvalidRequestError(
            f"In `{self.upload.role}`, {quote(wanted)} does not name exactly one column. {known}",
            f"/{option}",
        )

    def check_headed(self, columns: Sequence[int]) -> None:
        """Refuse numbers under a blank heading: the other headings may then be over the wrong columns."""
        for column in columns:
            if self.headed and not self.headings[column]:
                row = int(np.isnan(self.values[:, column]).argmin())
                raise self.upload.error(
                    f"{quote(self.text[row, column])} at {self.where(row, column)} has no heading above it. "
                    "Give every column a heading, and check that line for a stray separator."
                )

    def ignoring(self, columns: Sequence[int], reason: str = "") -> list[Notice]:
        """Return the notice that these columns were left out, if any of them holds something."""
        names = [self.name_of(column) for column in columns if any(self.text[:, column])]
        message = f"these columns were left out{reason}: {quote_all(names)}."
        return [self.upload.notice("columns_ignored", message)] if names else []

    def selected(self, rows: Sequence[int], columns: Sequence[int]) -> "Table":
        """Return the table with these rows and columns alone."""
        at, titles = np.ix_(rows, columns), [self.headings[column] for column in columns]
        return replace(
            self, headings=titles, text=self.text[at], values=self.values[at], places=self.places[at]
        )

    def promoted(self) -> "Table":
        """Return the table with its first row as headings."""
        headings = list(self.text[0])
        return replace(
            self, headings=headings, text=self.text[1:], values=self.values[1:], places=self.places[1:]
        )

    def realigned(self, is_first_heading: Callable[[str], bool]) -> "Table":
        """Return the table with its headings moved right, if they lack one for the row labels, as R's do."""
        is_short = self.headings[0] and not self.headings[-1] and all(self.text[:, -1])
        if (
            is_short
            and (self.holds_names(0) or self.holds_identifiers(0))
            and is_first_heading(self.headings[0])
        ):
            return replace(self, headings=["", *self.headings[:-1]])
        return self

    def transposed(self) -> "Table":
        """Return the table with rows for columns. A first column of text becomes the headings."""
        text, values, places = self.text, self.values, self.places
        if self.headed:
            text = np.vstack([np.array(self.headings, dtype=object), text])
            values = np.vstack([np.full(self.width, np.nan), values])
            places = np.vstack([places[:1] - [1, 0], places])
        turned = Table(self.upload, [""] * len(text), text.T, values.T, places.swapaxes(0, 1), self.notices)
        return turned.promoted() if turned.height > 1 and np.isnan(turned.values[0]).all() else turned

    def not_a_number(self, row: int, column: int) -> InvalidRequestError:
        cell = self.text[row, column]
        where = self.where(row, column)
        if not cell:
            return self.upload.error(f"the cell at {where} is empty. Fill it in, with 0 if that is meant.")
        if _IN_PARENTHESES.fullmatch(cell):
            return self.upload.error(
                f"{quote(cell)} at {where} is in parentheses, which may mark a negative number or a standard "
                "error. Write negative numbers with a minus sign."
            )
        may_be_title = row < 100 and not (is_quantity(cell) or is_missing(cell))
        remedy = " If the table starts further down, set `skip_rows`." * may_be_title
        return self.upload.error(
            f"{quote(cell)} at {where} is not a number. Write a plain finite number there, with no unit, and "
            f"format the cell as a number.{remedy}"
        )


def is_quantity(cell: str) -> bool:
    """Return whether a cell is meant as a number, but has more in it."""
    return bool(_QUANTITY.match(cell[:64]) or _IN_PARENTHESES.fullmatch(cell[:64]))


def is_missing(cell: str) -> bool:
    """Return whether a cell is one of the marks for a missing or failed value."""
    return bool(re.fullmatch(r"(?i)n/?a|nan|null|none|[+-]?inf(inity)?|[-–—?.]|#[\w/]+[!?]|#n/a|#+", cell))

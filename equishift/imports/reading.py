"""From a file to its rows of cells, and on to the one table in them, without titles, comments and notes."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from equishift.arrays import suggest
from equishift.budget import check_budget
from equishift.errors import InvalidRequestError, Notice
from equishift.imports import binary, delimited, workbook
from equishift.imports.comments import without_comments
from equishift.imports.encoding import decode
from equishift.imports.headings import with_unit
from equishift.imports.margins import find_table
from equishift.imports.numbers import is_number, read_numbers
from equishift.imports.table import Table
from equishift.imports.upload import Row, Upload, as_text, quote, quote_all

_BARE = re.compile(r"[\w.,+-]*", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
# The ways in which a spreadsheet is told that a cell is text.
_FORCED_TEXT = re.compile(r"""'(?=[-+=@\d.])(.*)|="(.*)\"""")


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of a file that hold something, before anything is known of their meaning."""

    upload: Upload
    rows: Sequence[Row]
    usual_mark: str = "."
    """The decimal mark to take if no cell settles it."""
    notices: tuple[Notice, ...] = ()
    skipped: tuple[int, ...] = ()
    """The lines that have been taken for titles or notes."""

    def starting_at(self, row: int) -> "Sheet":
        """Return the sheet with the rows above `row` taken for titles."""
        skipped = (*self.skipped, *(each.line for each in self.rows[:row]))
        return replace(self, rows=self.rows[row:], skipped=skipped)

    def table(self) -> Table:
        """Return the one table, having found where it starts and ends."""
        rows, comments = without_comments(self.rows)
        whole = self.grid(rows)
        text, lines = whole.text, whole.places[:, 0, 0]
        heading_rows, body = find_table(whole)
        if heading_rows:  # Files that were joined end to end repeat their headings.
            body = body[(text[body] != text[heading_rows[0]]).any(axis=1)]
        kept = np.concatenate([heading_rows, body]).astype(int)
        used = np.flatnonzero((text[kept] != "").any(axis=0))
        notices = [*whole.notices, *self.ignoring([*np.delete(lines, kept).tolist(), *comments])]
        headings = [with_unit(*cells) for cells in text[heading_rows].T[used].tolist()]
        block = np.ix_(body, used)
        return Table(
            self.upload, headings, text[block], whole.values[block], whole.places[block], tuple(notices)
        )

    def grid(self, rows: Sequence[Row], least_width: int = 1) -> Table:
        """Return these rows as one rectangle without headings, with its numbers read."""
        upload = self.upload
        if not rows:
            raise upload.error("the file is empty, or has no rows of numbers. Send a table that has some.")
        lengths, lines = np.array([len(row.cells) for row in rows]), [row.line for row in rows]
        width = max(int(lengths.max()), least_width)
        # A protocol that runs along the rows has as many columns as another has lines.
        upload.check_extent(lines=width, cells=len(rows) * width)
        cells = np.full((len(rows), width), "", dtype=object)
        cells[np.arange(width) < lengths[:, None]] = np.array(
            [c for row in rows for c in row.cells], dtype=object
        )
        check_budget()
        values, doubts = read_numbers(upload, cells, lines, self.usual_mark)
        text = np.array(list(map(as_text, cells.flat)), dtype=object).reshape(cells.shape)
        places = np.stack(np.meshgrid(lines, np.arange(1, width + 1), indexing="ij"), axis=-1)
        return Table(upload, [""] * width, text, values, places, (*self.notices, *doubts))

    def ignoring(self, lines: Iterable[int] = ()) -> list[Notice]:
        """Return the notice that these lines, and those skipped already, were left out."""
        skipped = sorted([*self.skipped, *lines])
        listed = ", ".join(map(str, skipped[:12])) + (", …" if len(skipped) > 12 else "")
        message = f"these lines were taken for titles or notes: {listed}."
        return [self.upload.notice("lines_ignored", message)] if skipped else []


def read_table(upload: Upload, sheet: str | None = None, *, may_be_one_column: bool = False) -> Table:
    """Return the file's table."""
    return read_sheet(upload, sheet, may_be_one_column=may_be_one_column).table()


def read_sheet(
    upload: Upload,
    sheet: str | None = None,
    *,
    sheet_option: str = "sheet",
    is_likely_sheet: Callable[[str], bool] = bool,
    may_be_one_column: bool = False,
) -> Sheet:
    """Return the file's rows. Of several sheets or arrays, take `sheet`, or the only likely one."""
    upload.check_size()
    mark = "."
    if binary.is_binary(upload):
        arrays = {n: a for n, a in binary.read_variables(upload).items() if binary.holds_numbers(a)}
        name, notices = choose_sheet(
            upload, dict.fromkeys(arrays, True), sheet, sheet_option, is_likely_sheet
        )
        rows = binary.rows_of(upload, arrays[name])
    elif workbook.is_workbook(upload):
        sheets = workbook.read_sheets(upload, sheet)
        is_filled = {name: any(map(_may_hold_number, rows)) for name, rows in sheets.items()}
        name, notices = choose_sheet(upload, is_filled, sheet, sheet_option, is_likely_sheet)
        rows = sheets[name]
        _check_computed(upload, name, rows)
    elif sheet is not None:
        raise InvalidRequestError(
            f"`{upload.role}` is text, and has no sheets. Leave out `{sheet_option}`.", f"/{sheet_option}"
        )
    else:
        text, notices = decode(upload)
        rows, delimiter = delimited.split(upload, text, may_be_one_column)
        mark = "," if delimiter in (";", delimited.ONE_COLUMN) else "."
    skip = upload.dialect.skip_rows
    rows = [row for row in map(_tidy_row, rows) if row.cells and row.line > skip]
    if skip and not rows:
        raise InvalidRequestError(f"`{upload.role}` has nothing after line {skip}. Skip fewer.", "/skip_rows")
    return Sheet(upload, rows, mark, tuple(notices))


def sheet_names(upload: Upload) -> list[str]:
    """Return the names of a workbook's sheets or of a file's arrays. Text has none."""
    upload.check_size()
    if binary.is_binary(upload):
        return list(binary.read_variables(upload))
    return workbook.sheet_names(upload) if workbook.is_workbook(upload) else []


def choose_sheet(
    upload: Upload,
    is_filled: dict[str, bool],
    wanted: str | None,
    option: str = "sheet",
    is_likely: Callable[[str], bool] = bool,
) -> tuple[str, list[Notice]]:
    """Return the name of the sheet or the array to read, and a notice if there was a choice."""
    noun = "array" if binary.is_binary(upload) else "sheet"
    if wanted is not None:
        if wanted not in is_filled:
            remedy = suggest(wanted, is_filled) if any(is_filled) else f"Leave out `{option}`."
            raise InvalidRequestError(f"No {noun} is named {quote(wanted)}. {remedy}", f"/{option}")
        return wanted, []
    filled = [name for name in is_filled if is_filled[name]]
    if not filled:
        raise upload.error("no visible sheet holds numbers. Check that this is the right workbook.")
    likely = [name for name in filled if is_likely(name)] or filled
    if len(likely) > 1:
        raise upload.error(
            f"the {noun}s {quote_all(likely)} all hold numbers. Set `{option}` to one of them."
        )
    chosen = [upload.notice("sheet_assumed", f"the {noun} {quote(likely[0])} was read.")]
    return likely[0], chosen if len(filled) > 1 else []


def _may_hold_number(row: Row) -> bool:
    return any(isinstance(cell, workbook.Uncomputed) or is_number(_tidy(cell)) for cell in row.cells)


def _check_computed(upload: Upload, sheet: str, rows: Sequence[Row]) -> None:
    for row in rows:
        for column, cell in enumerate(row.cells, 1):
            if isinstance(cell, workbook.Uncomputed) and row.line > upload.dialect.skip_rows:
                raise upload.error(
                    f"the cell {cell} of {quote(sheet)} at line {row.line}, column {column} is empty: it "
                    "holds a formula that was never computed, as in a workbook that a script wrote. Have a "
                    "spreadsheet program recalculate and save the workbook, or write the numbers themselves."
                )


def _tidy(cell: str | float) -> str | float:
    if not isinstance(cell, str) or _BARE.fullmatch(cell):
        return cell
    cell = " ".join(unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).split())
    forced = _FORCED_TEXT.fullmatch(cell)
    return (forced[1] or forced[2] or "") if forced else cell


def _tidy_row(row: Row) -> Row:
    cells = list(map(_tidy, row.cells))
    while cells and cells[-1] == "":
        cells.pop()
    return Row(row.line, cells)

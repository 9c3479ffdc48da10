"""From a file to the one table in it, with its titles, comments and footnotes set aside."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from equishift.arrays import suggest
from equishift.budget import check_budget
from equishift.errors import InvalidRequestError, Notice
from equishift.imports import delimited, workbook
from equishift.imports.encoding import decode
from equishift.imports.margins import find_table
from equishift.imports.numbers import is_number, read_numbers
from equishift.imports.table import Table, is_missing
from equishift.imports.upload import MAX_FILE_BYTES, Row, Upload, quote, quote_all

_BARE = re.compile(r"[\w.,+-]*", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
# The ways in which a spreadsheet is told that a cell is text.
_FORCED_TEXT = re.compile(r"""'(?=[-+=@\d.])(.*)|="(.*)\"""")


def read_table(
    upload: Upload,
    sheet: str | None = None,
    *,
    sheet_option: str = "sheet",
    is_likely_sheet: Callable[[str], bool] = bool,
    may_be_one_column: bool = False,
) -> Table:
    """Return the file's table. In a workbook, that is on `sheet`, or on the only likely one with numbers."""
    if len(upload.data) > MAX_FILE_BYTES:
        raise upload.too_large(f"the file is larger than {MAX_FILE_BYTES >> 20} MiB. Keep only the table.")
    if workbook.is_workbook(upload):
        sheets = workbook.read_sheets(upload, sheet)
        name, notices = _choose_sheet(upload, sheets, sheet, sheet_option, is_likely_sheet)
        return _table(upload, sheets[name], ".", notices)
    if sheet is not None:
        raise InvalidRequestError(
            f"`{upload.role}` is text, and has no sheets. Leave out `{sheet_option}`.", f"/{sheet_option}"
        )
    text, notices = decode(upload)
    rows, delimiter = delimited.split(upload, text, may_be_one_column)
    return _table(upload, rows, "," if delimiter in (";", delimited.ONE_COLUMN) else ".", notices)


def _choose_sheet(
    upload: Upload,
    sheets: dict[str, list[Row]],
    wanted: str | None,
    option: str,
    is_likely: Callable[[str], bool],
) -> tuple[str, list[Notice]]:
    if wanted is not None:
        if wanted not in sheets:
            raise InvalidRequestError(
                f"No sheet is named {quote(wanted)}. {suggest(wanted, sheets)}", f"/{option}"
            )
        return wanted, []
    filled = [name for name, rows in sheets.items() if any(map(_has_number, rows))]
    if not filled:
        raise upload.error(
            "no sheet holds numbers. If they are formulas, open the workbook and save it again."
        )
    likely = [name for name in filled if is_likely(name)] or filled
    if len(likely) > 1:
        raise upload.error(f"the sheets {quote_all(likely)} all hold numbers. Set `{option}` to one of them.")
    chosen = [upload.notice("sheet_assumed", f"the sheet {quote(likely[0])} was read.")]
    return likely[0], chosen if len(filled) > 1 else []


def _has_number(row: Row) -> bool:
    return any(is_number(_tidy(cell)) for cell in row.cells)


def _tidy(cell: str | float) -> str | float:
    if not isinstance(cell, str) or _BARE.fullmatch(cell):
        return cell
    cell = " ".join(unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).split())
    forced = _FORCED_TEXT.fullmatch(cell)
    return (forced[1] or forced[2] or "") if forced else cell


def _table(upload: Upload, rows: Sequence[Row], usual_mark: str, notices: list[Notice]) -> Table:
    rows, comments = _without_comments([row for row in map(_tidy_row, rows) if row.cells])
    if not rows:
        raise upload.error("the file is empty. Send a table as CSV, TSV or xlsx.")
    whole = _grid(upload, rows, usual_mark)
    text, lines = whole.text, whole.places[:, 0, 0]
    heading_rows, body = find_table(whole)
    if heading_rows:  # Files that were joined end to end repeat their headings.
        body = body[(text[body] != text[heading_rows[0]]).any(axis=1)]
    kept = np.concatenate([heading_rows, body]).astype(int)
    used = np.flatnonzero((text[kept] != "").any(axis=0))
    notices = [*notices, *whole.notices]
    if skipped := sorted([*np.delete(lines, kept).tolist(), *comments]):
        listed = ", ".join(map(str, skipped[:12])) + (", …" if len(skipped) > 12 else "")
        notices.append(
            upload.notice("lines_ignored", f"these lines were taken for titles or notes: {listed}.")
        )
    headings = [_heading(cells) for cells in text[heading_rows].T[used].tolist()]
    block = np.ix_(body, used)
    return Table(upload, headings, text[block], whole.values[block], whole.places[block], tuple(notices))


def _grid(upload: Upload, rows: Sequence[Row], usual_mark: str) -> Table:
    """Return all the rows as one rectangle, with its numbers read."""
    lengths, lines = np.array([len(row.cells) for row in rows]), [row.line for row in rows]
    width = int(lengths.max())
    # A protocol that runs along the rows has as many columns as another has lines.
    upload.check_extent(lines=width, cells=len(rows) * width)
    cells = np.full((len(rows), width), "", dtype=object)
    cells[np.arange(width) < lengths[:, None]] = np.array(
        [c for row in rows for c in row.cells], dtype=object
    )
    check_budget()
    values, doubts = read_numbers(upload, cells, lines, usual_mark)
    text = np.array([c if isinstance(c, str) else f"{c:.15g}" for c in cells.flat], dtype=object)
    places = np.stack(np.meshgrid(lines, np.arange(1, width + 1), indexing="ij"), axis=-1)
    return Table(upload, [""] * width, text.reshape(cells.shape), values, places, tuple(doubts))


def _tidy_row(row: Row) -> Row:
    cells = list(map(_tidy, row.cells))
    while cells and cells[-1] == "":
        cells.pop()
    return Row(row.line, cells)


def _without_comments(rows: Sequence[Row]) -> tuple[list[Row], list[int]]:
    """Drop lines that start with #, but for a last one above the numbers: NumPy puts its headings there."""
    kept: list[Row] = []
    comments: list[Row] = []
    for row in rows:
        first = str(row.cells[0])
        is_comment = first[:1] == "#" and (first == "#" or not is_missing(first))
        (comments if is_comment else kept).append(row)
    above = [row for row in comments if kept and row.line < kept[0].line]
    if above and _has_number(kept[0]):
        cells = [str(above[-1].cells[0]).lstrip("# "), *above[-1].cells[1:]]
        if not cells[0] and len(cells) > len(kept[0].cells):
            del cells[0]
        if len(cells) == len(kept[0].cells) and not is_number(cells[0]):
            kept.insert(0, Row(comments.pop(len(above) - 1).line, cells))
    return kept, [row.line for row in comments]


def _heading(cells: Sequence[str]) -> str:
    name, unit = (*cells, "", "")[:2]
    return f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name

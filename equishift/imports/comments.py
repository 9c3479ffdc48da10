"""Lines that start with #, among which NumPy and gnuplot put a table's headings."""

import re
from collections.abc import Sequence

from equishift.imports import headings
from equishift.imports.numbers import is_number
from equishift.imports.table import is_missing
from equishift.imports.upload import Row

_RULER = re.compile(r"[#\s=*_~-]*")
_WORD = re.compile(r"[^\s,;]+(?: [(\[][^)\]]{1,20}[)\]])?")
_PROSE = {"vs", "vs.", "versus", "against", "of", "and", "in", "over", "the", "is"}


def is_comment(row: Row) -> bool:
    first = str(row.cells[0])
    return first[:1] == "#" and (first == "#" or not is_missing(first))


def comment_text(row: Row) -> str:
    """Return a comment's words, whatever cells they have been cut into."""
    return " ".join(row.texts).lstrip("# ")


def without_comments(rows: Sequence[Row]) -> tuple[list[Row], list[int]]:
    """Return the rows with their commented headings restored, and the lines of the other comments."""
    kept: list[Row] = []
    comments: list[Row] = []
    for row in rows:
        (comments if is_comment(row) else kept).append(row)
    restored = []
    if kept and any(map(is_number, kept[0].cells)):
        above = [row for row in comments if row.line < kept[0].line]
        restored = _headings(above, len(kept[0].cells))
    lines = {row.line for row in restored}
    return [*restored, *kept], [row.line for row in comments if row.line not in lines]


def _headings(above: Sequence[Row], width: int) -> list[Row]:
    """Return the last comment that fits the columns, with the one before it if it is a row of units."""
    worded = [row for row in above if not _RULER.fullmatch(comment_text(row))][-2:]
    rows = [Row(row.line, _cells(row, width)) for row in worded]
    fits = [len(row.cells) == width and not is_number(row.cells[0]) for row in rows]
    if fits == [True, True] and all(map(headings.is_unit, rows[1].texts)):
        return rows
    for row, fit in zip(rows[::-1], fits[::-1], strict=True):
        if fit and (row.line == above[-1].line or any(map(headings.is_time, row.texts))):
            return [row]
    return []


def _cells(comment: Row, width: int) -> list[str]:
    cells = [comment.texts[0].lstrip("# "), *comment.texts[1:]]
    if not cells[0] and len(cells) > width:
        del cells[0]
    if len(cells) == width:
        return cells
    # Headings are often typed with blanks between them, whatever separates the numbers.
    words = _WORD.findall(re.sub(r"^\w+:", "", comment_text(comment)))
    is_headings = any(map(headings.is_time, words)) and _PROSE.isdisjoint(map(str.lower, words))
    return words if is_headings else cells

"""Where a table starts and ends, among titles, settings and footnotes.

A damaged row must never pass for one of those, or it would be dropped. In doubt, a line stays in the table,
where its fault is found and named.
"""

import re

import numpy as np
from numpy.typing import NDArray

from equishift.imports.headings import is_unit
from equishift.imports.table import Table, is_missing, is_quantity
from equishift.imports.upload import quote

_MOST_MARGIN_LINES = 1000


def find_table(whole: Table) -> tuple[list[int], NDArray[np.intp]]:
    """Return the rows of headings (none, one, or one and its units) and the rows under them."""
    numeric = np.flatnonzero(~np.isnan(whole.values).all(axis=1))
    if not len(numeric):
        for row, column in np.ndindex(whole.text[-20:, :20].shape):
            if is_quantity(whole.text[-1 - row, column]):
                raise whole.not_a_number(whole.height - 1 - row, column)
        raise whole.upload.error(
            f"no cell is a number; the last line starts with {quote(next(filter(None, whole.text[-1])))}. "
            "Check that the table has rows, remove any units from its cells, or set `delimiter` and "
            "`decimal`."
        )
    first, last = int(numeric[numeric >= _end_of_settings(whole, int(numeric[-1]))][0]), int(numeric[-1])
    for row in range(last + 1, min(whole.height, last + _MOST_MARGIN_LINES)):
        if _is_note(whole, row) or not _holds_quantities(whole, row):
            break
        last = row
    # Like a damaged first row, one damaged last row is enough to get the table refused.
    last += last + 1 < whole.height and not _is_note(whole, last + 1)
    width = (whole.text[first : last + 1] != "").any(axis=0).sum()

    def is_wide_text(row: int) -> bool:
        return bool(
            row >= 0 and (whole.text[row] != "").sum() > width / 2 and np.isnan(whole.values[row]).all()
        )

    units = whole.text[first - 1]
    if is_wide_text(first - 2) and all(map(is_unit, units)) and not any(map(is_quantity, units)):
        return [first - 2, first - 1], np.arange(first, last + 1)
    while is_wide_text(first - 1) and is_wide_text(first - 2) and _holds_quantities(whole, first - 1):
        first -= 1
    # One damaged row is enough to get the table refused.
    if is_wide_text(first - 1) and _is_damaged_row(whole, first - 1, is_wide_text(first - 2)):
        first -= 1
    return [first - 1] * is_wide_text(first - 1), np.arange(first, last + 1)


def _end_of_settings(whole: Table, last: int) -> int:
    """Skip lines such as "Sample rate, 1000, Hz", if they are above the headings or too short to be rows."""
    is_number, is_filled = ~np.isnan(whole.values), whole.text != ""
    numbers, filled = is_number.sum(axis=1), is_filled.sum(axis=1)
    usual = np.median(filled[numbers > 0])
    end = 0
    for row in range(min(last, _MOST_MARGIN_LINES)):
        pattern = is_number[row, is_filled[row]].tolist()
        if not any(pattern):
            is_wide = filled[row] >= usual or (filled[row] > 1 and numbers[row + 1] > 1)
            if is_wide and not any(map(is_missing, whole.text[row])):
                end = row + 1
        elif pattern in ([True], [False, True], [False, True, False]) and filled[row] < usual - 1:
            end = row + 1
        elif pattern != [place % 2 == 1 for place in range(len(pattern))]:  # Names and values take turns.
            break
    return end


def _holds_quantities(whole: Table, row: int) -> bool:
    """Return whether, after its label, a row has only numbers that cannot be read, such as (0.5)."""
    cells = list(filter(None, whole.text[row]))[1:]
    return bool(cells) and all(map(is_quantity, cells)) and set(cells).isdisjoint(whole.text[row:, 0])


def _is_damaged_row(whole: Table, row: int, has_headings_above: bool) -> bool:
    """Tell a first row that has lost its numbers from a row of headings."""
    cells = list(filter(None, whole.text[row]))
    if any(map(is_missing, cells[1:])) or (has_headings_above and all(cell[0].isdigit() for cell in cells)):
        return True
    # An edge names two species, and the rows below it do so in the same two columns.
    pair = np.flatnonzero(whole.text[row] != "")[:2]
    below = whole.text[row + 1 :, pair]
    is_edge_list = len(pair) == 2 and np.isnan(whole.values[row + 1, pair]).all() and all(below[0])
    return bool(is_edge_list and len(cells) < 5 and any(cell in below for cell in cells[:2]))


def _is_note(whole: Table, row: int) -> bool:
    """Tell a footnote from a last row whose numbers are missing."""
    cells = [cell for cell in whole.text[row] if cell]
    if any(map(is_missing, cells)) or re.match(r"[+\-−]?[.,]?\d", cells[0]):
        return False
    after_a_gap = whole.places[row, 0, 0] > whole.places[row - 1, 0, 0] + 1
    is_sentence = len(cells) == 1 or after_a_gap or len(cells[0].split()) > 3 or ":" in cells[0]
    return bool(is_sentence) and cells[0] not in whole.text[:row]

"""From an xlsx workbook to rows of cells, sheet by sheet.

Sheets are streamed, so a cell in the far corner or a false dimension allocates nothing.
"""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from equishift.budget import check_budget
from equishift.errors import EquishiftError
from equishift.imports.upload import MAX_CELL_LENGTH, Row, Upload

MAX_UNPACKED_BYTES = 48 * 2**20
# Styles and shared strings are read whole, and far more slowly than cells.
_MAX_TABLE_OF_CONTENTS_BYTES = 4 * 2**20
_LAST_ROW = 1_048_576
_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"

# openpyxl warns of every feature that it would lose on saving, and nothing is saved here.
warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")


def is_workbook(upload: Upload) -> bool:
    """Tell a workbook from text by its first bytes, since a file's name is often wrong."""
    return upload.data.startswith((_ZIP, _COMPOUND_FILE))


def sheet_names(upload: Upload) -> list[str]:
    """Return the names of the visible sheets."""
    with _opened(upload) as sheets:
        return [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]


def read_sheets(upload: Upload, only: str | None) -> dict[str, list[Row]]:
    """Return the rows of each visible sheet by its name. If a sheet is named `only`, return that alone."""
    with _opened(upload) as sheets:
        named = [sheet for sheet in sheets if sheet.title == only]
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        return {sheet.title: _rows(upload, sheet) for sheet in named or visible}


@contextmanager
def _opened(upload: Upload) -> Iterator[list[Any]]:
    import openpyxl  # Slow to import, and most processes never see a workbook.

    if upload.data.startswith(_COMPOUND_FILE):
        raise upload.error("this is an old xls workbook, or one with a password. Save it as xlsx or CSV.")
    try:
        _check_unpacked_size(upload)
        file = io.BytesIO(upload.data)
        yield openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
    except EquishiftError:
        raise
    except Exception:  # A damaged workbook raises nearly anything, from zlib, XML or openpyxl.
        raise upload.error(
            "the file is damaged, or is an archive but not an xlsx workbook. Save it as xlsx or CSV."
        ) from None


def _check_unpacked_size(upload: Upload) -> None:
    # zipfile never reads past the size that a member declares.
    parts = zipfile.ZipFile(io.BytesIO(upload.data)).infolist()
    contents = [part for part in parts if part.filename.endswith(("styles.xml", "trings.xml", "book.xml"))]
    if (
        sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES
        or sum(part.file_size for part in contents) > _MAX_TABLE_OF_CONTENTS_BYTES
    ):
        raise upload.too_large(
            f"the workbook unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB, or its text and styles to "
            f"more than {_MAX_TABLE_OF_CONTENTS_BYTES >> 20} MiB. Save the one sheet as CSV."
        )


def _rows(upload: Upload, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()
    rows: list[Row] = []
    visited = 0
    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        visited += len(cells)
        upload.check_extent(lines=line if line > _LAST_ROW else len(rows), cells=visited)
        if any(value is not None for value in cells):
            check_budget()
            rows.append(Row(line, [_cell(value) for value in cells]))
    return rows


def _cell(value: object) -> str | float:
    """Keep numbers. A date or a truth value becomes text, so that it is never taken for a number."""
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return "" if value is None else str(value)[:MAX_CELL_LENGTH]

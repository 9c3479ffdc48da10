"""Files for the tests of the imports."""

import io

import openpyxl

from equishift.imports import Dialect, Upload


def upload(role, content, **dialect):
    return Upload(role, content.encode() if isinstance(content, str) else content, Dialect(**dialect))


def workbook(**sheets):
    """Return the bytes of an xlsx file with these rows on these sheets."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()

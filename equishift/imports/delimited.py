"""From the text of a CSV or TSV file to rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import cast

from equishift.imports.numbers import is_number
from equishift.imports.upload import MAX_CELL_LENGTH, MAX_CELLS, Row, Upload, quote

SPACES = " "
"""The delimiter that stands for any run of blanks."""
ONE_COLUMN = "\x1f"
"""A delimiter that no text holds."""

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
# A unit in brackets belongs to the heading before it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s\d)\]][^\s)\]]{0,20}[)\]])?)')
_SPACED_NUMBERS = re.compile(r"[+-]?[\d.]+(?:[eE][+-]?\d+)?(?: +[+-]?[\d.]+(?:[eE][+-]?\d+)?)+")
_COMMA_DECIMAL = re.compile(r"([+\-−]?\d+)(?:,\d+)?(?:[eE][+-]?\d+)?")
_COMMENT = re.compile(r"^# .*\n", re.MULTILINE)
_SAMPLE_LINES = 200
_SAMPLE_LENGTH = 50_000


def split(upload: Upload, text: str, may_be_one_column: bool) -> tuple[list[Row], str]:
    """Return the rows of `text`, and the delimiter between their cells."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    declared = _DECLARATION.match(text)
    if declared:
        text = text[declared.end() - 1 :]
    if skip := upload.dialect.skip_rows:  # The lines stay, empty, so that the rest keep their numbers.
        upload.check_extent(lines=skip)
        text = "\n" * skip + "".join(text.split("\n", skip)[skip:])
    delimiter = upload.dialect.delimiter or (declared[1] if declared else _delimiter(text))
    if delimiter == "," and may_be_one_column and not (declared or upload.dialect.delimiter):
        delimiter = ONE_COLUMN if _commas_are_decimal(upload, text) else ","
    text = text.rstrip("\n")
    upload.check_extent(lines=text.count("\n"), cells=0 if delimiter == SPACES else text.count(delimiter))

    rows: list[Row] = []
    cells, has_quotes = 0, '"' in text
    try:
        for row in _rows(text, delimiter):
            upload.check_extent(cells=(cells := cells + len(row.cells)))
            texts = cast(list[str], row.cells)
            if texts and max(map(len, texts)) > MAX_CELL_LENGTH:
                raise csv.Error
            if has_quotes and any(_swallowed(cell, delimiter) for cell in texts):
                raise csv.Error
            rows.append(row)
    except csv.Error:
        raise upload.error(
            f"from line {rows[-1].line + 1 if rows else 1} on, a quotation mark is not closed, or a cell is "
            f"longer than {MAX_CELL_LENGTH:,} characters. Mend that cell."
        ) from None
    return rows, delimiter


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text)
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            words = islice(_WORD.finditer(line), MAX_CELLS + 1)
            yield Row(number, [word[2] or word[1] for word in words])
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield Row(reader.line_num, cells)


def _swallowed(cell: str, delimiter: str) -> bool:
    """Tell the lines that an open quotation mark has swallowed from a heading with a line break."""
    if "\n" not in cell:
        return False
    return any(
        is_number(part.strip()) for part in cell.split("\n", 1)[1].replace("\n", delimiter).split(delimiter)
    )


def _sample(text: str, delimiter: str) -> list[list[str]]:
    rows = islice((row for row in _rows(text[:_SAMPLE_LENGTH], delimiter) if row.cells), _SAMPLE_LINES)
    try:
        return [[str(cell).strip().lstrip("'") for cell in row.cells] for row in rows]
    except csv.Error:
        return []


def _digits_read(rows: list[list[str]]) -> int:
    """Count the digits that end up in numbers: a wrong delimiter leaves some of them inside text."""
    return sum(sum(map(str.isdigit, cell)) for row in rows if len(row) > 1 for cell in row if is_number(cell))


def _delimiter(text: str) -> str:
    # Comments may fill the whole sample, and are written in a style of their own.
    text = _COMMENT.sub("", text[: 20 * _SAMPLE_LENGTH]).lstrip("\n") or text
    samples = {delimiter: _sample(text, delimiter) for delimiter in ("\t", ";", "|", ",", SPACES)}
    digits = {delimiter: _digits_read(rows) for delimiter, rows in samples.items()}
    best = max("\t;|,", key=digits.__getitem__)
    if digits[SPACES] > digits[best]:
        # Names hold blanks too, so blanks separate cells only where nothing else separates the numbers.
        if any(_SPACED_NUMBERS.fullmatch(cell) for row in samples[best] for cell in row) and best == ",":
            return SPACES
        alone = sum(len(row) == 1 and is_number(row[0]) for row in samples[SPACES])
        if digits[best] == 0 and alone < len(samples[SPACES]) / 3:
            return SPACES
    return best if digits[best] else ","


def _commas_are_decimal(upload: Upload, text: str) -> bool:
    """Tell one column of numbers such as 0,25 from two columns of integers."""
    lines = [line.strip() for line in text[:_SAMPLE_LENGTH].split("\n") if line.strip()]
    numbers = [match for line in lines if (match := _COMMA_DECIMAL.fullmatch(line))]
    if upload.dialect.decimal == "." or not any("," in match[0] for match in numbers):
        return False
    above = lines[: lines.index(numbers[0][0])]
    if upload.dialect.decimal == "," or (above and "," not in above[-1]):
        return True
    wholes = [match[1] for match in numbers]
    if len(set(wholes)) < len(wholes) or not all("," in match[0] for match in numbers):
        return not above
    if above:
        return False
    raise upload.error(
        f"{quote(numbers[0][0])} may be one number with a decimal comma, or two numbers. Set `decimal` to "
        "',' for one, or to '.' for two."
    )

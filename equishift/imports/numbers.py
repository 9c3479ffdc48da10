"""Numbers as people write them, and the decimal mark of a whole table."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.errors import Notice
from equishift.imports.upload import Row, Upload, quote

_LOOK_ALIKES = str.maketrans(
    "−–‐‑－＋．，０１２３４５６７８９\u00a0\u202f\u2009’",
    "-----+.,0123456789   '",
)
_EXPONENT = r"(?:[eEdD][+-]?\d{1,4})?"
_INTEGER = re.compile(r"[+-]?\d+", re.ASCII)
_DECIMAL = re.compile(r"[+-]?(?:0|\d+\.\d{4,}|0\.\d+)(?:[eE][+-]?\d{1,2})?", re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PYTHON = {mark: str.maketrans(f"{mark}dD", ".ee", f"{other} '") for mark, other in _OTHER_MARK.items()}


def readings(text: str) -> tuple[float, float]:
    """Return the value of `text` with a decimal point and with a decimal comma; NaN where it has none."""
    if len(text) > 64:
        return math.nan, math.nan
    if _INTEGER.fullmatch(text):
        return float(text), float(text)
    if "." in text and _DECIMAL.fullmatch(text):
        return float(text), math.nan
    text = text.translate(_LOOK_ALIKES)
    return _value(text, "."), _value(text, ",")


def is_number(text: str) -> bool:
    """Return whether `text` is a number under either decimal mark."""
    return not all(map(math.isnan, readings(text)))


def _value(text: str, mark: str) -> float:
    value = float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else math.nan
    return value if math.isfinite(value) else math.nan


def read_numbers(upload: Upload, rows: Sequence[Row], usual_mark: str) -> tuple[Array, list[Notice]]:
    """Return the value of every cell, NaN where it is not a number, under one decimal mark for them all.

    A cell such as 1,234 has two readings. Other cells settle which; failing that, `usual_mark` does if the
    cell is written with it.
    """
    both = np.full((len(rows), max(len(row.cells) for row in rows), 2), np.nan)
    for index, row in enumerate(rows):
        check_budget()
        both[index, : len(row.cells)] = [
            readings(cell) if isinstance(cell, str) else (cell, cell) for cell in row.cells
        ]
    values = {".": both[..., 0], ",": both[..., 1]}
    if upload.dialect.decimal:
        return values[upload.dialect.decimal], []

    def first(mask: NDArray[np.bool_]) -> str | None:
        if not mask.any():
            return None
        row, column = divmod(int(mask.argmax()), mask.shape[1])
        return f"{quote(str(rows[row].cells[column]))} on line {rows[row].line}"

    point, comma = values["."], values[","]
    needs = {".": first(np.isnan(comma) > np.isnan(point)), ",": first(np.isnan(point) > np.isnan(comma))}
    # The larger reading of a cell is the one that takes its mark for a thousands separator.
    grouped = {".": first(abs(point) > abs(comma)), ",": first(abs(comma) > abs(point))}
    if needs["."] and needs[","]:
        raise upload.error(
            f"{needs['.']} has a decimal point, but {needs[',']} has a decimal comma. Use one mark "
            "throughout."
        )
    mark = "." if needs["."] else "," if needs[","] else usual_mark
    if not grouped[mark]:
        return values[mark], []
    if not needs[mark]:
        raise upload.error(
            f"{grouped[mark]} may have a decimal mark or a thousands separator. Set `decimal` to '.' or ','."
        )
    message = f"{grouped[mark]} was read as having a thousands separator, since {needs[mark]} has decimals."
    return values[mark], [upload.notice("thousands_assumed", message)]

"""Numbers as people write them, and the decimal mark of a whole table."""

import math
import re
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equishift.arrays import Array
from equishift.errors import Notice
from equishift.imports.upload import Upload, quote

_LOOK_ALIKES = str.maketrans(
    "−–‐‑－＋．，０１２３４５６７８９\u00a0\u202f\u2009’",
    "-----+.,0123456789   '",
)
_EXPONENT = r"(?:[eEdD][+-]?\d{1,4})?"
# Nearly every cell is of this form, which has at most one reading and is quick to check.
_PLAIN = re.compile(r"[+-]?\d{1,30}(?:([.,])(?:\d{1,2}|\d{4,30}))?(?:[eE][+-]?\d{1,2})?", re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PYTHON = {mark: str.maketrans(f"{mark}dD", ".ee", f"{other} '") for mark, other in _OTHER_MARK.items()}


def readings(cell: str | float) -> tuple[float, float]:
    """Return a cell's value with a decimal point and with a decimal comma; NaN where it has none."""
    if not isinstance(cell, str):
        return cell, cell
    if plain := _PLAIN.fullmatch(cell):
        value = float(cell.replace(",", "."))
        return math.nan if plain[1] == "," else value, math.nan if plain[1] == "." else value
    if not 0 < len(cell) <= 64:
        return math.nan, math.nan
    text = cell.translate(_LOOK_ALIKES)
    return _value(text, "."), _value(text, ",")


def is_number(cell: str | float) -> bool:
    """Return whether a cell is a number under either decimal mark."""
    return not all(map(math.isnan, readings(cell)))


def _value(text: str, mark: str) -> float:
    value = float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else math.nan
    return value if math.isfinite(value) else math.nan


def read_numbers(
    upload: Upload, cells: NDArray[Any], lines: Sequence[int], usual_mark: str
) -> tuple[Array, list[Notice]]:
    """Return the value of every cell, NaN where it is not a number, under one decimal mark for them all.

    A cell such as 1,234 has two readings. Other cells settle which; failing that, `usual_mark` does if the
    cell is written with it.
    """
    pairs = chain.from_iterable(map(readings, cells.flat))
    both = np.fromiter(pairs, dtype=np.float64, count=2 * cells.size).reshape(*cells.shape, 2)
    values = {".": both[..., 0], ",": both[..., 1]}
    if upload.dialect.decimal:
        return values[upload.dialect.decimal], []

    def first(mask: NDArray[np.bool_]) -> str | None:
        if not mask.any():
            return None
        row, column = divmod(int(mask.argmax()), mask.shape[1])
        return f"{quote(cells[row, column])} on line {lines[row]}"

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

"""A recording in arrays: one matrix, or several arrays of one length with the times or the rate by name."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equishift.imports import binary, headings
from equishift.imports.reading import Sheet, choose_sheet
from equishift.imports.upload import Row, Upload, quote

_RATE = re.compile(r"sampl(e|ing)_?(rate|frequency)|fs|rate")
_INTERVAL = re.compile(r"sampl(e|ing)_?(interval|period)|dt|ts|t_?interval|delta_?[tx]")
_UNITS = {"volt": "V", "code": "code"}


def read_arrays(upload: Upload, wanted: str | None) -> tuple[Sheet, float | None]:
    """Return the arrays side by side under their names, and the interval if a variable gives it."""
    variables = binary.read_variables(upload)
    numbers = {name: array for name, array in variables.items() if binary.holds_numbers(array)}
    arrays = {name: np.squeeze(array) for name, array in numbers.items() if array.size > 1}
    if not arrays:
        raise upload.error("the file holds only single numbers. Save the samples as an array.")
    times = [name for name in arrays if arrays[name].ndim == 1 and headings.is_time(_last(name))]
    lengths = {max(array.shape) for array in arrays.values()}
    if wanted is None and len(times) == 1:
        length = len(arrays[times[0]])
        chosen = [name for name, array in arrays.items() if length in array.shape]
    elif wanted is None and len(lengths) == 1 and all(array.ndim == 1 for array in arrays.values()):
        length, chosen = max(lengths), list(arrays)
    else:
        name, _ = choose_sheet(upload, dict.fromkeys(arrays, True), wanted)
        beside = [time for time in times if time != name and len(arrays[time]) in arrays[name].shape]
        chosen = [*beside, name]
        length = len(arrays[chosen[0]])
    left_out = [f"{quote(name)} {array.shape}" for name, array in arrays.items() if name not in chosen]
    notices = [upload.notice("columns_ignored", f"these arrays were left out: {', '.join(left_out[:8])}.")]

    blocks = {name: _upright(upload, name, arrays[name], length) for name in chosen}
    interval = _interval(numbers)
    rows = binary.rows_of(upload, np.hstack(list(blocks.values())))
    if len(chosen) > 1 or interval is not None:
        titles = [title for name, block in blocks.items() for title in _titles(name, block, variables)]
        rows.insert(0, Row(0, titles))
    return Sheet(upload, rows, notices=tuple(notices) if left_out else ()), interval


def _last(name: str) -> str:
    """Return a field's name without that of its structure."""
    return name.rpartition(".")[2]


def _upright(upload: Upload, name: str, array: NDArray[Any], length: int) -> NDArray[Any]:
    if array.ndim > 2:
        raise upload.error(
            f"{quote(name or 'the array')} has the shape {array.shape}, and a table has two axes. Save one "
            "slice of it."
        )
    return array.reshape(length, -1) if len(array) == length else array.T


def _interval(numbers: binary.Variables) -> float | None:
    """Return the interval between samples, if the single numbers agree on one."""
    scalars = {headings.words(_last(n)): float(a.item()) for n, a in numbers.items() if a.size == 1}
    found = [1 / value for name, value in scalars.items() if _RATE.fullmatch(name) and value > 0]
    found += [value for name, value in scalars.items() if _INTERVAL.fullmatch(name)]
    return found[0] if found and np.allclose(found, found[0], rtol=1e-6, atol=0) else None


def _titles(name: str, block: NDArray[Any], variables: binary.Variables) -> list[str]:
    width = block.shape[1]
    names, unit = (list(map(str, np.ravel(variables.get(key, [])))) for key in ("names", "unit"))
    if name == "samples" and len(names) == width:  # As a waveform is saved.
        return [headings.with_unit(each, _UNITS.get("".join(unit), "")) for each in names]
    name = _last(name)
    return [name] if width == 1 else [f"{name}:{place + 1}" for place in range(width)]

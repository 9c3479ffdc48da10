"""Array types, and the checked conversion of what users write into them."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from equishift.errors import InvalidRequestError, TooLargeError

Array = NDArray[np.float64]
VectorLike = float | Sequence[float | None] | Mapping[str, float | None] | Array
MatrixLike = float | Sequence[float] | Sequence[Sequence[float]] | Array

Entry = TypeVar("Entry")

MAX_COORDINATES = 200


def as_vector(
    value: VectorLike | None,
    names: Sequence[str],
    pointer: str,
    fill: float | Array = 0.0,
    noun: str = "coordinate",
) -> Array:
    """Return one number for each of `names`, from a number, a list or a mapping by name.

    Entries that are `None`, or that a mapping leaves out, become `fill`, which alone may be infinite.
    """
    entries: Any = value
    if isinstance(value, Mapping):
        entries = in_order(value, names, pointer, noun)
    elif not isinstance(value, Sequence) and np.ndim(entries) == 0:
        entries = [value] * len(names)
    if len(entries) != len(names):
        raise InvalidRequestError(
            f"Expected {count(len(names), 'number')}, one for each {noun}, but got {len(entries)}. "
            "Give that many, or a single number that stands for all of them.",
            pointer,
        )
    fills = fill if isinstance(fill, np.ndarray) else [fill] * len(names)
    filled = [default if entry is None else entry for entry, default in zip(entries, fills, strict=True)]
    vector = as_array(filled, pointer, also=fills[0] if len(names) else 0.0)
    if vector.ndim != 1:
        raise InvalidRequestError("Expected a flat list of numbers. Remove the inner brackets.", pointer)
    return vector


def in_order(
    by_name: Mapping[str, Entry], names: Sequence[str], pointer: str, noun: str
) -> list[Entry | None]:
    """List a mapping's values by coordinate. An accent matches whether it is one character or two."""
    index_of = {normalize("NFC", name): index for index, name in enumerate(names)}
    index_of |= {name: index for index, name in enumerate(names)}
    entries: list[Entry | None] = [None] * len(names)
    for name, entry in by_name.items():
        index = index_of.get(name, index_of.get(normalize("NFC", name)))
        if index is None:
            raise InvalidRequestError(f"No {noun} is named {name!r}. {suggest(name, names)}", pointer)
        if entries[index] is not None:
            raise InvalidRequestError(f"{name!r} is given twice, in two spellings. Keep one.", pointer)
        entries[index] = entry
    return entries


def as_square_matrix(value: MatrixLike, pointer: str) -> Array:
    """Return a square matrix from a list of rows, or a 1×1 matrix from a number."""
    matrix = as_array(value, pointer)
    if matrix.size == 1:
        return matrix.reshape(1, 1)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        shape = "×".join(map(str, matrix.shape))
        raise InvalidRequestError(
            f"Expected a square matrix, but its shape is {shape}. Give n rows of n numbers each.", pointer
        )
    check_size(len(matrix), pointer)
    return matrix


def as_array(value: Any, pointer: str, also: float = 0.0) -> Array:
    """Return a rectangular array of numbers that are finite, or equal to `also`."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InvalidRequestError(
            "Expected numbers, in rows of equal length. Check for a missing or an extra entry.", pointer
        ) from None
    if not np.all(np.isfinite(array) | (array == also)):
        raise InvalidRequestError("NaN and Infinity are not allowed. Give finite numbers.", pointer)
    return array


def as_positive(value: float, pointer: str) -> float:
    """Return a finite number above zero."""
    if not 0 < value < np.inf:
        name = pointer.rsplit("/", 1)[-1]
        raise InvalidRequestError(f"`{name}` is {value:g}. Give a finite number above 0.", pointer)
    return float(value)


def check_size(size: int, pointer: str, noun: str = "coordinates") -> None:
    """Refuse a model with no coordinates or controls, or with too many."""
    if size == 0:
        raise InvalidRequestError(f"The model has no {noun}. Give at least one.", pointer)
    if size > MAX_COORDINATES:
        raise TooLargeError(
            f"The model has {size} {noun}, and the limit is {MAX_COORDINATES}. Merge or drop some.",
            pointer,
        )


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence with the known name nearest to `name`, or else the known names."""
    by_folded = {each.casefold(): each for each in known}
    if nearest := difflib.get_close_matches(name[:200].casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    listed = list(by_folded.values())
    return f"Use one of: {', '.join(listed[:20])}{', …' if len(listed) > 20 else '.'}"


def count(number: int, noun: str) -> str:
    """Return '1 row' or '3 rows'."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def show(vector: Array) -> str:
    """Return a vector in a form short enough for a message."""
    if len(vector) == 1:
        return f"{vector[0] + 0.0:.7g}"
    shown = ", ".join(f"{entry + 0.0:.7g}" for entry in vector[:12])
    return f"[{shown}{', …' if len(vector) > 12 else ''}]"

"""Arrays, errors and results as the plain JSON that passes between a study's parts."""

import base64
import math
from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from equishift.arrays import Array
from equishift.errors import EquishiftError, Notice
from equishift.simulation.estimator import Record

Fields = TypeVar("Fields")


def pack(array: Array) -> str:
    """Return an array's numbers as text, bit for bit and infinities included."""
    return base64.b64encode(np.ascontiguousarray(array, dtype="<f8").tobytes()).decode()


def unpack(text: str) -> Array:
    """Return the numbers that `pack` was given, in one flat array."""
    return np.frombuffer(base64.b64decode(text), dtype="<f8").astype(np.float64)


def notice_records(notices: Iterable[Notice]) -> list[Record]:
    return [as_record(notice) for notice in notices]


def notices_of(records: Iterable[Record]) -> tuple[Notice, ...]:
    return tuple(from_record(Notice, record) for record in records)


def error_record(error: EquishiftError) -> Record:
    return {"code": error.code, "detail": error.detail, "pointer": error.pointer, "facts": error.facts}


def error_of(record: Record) -> EquishiftError:
    """Return the error that `error_record` was given."""
    kind = next(each for each in EquishiftError.__subclasses__() if each.code == record["code"])
    return kind(record["detail"], record["pointer"], **record["facts"])


def as_record(result: Any, write_error: Callable[[EquishiftError], Record] = error_record) -> Record:
    """Return a dataclass as plain JSON. A number that is not finite, such as an open boundary, is `None`."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        if isinstance(value, list | tuple):
            return [plain(entry) for entry in value]
        if isinstance(value, EquishiftError):
            return write_error(value)
        if is_dataclass(value):
            return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
        return value

    record: Record = plain(result)
    return record


def from_record(kind: type[Fields], record: Record) -> Fields:
    """Return the dataclass that `as_record` was given."""
    readers = _field_readers(kind)  # type: ignore[arg-type]
    return kind(**{name: value if value is None else readers[name](value) for name, value in record.items()})


@cache
def _field_readers(kind: type) -> dict[str, Callable[[Any], Any]]:
    return {name: _reader(hint) for name, hint in get_type_hints(kind).items()}


def _reader(hint: Any) -> Callable[[Any], Any]:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (UnionType, Union):
        return _reader(arguments[0])
    if hint == Array:
        return lambda value: np.array(value, dtype=np.float64)
    if origin is tuple:
        read = _reader(arguments[0])
        return lambda value: tuple(entry if entry is None else read(entry) for entry in value)
    if hint is EquishiftError:
        return error_of
    if isinstance(hint, type) and is_dataclass(hint):
        return lambda value: from_record(hint, value)
    return lambda value: value

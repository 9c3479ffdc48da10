"""JSON as R and MATLAB write it: boxed scalars, `[]` for an unset field, and columns for vectors.

A value is rewritten only where its field's type leaves it one meaning. All else is left for validation.
"""

from collections.abc import Iterable
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator
from pydantic_core import PydanticUndefined

_ALIKE_FOR_ALL = {
    *("diffusion", "weights", "lower", "upper", "slew", "tolerance", "gain", "offset", "nonnegative"),
    *("nu", "alpha", "gamma", "eta", "eta_tilde"),
    *("friction", "mass", "stiffness_pn_per_nm", "drag_pn_s_per_nm", "corner_frequency_hz"),
}
"""Vectors for which one number is usual, so that [x] means x. A state or a control of one entry is a slip."""

_OPEN = {"lower": ("-Inf", "NA"), "upper": ("Inf", "NA"), "slew": ("Inf", "NA")}
"""What R writes for a side that has no bound."""


class _Shape(NamedTuple):
    """Which JSON values a type takes."""

    scalar: bool = False
    depth: int = 0
    """How deep its lists may nest."""
    mapping: bool = False
    """An object from names to scalars."""
    schema: bool = False
    anything: bool = False


def standard_fields(schema: type[BaseModel], data: dict[str, Any]) -> dict[str, Any]:
    """Return an object's fields as standard JSON would have them."""
    fields = {}
    for name, value in data.items():
        if not isinstance(value, list | dict | str) or (shape := _shapes(schema)[name]).anything:
            fields[name] = value
        elif not _is_unset(value, shape) or schema.__pydantic_fields__[name].is_required():
            fields[name] = _standard(name, value, shape)
    return fields


def _is_unset(value: Any, shape: _Shape) -> bool:
    """MATLAB writes `[]` for a field that is not set, and R writes `{}`."""
    if value == []:
        return shape.scalar or shape.schema or not shape.depth
    return value == {} and shape.scalar and not (shape.mapping or shape.schema)


def _standard(name: str, value: Any, shape: _Shape) -> Any:
    if isinstance(value, list) and shape.depth:
        value = _flattened(value) if shape.depth == 1 else [_row(row) for row in value]
    if not shape.depth or (name in _ALIKE_FOR_ALL and shape.scalar) or (value == [0] and shape.mapping):
        value = _unboxed(value)
    if isinstance(value, dict) and shape.schema:
        return {**value, "kind": _unboxed(value["kind"])} if "kind" in value else value
    if isinstance(value, dict) and shape.mapping:
        value = {key: _entry(entry) for key, entry in value.items()}
    return _opened(value, _OPEN[name]) if name in _OPEN else value


def _unboxed(value: Any) -> Any:
    while isinstance(value, list) and len(value) == 1 and value[0] is not None:
        value = value[0]
    return value


def _entry(value: Any) -> Any:
    return None if value in ([], [None]) else _unboxed(value)


def _flattened(values: list[Any]) -> list[Any]:
    """Return a matrix of one column, or of one row, as a flat list."""
    if not any(isinstance(each, list) for each in values[:1] + values[-1:]):
        return values
    if len(values) == 1:
        return _flattened(values[0])
    return [_entry(each) for each in values]


def _row(row: Any) -> Any:
    if isinstance(row, dict):
        return {key: _entry(entry) for key, entry in row.items()}
    return _flattened(row) if isinstance(row, list) and row and isinstance(row[0], list) else row


def _opened(value: Any, words: tuple[str, ...]) -> Any:
    if isinstance(value, dict):
        return {key: None if entry in words else entry for key, entry in value.items()}
    if isinstance(value, list):
        return [None if entry in words else entry for entry in value]
    return None if value in words else value


@cache
def _shapes(schema: type[BaseModel]) -> dict[str, _Shape]:
    return {name: _shape_of(field.annotation, field.metadata) for name, field in schema.model_fields.items()}


def _shape_of(hint: Any, metadata: Iterable[Any] = ()) -> _Shape:
    for each in metadata:
        if isinstance(each, BeforeValidator) and each.json_schema_input_type is not PydanticUndefined:
            return _shape_of(each.json_schema_input_type)
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _shape_of(arguments[0], arguments[1:])
    if origin in (Union, UnionType):
        members = [_shape_of(each) for each in arguments if each is not NoneType]
        return _Shape._make(map(max, zip(*members, strict=True)))
    if origin in (list, tuple):
        inner = _shape_of(arguments[0])
        return _Shape(depth=1 + inner.depth, anything=inner.anything)
    if origin is dict:
        inner = _shape_of(arguments[1])
        return _Shape(mapping=True, anything=inner != _Shape(scalar=True))
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        return _Shape(schema=True)
    is_scalar = hint in (bool, int, float, str) or (
        arguments and all(type(each) is str for each in arguments)
    )
    return _Shape(scalar=True) if is_scalar else _Shape(anything=True)

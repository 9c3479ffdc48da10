"""One form for all the ways to write the same values, so that equal requests share a cache entry."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np
from pydantic import BaseModel

from equishift.arrays import as_square_matrix, as_vector
from equishift.errors import InvalidRequestError, TooLargeError
from equishift.models import Model
from equishift.simulation.estimator import Record
from schemas.base import MAX_MAGNITUDE, Matrix, OpenVector, Texts, Vector

_SHAPES = {"vector": Vector, "bounds": OpenVector, "matrix": Matrix, "texts": Texts}
_ROWS_OF_SETTINGS = {"/method/control", "/controls"}
_SETTINGS = ("/start/control", "/target/control", "/method/control/", "/controls/")
_BY_CONTROL = (*_SETTINGS, "/limits/", "/cost/weights")


@dataclass(frozen=True)
class Axes:
    """What the entries of a request's vectors stand for."""

    model: Model
    variables: Sequence[str]
    """The coordinates that the model's own fields speak of, which leaves out a potential's velocities."""
    model_varies: bool = False
    """Whether a sweep will change the model, and with it perhaps the controls' defaults."""

    @classmethod
    def of(cls, spelt: BaseModel | Record, model: Model, model_varies: bool = False) -> "Axes":
        return cls(model, dict(spelt).get("variables") or model.names, model_varies)

    def names(self, pointer: str) -> Sequence[str]:
        """Return the names of the entries of the vector at `pointer`."""
        if pointer.startswith(_BY_CONTROL):
            return self.model.control_names
        return self.variables if pointer.startswith("/model/") else self.model.names


def canonical_fields(schema: BaseModel, axes: Axes, pointer: str = "") -> Record:
    """Return the same request as plain JSON, with every field present and every vector a list."""
    return {
        field: _value(getattr(schema, field), shape, axes, f"{pointer}/{field}")
        for field, shape in _shapes_of(type(schema)).items()
    }


@cache
def _shapes_of(schema: type[BaseModel]) -> dict[str, str | None]:
    """Return, for each field, which of the types with several forms it has, if any."""
    hints = get_type_hints(schema, include_extras=True)
    return {
        field: next(
            (name for name, shape in _SHAPES.items() if shape in (hints[field], *get_args(hints[field]))),
            None,
        )
        for field in schema.model_fields
    }


def _value(value: Any, shape: str | None, axes: Axes, pointer: str) -> Any:
    if value is None:
        return list(axes.model.names) if pointer == "/model/names" else None
    if shape in ("vector", "bounds"):
        return _vector(value, axes, pointer, is_open=shape == "bounds")
    if shape == "matrix":
        return (as_square_matrix(value, pointer) + 0.0).tolist()
    if shape == "texts":
        return value[0] if isinstance(value, list) and len(value) == 1 else value
    if pointer in _ROWS_OF_SETTINGS:
        return [_vector(row, axes, f"{pointer}/{index}") for index, row in enumerate(value)]
    if isinstance(value, BaseModel):
        return canonical_fields(value, axes, pointer)
    if isinstance(value, list) and value and isinstance(value[0], BaseModel):
        return [canonical_fields(entry, axes, f"{pointer}/{index}") for index, entry in enumerate(value)]
    if isinstance(value, int) and value >= 2**64:
        raise TooLargeError("This whole number is far past its limit. Give a smaller one.", pointer)
    return _plain(value) if isinstance(value, float | list | dict) else value


def _vector(value: Any, axes: Axes, pointer: str, is_open: bool = False) -> Any:
    names, defaults = axes.names(pointer), axes.model.default_control
    if isinstance(value, dict):
        is_setting = pointer.startswith(_SETTINGS)
        if is_setting and axes.model_varies and defaults.any():
            return _plain(value)
        try:
            entries = as_vector(value, names, pointer, defaults if is_setting else np.inf if is_open else 0.0)
        except InvalidRequestError:
            return _plain(value)  # The library refuses it, in words that fit the field.
        value = [None if entry == np.inf else entry for entry in entries.tolist()]
    entries = _plain([value] * len(names) if isinstance(value, float) else value)
    if not is_open or pointer == "/arrival/tolerance":
        return entries
    # JSON has no infinity, so programs write their largest number for an open side.
    endless = -MAX_MAGNITUDE if pointer.endswith("/lower") else MAX_MAGNITUDE
    return [None if entry == endless else entry for entry in entries]


def _plain(value: Any) -> Any:
    """Return data with its keys in order and its numbers as floats. Adding 0.0 also turns −0.0 into 0.0."""
    if type(value) in (float, int):
        return value + 0.0
    if isinstance(value, list):
        return [entry + 0.0 if type(entry) is float else _plain(entry) for entry in value]
    if isinstance(value, dict):
        return {name: _plain(value[name]) for name in sorted(value)}
    return value

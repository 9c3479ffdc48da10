"""One spelling for all the ways to write the same values, so that equal requests share a cache entry."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np
import orjson
from pydantic import BaseModel, TypeAdapter

from equishift.arrays import as_square_matrix, as_vector
from equishift.errors import TooLargeError
from equishift.models import Model, Trap
from equishift.simulation.estimator import Record
from schemas.base import MAX_MAGNITUDE, Kind, Matrix, OpenVector, Texts, Vector, encode
from schemas.models import AnyModel

_MODELS: TypeAdapter[Kind[Model]] = TypeAdapter(AnyModel)
_SHAPES = {"vector": Vector, "bounds": OpenVector, "matrix": Matrix, "texts": Texts}
_ROWS_OF_VECTORS = {"/method/control", "/controls"}


class Traits(NamedTuple):
    """What the spelling and the defaults of a request depend on in its model."""

    names: tuple[str, ...]
    is_population: bool
    thermal_diffusion: list[float] | None
    """D for a trap, which has a noise of its own."""


def build_model(spelt: Record) -> Model:
    """Return the library's model for the `model` of a spec."""
    return _MODELS.validate_python(spelt).build()


def traits_of(model: BaseModel | Record) -> Traits:
    """Return a model's traits. A request that comes again does not pay for building its model again."""
    return _traits(encode(model))


@lru_cache(maxsize=32)
def _traits(text: bytes) -> Traits:
    model = build_model(orjson.loads(text))
    return Traits(
        model.names, model.is_population, model.diffusion.tolist() if isinstance(model, Trap) else None
    )


def spell(schema: BaseModel, names: Sequence[str], pointer: str = "") -> Record:
    """Return the same request as plain JSON, with every field present and every vector a list."""
    return {
        field: _spell_value(getattr(schema, field), shape, names, f"{pointer}/{field}")
        for field, shape in shapes_of(type(schema)).items()
    }


@cache
def shapes_of(schema: type[BaseModel]) -> dict[str, str | None]:
    """Return, for each field, which of the types with several spellings it has, if any."""
    hints = get_type_hints(schema, include_extras=True)
    return {
        field: next(
            (name for name, shape in _SHAPES.items() if shape in (hints[field], *get_args(hints[field]))),
            None,
        )
        for field in schema.model_fields
    }


def _spell_value(value: Any, shape: str | None, names: Sequence[str], pointer: str) -> Any:
    if value is None:
        return list(names) if pointer == "/model/names" else None
    if shape == "vector":
        return _spell_vector(value, names, pointer, 0.0)
    if shape == "bounds":
        # JSON has no infinity, so programs write their largest number for an open side.
        endless = -MAX_MAGNITUDE if pointer.endswith("/lower") else MAX_MAGNITUDE
        return [None if entry == endless else entry for entry in _spell_vector(value, names, pointer, None)]
    if shape == "matrix":
        return (as_square_matrix(value, pointer) + 0.0).tolist()
    if shape == "texts":
        texts = [value] if isinstance(value, str) else value
        shared = pointer == "/cost/lagrangian" and len(texts) == len(names) and len(set(texts)) == 1
        return texts[0] if shared or len(texts) == 1 else texts
    if pointer in _ROWS_OF_VECTORS:
        return [_spell_vector(row, names, f"{pointer}/{index}", 0.0) for index, row in enumerate(value)]
    if isinstance(value, BaseModel):
        return spell(value, names, pointer)
    return _spell_plain(value, pointer)


def _spell_vector(value: Any, names: Sequence[str], pointer: str, fill: float | None) -> list[float | None]:
    if isinstance(value, float):
        return [value + 0.0] * len(names)
    if isinstance(value, dict) or len(value) != len(names):
        entries = as_vector(value, names, pointer, np.inf).tolist()
        value = [None if entry == np.inf else entry for entry in entries]
    return [fill if entry is None else entry + 0.0 for entry in value]


def _spell_plain(value: Any, pointer: str) -> Any:
    """Adding 0.0 turns −0.0 into 0.0."""
    if isinstance(value, float):
        return value + 0.0
    if isinstance(value, list):
        return [_spell_plain(entry, pointer) for entry in value]
    if isinstance(value, dict):
        return {name: _spell_plain(value[name], pointer) for name in sorted(value)}
    if isinstance(value, int) and value >= 2**64:
        raise TooLargeError("This whole number is far past its limit. Give a smaller one.", pointer)
    return value

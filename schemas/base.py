"""The conventions that all requests and responses share."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar, get_args

import numpy as np
import orjson
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetPydanticSchema,
    Tag,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import PydanticCustomError, core_schema

from equishift.arrays import Array, suggest
from equishift.errors import Notice
from schemas.dialects import standard_fields

Built = TypeVar("Built")

MAX_MAGNITUDE = 1e40
MAX_NAME_LENGTH = 200
MAX_LIST_LENGTH = 200_000


class Schema(BaseModel):
    """An object whose numbers are finite, and whose unknown fields are refused with the nearest name."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _read_fields(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for name in data:
            if name not in cls.__pydantic_fields__:
                context = {"name": name, "remedy": suggest(str(name), cls.__pydantic_fields__)}
                raise PydanticCustomError("unknown_field", "Unknown field", context)
        return standard_fields(cls, data)


class Kind(Schema, Generic[Built]):
    """A member of a union by `kind`, whose other fields are the arguments of the class that it `builds`."""

    builds: ClassVar[Any]

    def build(self) -> Built:
        built: Built = self.builds(**{name: value for name, value in self if name != "kind"})
        return built


def _refuse_non_numbers(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise PydanticCustomError("int_type", "Not a number")
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _refuse_vanishing(value: float) -> float:
    if value < 1 / MAX_MAGNITUDE:
        raise ValueError(f"Got {value:g}. Give a number of at least {1 / MAX_MAGNITUDE:g}, in other units.")
    return value


def _shape(value: Any) -> str:
    return "<list>" if isinstance(value, list) else "<object>" if isinstance(value, dict) else "<one>"


def listed(value: Any) -> Any:
    """Undo the collapse of a one-element list by MATLAB or R."""
    return value if isinstance(value, list) else [value]


def _shapes(expected: str) -> Discriminator:
    """Choose a union's member by the value's JSON type, so that an error speaks of that member alone."""
    return Discriminator(_shape, custom_error_type="wrong_shape", custom_error_message=expected)


# Stopping at the first bad entry keeps a long list of them from making as many errors.
LIST = Field(fail_fast=True, max_length=MAX_LIST_LENGTH)
_BY_NAME = Field(max_length=10_000)

_Finite = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Number = Annotated[_Finite, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[_Finite, Field(gt=0, le=MAX_MAGNITUDE), AfterValidator(_refuse_vanishing)]
WHOLE = BeforeValidator(_refuse_non_numbers)
"""Put after an `int`'s constraints: lets 1e5 and 100000.0 pass as whole numbers, but not text or true."""
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
Parameters = Annotated[dict[Name, Number], _BY_NAME]
Numbers = Annotated[list[Number], LIST]

Vector = Annotated[
    Annotated[Number, Tag("<one>")]
    | Annotated[Numbers, Tag("<list>")]
    | Annotated[Parameters, Tag("<object>")],
    Discriminator(_shape),
]
"""A number for all coordinates, a list, or an object by name in which the rest are 0."""

# JSON has no infinity, so programs write the largest number that they have.
_Bound = Annotated[_Finite, AfterValidator(lambda bound: min(max(bound, -MAX_MAGNITUDE), MAX_MAGNITUDE))]
OpenVector = Annotated[
    Annotated[_Bound, Tag("<one>")]
    | Annotated[list[_Bound | None], LIST, Tag("<list>")]
    | Annotated[dict[Name, _Bound | None], _BY_NAME, Tag("<object>")],
    Discriminator(_shape),
]
"""A `Vector` of bounds, in which `null` entries and the names left out are unbounded."""

Row = Annotated[
    Annotated[Number, Tag("<one>")] | Annotated[Numbers, Tag("<list>")],
    _shapes("a number or a list of numbers"),
]
Matrix = Annotated[
    Annotated[Number, Tag("<one>")] | Annotated[list[Row], LIST, Tag("<list>")], _shapes("a list of rows")
]
Names = Annotated[list[Name], LIST, BeforeValidator(listed, json_schema_input_type=list[Name] | Name)]
Texts = Annotated[
    Annotated[str, Tag("<one>")] | Annotated[list[str], LIST, Tag("<list>")],
    _shapes("a formula or a list of formulas"),
]
_Formula = Annotated[
    str, BeforeValidator(lambda value: repr(value) if type(value) in (int, float) else value)
]
Amplitudes = Annotated[
    Annotated[_Formula, Tag("<one>")]
    | Annotated[list[_Formula], LIST, Tag("<list>")]
    | Annotated[dict[Name, _Formula], _BY_NAME, Tag("<object>")],
    Discriminator(_shape),
]
"""A formula or a number for all coordinates, a list of them, or an object by name in which the rest are 0."""

# Responses hold NumPy arrays as they are, for `encode` to write without a copy into lists.
_AS_IS = GetPydanticSchema(lambda _type, _handler: core_schema.any_schema())
_NUMBERS = {"type": "array", "items": {"type": "number"}}
VectorOut = Annotated[Array, _AS_IS, WithJsonSchema(_NUMBERS)]
RowsOut = Annotated[Array, _AS_IS, WithJsonSchema({"type": "array", "items": _NUMBERS})]


def from_bare_kind(value: Any) -> Any:
    return {"kind": value} if isinstance(value, str) else value


def bare_kinds(union: Any) -> BeforeValidator:
    """Let the members of a union by `kind` be written as the bare kind, where they need nothing else."""
    bare = tuple(
        member.model_fields["kind"].default
        for member in get_args(union)
        if not any(field.is_required() for field in member.model_fields.values())
    )
    return BeforeValidator(
        from_bare_kind,
        json_schema_input_type=union | Literal[bare],
    )


class WarningOut(Schema):
    """Something to know about a result."""

    code: str
    message: str
    pointer: str | None = None
    """The JSON pointer of the request's field that it concerns."""
    remedies: list[dict[str, Any]] = Field(default_factory=list)
    """Changes that deal with it, each a JSON merge patch of the request."""


def warnings_out(notices: Iterable[Notice]) -> list[WarningOut]:
    return [WarningOut(**vars(each)) for each in notices]


def encode(document: Any, *, indent: bool = False) -> bytes:
    """Return a schema, or plain data that may hold schemas and arrays, as UTF-8 JSON."""
    options = orjson.OPT_SERIALIZE_NUMPY | (orjson.OPT_INDENT_2 if indent else 0)
    return orjson.dumps(document, default=_plain, option=options)


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.__dict__
    if isinstance(value, np.ndarray):  # orjson writes only contiguous ones itself
        return value.tolist()
    raise TypeError(f"{type(value).__name__} is not JSON")

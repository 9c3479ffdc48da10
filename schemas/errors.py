"""Errors as RFC 9457 problem documents, and validation failures in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from equishift.arrays import suggest
from equishift.errors import EquishiftError, InvalidRequestError, TooLargeError

Validated = TypeVar("Validated", bound=BaseModel)

_MOST_FIELD_ERRORS = 10
_STANDARD_MEMBERS = ("type", "title", "status", "code", "detail")

_EXPECTED = {
    "float_type": "a number, without quotes",
    "float_parsing": "a number",
    "int_type": "a whole number, without quotes",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "int_parsing_size": "a smaller whole number",
    "finite_number": "a finite number (NaN and Infinity are not allowed)",
    "string_type": "text in quotes",
    "string_too_short": "text that is not empty",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "list_type": "a list",
    "tuple_type": "a list",
    "dict_type": "an object",
    "model_type": "an object",
    "model_attributes_type": "an object",
    "literal_error": "{expected}",
    "greater_than": "a number above {gt:g}",
    "greater_than_equal": "a number of at least {ge:g}",
    "less_than": "a number below {lt:g}",
    "less_than_equal": "a number of at most {le:g}",
}


class FieldError(BaseModel):
    pointer: str
    """The JSON pointer of the field, such as /model/drift/0."""
    detail: str


class ErrorDocument(BaseModel, extra="allow", use_attribute_docstrings=True):
    """An RFC 9457 problem. Some codes add members: `limit`, `equilibria`, `position`."""

    type: str
    title: str
    status: int
    code: str
    """A stable name for programs to act on."""
    detail: str
    """The cause and the remedy."""
    errors: list[FieldError]


def error_document(error: EquishiftError, status: int = 422) -> dict[str, Any]:
    """Return the error as the plain JSON of an `ErrorDocument`."""
    return {
        "type": f"urn:equishift:error:{error.code}",
        "title": error.code.replace("_", " ").capitalize(),
        "status": status,
        "code": error.code,
        "detail": error.detail,
        "errors": [] if error.pointer is None else [{"pointer": error.pointer, "detail": error.detail}],
        **error.facts,
    }


def error_from(document: Mapping[str, Any]) -> EquishiftError:
    """Return the error that a document stands for, as its own class where this release has one."""
    code = document["code"]
    known = (each for each in EquishiftError.__subclasses__() if each.code == code)
    kind: type[EquishiftError] = next(known, None) or type("RelayedError", (EquishiftError,), {"code": code})
    pointer = next((each["pointer"] for each in document.get("errors", ())), None)
    facts = {name: value for name, value in document.items() if name not in _STANDARD_MEMBERS}
    return kind(document["detail"], pointer, **facts)


def validate(schema: type[Validated], data: Any) -> Validated:
    """Return `data` as a `schema`, or raise an `EquishiftError` that names each bad field."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise explain(error.errors(include_url=False), data) from None


def explain(failures: Sequence[Mapping[str, Any]], data: Any) -> EquishiftError:
    """Return one error for pydantic's `failures` on `data`."""
    fields = [_field_error(failure, data) for failure in failures[:_MOST_FIELD_ERRORS]]
    detail = " ".join(f"{each['pointer'] or 'The request'}: {each['detail']}" for each in fields)
    is_too_large = all(
        each["type"] in ("too_long", "string_too_long") and each["ctx"]["max_length"] >= 100
        for each in failures
    )
    return (TooLargeError if is_too_large else InvalidRequestError)(
        detail, fields[0]["pointer"], errors=fields
    )


def _field_error(failure: Mapping[str, Any], data: Any) -> dict[str, str]:
    path, context = _path(failure["loc"], data), failure.get("ctx", {})
    match failure["type"]:
        case "missing":
            path.append(failure["loc"][-1])
            detail = f"The field `{path[-1]}` is missing. Add it."
        case "unknown_field":
            path.append(context["name"][:100])
            detail = f"Unknown field {path[-1]!r}. {context['remedy']}"
        case "union_tag_invalid":
            path = _path([*failure["loc"], "kind"], data)
            known = [tag.strip("' ") for tag in context["expected_tags"].split(",")]
            detail = f"Unknown kind {context['tag'][:100]!r}. {suggest(context['tag'], known)}"
        case "union_tag_not_found":
            path.append("kind")
            detail = "The field `kind` is missing. Add it; /docs lists the kinds."
        case "too_long" | "string_too_long":
            detail = f"Its length is past the limit of {context['max_length']}. Shorten it."
        case "too_short":
            detail = f"It has too few entries. Give at least {context['min_length']}."
        case "value_error":
            detail = str(context["error"])
        case "wrong_shape":
            detail = f"Got {_describe(failure['input'])}. Give {failure['msg']}."
        case kind if kind in _EXPECTED:
            detail = f"Got {_describe(failure['input'])}. Give {_EXPECTED[kind].format(**context)}."
        case _:
            detail = f"{failure['msg'].rstrip('.')}."
    pointer = "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in path)
    return {"pointer": pointer, "detail": detail}


def _path(location: Sequence[str | int], data: Any) -> list[str | int]:
    """Return the parts of pydantic's location that exist in the data; the others name union members."""
    path = []
    for part in location:
        is_key = isinstance(data, dict) and part in data
        if is_key or (isinstance(data, list) and isinstance(part, int) and part < len(data)):
            data = data[part]
            path.append(part[:200] if isinstance(part, str) else part)
    return path


def _describe(value: Any) -> str:
    match value:
        case None | bool():
            return "null" if value is None else str(value).lower()
        case str():
            return f"the text {value[:40]!r}"
        case int() | float():
            return f"{value:g}"
        case list():
            return "a list"
    return "an object"

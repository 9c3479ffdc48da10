"""Read JSON as people and their programs really save it."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from equishift.errors import InvalidRequestError, TooLargeError

MAX_NESTING = 16
MAX_VALUES = 2_500_000
MAX_CONTAINERS = 300_000

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"')
_ESCAPED_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_HINTS = {
    "'": "JSON takes double quotes; if a shell ate them, send the JSON from a file, as in curl -d @FILE.",
    "“": "Replace the typographic quotes with plain ones.",
    "/": "JSON has no comments. Remove it.",
    "#": "JSON has no comments. Remove it.",
    "}": "Remove the comma before it, or add the missing value.",
    "]": "Remove the comma before it, or add the missing value.",
    ",": "Remove the comma, or add the missing value.",
    ".": "Write a digit on each side of a decimal point.",
    "−": "Write the minus sign as a plain hyphen.",
    "\u00a0": "Replace the no-break space with a plain one.",
    "@": "To send a file with curl, write -d @FILE, and check that the file exists.",
    "": "The text ends too early. Close every bracket and quote.",
}


def parse_json(data: bytes) -> Any:
    """Return the document in UTF-8, UTF-16 or UTF-32 bytes, with or without a byte-order mark.

    NaN and Infinity pass, so that validation can refuse them by their field's name.
    """
    text = _decode(data).lstrip("\ufeff").rstrip("\x00\x1a")
    if not text.strip():
        raise InvalidRequestError("The JSON is empty. Send an object; /docs has an example for each route.")
    containers = text.count("[") + text.count("{")
    if containers > MAX_CONTAINERS or text.count(",") > MAX_VALUES:
        raise TooLargeError(
            f"The JSON has more than {MAX_VALUES:,} values or {MAX_CONTAINERS:,} lists and objects. Send "
            "fewer."
        )
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except json.JSONDecodeError as error:
        hint = _HINTS.get(text[error.pos : error.pos + 1], "Check the quotes, commas and brackets there.")
        raise InvalidRequestError(
            f"This is not valid JSON. {error.msg.removesuffix(' at')} at line {error.lineno}, column "
            f"{error.colno}. {hint}"
        ) from None
    except RecursionError:
        raise _too_deep() from None
    if containers > MAX_NESTING and _nesting(text) > MAX_NESTING:
        raise _too_deep()
    if _ESCAPED_SURROGATE.search(text):
        _refuse_half_characters(document)
    return document


def _decode(data: bytes) -> str:
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InvalidRequestError(
            f"The text is not valid {encoding.upper()} at line {line} (byte {data[error.start]:#04x}), so "
            "it may be in a legacy code page. Save it as UTF-8."
        ) from None


def _integer(digits: str) -> int | float:
    """Read what no 64-bit integer holds as a float, as JSON's other readers do."""
    return int(digits) if len(digits) < 21 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        raise InvalidRequestError(f"The field {name[:100]!r} stands twice in one object. Keep one.")
    return members


def _nesting(text: str) -> int:
    characters = np.frombuffer(_STRING.sub("", text).encode(), dtype=np.uint8)
    brackets = characters[np.isin(characters, list(b"[]{}"))]
    return int(np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0))


def _too_deep() -> TooLargeError:
    return TooLargeError(
        f"The JSON nests more than {MAX_NESTING} deep, and no request needs that. Flatten it."
    )


def _refuse_half_characters(document: Any) -> None:
    try:
        json.dumps(document, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise InvalidRequestError(
            "A string holds half of a surrogate pair, such as \\ud800, which is no character. Remove it."
        ) from None

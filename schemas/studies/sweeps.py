"""Find the number that a dotted path names in a spec, and replace it."""

import re
from collections.abc import Sequence
from typing import Any

from equishift.arrays import suggest
from equishift.errors import InvalidRequestError
from equishift.simulation.estimator import Record
from schemas.studies.defaults import find_extinction_bounds
from schemas.studies.spelling import Traits

Path = list[str | int]

_POINTER = "/sweep/field"
_OPTIONAL_OBJECTS = {
    "target": {"control": None, "state": None},
    "limits": {"lower": None, "upper": None, "slew": None},
}
_OPTIONAL_VECTORS = {"start", "target", "limits", "noise", "absorbing"}
_NOT_NUMBERS = {"require_basin", "initial", "potential"}
_BY_POSITION_ONLY = (["method", "time"], ["method", "control"])


def resolve(field: str, spec: Record, traits: Traits) -> Path:
    """Return the keys and indices that lead to the number, or to the vector, that `field` names."""
    rest = re.sub(r"\[(\d+)\]", r".\1", field) if not field.endswith(traits.names) else field
    path: Path = []
    node: Any = {name: value for name, value in spec.items() if name != "sweep"}
    while rest:
        node = _opened(node, path, spec, traits)
        if isinstance(node, dict):
            key: str | int
            key, _, rest = rest.partition(".")
            if key not in node and [*path, key] != ["absorbing", "lower"]:
                remedy = suggest(key, node) if node else "Add it first."
                raise InvalidRequestError(
                    f"`{_dotted(path) or 'The request'}` has no {key!r}. {remedy}", _POINTER
                )
        elif isinstance(node, list):
            key, rest = _entry(rest, len(node), () if path in _BY_POSITION_ONLY else traits.names, path)
        else:
            raise InvalidRequestError(f"`{_dotted(path)}` has no parts. End the path there.", _POINTER)
        path.append(key)
        node = _child(node, key)
    if len(traits.names) == 1:
        # One coordinate's entry and the whole vector or matrix are the same thing.
        while isinstance(node, list) and len(node) == 1 and isinstance(node[0], list):
            path, node = [*path, 0], node[0]
    _check_numeric(node, path)
    return path


def with_value(spec: Record, path: Sequence[str | int], value: float, traits: Traits) -> Record:
    """Return a copy of `spec` with `value` at `path`, or in every entry of the vector there."""

    def replaced(node: Any, depth: int) -> Any:
        if depth == len(path):
            return [value] * len(node) if isinstance(node, list) else value
        copy = _opened(node, list(path[:depth]), spec, traits).copy()
        copy[path[depth]] = replaced(_child(copy, path[depth]), depth + 1)
        return copy

    changed: Record = replaced(spec, 0)
    return changed


def _child(node: Any, key: str | int) -> Any:
    return node.get(key) if isinstance(node, dict) else node[key]


def _opened(node: Any, path: Path, spec: Record, traits: Traits) -> Any:
    """Return a node with its default spelt out, so that a path can go on into it."""
    size = len(traits.names)
    if path == ["absorbing", "lower"] and "lower" not in spec["absorbing"] and traits.is_population:
        return find_extinction_bounds(spec) or [None] * size
    if node is not None:
        return node
    if len(path) == 1:
        return _OPTIONAL_OBJECTS.get(str(path[0]))
    if path == ["noise", "diffusion"] and traits.thermal_diffusion:
        return traits.thermal_diffusion
    if len(path) == 2 and path[0] in _OPTIONAL_VECTORS:
        return [None if path[0] in ("limits", "absorbing") else 0.0] * size
    return None


def _entry(rest: str, length: int, names: Sequence[str], path: Path) -> tuple[int, str]:
    """Return the index at which `rest` begins, and what follows. Names may hold dots, and come first."""
    for name in sorted(names, key=len, reverse=True):
        if len(names) == length and (rest == name or rest.startswith(name + ".")):
            return names.index(name), rest[len(name) + 1 :]
    key, _, rest = rest.partition(".")
    if re.fullmatch("[0-9]{1,9}", key) and int(key) < length:
        return int(key), rest
    by_name = f" {suggest(key, names)}" if names and not key.isdigit() else ""
    raise InvalidRequestError(
        f"`{_dotted(path)}` has no entry {key!r}. Its indices run from 0 to {length - 1}.{by_name}", _POINTER
    )


def _check_numeric(node: Any, path: Path) -> None:
    entries = node if isinstance(node, list) and path != ["method", "time"] else [node]
    is_object = len(path) == 1 and path[0] in _OPTIONAL_OBJECTS
    is_other = path[-1] in _NOT_NUMBERS and "parameters" not in path
    if is_object or is_other or not all(entry is None or type(entry) in (int, float) for entry in entries):
        raise InvalidRequestError(
            f"`{_dotted(path)}` is not a number or a vector, so it cannot be swept. Name one, such as "
            "`duration`, `noise.diffusion`, `target.control` or `model.interactions.0.1`.",
            _POINTER,
        )


def _dotted(path: Path) -> str:
    return ".".join(map(str, path))

"""Find the number that a dotted path names in a spec, and replace it."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from equishift.arrays import suggest
from equishift.errors import InvalidRequestError
from equishift.simulation.estimator import Record
from equishift.studies.simulation import SimulationPoint
from schemas.studies.canonical import Axes
from schemas.studies.defaults import default_bounds

Path = list[str | int]

_POINTER = "/sweep/field"
_OPTIONAL_OBJECTS = {
    "target": {"control": None, "state": None},
    "limits": {"lower": None, "upper": None, "slew": None, "hold": None},
    "final": {"lower": None, "upper": None},
}
_ZERO_BY_DEFAULT = ("start.state", "target.state", "noise.diffusion")
_OPEN_BY_DEFAULT = ("limits", "absorbing", "final", "arrival")
_NOT_NUMBERS = {"require_basin", "initial", "potential", "amplitude", "controls", "ensemble", "names"}
_BY_POSITION_ONLY = (["method", "time"], ["method", "control"])


class SweptSpec:
    """A spec, in which paths are found and values set. `simulation` is what the spec stands for."""

    def __init__(self, spec: Record, simulation: SimulationPoint) -> None:
        self._spec = {name: value for name, value in spec.items() if name not in ("kind", "sweep")}
        self._simulation, self._model = simulation, simulation.problem.model
        self._axes = Axes.of(spec["model"], self._model)

    def resolve(self, field: str) -> Path:
        """Return the keys and indices that lead to the number, or to the vector, that `field` names."""
        is_name = field.endswith((*self._model.names, *self._model.control_names))
        rest = field if is_name else re.sub(r"\[(\d+)\]", r".\1", field)
        path: Path = []
        node: Any = self._spec
        while rest:
            node = self._opened(node, path)
            if isinstance(node, dict):
                key: str | int
                key, _, rest = rest.partition(".")
                if key not in node and [*path, key] != ["absorbing", "lower"]:
                    remedy = suggest(key, node) if node else "Add it first."
                    raise InvalidRequestError(
                        f"`{_dotted(path) or 'The request'}` has no {key!r}. {remedy}", _POINTER
                    )
            elif isinstance(node, list):
                key, rest = _entry(rest, len(node), self._names(path), path)
            else:
                raise InvalidRequestError(f"`{_dotted(path)}` has no parts. End the path there.", _POINTER)
            path.append(key)
            node = _child(node, key)
        # With one coordinate, the whole matrix and its entry are the same thing.
        while isinstance(node, list) and len(node) == 1 and isinstance(node[0], list):
            path, node = [*path, 0], node[0]
        _check_numeric(node, path)
        return path

    def with_value(self, path: Sequence[str | int], value: float) -> Record:
        """Return a copy of the spec with `value` at `path`, or in every entry of the vector there."""

        def replaced(node: Any, depth: int) -> Any:
            if depth == len(path):
                return [value] * len(node) if isinstance(node, list) else value
            copy = self._opened(node, list(path[:depth])).copy()
            copy[path[depth]] = replaced(_child(copy, path[depth]), depth + 1)
            return copy

        changed: Record = replaced(self._spec, 0)
        return changed

    def _names(self, path: Path) -> Sequence[str]:
        if path == ["model", "controls"]:
            return self._model.control_names
        if path in _BY_POSITION_ONLY:
            return ()
        return self._axes.names("".join(f"/{key}" for key in path))

    def _opened(self, node: Any, path: Path) -> Any:
        """Return a node with its default spelt out, so that a path can go on into it."""
        model, dotted = self._model, _dotted(path)
        if dotted == "absorbing.lower" and "lower" not in self._spec["absorbing"] and model.nonnegative.any():
            return self._default_bounds or [None] * model.size
        if node is not None:
            return node
        if len(path) == 1:
            return _OPTIONAL_OBJECTS.get(dotted)
        if dotted == "noise.diffusion" and model.noise:
            return model.noise.diffusion.tolist()
        if dotted in ("start.control", "target.control"):
            return model.default_control.tolist()
        if dotted in _ZERO_BY_DEFAULT or path[-1] in ("susceptibilities", "inflow"):
            return [0.0] * model.size
        if len(path) == 2 and path[0] in _OPEN_BY_DEFAULT and path[1] != "hold":
            return [None] * len(self._names(path))
        return None

    @cached_property
    def _default_bounds(self) -> list[float | None] | None:
        return default_bounds(self._simulation.problem, self._simulation.method)


def _child(node: Any, key: str | int) -> Any:
    return node.get(key) if isinstance(node, dict) else node[key]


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
    is_other = (path[-1] in _NOT_NUMBERS and "parameters" not in path) or path[0] == "ensemble"
    if is_object or is_other or not all(entry is None or type(entry) in (int, float) for entry in entries):
        raise InvalidRequestError(
            f"`{_dotted(path)}` is not a number or a vector, so it cannot be swept. Name one, such as "
            "`duration`, `noise.diffusion`, `target.control` or `model.interactions.0.1`.",
            _POINTER,
        )


def _dotted(path: Path) -> str:
    return ".".join(map(str, path))

"""The one way in which the library compiles a function."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (equishift[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Compile with Numba: cached on disk, free of the GIL, and with IEEE division instead of exceptions."""
    jit = numba.njit(**{"cache": True, "nogil": True, "error_model": "numpy", **options})

    def decorate(function: Function) -> Function:
        dispatcher = jit(function)
        # Numba stamps its cache with the function's own file alone, so after a change to a callee in another
        # file it would run the old code. There is no public way to give it a wider stamp.
        if cache_file := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
            cache_file._source_stamp = source_digest(function.__module__)
        return cast(Function, dispatcher)

    return decorate


@cache
def source_digest(module: str) -> str:
    """Return a digest of the compiled code in `module` and in all that it imports, at any remove."""
    reached, pending = set(), [module]
    while pending:
        if (name := pending.pop()) not in reached:
            reached.add(name)
            pending += _read(name)[1]
    return hashlib.sha256("".join(_read(name)[0] for name in sorted(reached)).encode()).hexdigest()


@cache
def _read(module: str) -> tuple[str, tuple[str, ...]]:
    """Return a module's source if it holds compiled code, and the names that it imports from the library."""
    stem = _ROOT.joinpath(*module.split("."))
    for path in (stem.with_suffix(".py"), stem / "__init__.py"):
        if path.is_file():
            source = path.read_text(encoding="utf-8")
            imported = [
                name
                for origin, members in _IMPORT.findall(source)
                for name in (origin, *(f"{origin}.{member}" for member in re.findall(r"\w+", members)))
            ]
            is_compiled = any(mark in source for mark in ("equishift.jit", "numba", "kernel.lanes"))
            return source if is_compiled or path.parent.name == "kernel" else "", tuple(imported)
    return "", ()

"""The one way in which the library compiles a function."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Compile with Numba: cached on disk, free of the GIL, and with IEEE division instead of exceptions."""
    jit = numba.njit(**{"cache": True, "nogil": True, "error_model": "numpy", **options})

    def decorate(function: Function) -> Function:
        dispatcher = jit(function)
        # Numba stamps its cache with the function's own file alone, so after a change to a callee in another
        # file it would run the old code. There is no public way to give it a wider stamp.
        if cache_file := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
            cache_file._source_stamp = _kernel_sources_digest()
        return cast(Function, dispatcher)

    return decorate


@cache
def _kernel_sources_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"equishift.jit" in source or b"numba" in source or path.parent.name == "kernel":
            digest.update(source)
    return digest.hexdigest()

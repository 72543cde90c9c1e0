"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it lets freshly compiled code round differently from the cached copy.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_LEAF: dict[str, Any] = {**_INNER, "_nrt": False}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. It is cached as a part of them."""
    return cast(Function, njit(**_INNER)(function))


def leaf(function: Function) -> Function:
    """An inner kernel that allocates nothing, and so can do without reference counts."""
    return cast(Function, njit(**_LEAF)(function))


def entry(function: Function) -> Function:
    """A kernel that Python calls, cached on disk wherever Numba finds a place to write."""
    # Numba watches only the function's own file, but names the cache after the function.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write, so every start compiles
        return cast(Function, njit(nogil=True, **_OPTIONS)(function))

"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import singledispatch
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numba import njit, types
from numba.extending import overload

from .cache import KernelCache
from .pipeline import InlinedCompiler, PartCompiler, WholeCompiler

if TYPE_CHECKING:
    from functools import _SingleDispatchCallable

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it lets freshly compiled code round differently from the cached copy.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_ENTRY: dict[str, Any] = {**_OPTIONS, "nogil": True, "pipeline_class": WholeCompiler}
_INNER: dict[str, Any] = {
    **_OPTIONS,
    "no_cpython_wrapper": True,
    "pipeline_class": PartCompiler,
}
_LEAF: dict[str, Any] = {**_INNER, "_nrt": False}
_INLINED: dict[str, Any] = {**_LEAF, "pipeline_class": InlinedCompiler}


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. It is cached as a part of them."""
    return cast(Function, njit(**_INNER)(function))


def leaf(function: Function) -> Function:
    """An inner kernel that allocates nothing, and so can do without reference counts."""
    return cast(Function, njit(**_LEAF)(function))


def inlined(function: Function) -> Function:
    """A leaf that is copied into its callers, because handing it arrays costs more than it does."""
    return cast(Function, njit(**_INLINED)(function))


def by_kind(function: Callable[..., Result]) -> "_SingleDispatchCallable[Result]":
    """`functools.singledispatch` for leaves, on a first argument that is a named tuple or an array.

    The choice is made by the compiler, so a kind that a run never passes is never compiled.
    """
    generic = singledispatch(function)

    @overload(generic, strict=False, jit_options=cast(Any, _INLINED))
    def choose(*arguments: Any) -> Callable[..., Any]:
        first = arguments[0]
        array = isinstance(first, types.Array)
        return generic.dispatch(np.ndarray if array else getattr(first, "instance_class", object))

    return generic


def entry(function: Function) -> Function:
    """A kernel that Python calls, cached on disk wherever Numba finds a place to write."""
    return _cached(function, _ENTRY)


def bare_entry(function: Function) -> Function:
    """An entry that neither allocates nor returns an array, which makes a call to it cheaper."""
    return _cached(function, {**_ENTRY, "_nrt": False})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    kernel: Any = njit(**options)(function)
    with suppress(RuntimeError):  # nowhere to write, so every start compiles
        kernel._cache = KernelCache(function, allocates=options.get("_nrt", True))
    return cast(Function, kernel)

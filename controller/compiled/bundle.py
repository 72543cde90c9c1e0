"""A named tuple of arrays in one buffer, since each array that Python hands to a kernel costs.

The buffer is of int64. It starts with each array's offset and shape, so one compiled kernel serves
every size.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import typeof
from numba.core import cgutils
from numba.extending import intrinsic

from ...model.arrays import Ints
from .arena import array_at

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])

_LINE = 8  # words in a line of the processor's cache, on which each array starts


def bundled(arrays: Arrays) -> tuple[Ints, Arrays]:
    """A buffer with a copy of `arrays`, and those as views of it."""
    lines = [-(-array.nbytes // (8 * _LINE)) for array in arrays]
    head = sum(1 + array.ndim for array in arrays) // _LINE + 1
    *offsets, size = _LINE * np.cumsum([head, *lines])
    room = np.zeros(size + _LINE, np.int64)
    buffer = room[-room.ctypes.data // 8 % _LINE :][:size]
    index: list[int] = []
    views: list[Any] = []
    for array, offset in zip(arrays, offsets, strict=True):
        index += offset, *array.shape
        views.append(np.ndarray(array.shape, array.dtype, buffer.data, 8 * offset))
        views[-1][...] = array
    buffer[: len(index)] = index
    return buffer, type(arrays)(*views)


def unbundler(sample: Arrays) -> Callable[[Ints], Arrays]:
    """What gives a kernel the arrays of any buffer whose types and ranks are like `sample`'s."""
    kind = typeof(sample)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        arrays, at = [], 0
        for field in kind:
            places = (cgutils.intp_t(place) for place in range(at, at + 1 + field.ndim))
            offset, *shape = (builder.load(builder.gep(words, [place])) for place in places)
            arrays.append(array_at(context, builder, field, builder.gep(words, [offset]), shape))
            at += 1 + field.ndim
        return context.make_tuple(builder, kind, arrays)

    return cast(Callable[[Ints], Arrays], intrinsic(lambda _, buffer: (kind(buffer), build)))

"""Four or eight floats at a time, for loops too short for the compiler to vectorise well.

Each lane rounds exactly as the scalar operation does, but `add_product` rounds only once where the
processor can. Offsets count floats from the start of a C-ordered array, real or complex, and are
not checked. A processor with narrower registers uses several.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

WIDTH, WIDE = 4, 8
ROOMY = "+avx512f" in get_host_cpu_features()  # 32 wide registers; it changes no result
_FLOATS, _WHOLE = ir.DoubleType().as_pointer(), cgutils.intp_t


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"lanes{width}")
        self.width = width


def _vector(kind: _Lanes) -> Any:
    return ir.VectorType(ir.DoubleType(), kind.width)


_NARROW, _WIDE = _Lanes(WIDTH), _Lanes(WIDE)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind)))


def _address(context: Any, builder: Any, array: Any, data: Any, offset: Any, kind: _Lanes) -> Any:
    floats = builder.bitcast(context.make_array(array)(context, builder, data).data, _FLOATS)
    return builder.bitcast(builder.gep(floats, [offset]), _vector(kind).as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _loading(kind: _Lanes) -> Callable[..., Any]:
    def typed(_: Any, array: Any, offset: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data, at = arguments
            return builder.load(_address(context, builder, array, data, at, kind), align=8)

        return kind(array, types.intp), build

    return typed


def _store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, at, value = arguments
        builder.store(value, _address(context, builder, array, data, at, lanes), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), build


def _spreading(kind: _Lanes) -> Callable[..., Any]:
    def typed(_: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = builder.insert_element(_vector(kind)(None), arguments[0], _WHOLE(0))
            return _shuffle(builder, first, first, [0] * kind.width)

        return kind(types.float64), build

    return typed


def _float_at(_: Any, array: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments[0], arguments[1], _NARROW)
        return builder.load(builder.bitcast(address, _FLOATS))

    return types.float64(array, types.intp), build


def _columns(_: Any, array: Any, offset: Any, stride: Any) -> Any:
    """Those of a block of `WIDE` rows by `WIDTH`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, at, step = arguments
        starts = (builder.add(at, builder.mul(step, _WHOLE(row))) for row in range(WIDE))
        rows = [
            builder.load(_address(context, builder, array, data, start, _NARROW), align=8)
            for start in starts
        ]
        a, b, c, d = (_shuffle(builder, rows[i], rows[i + 4], [*range(8)]) for i in range(4))
        evens, odds = [0, 8, 2, 10, 4, 12, 6, 14], [1, 9, 3, 11, 5, 13, 7, 15]
        pairs = [
            [_shuffle(builder, *two, half) for two in ((a, b), (c, d))] for half in (evens, odds)
        ]
        quarters = [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]
        found = [_shuffle(builder, x, y, quarter) for quarter in quarters for x, y in pairs]
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(_WIDE, WIDTH)(array, types.intp, types.intp), build


def _total(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, width = arguments[0], lanes.width
        while width := width // 2:
            halves = (_shuffle(builder, sums, sums, [*range(at, at + width)]) for at in (0, width))
            sums = builder.fadd(*halves)
        return builder.extract_element(sums, _WHOLE(0))

    return types.float64(lanes), build


def _add_product(_: Any, base: Any, first: Any, second: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_vector(base), [_vector(base)] * 3)
        fused = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.fmuladd.v{base.width}f64"
        )
        return builder.call(fused, [*arguments[1:], arguments[0]])

    return base(base, base, base), build


def _lane_by_lane(operation: str) -> Callable[..., Any]:
    def typed(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, operation)(*arguments)

        return first(first, first), build

    return typed


load: Any = intrinsic(_loading(_NARROW))
load_wide: Any = intrinsic(_loading(_WIDE))
spread: Any = intrinsic(_spreading(_NARROW))
spread_wide: Any = intrinsic(_spreading(_WIDE))
store: Any = intrinsic(_store)
float_at: Any = intrinsic(_float_at)
columns: Any = intrinsic(_columns)
total: Any = intrinsic(_total)
add_product: Any = intrinsic(_add_product)
add: Any = intrinsic(_lane_by_lane("fadd"))
times: Any = intrinsic(_lane_by_lane("fmul"))

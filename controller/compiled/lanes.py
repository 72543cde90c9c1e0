"""Four floats at a time, for loops too short for the compiler to vectorise well.

Each lane rounds exactly as the scalar operation does, but `add_product` rounds only once where the
processor can. Offsets count floats from the start of a C-ordered array, real or complex, and are
not checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLOATS, _WHOLE = ir.DoubleType().as_pointer(), cgutils.intp_t


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    floats = builder.bitcast(data, _FLOATS)
    return builder.bitcast(builder.gep(floats, [arguments[1]]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), build


def _store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), build


def _spread(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _VECTOR(None)
        for lane in range(WIDTH):
            vector = builder.insert_element(vector, arguments[0], _WHOLE(lane))
        return vector

    return _LANES(types.float64), build


def _gather(_: Any, array: Any, offset: Any, stride: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = builder.bitcast(_address(context, builder, signature, arguments), _FLOATS)
        vector = _VECTOR(None)
        for lane in range(WIDTH):
            value = builder.load(builder.gep(floats, [builder.mul(arguments[2], _WHOLE(lane))]))
            vector = builder.insert_element(vector, value, _WHOLE(lane))
        return vector

    return _LANES(array, types.intp, types.intp), build


def _total(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], _WHOLE(lane)) for lane in range(WIDTH))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_LANES), build


def _add_product(_: Any, base: Any, first: Any, second: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
        return builder.call(fused, [*arguments[1:], arguments[0]])

    return _LANES(_LANES, _LANES, _LANES), build


def _lane_by_lane(operation: str) -> Callable[..., Any]:
    def typed(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, operation)(*arguments)

        return _LANES(_LANES, _LANES), build

    return typed


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
spread: Any = intrinsic(_spread)
gather: Any = intrinsic(_gather)
total: Any = intrinsic(_total)
add_product: Any = intrinsic(_add_product)
add: Any = intrinsic(_lane_by_lane("fadd"))
times: Any = intrinsic(_lane_by_lane("fmul"))

"""SIMD vectors of eight float32 values, for kernels that Numba does not vectorise.

They are plain LLVM vectors, so they compile for any processor. Arrays must be contiguous, and
bounds are not checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="napari_ftnn.lanes")


class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_Lanes)(_LanesModel)
_lanes = _Lanes()
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of `array[at]`, which are the intrinsic's first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _broadcast(builder: Any, scalar: Any) -> Any:
    """Emit a vector with `scalar` in every lane."""
    index, blank = ir.IntType(32), ir.Constant(_VECTOR, ir.Undefined)
    first = builder.insert_element(blank, scalar, index(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(index, LANES)([0] * LANES))


@_intrinsic
def zeros(_: Any) -> Any:
    """Return a vector of zeros."""
    return _lanes(), lambda *_: ir.Constant(_VECTOR, [0.0] * LANES)


@_intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """Return `array[at : at + LANES]` as a vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _lanes(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, at: Any, values: Any) -> Any:
    """Set `array[at : at + LANES]` to a vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _lanes), emit


@_intrinsic
def add_to(_: Any, array: Any, at: Any, values: Any) -> Any:
    """Add a vector to `array[at : at + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(builder.fadd(builder.load(address, align=4), arguments[2]), address, align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _lanes), emit


@_intrinsic
def multiply_add(_: Any, factor: Any, values: Any, total: Any) -> Any:
    """Return `factor * values + total`, for a scalar factor and two vectors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(_broadcast(builder, arguments[0]), arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return _lanes(types.float32, _lanes, _lanes), emit


@_intrinsic
def add_squared_difference(_: Any, scalar: Any, values: Any, total: Any) -> Any:
    """Return `(values - scalar)² + total`, for a scalar and two vectors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        difference = builder.fsub(arguments[1], _broadcast(builder, arguments[0]))
        square = builder.fmul(difference, difference, flags=["contract"])
        return builder.fadd(square, arguments[2], flags=["contract"])

    return _lanes(types.float32, _lanes, _lanes), emit

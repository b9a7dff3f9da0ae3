"""Sixteen float32 or eight float64 values that kernels add, multiply and compare as one.

Numba does not keep a short inner loop in vector registers, so these operations state the vector type
themselves. LLVM maps it to whatever the processor has: AVX-512, two AVX or four NEON registers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
DOUBLE_LANES = 8
_VECTORS = {32: ir.VectorType(ir.FloatType(), LANES), 64: ir.VectorType(ir.DoubleType(), DOUBLE_LANES)}


class _LanesType(types.Type):
    def __init__(self, number: Any) -> None:
        self.bits = number.bitwidth
        super().__init__(f"polymodel_lanes{self.bits}")


_singles, _doubles = _LanesType(types.float32), _LanesType(types.float64)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTORS[lanes_type.bits])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(
        builder.gep(data, [index]), _VECTORS[signature.args[0].dtype.bitwidth].as_pointer()
    )


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The values from position `index` on in a contiguous array, counted as if it were flat."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LanesType(array.dtype)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, index, _LanesType(array.dtype)), emit


def _shuffle(builder: Any, vector: Any, positions: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(positions))(positions))


def _emit_spread(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = _VECTORS[signature.return_type.bits]
    vector = builder.insert_element(kind(ir.Undefined), arguments[0], ir.IntType(32)(0))
    return _shuffle(builder, vector, [0] * kind.count)


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The same float32 in every lane."""
    return _singles(types.float32), _emit_spread


@intrinsic
def spread_double(_: Any, number: Any) -> Any:
    """The same float64 in every lane."""
    return _doubles(types.float64), _emit_spread


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the float64 lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while (count := vector.type.count) > 1:
            low, high = list(range(count // 2)), list(range(count // 2, count))
            vector = builder.fadd(_shuffle(builder, vector, low), _shuffle(builder, vector, high))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_doubles), emit


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if left < right else otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _singles(_singles, _singles, _singles, _singles), emit


@intrinsic
def nearest_integer(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTORS[32], [_VECTORS[32]])
        rint = cgutils.get_or_insert_function(builder.module, kind, f"llvm.rint.v{LANES}f32")
        return builder.call(rint, arguments)

    return _singles(_singles), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, _LanesType) and left == right else None

    @lower_builtin(operation, _LanesType, _LanesType)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

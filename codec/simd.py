"""Vectors of float32 for kernels. numba vectorises only plain loops, and reading between pixels is not one.

LLVM lowers these to whatever the CPU has. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FAST = ("fast",)
_intrinsic: Any = extending.intrinsic  # its own annotations count the typing context as an argument
Vector = Any  # for annotations: a vector exists only in compiled code


class _Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"float32x{lanes}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.lanes))


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, lanes: int) -> Any:
    if isinstance(kind, _Vector):
        return value
    single = context.cast(builder, value, kind, types.float32)
    return _shuffled(builder, builder.insert_element(ir.VectorType(_FLOAT, 1)(None), single, _INT(0)), [0] * lanes)


def _address(context: Any, builder: Any, kind: Any, arguments: Any, lanes: int) -> Any:
    array, place = arguments[:2]
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [place])
    return builder.bitcast(start, ir.VectorType(context.get_data_type(kind.dtype), lanes).as_pointer())


def _loader(lanes: int) -> Callable[..., Any]:
    @_intrinsic
    def load(_: Any, array: Any, place: Any) -> Any:
        """From a contiguous float32 or signed integer array, at a place counted as if it were flat."""

        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            loaded = builder.load(_address(context, builder, array, arguments, lanes), align=1)
            return loaded if array.dtype == types.float32 else builder.sitofp(loaded, ir.VectorType(_FLOAT, lanes))

        usable = array.layout == "C" and (array.dtype == types.float32 or array.dtype in types.signed_domain)
        return (_Vector(lanes)(array, types.intp), generate) if usable else None

    return load


load2, load4, load8, load16 = _loader(2), _loader(4), _loader(8), _loader(16)


@_intrinsic
def store(_: Any, array: Any, place: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, arguments, vector.lanes), align=1)

    usable = array.layout == "C" and array.dtype == types.float32
    return (types.void(array, types.intp, vector), generate) if usable else None


@_intrinsic
def lane(_: Any, vector: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float32(vector, types.intp), generate


@_intrinsic
def even_lanes(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _shuffled(builder, arguments[0], list(range(0, vector.lanes, 2)))

    return _Vector(vector.lanes // 2)(vector), generate


@_intrinsic
def truncated(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.sitofp(builder.fptosi(arguments[0], ir.VectorType(_INT, vector.lanes)), arguments[0].type)

    return vector(vector), generate


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    @_intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            value, half = arguments[0], vector.lanes // 2
            while half:
                parts = (_shuffled(builder, value, list(range(first, first + half))) for first in (0, half))
                value, half = combine(builder, *parts), half // 2
            return builder.extract_element(value, _INT(0))

        return types.float32(vector), generate

    return reduce


total = _reduction(lambda builder, a, b: builder.fadd(a, b, flags=_FAST))
lowest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
highest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Between two vectors, or a vector and a number. An `overload` would compile a function for each use."""

    @type_callable(operation)
    def _(_: Any) -> Any:
        return lambda first, second: next((each for each in (first, second) if isinstance(each, _Vector)), None)

    @lower_builtin(operation, _Vector, _Vector)
    @lower_builtin(operation, _Vector, types.Number)
    @lower_builtin(operation, types.Number, _Vector)
    def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = signature.return_type.lanes
        values = (_as_vector(context, builder, *each, lanes) for each in zip(arguments, signature.args))
        return getattr(builder, instruction)(*values, flags=_FAST)


for _operation, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_operation, _instruction)
